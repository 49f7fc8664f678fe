# SPDX-License-Identifier: GPL-3.0-or-later
"""A live stream as packets, which are numbered so that a loss can be told
(docs/frame-format.md)."""

import struct

from ..link.header import MAX_PACKET_BYTES

_MAGIC = b"NS\1"
_HEADER = struct.Struct(">3sHI")
MAX_PIECE_BYTES = MAX_PACKET_BYTES - _HEADER.size
_NUMBERS = 1 << 32


def stream_packet(stream: int, number: int, piece: bytes) -> bytes:
    """An empty piece ends the stream."""
    return _HEADER.pack(_MAGIC, stream, number % _NUMBERS) + piece


class StreamFollower:
    """Follows the latest stream that it hears. What went by before it joined counts as lost."""

    def __init__(self) -> None:
        self.received = self.lost = self.foreign = 0
        self.ended = False
        self._stream: int | None = None
        self._next = 0

    def take(self, packet: bytes) -> bytes:
        """Its piece, or nothing."""
        if len(packet) < _HEADER.size or not packet.startswith(_MAGIC):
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
