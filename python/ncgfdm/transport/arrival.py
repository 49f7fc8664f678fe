# SPDX-License-Identifier: GPL-3.0-or-later
"""One file on its way in."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from .assembler import FileAssembler, temporary_storage
from .pace import Pace
from .packets import Transfer
from .partial import Partial
from .salvage import MOST_DONORS, Salvage


class Arrival:
    """With no `partial` it lies in a temporary file."""

    def __init__(self, transfer: Transfer, partial: Partial | None, pace: Pace) -> None:
        self.transfer, self.partial, self._pace = transfer, partial, pace
        self.file = partial.file if partial else temporary_storage(None)
        self.assembler = FileAssembler(self.file, None, partial.journal if partial else None, pace)
        self.assembler.transfer = transfer
        self._salvages: dict[Path, Salvage] = {}

    @property
    def bytes_due(self) -> int:
        return max(self.transfer.size - self.assembler.received * self.transfer.chunk_bytes, 0)

    def verify(self, donors: Iterable[Iterable[Path]], last: bool) -> bool:
        """Whether it is whole. Each of `donors` is a series of names, under which a receiver that
        keeps no journal may have left parts of it."""
        if self.assembler.verify():
            return True
        for names in map(iter, donors):
            if (first := next(names)) not in self._salvages:
                found = itertools.takewhile(os.path.lexists, itertools.chain([first], names))
                paths = [path for path in found if self.partial and path != self.partial.path]
                self._salvages[first] = Salvage(
                    self.transfer, self.assembler, self.file, paths[-MOST_DONORS:], self._pace
                )
        filled = any(salvage.attempt(last) for salvage in self._salvages.values())
        return filled and self.assembler.verify()

    def rest(self) -> None:
        """Leaves a partial file as another receiver needs it, with no descriptor open."""
        if self.partial:
            try:
                self.assembler.flush()
            finally:
                self.partial.rest()

    def discard(self) -> None:
        if self.partial:
            self.partial.remove()
        self.assembler.close()
        self.file.close()
