# SPDX-License-Identifier: GPL-3.0-or-later
"""Several received files, each under its own name in a folder."""

import contextlib
import os
import shutil
import threading
from pathlib import Path
from typing import Any

from .assembler import FileAssembler
from .delivery import Delivery, check_writable
from .names import claim, safe_name
from .packets import MOST_FILES, NAME, Transfer, unpack
from .storage import Storage

_MOST_OPEN = 64  # past this, the file that has the fewest packets is given up
_MOST_NAMES = 1 << 17


class _Arrival:
    def __init__(self, folder: Path, transfer: Transfer) -> None:
        self.label = f"received-{transfer.digest.hex()}"
        self.path = claim(folder / f"{self.label}.partial")
        self.file = Storage(lambda: self.path.open("r+b", buffering=0))
        self.assembler = FileAssembler(self.file, folder)

    def close(self) -> None:
        self.assembler.close()
        self.file.close()


class FolderDelivery(Delivery):
    """A file takes its name only once it is whole by its checksum. No name from the air leaves
    the folder or replaces a file, and no file is taken that the disk could not hold."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder, folder)
        self._folder = folder
        self._open: dict[Transfer, _Arrival] = {}
        self._whole: dict[Transfer, Path] = {}
        # The files that the sender has announced, by their transfer and their number.
        self._names: dict[tuple[Transfer, int], bytes] = {}
        self._stored: dict[tuple[Transfer, int], Path] = {}
        self._nameless: set[Transfer] = set()  # whole, and still under a name of ours
        self._announced = self._foreign = self._refused = self._given_up = 0
        self._useful = 0
        self._news: list[Path] = []
        self._lock, self._mending = threading.Lock(), threading.Lock()

    def close(self) -> None:
        for arrival in self._open.values():
            arrival.close()

    @property
    def useful(self) -> int:
        return self._useful

    @property
    def finished(self) -> bool:
        """Whether all that the sender has announced is there, or one file if it announced none."""
        stored = len({number for _, number in list(self._stored)})
        return not self._open and bool(self._whole) and stored >= self._announced

    @property
    def obstacle(self) -> str | None:
        if self.error:
            return f"cannot write to {self._folder}: {self.error.strerror}"
        return (
            f"a file of {self._refused} bytes would not fit on the disk" if self._refused else None
        )

    def take(self, data: bytes, /) -> None:
        if (packet := unpack(data)) is None:
            self._foreign += 1
            return
        transfer = packet.transfer
        try:
            if packet.kind == NAME and len(self._names) < _MOST_NAMES:
                with self._lock:
                    self._names.setdefault((transfer, packet.number >> 16), packet.body)
                self._announced = max(self._announced, packet.number & MOST_FILES)
            elif packet.kind != NAME and (arrival := self._arrival_of(transfer)):
                with self._lock:
                    if transfer in self._open:
                        before = arrival.assembler.useful
                        arrival.assembler.take(packet)
                        self._useful += arrival.assembler.useful - before
        except OSError as error:
            self.error = error

    def _arrival_of(self, transfer: Transfer) -> _Arrival | None:
        if len(self._open) >= _MOST_OPEN and transfer not in self._open:
            self._mend()  # a recording's small files come faster than they are closed
            with self._mending, self._lock:
                if len(self._open) >= _MOST_OPEN and transfer not in self._whole:
                    poorest = self._open.pop(
                        min(self._open, key=lambda t: self._open[t].assembler.useful)
                    )
                    poorest.close()
                    poorest.path.unlink()
                    self._given_up += 1
        with self._lock:
            if transfer not in self._open and transfer not in self._whole:
                promised = sum(other.size for other in self._open)
                if promised + transfer.size > shutil.disk_usage(self._folder).free:
                    self._refused = transfer.size
                else:
                    self._open[transfer] = _Arrival(self._folder, transfer)
            return self._open.get(transfer)

    def mend(self) -> list[Path]:
        self._mend()
        with self._mending:
            news, self._news = self._news, []
        return news

    def _mend(self) -> None:
        with self._mending:
            try:
                finished = []
                for transfer, arrival in list(self._open.items()):
                    if arrival.assembler.verify():
                        self._finish(transfer, arrival)
                        finished.append(transfer)
                with self._lock:
                    unnamed = [
                        key
                        for key in self._names.keys() - self._stored.keys()
                        if key[0] in self._whole
                    ]
                for key in sorted(unnamed):
                    self._name(*key)
                self._news += [self._whole[t] for t in finished if t in self._nameless]
            except OSError as error:
                self.error = error

    def _finish(self, transfer: Transfer, arrival: _Arrival) -> None:
        with self._lock:
            arrival.close()
            self._whole[transfer] = arrival.path.replace(claim(self._folder / arrival.label))
            self._nameless.add(transfer)
            del self._open[transfer]

    def _name(self, transfer: Transfer, number: int) -> None:
        source = self._whole[transfer]
        name = safe_name(self._names[transfer, number], source.name)
        is_nameless = transfer in self._nameless
        target = source if is_nameless and name == source.name else claim(self._folder / name)
        if is_nameless:
            self._nameless.remove(transfer)
            self._whole[transfer] = source.replace(target)
        else:  # the same bytes under a second name: a link takes no room, however many come
            spare = target.with_name(f"{target.name}.partial")
            try:
                os.link(source, spare)
                spare.replace(target)
            except OSError:
                shutil.copyfile(source, target)
        self._stored[transfer, number] = target
        self._news.append(target)

    def progress(self) -> str:
        return f"received {self.useful} packets, and {len(self._whole)} whole files"

    def settle(self) -> None:
        for (transfer, _), name in self._names.items():
            arrival = self._open.get(transfer)
            if arrival and arrival.path.name.startswith(arrival.label):
                with contextlib.suppress(OSError):
                    arrival.file.close()  # Windows renames no open file
                    named = self._folder / f"{safe_name(name, arrival.label)}.partial"
                    arrival.path = arrival.path.replace(claim(named))

    def report(self) -> dict[str, Any]:
        with self._mending, self._lock:
            whole = [*self._stored.values(), *map(self._whole.__getitem__, self._nameless)]
            partial = [arrival.path for arrival in self._open.values()]
        expected = max(
            self._announced, len(whole) + len(partial) + self._given_up + bool(self._refused), 1
        )
        problem = None
        if self.error:
            problem = self.obstacle
        elif len(whole) < expected:
            problem = f"only {len(whole)} of {expected} files arrived whole" + (
                f": {self.obstacle}"
                if self._refused
                else ". Sending with more redundancy (--redundancy) fills holes"
            )
        return {
            "complete": problem is None,
            "output": str(self._folder),
            "files": list(map(str, whole)),
            "partial_files": list(map(str, partial)),
            "files_missing": expected - len(whole),
            "packets_foreign": self._foreign,
            "problem": problem,
        }
