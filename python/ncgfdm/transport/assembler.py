# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to a file."""

import tempfile
import threading
from array import array
from collections import Counter
from pathlib import Path
from typing import IO

import numpy as np

from . import fountain
from .packets import NAME, PIECE, FilePacket, Transfer, digest_of, unpack
from .runs import Runs
from .storage import Storage

_SPARE_REPAIRS = 8  # past what a group needs. All of them fail it once in 2⁷² tries


class FileAssembler:
    """Writes each piece of the first file that it hears into its place in `file`.

    Repair packets wait on disk, in `folder`, until `mend` uses them. That takes time, so it may
    run in another thread than `add`. Memory and disk grow only with what arrives, whatever size
    the packets claim. A file of over `most_bytes` is not taken.
    """

    def __init__(
        self, file: IO[bytes] | Storage, folder: Path | None = None, most_bytes: int = 1 << 62
    ) -> None:
        self._file = file if isinstance(file, Storage) else Storage(lambda: file)
        self._most_bytes = most_bytes
        self.transfer: Transfer | None = None
        #: Pieces that are in place, and those of them that were mended.
        self.received = self.mended = 0
        #: Packets that told something new.
        self.useful = 0
        self.repeated = 0
        #: Packets that are of another file, or of none.
        self.foreign = 0
        #: The size of a file that was too large, if one was.
        self.refused_bytes: int | None = None
        self._held = Runs()
        self._held_in: Counter[int] = Counter()
        self._spool = Storage(lambda: tempfile.TemporaryFile(buffering=0, dir=folder))  # noqa: SIM115
        self._spooled = 0
        # For each group: its repair packets' numbers, and their places in the spool.
        self._repairs: dict[int, tuple[array[int], array[int]]] = {}
        self._ripe: set[int] = set()
        self._is_whole: bool | None = None
        self._lock = threading.Lock()

    @property
    def complete(self) -> bool:
        return self.transfer is not None and self.received == self.transfer.packets

    def add(self, data: bytes) -> None:
        if (packet := unpack(data)) is None:
            self.foreign += 1
        else:
            self.take(packet)

    def take(self, packet: FilePacket) -> None:
        transfer = packet.transfer
        if packet.kind == NAME:
            return
        if transfer.size > self._most_bytes:
            self.refused_bytes = transfer.size
        else:
            self.transfer = self.transfer or transfer
        if transfer != self.transfer:
            self.foreign += 1
            return
        group = packet.number % transfer.groups
        with self._lock:
            if packet.kind == PIECE:
                is_new = self._place(transfer, packet.number, packet.body)
            else:
                is_new = self._spool_repair(transfer, group, packet)
            self.useful += is_new
            self.repeated += not is_new and packet.kind == PIECE
            waiting = len(self._repairs[group][0]) if group in self._repairs else 0
            if is_new and 0 < self._lacking(transfer, group) <= waiting:
                self._ripe.add(group)

    def mend(self) -> None:
        """Solves each group that has enough packets."""
        while self._ripe and (transfer := self.transfer):
            with self._lock:
                group = self._ripe.pop()
                members = np.array(transfer.members(group))
                is_held = np.array([index in self._held for index in members.tolist()])
                waiting = list(zip(*self._repairs[group], strict=True))
            if is_held.all():
                continue
            width = transfer.length_of(0)
            held = fountain.read_rows(transfer, members[is_held].tolist(), self._file.read)
            repairs = {number: self._spool.read(width, place * width) for number, place in waiting}
            if (pieces := fountain.recover(transfer, is_held, held, repairs)) is None:
                continue
            with self._lock:
                for index, piece in zip(members[~is_held].tolist(), pieces, strict=True):
                    self.mended += self._place(
                        transfer, index, piece[: transfer.length_of(index)].tobytes()
                    )
                del self._repairs[group]
                self._ripe.discard(group)

    def missing(self) -> list[tuple[int, int]]:
        """The first and last piece of each hole, counted from 0."""
        return self._held.holes(self.transfer.packets if self.transfer else 0)

    def verify(self) -> bool:
        """Whether the file is whole, by its checksum."""
        self.mend()
        if self._is_whole is None and self.complete and self.transfer:
            self._is_whole = digest_of(self._file.read) == self.transfer[:2]
        return bool(self._is_whole)

    def close(self) -> None:
        self._spool.close()

    def _lacking(self, transfer: Transfer, group: int) -> int:
        return len(transfer.members(group)) - self._held_in[group]

    def _place(self, transfer: Transfer, index: int, piece: bytes) -> bool:
        if index in self._held:
            return False
        self._file.write(piece, index * transfer.chunk_bytes)
        self._held.add(index)
        self._held_in[index % transfer.groups] += 1
        self.received += 1
        return True

    def _spool_repair(self, transfer: Transfer, group: int, packet: FilePacket) -> bool:
        if not (lacking := self._lacking(transfer, group)):
            return False
        numbers, places = self._repairs.setdefault(group, (array("I"), array("Q")))
        if len(numbers) >= lacking + _SPARE_REPAIRS or packet.number in numbers:
            return False
        self._spool.write(packet.body, self._spooled * len(packet.body))
        numbers.append(packet.number)
        places.append(self._spooled)
        self._spooled += 1
        return True
