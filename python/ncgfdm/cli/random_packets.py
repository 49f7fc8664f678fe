# SPDX-License-Identifier: GPL-3.0-or-later
"""Random packets back to back, for `spectrum` to measure when it is given nothing else."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Samples
from ..link.builder import BurstBuilder
from ..link.settings import Link

_PACKET_BYTES = 1500


class RandomPackets:
    def __init__(self, link: Link) -> None:
        self._builder = BurstBuilder(link)

    @property
    def link(self) -> Link:
        return self._builder.link

    @link.setter
    def link(self, link: Link) -> None:
        self._builder = BurstBuilder(link)

    def bursts(self) -> Iterator[Samples]:
        rng = np.random.default_rng(0)
        while True:
            yield self._builder.build(rng.bytes(_PACKET_BYTES))
