# SPDX-License-Identifier: GPL-3.0-or-later
"""A PDU's tx_freq and tx_command."""

import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.link.emitter import Emitter

from support import flowgraphs as fg
from support.radios import logged, virtual

LINK = ncgfdm.Link.preset("usrp")
LENGTH = LINK.burst_length(1)


def tags_of(fields, **settings):
    tx = ncgfdm.transmitter(LINK, **settings)
    fg.post(tx, *(fg.pdu(b"x", pmt.to_pmt(each)) for each in fields))
    tx.finish()
    fg.run(fg.connected(tx, sink := blocks.vector_sink_c()))
    return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()], tx.stats()


def test_a_new_frequency_starts_a_burst_and_the_same_one_joins_it(rng):
    guard, command = int(rng.integers(1, 2000)), {"gain": 3.0}
    fields = [{}, {"tx_freq": 1e9}, {"tx_freq": 10**9}, {}, {"tx_freq": 2e9, "tx_command": command}]
    tags, _ = tags_of(fields, guard=guard, join=True, lo_offset_hz=1e6)
    second, third = LENGTH + 2 * guard, 4 * LENGTH + 4 * guard
    assert [tag for tag in tags if tag[1] != "tx_eob"] == [
        (0, "tx_sob", True),
        (second, "tx_sob", True),
        (second, "tx_freq", 1.001e9),
        (third, "tx_sob", True),
        (third, "tx_command", {"gain": 3.0, "freq": 2.001e9}),
    ]


def test_a_retune_waits_until_the_burst_before_it_has_been_sent():
    tx = ncgfdm.transmitter(LINK.replace(sample_rate=10 * LENGTH))  # so a burst lasts 0.1 s
    fg.post(tx, *(fg.pdu(b"x", pmt.to_pmt({"tx_freq": hz})) for hz in (1e9, 2e9, 3e9)))
    tx.finish()
    started = time.monotonic()
    fg.run(fg.connected(tx, blocks.null_sink(8)))
    assert time.monotonic() - started > 0.2
    assert tx.stats()["sent"] == 3


def test_what_would_harm_the_usrp_is_rejected():
    bad = [{"tx_freq": value} for value in ("high", -1.0, float("nan"), 1j)]
    bad += [{"tx_command": value} for value in (7, {"rate": 1e6}, {"chan": 0.5}, {"time": "now"})]
    bad += [{"tx_freq": 1e9, "tx_command": {"freq": 2e9}}, {"tx_command": {"gain": "loud"}}]
    tags, stats = tags_of(bad)
    assert (tags, stats["rejected"]) == ([], len(bad))


def test_a_continuous_stream_says_that_it_cannot_retune(capfd):
    tags, stats = tags_of([{"tx_freq": 1e9}], mode="continuous", lead_in=0, flush=0)
    assert (tags, stats["sent"]) == ([], 1)
    assert "tx_freq and tx_command need mode='burst'" in "".join(capfd.readouterr())


def hop(device, fields):
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 9, lo_offset_hz=2e6, ppm=10))
    fg.post(radio.transmitter, *(fg.pdu(b"x", pmt.to_pmt(each)) for each in fields))
    radio.transmitter.finish()
    fg.run(top)
    return radio.stats()


@pytest.mark.parametrize("model", ["B200", "X310"])
def test_a_usrp_is_retuned_between_two_bursts_and_keeps_its_offset(model, bench):
    fields = [{}, {"tx_freq": 433e6}, {"tx_freq": 9e9}, {"tx_command": {"freq": 2e9, "gain": 20}}]
    stats = bench.call(hop, virtual("uhd", f"model={model},dsp=1"), fields)
    assert (stats["sent"], stats["rejected"], stats["problem"]) == (3, 1, None)
    state, bursts = {}, []
    for name, value in map(str.split, Path("log").read_text().splitlines()):
        state[name] = value
        if name == "end_of_burst":
            bursts.append((float(state["frequency"]) * (1 + 1e-5), float(state["gain"])))
    assert np.array(bursts) == pytest.approx(
        np.array([(917e6, 9), (435e6, 9), (2002e6, 20)]), abs=1
    )


def retune_amid_a_burst():
    top, emit = gr.top_block(), Emitter.emit
    top.connect(radio := ncgfdm.radio_transmitter(LINK, virtual("uhd"), 915e6, 60))

    def retuning(emitter, payload, *rest):
        if payload == b"2":
            radio.set_frequency(2e9)
        return emit(emitter, payload, *rest)

    Emitter.emit, there = retuning, pmt.to_pmt({"tx_freq": 433e6})
    fg.post(radio.transmitter, *(fg.pdu(payload, there) for payload in (b"1", b"2", b"3")))
    radio.transmitter.finish()
    fg.run(top)


def test_a_packet_has_its_frequency_again_after_the_block_was_retuned(bench, tmp_path):
    bench.call(retune_amid_a_burst)
    assert float(logged(tmp_path, "frequency")[-1]) == 433e6
    assert len(set(logged(tmp_path, "end_of_burst"))) == 2
