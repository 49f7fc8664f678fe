# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet error rates of the link, and of an ideal receiver to measure it against."""

import dataclasses

import numpy as np

from .._common.arrays import Samples
from ..channel.model import Channel, Impairments
from ..link.builder import BurstBuilder
from ..link.emitter import Emitter
from ..link.header import Header, without_crc
from ..link.parts import layout_of
from ..link.receiver import BurstReceiver
from ..link.settings import Link
from ..waveform.arrays import demodulate

_PACKETS_PER_DRAW = 10


def lost_packets(
    link: Link,
    impairments: Impairments,
    packets: int,
    packet_bytes: int = 500,
    seed: int = 0,
    cfo_spread_hz: float = 0,
) -> int:
    """How many of so many packets do not arrive.

    Every few packets the delay, a fraction of a sample included, the carrier's phase, the fading
    and a further carrier offset within ±`cfo_spread_hz` are drawn anew.
    """
    return lost_from(Emitter(link), impairments, packets, packet_bytes, seed, cfo_spread_hz)


def lost_from(
    emitter: Emitter,
    impairments: Impairments,
    packets: int,
    packet_bytes: int,
    seed: int,
    cfo_spread_hz: float,
) -> int:
    rng, link = np.random.default_rng(seed), emitter.link
    receiver = BurstReceiver(link)
    lost = 0
    for first in range(0, packets, _PACKETS_PER_DRAW):
        payloads = [rng.bytes(packet_bytes) for _ in range(min(_PACKETS_PER_DRAW, packets - first))]
        drawn = dataclasses.replace(
            impairments,
            delay=int(rng.integers(link.waveform.block_length)),
            cfo_hz=impairments.cfo_hz + rng.uniform(-cfo_spread_hz, cfo_spread_hz),
            taps=_fractional_delay(rng) if impairments.taps is None else impairments.taps,
        )
        channel = Channel(link, drawn, int(rng.integers(1 << 32)))
        arrived = [
            packet
            for payload in payloads
            for packet in receiver.process(channel.process(emitter.emit(payload)))
        ]
        arrived += receiver.process(channel.finish())
        lost += len(set(payloads) - {packet.payload for packet in arrived})
    return lost


def _fractional_delay(rng: np.random.Generator) -> Samples:
    time = np.arange(-8, 9) - rng.uniform(-0.5, 0.5)
    taps = np.sinc(time) * np.cos(np.pi * time / 18) ** 2 * np.exp(2j * np.pi * rng.random())
    return np.asarray(taps, np.complex64)


def lost_packets_if_ideal(
    link: Link, snr_db: float, packets: int, packet_bytes: int = 500, seed: int = 0
) -> int:
    """The same frames and decoder in AWGN, given the timing, the carrier and the channel."""
    rng = np.random.default_rng(seed)
    link = link.replace(smoothing=None, backoff_db=20)  # so that no burst is turned down
    wf, layout = link.waveform, layout_of(link)
    builder, channel = BurstBuilder(link), Channel(link, Impairments(snr_db=snr_db), seed)
    header = Header(packet_bytes, link.modulation, link.code_rate, code=link.code)
    coder, scrambler = layout.coding(header)
    blocks = layout.blocks_for(header)
    weights = np.tile(layout.active, wf.subsymbols * blocks).astype(np.float32)
    weights *= builder.amplitude**2 / link.noise_variance(snr_db)
    lost = 0
    for _ in range(packets):
        payload = rng.bytes(packet_bytes)
        received = channel.process(builder.build(payload))
        frame = received[layout.preamble.length : layout.frame_length(blocks)]
        symbols = demodulate(frame, wf, channel=[builder.amplitude])
        lost += without_crc(coder.decode(symbols, weights, scrambler, symbols.copy())) != payload
    return lost
