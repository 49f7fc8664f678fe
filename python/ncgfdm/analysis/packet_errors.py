# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet error rates of the link, and of an ideal receiver to measure it against."""

import dataclasses

import numpy as np

from .._common.arrays import Samples
from .._common.checks import MAX_ANTENNAS, integer
from ..channel.model import Channel, Impairments
from ..coding.crc import without_crc
from ..link.builder import BurstBuilder
from ..link.emitter import Emitter
from ..link.header import Header
from ..link.output import Output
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
    antennas: int = 1,
    transmit_antennas: int = 1,
) -> int:
    """How many of so many packets do not arrive.

    Every few packets the delay, a fraction of a sample included, the carrier's phase, the fading
    and a further carrier offset within ±`cfo_spread_hz` are drawn anew. `antennas` receive and
    `transmit_antennas` send, 1 or 2 of each. With no taps, each pair of them has its own phase.
    """
    emitter = Emitter(
        link, Output(antennas=integer("transmit_antennas", transmit_antennas, 1, MAX_ANTENNAS))
    )
    return lost_from(emitter, impairments, packets, packet_bytes, seed, cfo_spread_hz, antennas)


def lost_from(
    emitter: Emitter,
    impairments: Impairments,
    packets: int,
    packet_bytes: int,
    seed: int,
    cfo_spread_hz: float,
    antennas: int = 1,
) -> int:
    rng, link = np.random.default_rng(seed), emitter.link
    inputs, outputs = emitter.output.antennas, integer("antennas", antennas, 1, MAX_ANTENNAS)
    receiver = BurstReceiver(link, antennas=outputs)
    is_direct = impairments.taps is None and impairments.rician_k_db is None
    lost = 0
    for first in range(0, packets, _PACKETS_PER_DRAW):
        payloads = [rng.bytes(packet_bytes) for _ in range(min(_PACKETS_PER_DRAW, packets - first))]
        drawn = dataclasses.replace(
            impairments,
            delay=int(rng.integers(link.waveform.block_length)),
            cfo_hz=impairments.cfo_hz + rng.uniform(-cfo_spread_hz, cfo_spread_hz),
            taps=_direct_paths(rng, inputs, outputs) if is_direct else impairments.taps,
        )
        channel = Channel(link, drawn, int(rng.integers(1 << 32)), inputs, outputs)
        arrived = [
            packet
            for payload in payloads
            for packet in receiver.process(channel.process(emitter.spread(emitter.emit(payload))))
        ]
        arrived += receiver.process(channel.finish())
        lost += len(set(payloads) - {packet.payload for packet in arrived})
    return lost


def _direct_paths(rng: np.random.Generator, inputs: int, outputs: int) -> Samples:
    time = np.arange(-8, 9) - rng.uniform(-0.5, 0.5)
    phases = np.exp(2j * np.pi * rng.random((outputs, inputs, 1)))
    taps = np.sinc(time) * np.cos(np.pi * time / 18) ** 2 * phases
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
        lost += without_crc(coder.decode(symbols, weights, scrambler)) != payload
    return lost
