# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's stream: bursts, the zeros around them, and their tags."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt

from .._common.arrays import Samples
from ..link.emitter import Emitter
from . import pdus
from .base import NOTHING
from .packet_queue import Queued

_START_OF_BURST, _END_OF_BURST = pmt.intern("tx_sob"), pmt.intern("tx_eob")


class Framing(NamedTuple):
    """How a burst is marked for a USRP."""

    length_tag: Any  # None for tx_sob and tx_eob
    guard: int
    join: bool


class BurstStream:
    """Turns queued packets into stretches of samples. With no `framing` nothing is tagged.

    A stretch has a row for each antenna. `tag` is called with (a stream position, key, value).
    """

    def __init__(
        self, emitter: Emitter, framing: Framing | None, tag: Callable[[int, Any, Any], None]
    ) -> None:
        self.emitter, self._framing, self._tag = emitter, framing, tag
        self._stretches: deque[Samples] = deque()
        # The last sample of a burst that another may join. It is tagged only if none does.
        self._undecided = NOTHING
        #: The stream position at which the latest burst ends.
        self.end = 0

    def clear(self) -> None:
        self._stretches.clear()
        self._undecided, self.end = NOTHING, 0

    @property
    def busy(self) -> bool:
        return bool(self._stretches or self._undecided.size)

    @property
    def is_open(self) -> bool:
        """Whether the next packet would join the latest burst."""
        return self._undecided.size > 0

    def add_zeros(self, count: int) -> None:
        self._add(self._zeros(count))

    def read(self, rooms: list[Samples]) -> int:
        """Copies out as much of the next stretch as fits."""
        if not self._stretches:
            return 0
        stretch = self._stretches.popleft()
        count = min(stretch.shape[1], rooms[0].size)
        for antenna, room in enumerate(rooms):
            room[:count] = stretch[antenna, :count]
        if count < stretch.shape[1]:
            self._stretches.appendleft(stretch[:, count:])
        return count

    def close(self, position: int) -> None:
        """Call once all is read and no packet joins. The stream goes on at `position`."""
        if self._framing and self.is_open:
            self._add(self._undecided)
            self._undecided = NOTHING
            self._close(self._framing, position + 1)

    def prolong(self, count: int) -> None:
        """Zeros inside the open burst. Call once all is read."""
        self._add(self._undecided)
        self.add_zeros(count - 1)
        self._undecided = self._zeros(1)

    def add_packet(self, packet: Queued, room: Samples, position: int) -> None:
        """Call once all is read. If it raises, the stream is as it was.

        `room` is where the first antenna goes on, at `position`. A burst is built there if it fits.
        """
        framing, joins = self._framing, self.is_open
        before = 1 if joins else framing.guard if framing else 0
        emitter = self.emitter
        burst = emitter.spread(emitter.emit(packet.payload, room[before:], packet.mode))
        self._add(self._undecided)
        self._undecided, self.end = NOTHING, position + before + burst.shape[1]
        if not framing:
            self._add(burst)
            return
        if not joins:
            self._open(framing, position, burst.shape[1], packet)
        if framing.join and not packet.time:
            self._add(burst[:, :-1])
            self._undecided = burst[:, -1:].copy()
        else:
            self._add(burst)
            self._close(framing, self.end)

    def _zeros(self, count: int) -> Samples:
        return np.broadcast_to(np.complex64(0), (self.emitter.output.antennas, count))

    def _add(self, stretch: Samples) -> None:
        if stretch.size:
            self._stretches.append(stretch)

    def _open(self, framing: Framing, position: int, length: int, packet: Queued) -> None:
        if framing.length_tag is None:
            self._tag(position, _START_OF_BURST, pmt.PMT_T)
        else:
            self._tag(position, framing.length_tag, pmt.from_long(length + 2 * framing.guard))
        if packet.time:  # which is that of the preamble, and not of the guard
            early = self.emitter.lead_seconds + framing.guard / self.emitter.sample_rate
            seconds, fraction = packet.time
            fraction = max(fraction - early, -seconds)
            self._tag(position, pdus.TX_TIME, pdus.write_time(seconds, fraction))
        self.add_zeros(framing.guard)

    def _close(self, framing: Framing, end: int) -> None:
        if framing.length_tag is None:
            self._tag(end + framing.guard - 1, _END_OF_BURST, pmt.PMT_T)
        self.add_zeros(framing.guard)
