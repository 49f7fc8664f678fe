# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's bounded queue."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..link.modes import Mode

_BOOKKEEPING_BYTES = 128  # what a queued packet costs beside its payload


class Queued(NamedTuple):
    payload: bytes
    time: tuple[int, float] | None
    #: None is the link's own.
    mode: Mode | None
    #: On the air.
    seconds: float
    #: For a USRP, before the packet: where to tune, and a dictionary for gr-uhd.
    frequency_hz: float | None = None
    command: Any = None


class PacketQueue:
    """Holds packets up to a size in bytes and a time on the air, and always has room for one."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.most_seconds = most_bytes, math.inf
        self._packets: deque[Queued] = deque()
        self._bytes, self.seconds = 0, 0.0
        self.closed = False
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._packets)

    def put(self, packet: Queued, timeout: float | None) -> bool:
        """False if there was no room in time, or the queue is closed."""
        with self._changed:
            # A producer that had to wait goes on at half full, and so is woken rarely.
            full = self._packets and (
                self._bytes + len(packet.payload) + _BOOKKEEPING_BYTES > self.most_bytes
                or self.seconds + packet.seconds > self.most_seconds
            )
            if full and (timeout == 0 or not self._changed.wait_for(self._is_ready, timeout)):
                return False
            if self.closed:
                return False
            self._packets.append(packet)
            self._account(packet, 1)
            return True

    def put_anyway(self, packet: Queued) -> None:
        """Whether or not there is room."""
        with self._changed:
            self._packets.append(packet)
            self._account(packet, 1)

    def put_back(self, packets: Sequence[Queued]) -> None:
        """At the front, whether or not there is room."""
        with self._changed:
            for packet in reversed(packets):
                self._packets.appendleft(packet)
                self._account(packet, 1)

    def get(self, is_ready: Callable[[Queued], bool] | None = None) -> Queued | None:
        """The first, unless `is_ready` says no to it."""
        with self._changed:
            if not self._packets or (is_ready and not is_ready(self._packets[0])):
                return None
            packet = self._packets.popleft()
            self._account(packet, -1)
            if self._is_ready():
                self._changed.notify_all()
            return packet

    def set_closed(self, closed: bool) -> None:
        with self._changed:
            self.closed = closed
            self._changed.notify_all()

    def _account(self, packet: Queued, sign: int) -> None:
        self._bytes += sign * (len(packet.payload) + _BOOKKEEPING_BYTES)
        self.seconds = self.seconds + sign * packet.seconds if self._packets else 0.0

    def _is_ready(self) -> bool:
        return self.closed or (
            2 * self._bytes <= self.most_bytes and 2 * self.seconds <= self.most_seconds
        )
