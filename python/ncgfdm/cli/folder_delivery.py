# SPDX-License-Identifier: GPL-3.0-or-later
"""Several received files, each under its own name in a folder."""

import contextlib
import os
import shutil
import threading
from pathlib import Path
from typing import Any

from ..transport.assembler import FileAssembler
from ..transport.names import claim, safe_name
from ..transport.packets import MOST_FILES, NAME, Transfer, unpack
from .outcome import Outcome
from .reception import Reception

_MOST_OPEN = 64  # past this, the file that has the fewest packets is given up
_MOST_NAMES = 1 << 17


class _Arrival:
    def __init__(self, folder: Path, transfer: Transfer) -> None:
        self.label = f"received-{transfer.digest.hex()}"
        self.path = claim(folder / f"{self.label}.partial")
        self.file = self.path.open("r+b")
        self.assembler = FileAssembler(self.file, folder)

    def close(self) -> None:
        self.assembler.close()
        self.file.close()


class FolderDelivery:
    """A file takes its name only once it is whole by its checksum. No name from the air leaves
    the folder or replaces a file, and no file is taken that the disk could not hold."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._reception = folder, Reception()
        self._open: dict[Transfer, _Arrival] = {}
        self._whole: dict[Transfer, Path] = {}
        # The files that the sender has announced, by their transfer and their number.
        self._names: dict[tuple[Transfer, int], bytes] = {}
        self._stored: dict[tuple[Transfer, int], Path] = {}
        self._nameless: set[Transfer] = set()  # whole, and still under a name of ours
        self._announced = self._foreign = self._refused = self._given_up = 0
        self.useful = 0
        self.error: OSError | None = None
        self._lock, self._mending = threading.Lock(), threading.Lock()

    def __enter__(self) -> "FolderDelivery":
        return self

    def __exit__(self, *_: object) -> None:
        for arrival in self._open.values():
            arrival.close()

    @property
    def complete(self) -> bool:
        """Whether all that the sender has announced is there, or one file if it announced none."""
        stored = len({number for _, number in self._stored})
        return not self._open and bool(self._whole) and stored >= self._announced

    def on_packet(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._reception.note(metadata)
        if (packet := unpack(payload)) is None:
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
                        self.useful += arrival.assembler.useful - before
        except OSError as error:
            self.error = error

    def _arrival_of(self, transfer: Transfer) -> _Arrival | None:
        if len(self._open) >= _MOST_OPEN and transfer not in self._open:
            self.mend()  # a recording's small files come faster than they are closed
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

    def mend(self) -> None:
        with self._mending:
            try:
                for transfer, arrival in list(self._open.items()):
                    arrival.assembler.mend()
                    if arrival.assembler.complete and arrival.assembler.verify():
                        self._finish(transfer, arrival)
                with self._lock:
                    unnamed = [
                        key
                        for key in self._names.keys() - self._stored.keys()
                        if key[0] in self._whole
                    ]
                for key in sorted(unnamed):
                    self._name(*key)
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
        target = claim(self._folder / safe_name(self._names[transfer, number], source.name))
        if transfer in self._nameless:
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

    def progress(self) -> str:
        return f"received {self.useful} packets, and {len(self._whole)} whole files"

    def conclude(self, frames: dict[str, Any]) -> Outcome:
        self.mend()
        whole = [*self._stored.values(), *(self._whole[transfer] for transfer in self._nameless)]
        for (transfer, _), name in self._names.items():
            if (arrival := self._open.get(transfer)) and arrival.path.name.startswith(
                arrival.label
            ):
                with contextlib.suppress(OSError):
                    name_path = self._folder / f"{safe_name(name, arrival.label)}.partial"
                    arrival.path = arrival.path.replace(claim(name_path))
        partial = [arrival.path for arrival in self._open.values()]
        expected = max(
            self._announced, len(whole) + len(partial) + self._given_up + bool(self._refused), 1
        )
        result, lines = self._reception.report(frames)
        problem = None
        if self.error:
            problem = f"cannot write to {self._folder}: {self.error.strerror}"
        elif len(whole) < expected:
            problem = f"only {len(whole)} of {expected} files arrived whole" + (
                f": one of {self._refused} bytes would not fit on the disk"
                if self._refused
                else ". Sending with --redundancy fills holes"
            )
        result |= {
            "complete": problem is None,
            "output": str(self._folder),
            "files": list(map(str, whole)),
            "partial_files": list(map(str, partial)),
            "files_missing": expected - len(whole),
            "packets_foreign": self._foreign,
        }
        files = [f"file        {path}, whole by its checksum" for path in whole]
        return Outcome(
            result, files + [f"file        {path}, NOT whole" for path in partial] + lines, problem
        )
