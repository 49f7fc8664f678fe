# SPDX-License-Identifier: GPL-3.0-or-later
"""Files to packets."""

import contextlib
import hashlib
import io
import itertools
import math
import os
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

from .._common.checks import integer
from . import fountain
from .census import name_bodies
from .packets import (
    HEADER_BYTES,
    MAX_CHUNK_BYTES,
    MOST_FILES,
    MOST_PACKETS,
    NAME,
    NAME_SPACING,
    PIECE,
    REPAIR,
    FilePacket,
    Reader,
    Transfer,
    digest_of,
)
from .storage import Stamp, stamp_of

_CACHE_BYTES = 32 << 20
_VISIT = 16  # repair packets from one reading of a group, if the file outgrows the cache
_STAMP_SPACING = 64  # packets
_CHECK_BYTES = 1 << 18


class FileSender:
    """A path is open only while it is being read, so any number of files can wait their turn.

    Each round checks the bytes against the checksum, and raises OSError if the file has changed.
    The file's stamp gives that away sooner. `step` is called during the first checksum.
    """

    def __init__(
        self, file: Path | IO[bytes], chunk_bytes: int, step: Callable[[], None] = lambda: None
    ) -> None:
        chunk_bytes = integer("packet_bytes", chunk_bytes, 1, MAX_CHUNK_BYTES)
        self._file = file
        self._stamp = self._present_stamp()
        with self._opened() as read:
            self.transfer = Transfer(*digest_of(read, step), chunk_bytes)
        if self.transfer.packets > MOST_PACKETS:
            raise ValueError(f"the file needs more than {MOST_PACKETS} packets: make them larger")
        self._repairs_made = 0

    def packets(self) -> Iterator[bytes]:
        transfer, checksum = self.transfer, hashlib.sha256()
        with self._opened() as read:
            for index in range(transfer.packets):
                if index % _STAMP_SPACING == 0:
                    self._check_stamp()
                chunk = read(length := transfer.length_of(index), index * transfer.chunk_bytes)
                if len(chunk) < length:
                    raise self._changed()
                checksum.update(chunk)
                yield FilePacket(PIECE, transfer, index, chunk).pack()
            self._check_round(checksum.digest(), read)

    def repairs(self, count: int) -> Iterator[bytes]:
        """Each is new, however often this is called."""
        transfer, groups = self.transfer, self.transfer.groups
        fits = transfer.size <= _CACHE_BYTES
        visit = 1 if fits else _VISIT

        if not count:
            return
        checksum, checked = hashlib.sha256(), 0
        with self._opened() as read:

            @lru_cache(maxsize=groups if fits else 1)
            def rows_of(group: int) -> fountain.Rows:
                rows = fountain.read_rows(transfer, transfer.members(group), read)
                self._check_stamp()
                return rows

            for made in range(1, count + 1):
                if made % _STAMP_SPACING == 0:
                    self._check_stamp()
                turn, within = divmod(self._repairs_made, visit * groups)
                group, row = divmod(within, visit)
                number = group + groups * ((turn * visit + row) % (MOST_PACKETS // groups))
                self._repairs_made += 1
                body = fountain.repair(transfer, number, rows_of(group))
                yield FilePacket(REPAIR, transfer, number, body).pack()
                # The checksum keeps step with the round, so that no radio waits for all of it.
                while checked < transfer.size and (
                    made == count or (checked + _CHECK_BYTES) * count <= transfer.size * made
                ):
                    checksum.update(read(min(_CHECK_BYTES, transfer.size - checked), checked))
                    checked += _CHECK_BYTES
            self._check_round(checksum.digest(), read)

    def _check_round(self, digest: bytes, read: Reader) -> None:
        if not digest.startswith(self.transfer.digest) or read(1, self.transfer.size):
            raise self._changed()
        self._check_stamp(doubt=self._stamp is None)

    def _check_stamp(self, doubt: bool = False) -> None:
        """A file that was only touched, or replaced by its like, is still the same."""
        if (stamp := self._present_stamp()) != self._stamp or doubt:
            with self._opened() as read:
                if read(1, self.transfer.size) or digest_of(read) != self.transfer.content:
                    raise self._changed()
            self._stamp = stamp

    def _present_stamp(self) -> Stamp | None:
        if isinstance(self._file, Path):
            return stamp_of(self._file.stat())
        if isinstance(self._file, io.FileIO | io.BufferedReader | io.BufferedRandom):
            with contextlib.suppress(OSError, AttributeError):  # a member of an archive has none
                return stamp_of(os.fstat(self._file.fileno()))
        return None

    def _changed(self) -> OSError:
        which = f" ({self._file})" if isinstance(self._file, Path) else ""
        return OSError(f"the file changed while it was being sent{which}: send it again")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Reader]:
        if not isinstance(self._file, Path):
            yield partial(_read, self._file)
            return
        if not stat.S_ISREG(self._file.stat().st_mode):  # opening a FIFO would wait for a writer
            raise self._changed()
        with self._file.open("rb") as file:
            yield partial(_read, file)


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
        self.transfers = [sender.transfer for sender in senders]
        bodies = name_bodies([transfer.content for transfer in self.transfers], names or ())
        self._names = [
            FilePacket(NAME, transfer, number << 16 | count, body).pack()
            for number, (transfer, body) in enumerate(
                zip(self.transfers, bodies, strict=bool(names))
            )
        ]
        repairs = [self._repairs_of(s) if math.isfinite(redundancy) else 0 for s in senders]
        counts = [t.packets + n for t, n in zip(self.transfers, [*repairs[:-1], 0], strict=True)]
        closing = 2 * (len(senders) - 1) * math.isfinite(redundancy)
        #: How many packets it takes for every piece to be out.
        self.first_round = sum(counts) + bool(names) * (
            closing + sum(-(-count // NAME_SPACING) for count in counts)
        )
        #: How many packets may be lost, should they all be of one group.
        self.spare = math.inf
        if math.isfinite(redundancy):
            self.spare = (
                repeat
                * min(n // t.groups + 1 for t, n in zip(self.transfers, repairs, strict=True))
                - 1
            )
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
                count = max(sender.transfer.packets, NAME_SPACING // len(self._senders), 1)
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
                lengths[len(name)] += self._repeat * (2 + -(-count // NAME_SPACING))
        return lengths

    def _repairs_of(self, sender: FileSender) -> int:
        return math.ceil(sender.transfer.packets * self._redundancy / 100)

    def _named(self, number: int, packets: Iterator[bytes], after: int) -> Iterator[bytes]:
        name = self._names[number : number + 1]
        for index, packet in enumerate(packets):
            yield from name if index % NAME_SPACING == 0 else ()
            yield packet
        yield from name * after
