# SPDX-License-Identifier: GPL-3.0-or-later
"""The log of what has arrived of one file, from which a later receive goes on.

Each record checks itself and its data, and starts at a multiple of 16 bytes. So a log that was cut
or damaged anywhere costs only the records that were hit.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .packets import Reader, Transfer
from .storage import Storage

#: A piece that lies in the file; a repair packet, whose body follows its record; and a piece that
#: was mended from doubtful ones, which only shows whose file it is.
PLACED, SPARE, GUESSED = 1, 2, 3

_FIELDS, _CHECK, _MARK = struct.Struct(">3I"), struct.Struct(">I"), struct.Struct(">Q")
_RECORD_BYTES = _FIELDS.size + _CHECK.size
_MOST_UNWRITTEN = 64 * _RECORD_BYTES
_SAMPLES = 64
# Two positions lead the records: from where they count, and of some piece among them.
_START, _A_PIECE = 0, _MARK.size


class Record(NamedTuple):
    kind: int
    number: int
    crc: int
    #: Of what follows it in the log.
    position: int


class Journal:
    """It begins at `origin` in a file that has `size` bytes. One thread at a time may write."""

    def __init__(self, file: Storage, origin: int = 0, size: int = 0) -> None:
        self._file, self._origin, self._first = file, origin, origin + _RECORD_BYTES
        #: Where the records of this run start.
        self._begun = self._end = max(_aligned(size), self._first)
        self._unwritten = bytearray()
        self._has_placed = False

    @property
    def has_past(self) -> bool:
        return self._begun > self._first

    def note(self, kind: int, number: int, data: bytes) -> int:
        """Returns where a repair packet's body is. Note a piece before writing it: the first is
        logged at once, so that a file with data in it can always be told to be ours."""
        fields = _FIELDS.pack(kind, number, zlib.crc32(data))
        self._unwritten += fields + _CHECK.pack(zlib.crc32(fields))
        position = self._end + len(self._unwritten)
        if kind == SPARE:
            self._unwritten += data.ljust(_aligned(len(data)), b"\0")
        if kind == SPARE or not self._has_placed or len(self._unwritten) >= _MOST_UNWRITTEN:
            self.flush()
        if kind != SPARE and not self._has_placed:
            self._mark(_A_PIECE, position - _RECORD_BYTES)
            self._has_placed = True
        return position

    def flush(self) -> None:
        if records := bytes(self._unwritten):
            self._unwritten.clear()
            self._file.write(records, self._end)
            self._end += len(records)

    def read(self, count: int, position: int) -> bytes:
        return self._file.read(count, position)

    def past(self, transfer: Transfer, read: Reader) -> Iterator[Record | None]:
        """What earlier runs left, with None for each record that no longer holds."""
        position, width = self._marked(_START), transfer.length_of(0)
        while position < self._begun:
            record = self._record_at(position)
            position += _RECORD_BYTES
            if not record or zlib.crc32(self._data_of(record, transfer, read)) != record.crc:
                yield None
                continue
            position += _aligned(width) * (record.kind == SPARE)
            yield record if record.kind == SPARE or record.number < transfer.packets else None

    def disown_past(self) -> None:
        if self.has_past:
            self._mark(_START, self._begun)

    def describes(self, transfer: Transfer, read: Reader) -> bool:
        """Whether this is the file that it was kept for, by a sample of the pieces. Zeros are no
        evidence either way."""
        stride = _aligned((self._begun - self._first) // _SAMPLES + 1)
        positions = {self._marked(_A_PIECE), *range(self._first, self._begun, stride)}
        matches = [
            zlib.crc32(piece) == record.crc
            for record in filter(None, map(self._record_at, positions))
            if record.kind != SPARE
            and (piece := self._data_of(record, transfer, read)).strip(b"\0")
        ]
        return 2 * sum(matches) >= len(matches) if matches else not read(1 << 20, 0).strip(b"\0")

    def _mark(self, which: int, position: int) -> None:
        self._file.write(_MARK.pack(position), self._origin + which)

    def _marked(self, which: int) -> int:
        position = int.from_bytes(self.read(_MARK.size, self._origin + which), "big")
        return _aligned(position) if self._first <= position <= self._begun else self._first

    def _record_at(self, position: int) -> Record | None:
        data = self.read(_RECORD_BYTES, position)
        fields = data[: _FIELDS.size]
        if data[_FIELDS.size :] != _CHECK.pack(zlib.crc32(fields)):
            return None
        kind, number, crc = _FIELDS.unpack(fields)
        return Record(kind, number, crc, position + _RECORD_BYTES)

    def _data_of(self, record: Record, transfer: Transfer, read: Reader) -> bytes:
        if record.kind == SPARE:
            return self.read(transfer.length_of(0), record.position)
        length = max(transfer.length_of(record.number), 0)
        return read(length, record.number * transfer.chunk_bytes) if length else b""


def _aligned(size: int) -> int:
    return -(-size // _RECORD_BYTES) * _RECORD_BYTES
