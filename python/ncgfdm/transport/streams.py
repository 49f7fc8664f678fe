# SPDX-License-Identifier: GPL-3.0-or-later
"""A live stream as packets, which are numbered so that a loss can be told
(docs/frame-format.md)."""

import secrets
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_PIECE, _CUT = b"NS\1", b"NS\2"
_HEADER = struct.Struct(">3sHI")
HEADER_BYTES = _HEADER.size
_NUMBERS = 1 << 32
_END_COPIES = 3
_PATIENCE_SECONDS, _PATIENCE_PAUSES = 2.0, 3
_MOST_HELD_BYTES = 64 << 20
_MOST_OTHERS = 256
ANOTHER_STREAM = (
    "the stream {} was on this channel too, and is passed over. To choose "
    "between senders, give each link a {} name"
)


def is_stream_packet(packet: bytes) -> bool:
    return len(packet) >= HEADER_BYTES and packet.startswith((_PIECE, _CUT))


class StreamNumbering:
    """The sender's side of one stream."""

    def __init__(self) -> None:
        self._stream, self._next = secrets.randbits(16), 0

    def packet(self, piece: bytes) -> bytes:
        """For the next piece, until `advance` is called. An empty piece ends the stream."""
        return self._header(_PIECE, self._next) + piece

    def advance(self, count: int = 1) -> None:
        self._next += count

    def ending(self, is_whole: bool = True) -> list[bytes]:
        """Release 1.1 knows no cut. It is sent an end that skips a number, which it counts as a
        loss."""
        if is_whole:
            return [self.packet(b"")] * _END_COPIES
        return [self._header(_CUT, self._next), self._header(_PIECE, self._next + 1)] * _END_COPIES

    def _header(self, kind: bytes, number: int) -> bytes:
        return _HEADER.pack(kind, self._stream, number % _NUMBERS)


@dataclass
class _Stream:
    name: int
    next: int = 0
    received: int = 0
    lost: int = 0
    has_ended: bool = False
    was_cut: bool = False
    #: Pieces that have yet to be handed on.
    held: list[bytes] = field(default_factory=list)
    held_bytes: int = 0

    def take(self, kind: bytes, number: int, piece: bytes) -> None:
        skipped = (number - self.next) % _NUMBERS
        if self.has_ended or (self.received and skipped >= _NUMBERS // 2):  # heard before
            return
        self.next, self.lost = number + 1, self.lost + skipped
        if piece and kind == _PIECE:
            self.received, self.held_bytes = self.received + 1, self.held_bytes + len(piece)
            self.held.append(piece)
        else:
            self.has_ended, self.was_cut = True, kind == _CUT

    @property
    def is_only_an_end(self) -> bool:
        """Of a stream that went by unheard."""
        return self.has_ended and not self.received and bool(self.lost)


class StreamFollower:
    """Follows the first stream that it hears, and never one that runs beside it. What went by
    before it joined counts as lost.

    A stream that begins after that one's last packet may be the same sender, started again. Its
    pieces are held, and it takes over once the first has ended, or has been silent for a while.
    Without `takes_next`, none takes over from a stream that has ended.
    """

    def __init__(
        self, takes_next: bool = True, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._takes_next = takes_next
        self._clock, self._heard_at, self._longest_pause = clock, clock(), 0.0
        self._current: _Stream | None = None
        self._successor: _Stream | None = None
        # Of the streams before the current one.
        self._received = self._lost = self._unfinished = self._earlier = 0
        self._packets = self._own_packets = self._successor_packets = self._current_packets = 0
        self._others: dict[int, None] = {}
        self._retired: dict[int, None] = {}

    @property
    def received(self) -> int:
        return self._received + (self._current.received if self._current else 0)

    @property
    def lost(self) -> int:
        return self._lost + (self._current.lost if self._current else 0)

    @property
    def ended(self) -> bool:
        return bool(self._current and self._current.has_ended)

    @property
    def is_over(self) -> bool:
        """An end alone may be another sender's, so that is given time."""
        current = self._current
        return bool(
            current and current.has_ended and (not current.is_only_an_end or self._is_silent())
        )

    @property
    def others(self) -> list[str]:
        """The names of the streams that it has passed over."""
        waiting = [successor.name] if (successor := self._successor) else []
        return [f"{name:04x}" for name in [*self._others, *waiting]]

    def take(self, packet: bytes) -> list[bytes]:
        """The pieces that it releases."""
        self._packets += 1
        if not is_stream_packet(packet):
            return []
        kind, name, number = _HEADER.unpack_from(packet)
        fields, current = (kind, number, packet[HEADER_BYTES:]), self._current
        if name in self._retired:
            return []
        if current and name == current.name:
            self._pass_over_successor()
            self._longest_pause = max(self._longest_pause, self._clock() - self._heard_at)
            current.take(*fields)
            self._current_packets += 1
            return self._release(current)
        if name in self._others or (self._successor and name != self._successor.name):
            self._pass_over(name)
            return []
        self._successor = successor = self._successor or _Stream(name)
        successor.take(*fields)
        self._successor_packets += 1
        is_last = self.ended and not self._takes_next and current and not current.is_only_an_end
        if current and (is_last or (successor.is_only_an_end and not current.has_ended)):
            self._pass_over_successor()
        elif (
            not current
            or current.has_ended
            or self._is_silent()
            or successor.held_bytes > _MOST_HELD_BYTES
        ):
            return self.hand_over()
        return []

    def poll(self) -> list[bytes]:
        """The pieces that time has released. Call it now and then, since a short stream can be
        over before it may take over."""
        return self.hand_over() if self._is_silent() else []

    def note_held_back(self) -> None:
        """Its input is not being read, so the silence is not the sender's."""
        self._heard_at = self._clock()

    def hand_over(self) -> list[bytes]:
        """To a stream that waits to take over, if there is one. Call it when the input has ended,
        and so the first will not be heard again."""
        old, new = self._current, self._successor
        if not new:
            return []
        if old and old.is_only_an_end and not self._earlier:
            self._pass_over(old.name)
        elif old:
            self._received, self._lost = self.received, self.lost
            self._unfinished += old.was_cut or not old.has_ended
            self._earlier += 1
            self._own_packets += self._current_packets
            _remember(self._retired, old.name)
        self._current, self._current_packets = new, self._successor_packets
        self._successor, self._successor_packets, self._longest_pause = None, 0, 0.0
        return self._release(new)

    def report(self) -> dict[str, Any]:
        """Its counts, and "problem": None, or why the stream is not whole."""
        current, faults = self._current, []
        if not current:
            faults.append(
                "no packet of a numbered stream arrived, as `ncgfdm send --stream` sends them"
            )
        if self.lost:
            faults.append(f"{self.lost} packets of the stream were lost, or sent before this began")
        if self._unfinished:
            faults.append("the stream broke off, and another took its place")
        if current and current.was_cut:
            faults.append("the sender was stopped before the end of its stream")
        elif current and not current.has_ended:
            faults.append("the stream's end did not arrive")
        return {
            "complete": not faults,
            "ended": self.ended,
            "packets_ok": self.received,
            "packets_missing": self.lost,
            "packets_foreign": self._packets - self._own_packets - self._current_packets,
            "streams": self._earlier + bool(current),
            "other_streams": self.others,
            "problem": "; ".join(faults) or None,
        }

    def _is_silent(self) -> bool:
        patience = max(_PATIENCE_SECONDS, _PATIENCE_PAUSES * self._longest_pause)
        return self._clock() - self._heard_at > patience

    def _release(self, stream: _Stream) -> list[bytes]:
        pieces, stream.held, stream.held_bytes = stream.held, [], 0
        self._heard_at = self._clock()
        return pieces

    def _pass_over(self, name: int) -> None:
        _remember(self._others, name)

    def _pass_over_successor(self) -> None:
        if self._successor:
            self._pass_over(self._successor.name)
            self._successor, self._successor_packets = None, 0


def _remember(names: dict[int, None], name: int) -> None:
    names[name] = None
    if len(names) > _MOST_OTHERS:
        del names[next(iter(names))]
