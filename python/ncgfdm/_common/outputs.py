# SPDX-License-Identifier: GPL-3.0-or-later
"""A file, a pipe or a device that is left alone until there is something to write to it."""

import contextlib
import errno
import io
import os
import shutil
import stat
import sys
import time
from pathlib import Path

from .stdio import STANDARD_OUTPUT, output_descriptor, refuse_terminal
from .units import with_prefix

_RETRY_SECONDS = 0.002
_PIPE_BYTES = 1 << 16


class OutputFile:
    """It has no buffer: what is written has gone, and closing never waits for a stuck writer.
    A file that exists is written in place, and so keeps its permissions, owner and links."""

    def __init__(self, path: Path) -> None:
        self.path, self.bytes = path, 0
        self._name = "standard output" if path == STANDARD_OUTPUT else str(path)
        self._file: io.FileIO | None = None
        self._is_closed = False
        #: What the reader of a pipe had surely read, once it has left.
        self.bytes_read = 0

    def _error(self, number: int, text: str | None = None) -> OSError:
        return OSError(number, text or os.strerror(number), self._name)

    def check(self, size: int | None = None) -> None:
        """Raises what opening it would, or writing `size` bytes for want of room."""
        path, freed = self.path, 0
        if path == STANDARD_OUTPUT:
            refuse_terminal(path)
            return
        try:
            status = path.stat()
        except FileNotFoundError:
            place = Path(os.path.realpath(path)).parent
            if not place.is_dir():
                raise
        else:
            if stat.S_ISDIR(status.st_mode):
                raise self._error(errno.EISDIR)
            place, freed = path, 512 * getattr(status, "st_blocks", status.st_size // 512)
            size = size if stat.S_ISREG(status.st_mode) else None
        if not os.access(place, os.W_OK):
            is_read_only = hasattr(os, "ST_RDONLY") and os.statvfs(place).f_flag & os.ST_RDONLY
            raise self._error(errno.EROFS if is_read_only else errno.EACCES)
        if size:
            disk = shutil.disk_usage(place)
            if disk.total and size > disk.free + freed:  # some file systems give no sizes
                needed, room = with_prefix(size, "B"), with_prefix(disk.free + freed, "B")
                raise self._error(
                    errno.ENOSPC, f"the recording needs {needed}, and its disk has room for {room}"
                )

    def write(self, data: bytes) -> None:
        """The first call opens it, which for a named pipe waits for the reader."""
        try:
            if not self._file and not self._is_closed:
                is_standard = self.path == STANDARD_OUTPUT
                self._file = io.FileIO(
                    os.dup(output_descriptor()) if is_standard else self.path, "w"
                )
                if self._is_closed:  # while it waited
                    self._file.close()
            rest = memoryview(data)
            while rest and self._file and not self._is_closed:
                if count := self._file.write(rest):
                    rest, self.bytes = rest[count:], self.bytes + count
                else:  # whoever made the pipe set it not to wait
                    time.sleep(_RETRY_SECONDS)
        except OSError as error:
            with contextlib.suppress(OSError, ValueError):
                self.bytes_read = self.bytes - self._unread()
            raise self._error(error.errno or errno.EIO, error.strerror) from None

    def _unread(self) -> int:
        """The bytes in a pipe, or the most that it can hold."""
        if sys.platform != "linux" or not self._file:
            return _PIPE_BYTES
        import fcntl
        import termios

        unread = fcntl.ioctl(self._file, termios.FIONREAD, bytes(4))
        return int.from_bytes(unread, sys.byteorder)

    def close(self, start: bytes = b"") -> None:
        """`start` replaces the first bytes, if it is a file."""
        was_closed, self._is_closed = self._is_closed, True
        if was_closed:
            return
        is_named = self.path != STANDARD_OUTPUT
        if self._file:
            with self._file as file:
                if start and is_named and stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                    file.seek(0)
                    file.write(start)
        elif is_named and self.path.is_fifo() and hasattr(os, "O_NONBLOCK"):
            with contextlib.suppress(OSError):  # a reader that waits is told that nothing comes
                os.close(os.open(self.path, os.O_WRONLY | os.O_NONBLOCK))
