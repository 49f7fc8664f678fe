# SPDX-License-Identifier: GPL-3.0-or-later
"""A meter does not take a radio's filters or faults for the signal's own."""

import numpy as np
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.analysis import Mask
from gnuradio.ncgfdm.blocks import radio_watch

from support import flowgraphs as fg
from support.packets import train
from support.radios import last_set, virtual

LINK, MASK = ncgfdm.Link.preset("hackrf", sample_rate=2e6), Mask([(1.25, -40), (1.4, -40)])


def on_the_air(folder, gain=1):
    samples = np.resize(train(LINK, np.random.default_rng(1), 3, 1500)[1], 2_000_000)
    np.clip(gain * samples.astype(np.complex64).view(np.float32), -1, 1).tofile(folder / "air")


def reports_behind(device, settings, until_it_fails=False):
    radio_watch._QUIET_SECONDS = 0.3 if until_it_fails else 60
    radio, between = ncgfdm.radio_source(LINK, device, 915e6, **settings), blocks.copy(8)
    meters = [ncgfdm.spectrum_meter(LINK, mask=MASK, interval=each) for each in (None, 30)]
    top = fg.connected(radio, *[blocks.head(8, 200_000)] * (not until_it_fails), between, meters[0])
    top.connect(between, meters[1])
    top.start()
    if not until_it_fails:
        fg.wait_until(lambda: all(meter.nitems_read(0) == 200_000 for meter in meters))
        fg.wait_until(lambda: radio.stats()["samples"] > 150_000)
        top.stop()
    fg.wait(top)
    return [meter.report() for meter in meters]


def test_the_filter_that_the_source_has_set_hides_the_mask(bench, tmp_path):
    on_the_air(tmp_path)
    for report in bench.call(reports_behind, virtual("soapy", "widest=20e6"), {}):
        assert report["mask_verdict"] == "none"
        assert report["passband_hz"][1] == pytest.approx(
            0.75 * last_set(tmp_path, "rx_filter")[0] / 2
        )
    for report in bench.call(reports_behind, virtual("soapy", "widest=20e6"), {"max_cfo_hz": 1e6}):
        assert report["mask_verdict"] == "met"


def test_a_resampler_hides_it_too(bench, tmp_path):
    on_the_air(tmp_path)
    settings = {"device_rate": 4e6, "max_cfo_hz": 1e4}
    for report in bench.call(reports_behind, virtual("soapy"), settings):
        assert report["passband_hz"][1] <= LINK.bandwidth_hz / 2 + 1e4


@pytest.mark.parametrize(
    ("fault", "gain", "named"),
    [
        ("fault=timeout,after=300000", 1, "no samples for"),
        ("overflow=50000", 1, "overflow"),
        ("", 4, "clipping"),
    ],
)
def test_a_fault_of_the_radio_is_named_and_gives_no_verdict(fault, gain, named, bench, tmp_path):
    on_the_air(tmp_path, gain)
    device = virtual("soapy", fault)
    for report in bench.call(reports_behind, device, {"max_cfo_hz": 1e6}, "after" in fault):
        assert (report["mask_verdict"], named in report["mask_caveat"]) == ("none", True)


def test_the_command_does_not_blame_the_signal_for_an_overflow(bench, tmp_path):
    on_the_air(tmp_path)
    words = "--freq 915M --rate 2M --samples 300k --mask mask"
    (tmp_path / "mask").write_text("1.25,-60\n1.4,-60\n")
    result = bench.cli(
        "spectrum", "--from", virtual("soapy", "overflow=50000"), *words.split(), status=1
    )
    assert (result["mask_verdict"], "overflow" in result["mask_caveat"]) == ("none", True)
