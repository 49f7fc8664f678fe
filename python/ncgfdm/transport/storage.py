# SPDX-License-Identifier: GPL-3.0-or-later
"""A file that several threads read and write at positions of their own."""

import threading
from collections.abc import Callable
from typing import IO


class Storage:
    """`open_file` is called at the first use, so nothing is made before there is a need."""

    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        self._open_file, self._lock = open_file, threading.Lock()
        self._file: IO[bytes] | None = None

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
                file.close()

    def _at(self, position: int) -> IO[bytes]:
        self._file = self._file or self._open_file()
        self._file.seek(position)
        return self._file
