# SPDX-License-Identifier: GPL-3.0-or-later
"""A file that several threads read and write at positions of their own."""

import os
import threading
from collections.abc import Callable
from typing import IO

Stamp = tuple[int, ...]


def stamp_of(status: os.stat_result) -> Stamp:
    """It changes with the file, even if its size and its time of modification are put back."""
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Storage:
    """`open_file` is called at the first use, so nothing is made before there is a need."""

    def __init__(self, open_file: Callable[[], IO[bytes]], file: IO[bytes] | None = None) -> None:
        self._open_file, self._lock, self._file = open_file, threading.Lock(), file

    def status(self) -> os.stat_result:
        with self._lock:
            return os.fstat(self._at(0).fileno())

    def read(self, count: int, position: int) -> bytes:
        with self._lock:
            return self._at(position).read(count)

    def write(self, data: bytes, position: int) -> None:
        with self._lock:
            file = self._at(position)
            while data:
                data = data[file.write(data) :]
            file.flush()

    def resize(self, size: int) -> None:
        with self._lock:
            self._at(0).truncate(size)

    def close(self) -> None:
        """It opens again if it is used again."""
        with self._lock:
            file, self._file = self._file, None
            if file:
                self._close(file)

    def _close(self, file: IO[bytes]) -> None:
        file.close()

    def _at(self, position: int) -> IO[bytes]:
        self._file = self._file or self._open_file()
        self._file.seek(position)
        return self._file
