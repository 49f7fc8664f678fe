# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's bounded queue."""

import threading
from collections import deque
from typing import NamedTuple

_BOOKKEEPING_BYTES = 128  # what a queued packet costs beside its payload


class Queued(NamedTuple):
    payload: bytes
    time: tuple[int, float] | None


class PacketQueue:
    """Holds packets up to a size in bytes, and always has room for one."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._packets: deque[Queued] = deque()
        self._bytes = 0
        self._closed = False
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._packets)

    def put(self, packet: Queued, timeout: float | None) -> bool:
        """False if there was no room in time, or the queue is closed."""
        cost = len(packet.payload) + _BOOKKEEPING_BYTES
        with self._changed:
            # A producer that had to wait goes on at half full, and so is woken rarely.
            full = self._packets and self._bytes + cost > self.most_bytes
            if full and (timeout == 0 or not self._changed.wait_for(self._is_ready, timeout)):
                return False
            if self._closed:
                return False
            self._packets.append(packet)
            self._bytes += cost
            return True

    def get(self, untimed_only: bool = False) -> Queued | None:
        with self._changed:
            if not self._packets or (untimed_only and self._packets[0].time):
                return None
            packet = self._packets.popleft()
            self._bytes -= len(packet.payload) + _BOOKKEEPING_BYTES
            if self._is_ready():
                self._changed.notify_all()
            return packet

    def set_closed(self, closed: bool) -> None:
        with self._changed:
            self._closed = closed
            self._changed.notify_all()

    def _is_ready(self) -> bool:
        return self._closed or 2 * self._bytes <= self.most_bytes
