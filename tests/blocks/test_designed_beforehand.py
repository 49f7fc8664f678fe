# SPDX-License-Identifier: GPL-3.0-or-later
"""A design inside `work` stalls the stream, and a radio runs dry. So it is for whoever makes the
block or changes a setting."""

import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.analysis import Interferer
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.modes import ALL_MODES

from support import flowgraphs as fg

LINK = ncgfdm.Link.recommended("hackrf")
WF = ncgfdm.Waveform(16, 5, 2, 8)
#: What every filter, window and smoothing here is designed with.
TOOLS = {
    np: ["sinc", "i0", "kaiser", "hanning", "cos"],
    np.fft: ["fft", "ifft", "rfft", "irfft"],
    np.linalg: ["solve", "lstsq", "inv", "pinv", "svd", "eigh", "eigvalsh", "qr", "cholesky"],
}


@pytest.fixture
def designs_in_work(monkeypatch):
    """Lists the calls of those tools from within `general_work`. Nothing is cached beforehand."""
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("gnuradio.ncgfdm.") else ():
            if hasattr(value, "cache_clear"):
                value.cache_clear()
    found = []

    def watched(tool):
        def call(*arguments, **named):
            frame, callers = sys._getframe(1), []
            while frame:
                callers.append(frame.f_code.co_name)
                frame = frame.f_back
            if "general_work" in callers:
                found.append(f"{tool.__name__} in {' in '.join(callers[:4])}")
            return tool(*arguments, **named)

        return call

    for module, names in TOOLS.items():
        for name in names:
            monkeypatch.setattr(module, name, watched(getattr(module, name)))
    return found


def test_the_watch_sees_a_design(designs_in_work):
    rx = ncgfdm.receiver(LINK, on_packet=lambda *_: np.kaiser(8, 3))
    tx = ncgfdm.transmitter(LINK)
    tx.send(b"one")
    tx.finish()
    fg.run(fg.connected(tx, rx))
    assert any(design.startswith("kaiser in <lambda>") for design in designs_in_work)


def test_a_transmitter_in_every_mode_and_after_each_change(designs_in_work):
    tx = ncgfdm.transmitter(LINK, device_rate=10e6, lo_offset_hz=1e6, dac_bits=8)
    top = fg.connected(tx, blocks.null_sink(8))
    top.start()
    for count, change in enumerate([tuple, lambda: tx.set_output(12e6, 0, 10)], 1):
        change()
        for mode in ALL_MODES:
            fg.post(tx, fg.pdu(bytes(300), pmt.to_pmt({"tx_mode": str(mode)})))
        fg.wait_until(lambda count=count: tx.stats()["sent"] == count * len(ALL_MODES))
    tx.finish()
    fg.wait(top)
    assert designs_in_work == []


def test_a_receiver_whatever_the_headers_ask_for(designs_in_work):
    links = [LINK.replace(smoothing=ncgfdm.NContinuous(order)) for order in (0, 3, 6, 9)]
    samples = np.concatenate([BurstBuilder(link).build(bytes(99)) for link in links])
    rx = ncgfdm.receiver(ncgfdm.Link.preset("hackrf"))
    fg.run(fg.connected(fg.source(samples), rx))
    assert (rx.stats()["good"], designs_in_work) == (4, [])


EVERYTHING = {
    "ppm": 20,
    "amplifier_backoff_db": 8,
    "taps": [1, 0, 0.3j],
    "interferers": [Interferer(0, 1e6, 2e5)],
}
CASES = {
    "modulator": (
        lambda: ncgfdm.modulator(LINK.waveform, ncgfdm.LeastSquares()),
        lambda block: block.set_smoothing(ncgfdm.NContinuous(3)),
    ),
    "demodulator": (
        lambda: ncgfdm.demodulator(WF, ncgfdm.NContinuous(2)),
        lambda block: block.set_order(3),
    ),
    "converter": (lambda: ncgfdm.converter(8e6, 2e6), lambda block: block.set_depth(17)),
    "channel": (
        lambda: ncgfdm.channel(LINK, **EVERYTHING),
        lambda block: block.set_link(LINK.replace(sample_rate=5e6)),
    ),
    "channel, changed": (lambda: ncgfdm.channel(LINK), lambda block: block.update(**EVERYTHING)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_stream_block_before_and_after_a_change(case, designs_in_work, rng):
    make, change = CASES[case]
    block, samples = make(), rng.normal(0, 0.1, 5000)
    assert fg.through(samples, block).any()
    change(block)
    assert fg.through(samples, block).any()
    assert designs_in_work == []
