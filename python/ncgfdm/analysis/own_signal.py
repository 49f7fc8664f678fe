# SPDX-License-Identifier: GPL-3.0-or-later
"""Our own transmitter's signal, to measure."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .._common.arrays import Samples
from ..link.emitter import Emitter
from ..link.output import Output
from ..link.settings import Link
from .estimator import SpectrumEstimator
from .spectrum import Spectrum

PACKET_BYTES = 1500
_SEGMENTS = 200  # for a level within a few tenths of a dB


class RandomPackets:
    """Bursts back to back, without end. `use` may be called from another thread."""

    def __init__(self, link: Link, output: Output | None = None) -> None:
        self.use(link, output or Output())

    def use(self, link: Link, output: Output) -> None:
        self.emitter, self.link = Emitter(link, output), link

    def bursts(self, packet_bytes: int = PACKET_BYTES) -> Iterator[Samples]:
        rng = np.random.default_rng(0)
        while True:
            yield self.emitter.emit(rng.bytes(packet_bytes))

    def train(self, packets: int) -> Samples:
        return np.concatenate(list(islice(self.bursts(), packets)))


def spectrum_of(link: Link, output: Output, packet_bytes: int = PACKET_BYTES) -> Spectrum:
    """Of random packets back to back, as they leave a transmitter."""
    packets = RandomPackets(link, output)
    estimator = SpectrumEstimator(
        None,
        packets.emitter.sample_rate,
        bandwidth_hz=link.bandwidth_hz,
        centre_hz=-output.lo_offset_hz,
    )
    bursts = packets.bursts(packet_bytes)
    while estimator.segments < _SEGMENTS:
        estimator.add(next(bursts))
    return estimator.spectrum()


def plain_spectrum_of(link: Link, output: Output, packet_bytes: int = PACKET_BYTES) -> Spectrum:
    """The same with no smoothing, no notch and no shaping, to compare with."""
    plain = link.replace(smoothing=None, notches=())
    return spectrum_of(plain, replace(output, shaping=False), packet_bytes)
