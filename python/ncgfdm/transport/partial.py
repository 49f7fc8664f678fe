# SPDX-License-Identifier: GPL-3.0-or-later
"""A partial file on disk, and the hidden journal beside it that shows it to be ours.

A journal is named after its transfer, and its header names the partial file. While it is open it
is locked, so that two receivers never share one.
"""

import contextlib
import itertools
import os
import re
import stat
import struct
import sys
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

from .journal import Journal
from .names import shortened
from .pace import Pace
from .packets import Content, Transfer
from .storage import Stamp, Storage, stamp_of

_MAGIC = b"ncgfdm journal 1"
_HEADER = struct.Struct(">16s8sQH256s14x")  # the magic, the transfer, and the partial file's name
_PARTIAL_NAME = re.compile(r"[^/\\]+\.partial\d*")
_MOST_STEM_BYTES = 200
_PRIVATE = 0o600


class SupersededError(Exception):
    """Someone has changed or taken a partial file while it was closed."""


def _open(path: Path, flags: int = 0, mode: int = _PRIVATE) -> IO[bytes]:
    """An ordinary file with one name, since writing to any other would change something else."""
    if not flags & os.O_CREAT:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
            raise FileExistsError(f"{path} is not ours")
    return open(path, "r+b", 0, opener=lambda name, usual: os.open(name, usual | flags, mode))


def _open_locked(path: Path, flags: int = 0) -> IO[bytes]:
    file = _open(path, flags)
    try:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise
            except OSError:  # a file system that has no locks
                pass
        if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
            raise BlockingIOError(f"{path} has just been replaced")
    except OSError:
        file.close()
        raise
    return file


def _read_header(file: IO[bytes], folder: Path) -> tuple[Transfer, Path] | None:
    data = file.read(_HEADER.size)
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        return None
    _, digest, size, chunk_bytes, name = _HEADER.unpack(data)
    name = os.fsdecode(name.partition(b"\0")[0])
    is_sound = chunk_bytes and _PARTIAL_NAME.fullmatch(name)
    return (Transfer(digest, size, chunk_bytes), folder / name) if is_sound else None


class _Guarded(Storage):
    """It can be closed to save a descriptor, and opens again only if it is as it was left."""

    def __init__(self, open_file: Callable[[], IO[bytes]], file: IO[bytes]) -> None:
        super().__init__(self._reopen, file)
        self._open_again = open_file
        self._stamp: Stamp = ()

    def _close(self, file: IO[bytes]) -> None:
        with file:
            self._stamp = stamp_of(os.fstat(file.fileno()))[:3]  # a new name changes the rest

    def _reopen(self) -> IO[bytes]:
        try:
            file = self._open_again()
        except (FileNotFoundError, FileExistsError, BlockingIOError, PermissionError):
            raise SupersededError from None
        if stamp_of(os.fstat(file.fileno()))[:3] != self._stamp:
            file.close()
            raise SupersededError
        return file


class Partial:
    def __init__(
        self, transfer: Transfer, path: Path, file: IO[bytes], log_path: Path, log: IO[bytes]
    ) -> None:
        self.transfer, self.path, self.log_path = transfer, path, log_path
        self._log = _Guarded(lambda: _open_locked(log_path), log)
        self.file = _Guarded(self._reopen, file)
        self.journal = Journal(self._log, _HEADER.size, self._log.status().st_size)

    def rest(self) -> None:
        """Closes it until it is next used."""
        try:
            self.file.close()
        finally:
            self._log.close()

    def write_header(self, path: Path) -> None:
        self._log.write(_HEADER.pack(_MAGIC, *self.transfer, os.fsencode(path.name)), 0)

    def let_go(self) -> Path:
        """Closes the file for a change of name, which Windows allows no open file."""
        if not os.path.samestat(self.file.status(), self.path.lstat()):
            raise OSError(0, f"{self.path} was replaced while it was being written")
        self.file.close()
        return self.path

    def rename(self, claim: Callable[[], Path]) -> None:
        old, new = self.let_go(), claim()
        try:
            self.write_header(new)
            self.path = old.replace(new)
        except OSError:
            new.unlink()
            self.write_header(old)
            raise

    def retire(self) -> None:
        """The file has gone to its place."""
        self.rest()
        with contextlib.suppress(OSError):
            self.log_path.unlink()

    def remove(self) -> None:
        with contextlib.suppress(OSError, SupersededError):
            self.let_go().unlink()
            self.retire()
        self.rest()

    def _reopen(self) -> IO[bytes]:
        self._log.status()  # takes the lock
        return _open(self.path)


class Shelf:
    """The partial files of one output in `folder`, whose journals' names start with `owner`."""

    def __init__(self, folder: Path, owner: str) -> None:
        self.folder, self._prefix = folder, f".{shortened(owner, _MOST_STEM_BYTES)}."

    def take(self, transfer: Transfer, names: Iterator[Path], private: bool = False) -> Partial:
        """What an earlier receive left of it, or else a new file under the first free name."""
        base = f"{self._prefix}{transfer.digest.hex()}-{transfer.chunk_bytes}"
        usual = self.folder / f"{base}.partial"
        for log_path in dict.fromkeys([usual, *self._logs.get(transfer.digest, ())]):
            if partial := self._adopt(log_path, lambda found: found == transfer):
                if private:
                    with contextlib.suppress(OSError):
                        partial.path.chmod(_PRIVATE)
                return partial
        others = (self.folder / f"{base}-{number}.partial" for number in itertools.count(2))
        log_path, log = _create(itertools.chain([usual], others), _open_locked)
        try:
            mode = _PRIVATE if private else 0o666
            path, file = _create(names, lambda name, flags: _open(name, flags, mode))
        except OSError:
            log.close()
            log_path.unlink()
            raise
        partial = Partial(transfer, path, file, log_path, log)
        try:
            partial.write_header(path)
        except OSError:
            partial.remove()
            raise
        return partial

    def has(self, transfer: Transfer) -> bool:
        """Whether an earlier receive has left something of it."""
        headers = map(self._peek, self._logs.get(transfer.digest, ()))
        return any(h and h[0] == transfer and os.path.lexists(h[1]) for h in headers)

    def bytes_kept(self, transfer: Transfer) -> int:
        """The room that an earlier receive has already taken for it."""
        for log_path in self._logs.get(transfer.digest, ()):
            with contextlib.suppress(OSError):
                if (header := self._peek(log_path)) and header[0] == transfer:
                    status = header[1].stat()
                    return min(512 * getattr(status, "st_blocks", status.st_size), status.st_size)
        return 0

    def clear(self, content: Content) -> None:
        """Removes what earlier receives left of a file that has become whole."""
        for log_path in self._logs.pop(content[0], ()):
            if partial := self._adopt(log_path, lambda found: found.content == content):
                partial.remove()

    def tidy(self, pace: Pace) -> None:
        """Removes the journals whose partial files the user has removed."""
        for log_path in itertools.chain(*self._logs.copy().values()):
            pace.step()
            if (header := self._peek(log_path)) and not os.path.lexists(header[1]):
                self._adopt(log_path, lambda _: False)

    def paths(self) -> list[Path]:
        """The journals and partial files that are there."""
        logs = list(itertools.chain(*self._logs.values()))
        return logs + [header[1] for header in map(self._peek, logs) if header]

    @cached_property
    def _logs(self) -> dict[bytes, list[Path]]:
        """By digest, as they were when first asked for."""
        pattern = re.compile(re.escape(self._prefix) + r"([0-9a-f]{16})(-\d+){1,2}\.partial")
        logs: dict[bytes, list[Path]] = {}
        with contextlib.suppress(OSError):
            for match in filter(None, map(pattern.fullmatch, sorted(os.listdir(self.folder)))):
                logs.setdefault(bytes.fromhex(match[1]), []).append(self.folder / match[0])
        return logs

    def _peek(self, log_path: Path) -> tuple[Transfer, Path] | None:
        with contextlib.suppress(OSError), _open(log_path) as log:
            return _read_header(log, self.folder)
        return None

    def _adopt(self, log_path: Path, is_wanted: Callable[[Transfer], bool]) -> Partial | None:
        """A journal of ours that describes no file any more is removed."""
        with contextlib.suppress(OSError), contextlib.ExitStack() as opened:
            log = opened.enter_context(_open_locked(log_path))
            if not (header := _read_header(log, self.folder)):
                if log.tell():
                    return None
            elif os.path.lexists(header[1]):
                transfer, path = header
                if not is_wanted(transfer):
                    return None
                partial = Partial(transfer, path, opened.enter_context(_open(path)), log_path, log)
                if partial.file.status().st_size <= transfer.size and partial.journal.describes(
                    transfer, partial.file.read
                ):
                    opened.pop_all()
                    return partial
            opened.close()
            log_path.unlink()
        return None


def _create(
    names: Iterator[Path], open_file: Callable[[Path, int], IO[bytes]]
) -> tuple[Path, IO[bytes]]:
    while True:
        with contextlib.suppress(FileExistsError, BlockingIOError):
            return (path := next(names)), open_file(path, os.O_CREAT | os.O_EXCL)
