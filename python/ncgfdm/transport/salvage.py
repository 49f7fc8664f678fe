# SPDX-License-Identifier: GPL-3.0-or-later
"""Using a partial file that has no journal, such as release 1.1.0 leaves.

Nothing says whose it is, so it is only read. Its pieces that are not all zeros are tried in a copy,
and none is taken unless that copy comes out whole by its checksum.
"""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .assembler import FileAssembler, temporary_storage
from .pace import Pace
from .packets import PIECE, FilePacket, Transfer
from .storage import Storage

Mask = NDArray[np.bool_]

MOST_DONORS = 4
_MOST_PIECES = 1 << 24
_PIECES_AT_ONCE = 1024
_PIECES_COMPARED = 16


class _Donor:
    def __init__(self, path: Path, transfer: Transfer, pace: Pace) -> None:
        self.file = Storage(lambda: path.open("rb"))
        self.has: Mask = np.zeros(transfer.packets, np.bool_)
        self.count, self.is_full = 0, False
        width = transfer.chunk_bytes
        with contextlib.suppress(OSError), contextlib.closing(self.file):
            self.is_full = (size := self.file.status().st_size) == transfer.size
            for first in range(0, -(-min(size, transfer.size) // width), _PIECES_AT_ONCE):
                pace.step()
                count = min(_PIECES_AT_ONCE, transfer.packets - first)
                data = self.file.read(count * width, first * width).ljust(count * width, b"\0")
                rows = np.frombuffer(data, np.uint8).reshape(count, width)
                self.has[first : first + count] = rows.any(axis=1)
                self.count += int(self.has[first : first + count].sum())


class Salvage:
    def __init__(
        self,
        transfer: Transfer,
        assembler: FileAssembler,
        file: Storage,
        paths: Sequence[Path],
        pace: Pace,
    ) -> None:
        self._transfer, self._assembler, self._file, self._pace = transfer, assembler, file, pace
        self._folder = paths[0].parent if paths else None
        donors = [_Donor(path, transfer, pace) for path in paths if self._could_be(path)]
        # All together, and each alone, since one may be of another file.
        self._teams = [donors] * (len(donors) > 1) + [[donor] for donor in donors]
        self._untried = list(self._teams)
        self._due = 0  # the count of useful packets before which no team can have enough

    def attempt(self, last: bool) -> bool:
        """Whether it filled every hole. Each team is tried once when it has enough, and again at
        the `last`, when a stretch of zeros is taken to be the file's own."""
        assembler = self._assembler
        teams = self._teams if last else self._untried
        if not teams or assembler.complete or (not last and assembler.useful < self._due):
            return False
        useful, donors = assembler.useful, self._teams[0]
        at_most = assembler.received + assembler.repairs_waiting + sum(d.count for d in donors)
        if at_most < self._transfer.packets and not (last and any(d.is_full for d in donors)):
            self._due = useful + self._transfer.packets - at_most
            return False
        held = np.ones(self._transfer.packets, np.bool_)
        for first, final in assembler.missing():
            held[first : final + 1] = False
        shortfalls = [self._shortfall(team, held) for team in teams]
        self._due = useful + max(min(shortfalls), held.size >> 12)
        for team, shortfall in zip(list(teams), shortfalls, strict=True):
            if shortfall and not (last and any(donor.is_full for donor in team)):
                continue
            self._untried = [other for other in self._untried if other is not team]
            try:
                if self._try(team, held, with_zeros=shortfall > 0):
                    return True
            except OSError:  # such as no room for the copy, which costs only this chance
                continue
            finally:
                for donor in team:
                    donor.file.close()
        return False

    def _could_be(self, path: Path) -> bool:
        transfer = self._transfer
        with contextlib.suppress(OSError):
            fits = path.is_file() and 0 < path.stat().st_size <= transfer.size
            return fits and transfer.packets <= _MOST_PIECES
        return False

    def _shortfall(self, team: list[_Donor], held: Mask) -> int:
        groups = self._transfer.groups
        lacking = np.flatnonzero(~np.logical_or.reduce([held, *(donor.has for donor in team)]))
        counts = np.bincount(lacking % groups, minlength=groups).tolist()
        return sum(max(n - self._assembler.repairs_in(group), 0) for group, n in enumerate(counts))

    def _piece(self, file: Storage, index: int) -> bytes:
        self._pace.step()
        length = self._transfer.length_of(index)
        return file.read(length, index * self._transfer.chunk_bytes).ljust(length, b"\0")

    def _agrees(self, donor: _Donor, held: Mask) -> bool:
        shared = np.flatnonzero(held & donor.has)[:_PIECES_COMPARED].tolist()
        same = sum(self._piece(donor.file, i) == self._piece(self._file, i) for i in shared)
        return 2 * same >= len(shared)

    def _try(self, team: list[_Donor], held: Mask, with_zeros: bool) -> bool:
        transfer, copy = self._transfer, temporary_storage(self._folder)
        if not (team := [donor for donor in team if self._agrees(donor, held)]):
            return False
        trial = FileAssembler(copy, self._folder, pace=self._pace)
        with contextlib.closing(copy), contextlib.closing(trial):
            for index in range(transfer.packets):
                givers = [self._file] if held[index] else [d.file for d in team if d.has[index]]
                if givers or with_zeros:
                    piece = self._piece(givers[0] if givers else team[0].file, index)
                    trial.take(FilePacket(PIECE, transfer, index, piece))
            for packet in self._assembler.repairs():
                self._pace.step()
                trial.take(packet)
            if not trial.verify():
                return False
            for index in np.flatnonzero(~held).tolist():
                self._assembler.fill(index, self._piece(copy, index))
        return True
