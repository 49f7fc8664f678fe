# SPDX-License-Identifier: GPL-3.0-or-later
"""A live stream as packets, which are numbered so that a loss can be told
(docs/frame-format.md)."""

import secrets
import struct
from typing import Any

from ..link.header import MAX_PACKET_BYTES

_MAGIC = b"NS\1"
_HEADER = struct.Struct(">3sHI")
HEADER_BYTES = _HEADER.size
MAX_PIECE_BYTES = MAX_PACKET_BYTES - HEADER_BYTES
_NUMBERS = 1 << 32
_END_COPIES = 3


def is_stream_packet(packet: bytes) -> bool:
    return len(packet) >= _HEADER.size and packet.startswith(_MAGIC)


class StreamNumbering:
    """The sender's side of one stream."""

    def __init__(self) -> None:
        self._stream, self._next = secrets.randbits(16), 0

    def packet(self, piece: bytes) -> bytes:
        """For the next piece, until `advance` is called. An empty piece ends the stream."""
        return _HEADER.pack(_MAGIC, self._stream, self._next % _NUMBERS) + piece

    def advance(self) -> None:
        self._next += 1

    def ending(self) -> list[bytes]:
        return [self.packet(b"")] * _END_COPIES


class StreamFollower:
    """Follows the latest stream that it hears. What went by before it joined counts as lost."""

    def __init__(self) -> None:
        self.received = self.lost = self.foreign = 0
        self.ended = False
        self._stream: int | None = None
        self._next = 0

    def take(self, packet: bytes) -> bytes:
        """Its piece, or nothing."""
        if not is_stream_packet(packet):
            self.foreign += 1
            return b""
        _, stream, number = _HEADER.unpack_from(packet)
        skipped = (number - self._next * (stream == self._stream)) % _NUMBERS
        if stream == self._stream and skipped >= _NUMBERS // 2:  # heard before
            return b""
        piece = packet[_HEADER.size :]
        self._stream, self._next, self.ended = stream, number + bool(piece), not piece
        self.received, self.lost = self.received + bool(piece), self.lost + skipped
        return piece

    def report(self) -> dict[str, Any]:
        """Its counts, and "problem": None, or why the stream is not whole."""
        problem = None
        if not self.received and not self.ended:
            problem = "no packet of a numbered stream arrived, as `ncgfdm send --stream` sends them"
        elif self.lost:
            problem = f"{self.lost} packets of the stream were lost, or sent before this began"
        elif not self.ended:
            problem = "the stream's end did not arrive"
        return {
            "complete": problem is None,
            "ended": self.ended,
            "packets_ok": self.received,
            "packets_missing": self.lost,
            "packets_foreign": self.foreign,
            "problem": problem,
        }
