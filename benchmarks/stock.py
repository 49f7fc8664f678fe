# SPDX-License-Identifier: GPL-3.0-or-later
"""The peers that GNU Radio ships."""

from typing import Any

import numpy as np
from gnuradio import blocks, channels, digital, filter, gr

from .timing import Timing, flowgraph, null_sink, streamed, through

_PACKET_BYTES = 500  # ofdm_tx hangs above about 570
_PILOTS = (-84, -60, -36, -12, 12, 36, 60, 84)
_OFDM = {
    "fft_len": 256,
    "cp_len": 32,
    "occupied_carriers": ([k for k in range(-100, 101) if k and k not in _PILOTS],),
    "pilot_carriers": (_PILOTS,),
    "pilot_symbols": ((1, -1) * 4,),
    "bps_header": 1,
    "bps_payload": 2,
}


def noise(count: int) -> Any:
    return np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)


def source_and_sink() -> Timing:
    """What feeds every streaming case, and is part of its cost."""
    sink = null_sink()
    return streamed(noise(1 << 16), [sink], lambda: sink.nitems_read(0))


def fft_filter() -> Timing:
    taps = np.sinc((np.arange(663) - 331) / 4) * np.kaiser(663, 10) / 4
    return through(noise(1 << 16), filter.fft_filter_ccf(1, taps))


def channel_model() -> Timing:
    return through(noise(1 << 16), channels.channel_model(0.1, 0.01, 1.00004))


def _ofdm_chain(packets: int) -> list[Any]:
    data = np.random.default_rng(0).integers(0, 256, 100 * _PACKET_BYTES).tolist()
    return [
        blocks.vector_source_b(data, True),
        blocks.head(1, packets * _PACKET_BYTES),
        blocks.stream_to_tagged_stream(1, 1, _PACKET_BYTES, "length"),
        digital.ofdm_tx(packet_length_tag_key="length", **_OFDM),
    ]


def ofdm_tx() -> Timing:
    sink = null_sink()
    timing = flowgraph(0, *_ofdm_chain(6000), sink)
    samples = sink.nitems_read(0)
    return timing._replace(items=samples, bits_per_item=8 * 6000 * _PACKET_BYTES / samples)


def ofdm_rx() -> Timing:
    """With gaps between the packets, without which it loses many."""
    packets, rounds, recorder = 50, 8, blocks.vector_sink_c()
    flowgraph(0, *_ofdm_chain(packets), recorder)
    bursts = np.array(recorder.data(), np.complex64).reshape(packets, -1)
    stream = np.pad(bursts / bursts.std(), ((0, 0), (0, 1000))).ravel()
    stream += 0.02 * noise(stream.size)
    sink = blocks.null_sink(gr.sizeof_char)
    count = rounds * stream.size
    timing = flowgraph(
        count,
        blocks.vector_source_c(np.tile(stream, rounds)),
        digital.ofdm_rx(packet_length_tag_key="length", **_OFDM),
        sink,
    )
    if sink.nitems_read(0) < 0.9 * rounds * packets * _PACKET_BYTES:
        raise RuntimeError("ofdm_rx lost its packets, so its speed means nothing")
    return timing._replace(bits_per_item=8 * packets * _PACKET_BYTES / stream.size)
