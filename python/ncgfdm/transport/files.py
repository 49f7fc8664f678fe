# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as packets, each with all that is needed to put it back (docs/frame-format.md)."""

import bisect
import hashlib
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .._checks import integer
from ..link.header import MAX_PACKET_BYTES

_MAGIC = b"NF\1"
_HEADER = struct.Struct(">3s8sQHI")
MAX_CHUNK_BYTES = MAX_PACKET_BYTES - _HEADER.size
_MOST_PACKETS = 1 << 32


class Transfer(NamedTuple):
    digest: bytes  # the first 8 bytes of the file's SHA-256
    size: int
    chunk_bytes: int

    @property
    def packets(self) -> int:
        return max(-(-self.size // self.chunk_bytes), 1)

    def length_of(self, index: int) -> int:
        return min(self.chunk_bytes, self.size - index * self.chunk_bytes)


def _digest(file: BinaryIO) -> tuple[bytes, int]:
    file.seek(0)
    checksum = hashlib.sha256()
    while piece := file.read(1 << 20):
        checksum.update(piece)
    return checksum.digest()[:8], file.tell()


class FileSender:
    def __init__(self, file: BinaryIO, chunk_bytes: int) -> None:
        self._file = file
        chunk_bytes = integer("packet_bytes", chunk_bytes, 1, MAX_CHUNK_BYTES)
        self.transfer = Transfer(*_digest(file), chunk_bytes)
        if self.transfer.packets > _MOST_PACKETS:
            raise ValueError(f"the file needs more than {_MOST_PACKETS} packets: make them larger")

    def packets(self) -> Iterator[bytes]:
        transfer, checksum = self.transfer, hashlib.sha256()
        self._file.seek(0)
        for index in range(transfer.packets):
            chunk = self._file.read(transfer.length_of(index))
            checksum.update(chunk)
            yield _HEADER.pack(_MAGIC, *transfer, index) + chunk
        if checksum.digest()[:8] != transfer.digest:
            raise OSError("the file changed while it was being sent: send it again")


class FileAssembler:
    """Writes each packet of the first file that it hears into its place in `file`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.transfer: Transfer | None = None
        self.received = 0
        self.repeated = 0
        #: Packets that are of another file, or of none.
        self.foreign = 0
        self._edges: list[int] = []  # where runs of received packets start and stop, in turn

    @property
    def complete(self) -> bool:
        return self.transfer is not None and self.received == self.transfer.packets

    def add(self, packet: bytes) -> None:
        index = self._index_of(packet)
        if index is None or self.transfer is None:
            self.foreign += 1
            return
        edges = self._edges
        at = bisect.bisect_right(edges, index)
        if at % 2:
            self.repeated += 1
            return
        chunk, position = packet[_HEADER.size :], index * self.transfer.chunk_bytes
        while chunk:
            written = os.pwrite(self._file.fileno(), chunk, position)
            chunk, position = chunk[written:], position + written
        self.received += 1
        joins_before = at > 0 and edges[at - 1] == index
        joins_after = at < len(edges) and edges[at] == index + 1
        edges[at - joins_before : at + joins_after] = [index] * (not joins_before) + [index + 1] * (
            not joins_after
        )

    def _index_of(self, packet: bytes) -> int | None:
        if len(packet) < _HEADER.size:
            return None
        magic, digest, size, chunk_bytes, index = _HEADER.unpack_from(packet)
        transfer = Transfer(digest, size, chunk_bytes)
        if magic != _MAGIC or not chunk_bytes or not index < transfer.packets <= _MOST_PACKETS:
            return None
        if len(packet) - _HEADER.size != transfer.length_of(index):
            return None
        self.transfer = self.transfer or transfer
        return index if transfer == self.transfer else None

    def missing(self) -> list[tuple[int, int]]:
        """The first and last packet of each hole, counted from 0."""
        edges = [0, *self._edges, self.transfer.packets if self.transfer else 0]
        return [
            (start, stop - 1)
            for start, stop in zip(edges[0::2], edges[1::2], strict=True)
            if start < stop
        ]

    def verify(self) -> bool:
        """Whether the file is whole, by its checksum."""
        return (
            self.complete and self.transfer is not None and _digest(self._file) == self.transfer[:2]
        )
