# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to a file."""

import tempfile
import threading
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from . import fountain
from .journal import GUESSED, PLACED, SPARE, Journal
from .pace import Pace
from .packets import NAME, PIECE, REPAIR, FilePacket, Transfer, digest_of, unpack
from .runs import Runs
from .storage import Storage

_SPARE_REPAIRS = 8  # past what a group needs. All of them fail it once in 2⁷² tries


class _Pieces:
    """A set of pieces, counted by group."""

    def __init__(self) -> None:
        self.runs = Runs()
        self.count_in: Counter[int] = Counter()

    def add(self, index: int, group: int) -> None:
        self.runs.flip(index)
        self.count_in[group] += 1

    def remove(self, index: int, group: int) -> None:
        self.runs.flip(index)
        self.count_in[group] -= 1


class _Repairs:
    """For each group: its repair packets' numbers, and their places in the journal."""

    def __init__(self) -> None:
        self.groups: dict[int, tuple[array[int], array[int]]] = {}

    def numbers(self, group: int) -> "array[int] | tuple[()]":
        return self.groups[group][0] if group in self.groups else ()

    def places(self, group: int) -> dict[int, int]:
        return dict(zip(*self.groups[group], strict=True)) if group in self.groups else {}

    def add(self, group: int, number: int, place: int) -> None:
        numbers, places = self.groups.setdefault(group, (array("I"), array("Q")))
        numbers.append(number)
        places.append(place)


class FileAssembler:
    """Writes each piece of the first file that it hears into its place in `file`.

    Repair packets wait on disk until `mend` uses them: in the `journal`, or else in `folder`.
    Mending takes time, so it may run in another thread than `add`. Memory and disk grow only with
    what arrives, whatever size the packets claim.

    What the journal has from earlier runs is used, but doubted. A packet from the air replaces it,
    and it is dropped if the checksum fails, so it can never keep the right file out.
    """

    def __init__(
        self,
        file: IO[bytes] | Storage,
        folder: Path | None = None,
        journal: Journal | None = None,
        pace: Pace | None = None,
    ) -> None:
        self._file = file if isinstance(file, Storage) else Storage(lambda: file)
        self._spool = temporary_storage(folder)
        self._journal, self._logs_pieces = journal or Journal(self._spool), journal is not None
        self._pace = pace or Pace()
        self.transfer: Transfer | None = None
        #: Pieces that are in place, and those that were mended, or kept from an earlier run.
        self.received = self.mended = self.resumed = 0
        #: Packets that this run had not heard, and could use.
        self.useful = 0
        self.repeated = 0
        #: Packets that are of another file, or of none.
        self.foreign = 0
        #: Whether every piece came from the air, and yet the checksum failed.
        self.spoiled = False
        self._held, self._doubted = _Pieces(), _Pieces()
        self._repairs, self._old_repairs = _Repairs(), _Repairs()
        self._ripe: set[int] = set()
        self._must_resume, self._is_solving = self._journal.has_past, False
        self._is_whole: bool | None = None
        self._corrections = 0
        self._lock = threading.Lock()

    @property
    def complete(self) -> bool:
        return self.transfer is not None and self.received == self.transfer.packets

    @property
    def has_work(self) -> bool:
        """Whether `verify` has something left to do with the packets that it has."""
        unchecked = self.complete and self._is_whole is None
        return unchecked or self._must_resume or self._is_solving or bool(self._ripe)

    @property
    def repairs_waiting(self) -> int:
        with self._lock:
            return sum(map(self.repairs_in, {*self._repairs.groups, *self._old_repairs.groups}))

    def add(self, data: bytes) -> None:
        if (packet := unpack(data)) is None:
            self.foreign += 1
        else:
            self.take(packet)

    def take(self, packet: FilePacket) -> None:
        transfer = packet.transfer
        if packet.kind == NAME:
            return
        self.transfer = self.transfer or transfer
        if transfer != self.transfer:
            self.foreign += 1
            return
        group = packet.number % transfer.groups
        with self._lock:
            if packet.kind == REPAIR:
                is_new = self._keep_repair(transfer, group, packet)
            else:
                is_new = self._place(transfer, group, packet.number, packet.body) or self._confirm(
                    transfer, group, packet
                )
            self.useful += is_new
            self.repeated += not is_new and packet.kind == PIECE
            if is_new and (group in self._repairs.groups or group in self._old_repairs.groups):
                self._ripen(transfer, group)

    def fill(self, index: int, piece: bytes) -> None:
        """With a piece that is known to be right, and is not from the air."""
        if transfer := self.transfer:
            with self._lock:
                self.resumed += self._place(transfer, index % transfer.groups, index, piece)

    def flush(self) -> None:
        with self._lock:
            if not self._is_whole:
                self._journal.flush()

    def mend(self) -> None:
        """Solves each group that has enough packets."""
        self.flush()
        if not (transfer := self.transfer):
            return
        if self._must_resume:
            self._resume(transfer)
        while self._ripe:
            self._is_solving = True
            self._solve(transfer)
            self._is_solving = False

    def missing(self) -> list[tuple[int, int]]:
        """The first and last piece of each hole, counted from 0."""
        return self._held.runs.holes(self.transfer.packets if self.transfer else 0)

    def repairs_in(self, group: int) -> int:
        """At most so many repair packets are waiting."""
        return len(self._repairs.numbers(group)) + len(self._old_repairs.numbers(group))

    def repairs(self) -> Iterator[FilePacket]:
        if transfer := self.transfer:
            for group in range(transfer.groups):
                with self._lock:
                    places = self._old_repairs.places(group) | self._repairs.places(group)
                for number, place in places.items():
                    body = self._journal.read(transfer.length_of(0), place)
                    yield FilePacket(REPAIR, transfer, number, body)

    def verify(self) -> bool:
        """Whether the file is whole, by its checksum."""
        self.mend()
        while self._is_whole is None and self.complete and (transfer := self.transfer):
            corrections = self._corrections
            is_right = digest_of(self._file.read, self._pace.step) == transfer.content
            with self._lock:
                if corrections == self._corrections:
                    self._judge(transfer, is_right)
            self.mend()
        return bool(self._is_whole)

    def close(self) -> None:
        self._spool.close()

    def _judge(self, transfer: Transfer, is_right: bool) -> None:
        held, doubted = self._held, self._doubted
        if is_right:
            self._is_whole, self.spoiled = True, False
        elif doubted.runs:
            held.runs = held.runs.without(doubted.runs)
            held.count_in -= doubted.count_in
            self.received, self.resumed = held.count_in.total(), 0
            self.mended = min(self.mended, self.received)
            self._doubted, self._old_repairs = _Pieces(), _Repairs()
            self._journal.disown_past()
            for group in self._repairs.groups:
                self._ripen(transfer, group)
        else:  # some piece is wrong, and a later round may bring the right one
            self._is_whole, self.spoiled = False, True
            doubted.runs, doubted.count_in = held.runs.copy(), held.count_in.copy()

    def _resume(self, transfer: Transfer) -> None:
        kept = Runs()
        for record in self._journal.past(transfer, self._file.read):
            self._pace.step()
            if not record:
                continue
            number, group = record.number, record.number % transfer.groups
            with self._lock:
                if record.kind == SPARE and number not in self._old_repairs.numbers(group):
                    self._old_repairs.add(group, number, record.position)
                elif record.kind == PLACED and number not in kept:
                    kept.flip(number)
                    self.resumed += 1
                    if number not in self._held.runs:
                        self._held.add(number, group)
                        self._doubted.add(number, group)
                        self.received += 1
        with self._lock:
            for group in self._repairs.groups.keys() | self._old_repairs.groups.keys():
                self._ripen(transfer, group)
        self._must_resume = False

    def _solve(self, transfer: Transfer) -> None:
        with self._lock:
            group = self._ripe.pop()
            members = np.array(transfer.members(group))
            is_held = np.array([index in self._held.runs for index in members.tolist()])
            fresh, old = self._repairs.places(group), self._old_repairs.places(group)
            lacking, is_sure = self._lacking(transfer, group), not self._doubted.count_in[group]
        if len(fresh) < lacking:
            fresh, is_sure = fresh | old, False
        if not 0 < lacking <= len(fresh):
            return
        held = fountain.read_rows(transfer, members[is_held].tolist(), self._file.read)
        repairs = {
            number: self._journal.read(transfer.length_of(0), place)
            for number, place in list(fresh.items())[: lacking + _SPARE_REPAIRS]
        }
        if (pieces := fountain.recover(transfer, is_held, held, repairs, self._pace.step)) is None:
            return
        with self._lock:
            for index, row in zip(members[~is_held].tolist(), pieces, strict=True):
                piece = row[: transfer.length_of(index)].tobytes()
                self.mended += self._place(transfer, group, index, piece, is_sure)
            self._old_repairs.groups.pop(group, None)
            if is_sure:
                self._repairs.groups.pop(group, None)
            self._ripe.discard(group)

    def _lacking(self, transfer: Transfer, group: int) -> int:
        return len(transfer.members(group)) - self._held.count_in[group]

    def _ripen(self, transfer: Transfer, group: int) -> None:
        if 0 < self._lacking(transfer, group) <= self.repairs_in(group):
            self._ripe.add(group)

    def _place(
        self, transfer: Transfer, group: int, index: int, piece: bytes, is_sure: bool = True
    ) -> bool:
        if index in self._held.runs:
            return False
        if self._logs_pieces:
            self._journal.note(PLACED if is_sure else GUESSED, index, piece)
        self._file.write(piece, index * transfer.chunk_bytes)
        self._held.add(index, group)
        if not is_sure:
            self._doubted.add(index, group)
        self.received += 1
        return True

    def _confirm(self, transfer: Transfer, group: int, packet: FilePacket) -> bool:
        index, piece = packet.number, packet.body
        if index not in self._doubted.runs:
            return False
        if not self._is_whole:
            if self._logs_pieces:
                self._journal.note(PLACED, index, piece)
            if self._file.read(len(piece), index * transfer.chunk_bytes) != piece:
                self._file.write(piece, index * transfer.chunk_bytes)
                self._corrections, self._is_whole = self._corrections + 1, None
        self._doubted.remove(index, group)
        return True

    def _keep_repair(self, transfer: Transfer, group: int, packet: FilePacket) -> bool:
        """As many are kept as would do without the doubted pieces."""
        lacking = self._lacking(transfer, group) + self._doubted.count_in[group]
        numbers = self._repairs.numbers(group)
        if self._is_whole or not lacking or len(numbers) >= lacking + _SPARE_REPAIRS:
            return False
        if packet.number in numbers:
            return False
        self._repairs.add(
            group, packet.number, self._journal.note(SPARE, packet.number, packet.body)
        )
        return True


def temporary_storage(folder: Path | None) -> Storage:
    return Storage(lambda: tempfile.TemporaryFile(buffering=0, dir=folder))
