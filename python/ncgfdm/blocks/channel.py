# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block."""

import dataclasses
from typing import Any

from .._common.arrays import Samples
from .._common.checks import instance
from ..channel.model import Channel, Impairments
from ..link.settings import Link
from .stream import StreamBlock

_MOST_AT_ONCE = 1 << 15  # keeps the work in the cache


class channel(StreamBlock):
    """Two radios and the air between them, for loopbacks.

    The keywords are those of `analysis.Impairments`, and all are off by default. Levels refer
    to the link's burst power. The same seed gives the same noise and fading. `inputs` and
    `outputs` count the transmit and the receive antennas, each of which is a port.
    """

    def __init__(
        self, link: Link, *, seed: int = 0, inputs: int = 1, outputs: int = 1, **impairments: Any
    ) -> None:
        self._channel = Channel(link, Impairments(**impairments), seed, inputs, outputs)
        super().__init__("channel", True, self._channel.inputs, self._channel.outputs)

    def update(self, **impairments: Any) -> None:
        """Changes any of the impairments, while running."""
        self._channel.impairments = dataclasses.replace(self._channel.impairments, **impairments)

    def set_link(self, link: Link) -> None:
        """The link that the levels and frequencies refer to."""
        self._channel.link = instance("link", link, Link)

    def _position_of(self, index: int) -> int:
        return self._channel.position_of(index)

    def _convert(self, inputs: list[Samples], rooms: list[Samples]) -> tuple[int, int]:
        used = written = 0
        while used < inputs[0].size and not self._queued.size:
            pieces = [items[used : used + _MOST_AT_ONCE] for items in inputs]
            self._queued = self._channel.process(pieces).T
            used += pieces[0].size
            written += self._write(rooms, written)
        return used, written

    def _ending(self) -> Samples:
        return self._channel.finish().T
