# SPDX-License-Identifier: GPL-3.0-or-later
"""The packets that a file is sent in (docs/frame-format.md)."""

import hashlib
import struct
from collections.abc import Callable
from typing import NamedTuple

from ..link.header import MAX_PACKET_BYTES

PIECE, REPAIR, NAME = b"NF\1", b"NF\2", b"NF\3"
_HEADER = struct.Struct(">3s8sQHI")
HEADER_BYTES = _HEADER.size
MAX_CHUNK_BYTES = MAX_PACKET_BYTES - HEADER_BYTES
MOST_PACKETS = 1 << 32
MOST_NAME_BYTES = 255
MOST_FILES = 0xFFFF
#: A name is sent again after so many packets of its file.
NAME_SPACING = 128
# Larger groups lose less to uneven luck, and take longer to solve.
_LARGEST_GROUP = 2048

#: Reads so many bytes at a position of a file.
Reader = Callable[[int, int], bytes]


#: A file's digest and size, which are the same however it is cut into pieces.
Content = tuple[bytes, int]


class Transfer(NamedTuple):
    digest: bytes  # the first 8 bytes of the file's SHA-256
    size: int
    chunk_bytes: int

    @property
    def content(self) -> Content:
        return self.digest, self.size

    @property
    def packets(self) -> int:
        return max(-(-self.size // self.chunk_bytes), 1)

    @property
    def groups(self) -> int:
        """Pieces are repaired in groups. Piece i, and repair packet i, are of group i mod this,
        so that an outage takes as many from each."""
        return -(-self.packets // _LARGEST_GROUP)

    def members(self, group: int) -> range:
        return range(group, self.packets, self.groups)

    def length_of(self, index: int) -> int:
        return min(self.chunk_bytes, self.size - index * self.chunk_bytes)


class FilePacket(NamedTuple):
    kind: bytes
    transfer: Transfer
    #: For a name: the file's number from 0 in the high half, and how many files in the low.
    number: int
    body: bytes

    def pack(self) -> bytes:
        return _HEADER.pack(self.kind, *self.transfer, self.number) + self.body


def unpack(data: bytes) -> FilePacket | None:
    """None if it is no packet of a file, or contradicts itself."""
    if len(data) < _HEADER.size:
        return None
    kind, digest, size, chunk_bytes, number = _HEADER.unpack_from(data)
    transfer, body = Transfer(digest, size, chunk_bytes), data[_HEADER.size :]
    if not 0 < chunk_bytes <= MAX_CHUNK_BYTES or transfer.packets > MOST_PACKETS:
        return None
    if kind == PIECE:
        sound = number < transfer.packets and len(body) == transfer.length_of(number)
    elif kind == REPAIR:
        sound = len(body) == transfer.length_of(0)
    else:
        sound = kind == NAME and len(body) <= MOST_NAME_BYTES and number >> 16 < number & MOST_FILES
    return FilePacket(kind, transfer, number, body) if sound else None


def digest_of(read: Reader, step: Callable[[], None] = lambda: None) -> Content:
    checksum, size = hashlib.sha256(), 0
    while piece := read(1 << 20, size):
        step()
        checksum.update(piece)
        size += len(piece)
    return checksum.digest()[:8], size
