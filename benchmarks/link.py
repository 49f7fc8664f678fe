# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver, in a flowgraph."""

from typing import Any

import numpy as np
from gnuradio import blocks, gr, ncgfdm

from .timing import Timing, streamed

_PACKETS = 20


def train(link: Any, size: int, packets: int, **impairments: Any) -> Any:
    """By the public blocks alone, so that an earlier release can make it too."""
    tx, sink, rng = ncgfdm.transmitter(link), blocks.vector_sink_c(), np.random.default_rng(3)
    for _ in range(packets):
        tx.send(rng.bytes(size))
    tx.finish()
    top = gr.top_block()
    top.connect(tx, ncgfdm.channel(link, cfo_hz=40e3, **impairments), sink)
    top.run()
    return np.array(sink.data(), np.complex64)


def _receive(link: Any, size: int, decodes: bool, **impairments: Any) -> Timing:
    block = ncgfdm.receiver(link, on_packet=lambda *_: None)  # as liquid-dsp hands over its own
    samples = train(link, size, _PACKETS, **impairments)
    timing = streamed(samples, [block], lambda: block.stats()["samples"])
    sent, stats = timing.items // link.burst_length(size), block.stats()
    if decodes and stats["good"] < sent:
        raise RuntimeError("the receiver lost packets")
    if not decodes and not stats["good"] < sent / 5 < stats["detected"]:
        raise RuntimeError("these frames were to be found, and not decoded")
    return timing._replace(bits_per_item=decodes * 8 * size / link.burst_length(size))


def receiver(
    preset: str,
    size: int,
    code: str | None = None,
    snr_db: float = 20,
    modulation: str = "16qam",
    code_rate: str = "1/2",
) -> Timing:
    more = {"code": code} if code else {}
    link = ncgfdm.Link.preset(preset, modulation=modulation, code_rate=code_rate, **more)
    return _receive(link, size, True, snr_db=snr_db)


def crowded(preset: str) -> Timing:
    link = ncgfdm.Link.preset(preset)
    # Whole cycles in the train, so that the carriers run on as it loops.
    step_hz = link.sample_rate / link.burst_length(1500)
    tones = [ncgfdm.analysis.Interferer(20, step_hz * at) for at in (-3700, -1400, 900, 2500)]
    return _receive(link, 1500, True, snr_db=20, interferers=tones)


def undecodable(code: str, size: int, snr_db: float) -> Timing:
    modulation = "256qam" if size < 100 else "16qam"
    link = ncgfdm.Link.preset("usrp", code=code, modulation=modulation)
    return _receive(link, size, False, snr_db=snr_db)
