# SPDX-License-Identifier: GPL-3.0-or-later
"""Files to packets."""

import contextlib
import hashlib
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

from .._common.checks import integer
from . import fountain
from .packets import (
    HEADER_BYTES,
    MAX_CHUNK_BYTES,
    MOST_FILES,
    MOST_NAME_BYTES,
    MOST_PACKETS,
    NAME,
    PIECE,
    REPAIR,
    FilePacket,
    Reader,
    Transfer,
    digest_of,
)

_CACHE_BYTES = 32 << 20
_VISIT = 16  # repair packets from one reading of a group, if the file outgrows the cache
_NAME_SPACING = 128  # packets
_CHANGED = "the file changed while it was being sent: send it again"


class FileSender:
    """A path is open only while it is being read, so any number of files can wait their turn."""

    def __init__(self, file: Path | IO[bytes], chunk_bytes: int) -> None:
        chunk_bytes = integer("packet_bytes", chunk_bytes, 1, MAX_CHUNK_BYTES)
        self._file = file
        self._stamp: tuple[int, ...] | None = None
        with self._opened() as read:
            self.transfer = Transfer(*digest_of(read), chunk_bytes)
        if self.transfer.packets > MOST_PACKETS:
            raise ValueError(f"the file needs more than {MOST_PACKETS} packets: make them larger")
        self._repairs_made = 0

    def packets(self) -> Iterator[bytes]:
        transfer, checksum = self.transfer, hashlib.sha256()
        with self._opened() as read:
            for index in range(transfer.packets):
                chunk = read(transfer.length_of(index), index * transfer.chunk_bytes)
                checksum.update(chunk)
                yield FilePacket(PIECE, transfer, index, chunk).pack()
        if checksum.digest()[:8] != transfer.digest:
            raise OSError(_CHANGED)

    def repairs(self, count: int) -> Iterator[bytes]:
        """Each is new, however often this is called."""
        transfer, groups = self.transfer, self.transfer.groups
        fits = transfer.size <= _CACHE_BYTES
        visit = 1 if fits else _VISIT

        @lru_cache(maxsize=groups if fits else 1)
        def rows_of(group: int) -> fountain.Rows:
            with self._opened() as read:
                return fountain.read_rows(transfer, transfer.members(group), read)

        for _ in range(count):
            turn, within = divmod(self._repairs_made, visit * groups)
            group, row = divmod(within, visit)
            number = group + groups * ((turn * visit + row) % (MOST_PACKETS // groups))
            self._repairs_made += 1
            body = fountain.repair(transfer, number, rows_of(group))
            yield FilePacket(REPAIR, transfer, number, body).pack()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Reader]:
        if not isinstance(self._file, Path):
            yield partial(_read, self._file)
            return
        with self._file.open("rb") as file:
            read, status = partial(_read, file), os.fstat(file.fileno())
            stamp = status.st_ino, status.st_size, status.st_mtime_ns
            if self._stamp not in (None, stamp) and digest_of(read) != self.transfer[:2]:
                raise OSError(_CHANGED)
            self._stamp = stamp
            yield read


def _read(file: IO[bytes], count: int, position: int) -> bytes:
    file.seek(position)
    return file.read(count)


class Broadcast:
    """The order in which files go out: each one's pieces and then its repair packets.

    Args:
        names: one for each file, or None to send no names.
        redundancy: repair packets, as a percentage of the pieces. Infinity never ends.
    """

    def __init__(
        self,
        senders: Sequence[FileSender],
        names: Sequence[bytes] | None = None,
        redundancy: float = 0,
        repeat: int = 1,
    ) -> None:
        self._senders, self._redundancy, self._repeat = senders, redundancy, repeat
        count = integer("the number of files", len(senders), 1, MOST_FILES)
        self._names = [
            FilePacket(NAME, sender.transfer, number << 16 | count, name[:MOST_NAME_BYTES]).pack()
            for number, (sender, name) in enumerate(zip(senders, names or (), strict=bool(names)))
        ]
        self.transfers = [sender.transfer for sender in senders]
        #: How many packets there are, or None if they never end.
        self.total = self.lengths().total() if math.isfinite(redundancy) else None

    def __iter__(self) -> Iterator[bytes]:
        if self.total is not None:
            for number, sender in (
                pair for _ in range(self._repeat) for pair in enumerate(self._senders)
            ):
                repairs = sender.repairs(self._repairs_of(sender))
                yield from self._named(number, itertools.chain(sender.packets(), repairs), 2)
            return
        for turn in itertools.count():
            for number, sender in enumerate(self._senders):
                count = max(sender.transfer.packets, _NAME_SPACING // len(self._senders), 1)
                yield from self._named(
                    number, sender.repairs(count) if turn else sender.packets(), 0
                )

    def lengths(self) -> Counter[int]:
        """How many packets there are of each length, if they end."""
        lengths: Counter[int] = Counter()
        for number, sender in enumerate(self._senders):
            transfer = sender.transfer
            count = transfer.packets + self._repairs_of(sender)
            lengths[HEADER_BYTES + transfer.length_of(0)] += self._repeat * (count - 1)
            lengths[HEADER_BYTES + transfer.length_of(transfer.packets - 1)] += self._repeat
            for name in self._names[number : number + 1]:
                lengths[len(name)] += self._repeat * (2 + -(-count // _NAME_SPACING))
        return lengths

    def _repairs_of(self, sender: FileSender) -> int:
        return math.ceil(sender.transfer.packets * self._redundancy / 100)

    def _named(self, number: int, packets: Iterator[bytes], after: int) -> Iterator[bytes]:
        name = self._names[number : number + 1]
        for index, packet in enumerate(packets):
            yield from name if index % _NAME_SPACING == 0 else ()
            yield packet
        yield from name * after
