# SPDX-License-Identifier: GPL-3.0-or-later
"""Several received files, each under its own name in a folder."""

import contextlib
import shutil
import threading
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .arrival import Arrival
from .census import Census, Entry
from .delivery import Delivery, check_writable, room_for
from .ledger import Ledger
from .names import claim, move_beside, numbered
from .pace import HaltedError
from .packets import NAME, NAME_SPACING, Content, FilePacket, Transfer, digest_of, unpack
from .partial import Shelf, SupersededError
from .storage import Stamp, stamp_of

_OWNER = "received"
_MOST_OPEN = 32  # files, of two descriptors each. The others are closed until their next packet
_MOST_ARRIVALS = 1 << 13  # past this, the oldest is known only to its journal


class _Whole(NamedTuple):
    path: Path
    stamp: Stamp

    @classmethod
    def at(cls, path: Path) -> "_Whole":
        return cls(path, stamp_of(path.lstat()))

    def is_untouched(self) -> bool:
        with contextlib.suppress(OSError):
            return self == self.at(self.path)
        return False


def _label(content: Content) -> str:
    return f"{_OWNER}-{content[0].hex()}"


class FolderDelivery(Delivery):
    """A file takes its name only once it is whole by its checksum. No name from the air leaves
    the folder or replaces a file, and no file is taken that the disk could not hold."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder, folder)
        self._folder, self._shelf, self._ledger = folder, Shelf(folder, _OWNER), Ledger(folder)
        self._census = Census()
        # Files under way, by content and then by the size of their packets.
        self._arrivals: dict[Content, dict[Transfer, Arrival]] = {}
        # Those that have descriptors, the least recent first; that the mender has yet to look at;
        # and that have changed since the last stop.
        self._open: dict[Arrival, None] = {}
        self._due: dict[Arrival, None] = {}
        self._unsettled: dict[Arrival, None] = {}
        self._set_aside: dict[Content, list[Path]] = {}
        # Files that are not yet stored under every name, with the names that they wait for.
        self._wanted: dict[Content, deque[Entry]] = {}
        self._to_name: dict[Content, None] = {}
        self._whole: dict[Content, _Whole] = {}
        self._nameless: dict[Content, Path] = {}  # whole, and still under a name of ours
        self._stored: list[Path] = []
        # How many more packets of a whole file show that its sender is on its way to the next.
        self._patience: Counter[Content] = Counter()
        # Those that there was no room for, and whether that was so even for each alone.
        self._refused: dict[Content, bool] = {}
        self._useful = self._foreign = 0
        self._is_tidy = False
        self._news: list[Path] = []
        # The first is for the tables, and is never held over slow work. The second is for making
        # and closing partial files.
        self._lock, self._opening = threading.Lock(), threading.RLock()

    @staticmethod
    def paths_written(folder: Path) -> list[Path]:
        return list(dict.fromkeys(Shelf(folder, _OWNER).paths()))

    @property
    def useful(self) -> int:
        return self._useful

    @property
    def finished(self) -> bool:
        """Whether all that the senders have announced is there, or can never be."""
        with self._lock:
            census = self._census
            return (
                bool(census.passes)
                and all(map(self._is_hopeless, self._wanted))
                and not census.awaits_a_name
                and not census.unheard()
            )

    @property
    def obstacle(self) -> str | None:
        if self.error:
            return f"cannot write to {self._folder}: {self.error.strerror}"
        sizes = [size for _, size in list(self._refused)]
        return f"a file of {max(sizes)} bytes would not fit on the disk" if sizes else None

    def take(self, data: bytes, /) -> None:
        if (packet := unpack(data)) is None:
            self._foreign += 1
            return
        with self._noting_errors():
            if packet.kind == NAME:
                self._take_name(packet)
            else:
                self._take_data(packet)

    def mend(self) -> list[Path]:
        with contextlib.suppress(HaltedError):
            self._mend(last=False)
        news, self._news = self._news, []
        return news

    def settle(self) -> None:
        for content in list(self._census.nameless):
            if packet := self._ledger.name_of(content):
                self._take_name(packet)
        with self._lock:
            unsettled, self._unsettled = self._unsettled, {}
            self._due |= unsettled
        with contextlib.suppress(HaltedError):
            self._mend(last=True)
            for arrival in unsettled:
                self.pace.step()
                self._name_partial(arrival)
        self.close()
        if self._census.passes and not self.report()["problem"]:
            self._ledger.close_account()

    def rest(self) -> None:
        self.settle()

    def close(self) -> None:
        for arrival in list(self._open):
            self._rest(arrival)
        self._ledger.flush()

    def progress(self) -> str:
        files, obstacle = len(self._stored) + len(self._nameless), self.obstacle
        text = f"received {self.useful} packets, and {files} whole files"
        return f"{text}; {obstacle}" if obstacle else text

    def report(self) -> dict[str, Any]:
        with self._lock:
            whole = [*self._stored, *self._nameless.values()]
            arrivals = [a for cuts in self._arrivals.values() for a in cuts.values()]
            partial = [arrival.partial.path for arrival in arrivals if arrival.partial]
            partial += [path for paths in self._set_aside.values() for path in paths]
            unheard = self._census.unheard()
            missing = unheard + sum(len(names) or 1 for names in self._wanted.values())
            names = [entry.name for names in self._wanted.values() for entry in names if entry.name]
            is_busy = bool(self._to_name) or any(a.assembler.has_work for a in arrivals)
        missing = missing if whole else max(missing, 1)
        problem = self.obstacle if self.error else None
        if missing and not problem:
            lost = [*names[:3], *["…"] * (len(names) > 3)] + [f"{unheard} never heard"] * bool(
                unheard
            )
            problem = f"only {len(whole)} of {len(whole) + missing} files arrived whole"
            problem += f" (missing: {', '.join(lost)})" if lost else ""
            if self._refused:
                problem += f": {self.obstacle}"
            elif is_busy:
                problem += (
                    ": mending and checking had not ended. Receiving again goes on from there"
                )
            elif any(arrival.assembler.spoiled for arrival in arrivals):
                problem += ": a checksum is wrong. Did a file change while it was sent?"
            else:
                problem += ". Sending with more redundancy (--redundancy) fills holes"
        return {
            "complete": problem is None,
            "output": str(self._folder),
            "files": list(map(str, whole)),
            "partial_files": list(map(str, partial)),
            "files_missing": missing,
            "packets_foreign": self._foreign,
            "problem": problem,
        }

    def _is_hopeless(self, content: Content) -> bool:
        arrivals = self._arrivals.get(content, {}).values()
        is_spoiled = bool(arrivals) and all(arrival.assembler.spoiled for arrival in arrivals)
        return is_spoiled or self._refused.get(content, False)

    def _take_name(self, heard: FilePacket) -> None:
        for packet in (heard, *self._ledger.names_beside(heard)):
            transfer, content = packet.transfer, packet.transfer.content
            with self._lock:
                if not (entry := self._census.note(packet)):
                    continue
                self._wanted.setdefault(content, deque())
                self._patience[content] = 2 * transfer.packets + NAME_SPACING
            self._ledger.note_name(packet)
            with self._opening:
                if earlier := self._ledger.file_of(entry):
                    self._inherit(content, _Whole(*earlier))
                else:
                    self._expect(entry)
            # An earlier receive may have had every packet of it, and no time to check them.
            is_new = content not in self._whole and content not in self._arrivals
            if is_new and self._shelf.has(transfer) and (arrival := self._begin(transfer)):
                self._rest(arrival)

    def _expect(self, entry: Entry) -> None:
        content, whole = entry.content, self._whole.get(entry.content)
        # A twin is a copy of the first, unless the user has since changed or moved that.
        is_lost = whole and content not in self._nameless and not whole.is_untouched()
        with self._lock:
            self._wanted.setdefault(content, deque()).append(entry)
            if is_lost:
                self._whole.pop(content, None)
            if content in self._whole:
                self._to_name[content] = None

    def _inherit(self, content: Content, earlier: _Whole) -> None:
        """A file that an earlier receive has stored. A copy that came before its name is spare."""
        is_spare = content in self._nameless and self._name_of(content) is None
        if is_spare and self._whole[content].is_untouched():
            self._whole[content].path.unlink()
        with self._lock:
            if is_spare:
                del self._nameless[content]
            if content not in self._nameless:
                self._whole[content] = earlier
            self._stored.append(earlier.path)
            self._to_name[content] = None
            self._useful += 1

    def _take_data(self, packet: FilePacket) -> None:
        transfer, content = packet.transfer, packet.transfer.content
        with self._lock:
            self._census.note(packet)
            if content in self._whole or content not in self._census.passes:
                if self._patience[content] and (self._wanted or self._census.has_vacancy):
                    self._patience[content] -= 1
                    self.pace.step()
                return
            arrival = self._arrivals.get(content, {}).get(transfer)
        arrival = arrival or self._begin(transfer)
        while arrival:
            before = arrival.assembler.useful
            try:
                arrival.assembler.take(packet)
            except SupersededError:
                arrival = self._begin(transfer, arrival)
                continue
            with self._lock:
                self._useful += arrival.assembler.useful - before
                self._open.pop(arrival, None)
                self._open[arrival] = self._due[arrival] = self._unsettled[arrival] = None
                oldest = next(iter(self._open)) if len(self._open) > _MOST_OPEN else None
            if oldest:
                self._rest(oldest)
            return

    def _begin(self, transfer: Transfer, superseded: Arrival | None = None) -> Arrival | None:
        content = transfer.content
        with self._opening:
            if superseded and superseded.partial:
                superseded.partial.rest()
                self._drop(superseded)
            with self._lock:
                if content in self._whole:
                    return None
                if arrival := self._arrivals.get(content, {}).get(transfer):
                    return arrival
                self._wanted.setdefault(content, deque())
                promised = sum(other.bytes_due for other in self._open)
            if (
                not superseded
                and (room := room_for(transfer, self._folder, self._shelf)) < promised
            ):
                self._refused[content] = room < 0
                return None
            if content in self._refused:
                self._refused[content] = False
            partial = self._shelf.take(transfer, self._partial_names(_label(content)))
            arrival = Arrival(transfer, partial, self.pace)
            with self._lock:
                self._arrivals.setdefault(content, {})[transfer] = arrival
                self._set_aside.pop(content, None)
                self._due[arrival] = None
                idle = (
                    a
                    for cuts in self._arrivals.values()
                    for a in cuts.values()
                    if a not in self._due
                )
                oldest = next(idle, None) if len(self._arrivals) > _MOST_ARRIVALS else None
            if oldest and oldest.partial:
                self._rest(oldest)
                self._drop(oldest)
                with self._lock:
                    self._set_aside.setdefault(oldest.transfer.content, []).append(
                        oldest.partial.path
                    )
            return arrival

    def _drop(self, arrival: Arrival) -> None:
        transfer = arrival.transfer
        with self._lock:
            if (cuts := self._arrivals.get(transfer.content, {})).get(transfer) is arrival:
                del cuts[transfer]
                if not cuts:
                    del self._arrivals[transfer.content]
            for table in (self._open, self._due, self._unsettled):
                table.pop(arrival, None)

    def _is_current(self, arrival: Arrival) -> bool:
        transfer = arrival.transfer
        return self._arrivals.get(transfer.content, {}).get(transfer) is arrival

    def _rest(self, arrival: Arrival) -> None:
        with self._lock:
            self._open.pop(arrival, None)
        with self._noting_errors():
            arrival.rest()

    def _partial_names(self, name: str) -> Iterator[Path]:
        return numbered(self._folder / f"{name}.partial")

    def _name_of(self, content: Content) -> str | None:
        with self._lock:
            return names[0].name if (names := self._wanted.get(content)) else None

    def _name_partial(self, arrival: Arrival) -> None:
        content, partial = arrival.transfer.content, arrival.partial
        if not partial or not self._is_current(arrival) or not (name := self._name_of(content)):
            return
        if partial.path.name.startswith(_label(content)):
            with self._opening, contextlib.suppress(OSError, SupersededError):
                partial.rename(lambda: claim(next(self._partial_names(name))))
            self._rest(arrival)

    def _mend(self, last: bool) -> None:
        try:
            for turn in range(len(self._due)):
                if turn % _MOST_OPEN == 0:
                    self._ledger.flush()
                with self._lock:
                    if not self._due:
                        break
                    del self._due[arrival := next(iter(self._due))]
                with self._noting_errors():
                    self._verify(arrival, last)
                self._name_all()
            self._name_all()
            if self._useful and not self._is_tidy:
                self._is_tidy = True
                self._shelf.tidy(self.pace)
        finally:
            self._ledger.flush()

    def _verify(self, arrival: Arrival, last: bool) -> None:
        content = arrival.transfer.content
        if self.pace.halted:
            raise HaltedError
        if not self._is_current(arrival) or content in self._whole:
            return
        names = filter(None, (_label(content), self._name_of(content)))
        try:
            if arrival.verify(map(self._partial_names, names), last):
                self._finish(arrival)
        except SupersededError:
            if again := self._begin(arrival.transfer, arrival):
                self._verify(again, last)
        finally:
            if arrival not in self._open:
                self._rest(arrival)

    def _finish(self, arrival: Arrival) -> None:
        content, partial = arrival.transfer.content, arrival.partial
        assert partial
        with self._opening:
            if content in self._whole:
                return
            name = self._name_of(content)
            whole = _Whole.at(move_beside(partial.let_go(), name or _label(content)))
            partial.retire()
            with self._lock:
                self._whole[content] = whole
                self._to_name[content] = None
                self._refused.pop(content, None)
                if name is None:
                    self._nameless[content] = whole.path
                    self._news.append(whole.path)
            if name is not None:
                self._note_stored(content, whole)
            self._drop(arrival)

    def _name_all(self) -> None:
        while self._to_name:
            with self._lock:
                content = next(iter(self._to_name))
            with self._noting_errors():
                self._clear_partials(content)
                while (name := self._name_of(content)) is not None:
                    if not self._store(content, name or _label(content)):
                        break
            with self._lock:
                names = self._wanted.get(content)
                if not names:
                    self._wanted.pop(content, None)
                if (
                    not names
                    or self.error
                    or content in self._refused
                    or content not in self._whole
                ):
                    del self._to_name[content]

    def _clear_partials(self, content: Content) -> None:
        with self._opening:
            if content not in self._whole:
                return
            for arrival in list(self._arrivals.get(content, {}).values()):
                arrival.discard()
                self._drop(arrival)
            with self._lock:
                self._set_aside.pop(content, None)
            self._shelf.clear(content)

    def _store(self, content: Content, name: str) -> bool:
        """A whole file under one more name."""
        if not (whole := self._whole.get(content)):
            return False
        with self._opening:
            if content in self._nameless:
                if name != _label(content) and whole.is_untouched():
                    whole = self._whole[content] = _Whole.at(move_beside(whole.path, name))
                self._note_stored(content, whole)
                return True
        if content[1] > shutil.disk_usage(self._folder).free:
            self._refused[content] = True
            return False
        copy = claim(next(self._partial_names(_label(content))))
        try:
            if self._copy(whole.path, copy) != content:  # it is taken from the air again
                with self._lock:
                    self._whole.pop(content, None)
                return False
            self._refused.pop(content, None)
            self._note_stored(content, _Whole.at(move_beside(copy, name)))
            return True
        finally:
            copy.unlink(missing_ok=True)

    def _copy(self, source: Path, target: Path) -> Content | None:
        if not source.is_file():
            return None
        with source.open("rb") as original, target.open("wb") as copy:

            def read(count: int, _: int) -> bytes:
                copy.write(data := original.read(count))
                return data

            return digest_of(read, self.pace.step)

    def _note_stored(self, content: Content, whole: _Whole) -> None:
        with self._lock:
            entry = self._wanted[content].popleft()
            announced = self._nameless.pop(content, None)
            self._stored.append(whole.path)
            if not self._wanted[content]:
                del self._wanted[content]
        self._ledger.note_file(entry, *whole)
        if whole.path != announced:
            self._news.append(whole.path)

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except SupersededError:  # the next packet finds what has become of the file
            pass
        except OSError as error:
            self.error = self.error or error
