# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs in saved/, which GRC saved with the blocks of earlier releases, do not change."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ncgfdm

from support.grc import sent_by

SAVED = Path(__file__).parent / "saved"
LINKS = {
    "placed": ncgfdm.Link.preset(
        "hackrf", code="convolutional", smoothing=ncgfdm.LowInterference(6)
    ),
    "uncoded": ncgfdm.Link.preset("usrp", code_rate="none", backoff_db=15),
    "custom": ncgfdm.Link(ncgfdm.Waveform(64, 5, 2, 64), 2e6, smoothing=None),
}


@pytest.fixture(params=["once", "after it is saved again"])
def opened(request, release, platform, tmp_path):
    graph = platform.make_flow_graph(str(SAVED / f"{release}.grc"))
    if request.param != "once":
        platform.save_flow_graph(str(tmp_path / "again.grc"), graph)
        graph = platform.make_flow_graph(str(tmp_path / "again.grc"))
    graph.rewrite()
    graph.validate()
    assert graph.get_error_messages() == []
    platform.Generator(graph, str(tmp_path)).write()
    return graph, runpy.run_path(str(tmp_path / "saved.py"))["saved"]()


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_its_links_and_their_levels(release, opened):
    graph, top = opened
    best = {"best": ncgfdm.Link.recommended("hackrf")} if release == "1.1.0" else {}
    for name, expected in (LINKS | best).items():
        for link in (graph.evaluate(name), getattr(top, name)):
            assert (link, link.for_converter()) == (expected, expected.for_converter())
    top.set_level(10)
    assert top.custom == top.custom.for_converter().replace(peak_db=None)
    assert top.custom == LINKS["custom"].replace(backoff_db=10)
    top.set_level(12)  # which those releases lowered for a converter
    assert top.custom.for_converter().backoff_db < 9


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_its_samples(release, opened, rng):
    top, payloads = opened[1], [rng.bytes(700) for _ in range(3)]
    top.disconnect_all()
    same = ncgfdm.transmitter(LINKS["placed"], dac_bits=8 if release == "1.1.0" else None)
    assert np.array_equal(sent_by(top.tx, payloads), sent_by(same, payloads))


def test_the_dialog_says_what_automatic_means(platform):
    graph = platform.make_flow_graph(str(SAVED / "1.0.0.grc"))
    old, new = graph.get_block("custom"), graph.new_block("ncgfdm_link")
    new.params["preset"].set_value("custom")
    graph.rewrite()
    for block, code, waveform in (
        (old, "convolutional", "waveform"),
        (new, "LDPC", "custom_waveform"),
    ):
        shown = {param.name: key for key, param in block.params.items() if param.hide != "all"}
        assert (shown[f"Code ({code})"], shown["Waveform"]) == ("code", waveform)
        assert ("Back-off (dB, 12 is automatic)" in shown) == (block is old)
