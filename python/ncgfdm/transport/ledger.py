# SPDX-License-Identifier: GPL-3.0-or-later
"""What an unfinished receive into a folder had heard and stored, for the next to go on from.

It lies in the user's cache, so that the folder holds only what was sent. Without it no file is
wrong: a whole file is stored a second time, or is counted as missing.
"""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .census import Entry, mark_of
from .packets import NAME, Content, FilePacket, unpack
from .storage import Stamp, stamp_of

_KEPT_SECONDS = 30 * 86400


def _cache() -> Path:
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folder = Path(named or os.path.expanduser("~/.cache"), "ncgfdm", "receives")
    return folder if folder.is_absolute() else Path(os.devnull)  # a user who has no home


class Ledger:
    """Each line is the time, and then a name packet, or an entry with its file and its stamp."""

    def __init__(self, folder: Path) -> None:
        key = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:16]
        self._folder, self._path = folder, _cache() / f"{key}.jsonl"
        self._sends: dict[bytes, list[FilePacket]] = {}
        self._names: dict[Content, FilePacket] = {}
        self._files: dict[Entry, tuple[str, Stamp]] = {}
        self._unwritten: list[str] = []
        # What this run has dealt with, and forgets once all of it is whole.
        self._ours: set[FilePacket | Entry] = set()
        self._is_read = False

    def names_beside(self, packet: FilePacket) -> list[FilePacket]:
        """The earlier names of the same send. Each is given once."""
        self._read()
        return self._sends.pop(mark_of(packet), [])

    def name_of(self, content: Content) -> FilePacket | None:
        self._read()
        return self._names.get(content)

    def file_of(self, entry: Entry) -> tuple[Path, Stamp] | None:
        """If it was stored, and has not been touched since."""
        self._ours.add(entry)
        with contextlib.suppress(KeyError, OSError, ValueError):
            name, stamp = self._files[entry]
            if stamp_of((path := self._folder / name).lstat()) == stamp:
                return path, stamp
        return None

    def note_name(self, packet: FilePacket) -> None:
        if packet not in self._ours:
            self._ours.add(packet)
            self._note(packet.pack().hex())

    def note_file(self, entry: Entry, path: Path, stamp: Stamp) -> None:
        self._note(
            entry.content[0].hex(), entry.content[1], entry.name, entry.twin, path.name, stamp
        )

    def flush(self) -> None:
        if count := len(self._unwritten):
            lines = self._unwritten[:count]
            del self._unwritten[:count]
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
                with self._path.open("a", encoding="ascii") as file:
                    file.write("\n" + "\n".join(lines))  # the last may have been cut short

    def close_account(self) -> None:
        """All that this run heard of is whole. What other receives left stays, for a while."""
        self._unwritten.clear()
        with contextlib.suppress(OSError):
            if others := [line for line, key, _ in self._lines() if key not in self._ours]:
                self._path.write_text("\n".join(others), "ascii")
            else:
                self._path.unlink(missing_ok=True)
            for path in self._path.parent.glob("*.jsonl"):
                if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                    path.unlink()

    def _read(self) -> None:
        """At the first need, since a block that this one replaces may write until then."""
        for _, subject, fields in () if self._is_read else self._lines():
            if isinstance(subject, Entry):
                self._files[subject] = fields[0], tuple(fields[1])
                continue
            self._names[subject.transfer.content] = subject
            if mark := mark_of(subject):
                self._sends.setdefault(mark, []).append(subject)
        self._is_read = True

    def _note(self, *fields: object) -> None:
        self._unwritten.append(json.dumps([int(time.time()), *fields]))

    def _lines(self) -> Iterator[tuple[str, FilePacket | Entry, list[Any]]]:
        """(the line, what it is about, its other fields) for each that is sound and recent."""
        try:
            lines = self._path.read_bytes().decode("ascii", "ignore").splitlines()
        except OSError:
            return
        for line in lines:
            with contextlib.suppress(ValueError, TypeError):
                written_at, data, *fields = json.loads(line)
                if time.time() - written_at > _KEPT_SECONDS:
                    continue
                if fields:
                    size, name, twin, file, stamp = fields
                    entry = Entry((bytes.fromhex(data), int(size)), str(name), int(twin))
                    yield line, entry, [str(file), list(stamp)]
                elif (packet := unpack(bytes.fromhex(data))) and packet.kind == NAME:
                    yield line, packet, []
