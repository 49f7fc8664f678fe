# SPDX-License-Identifier: GPL-3.0-or-later
"""Random packets back to back, for `spectrum` to measure when it is given nothing else."""

from collections.abc import Iterator

import numpy as np

from .._common.arrays import Samples
from ..frontend.converter import Converter
from ..link.emitter import Emitter
from ..link.output import Output
from ..link.settings import Link

_PACKET_BYTES = 1500


class RandomPackets:
    def __init__(self, link: Link, shaped_bits: int | None = None) -> None:
        self.use(link, shaped_bits)

    def use(self, link: Link, shaped_bits: int | None) -> None:
        self._emitter = Emitter(
            link, Output(converter=Converter(shaped_bits) if shaped_bits else None)
        )
        self.link = link

    def bursts(self) -> Iterator[Samples]:
        rng = np.random.default_rng(0)
        while True:
            yield self._emitter.emit(rng.bytes(_PACKET_BYTES))
