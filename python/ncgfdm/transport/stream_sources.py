# SPDX-License-Identifier: GPL-3.0-or-later
"""What a live stream is read from: a file, a pipe or a UDP port."""

import contextlib
import math
import os
import select
import socket
import stat
import struct
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from .._common.sockets import is_udp, udp_socket
from .._common.stdio import STANDARD_INPUT, open_input
from .._common.threads import DaemonExecutor, is_done

_GATHER_SECONDS = 0.02  # how long a piece waits to be filled
_POLL_SECONDS, _RECENT_SECONDS = 0.05, 0.25
_LIVE_BACKLOG_BYTES = 1 << 15  # half of what a pipe holds
_KEPT_UP_SECONDS = 0.5
_SOCKET_BYTES = 32 << 20
_MOST_AT_ONCE = 4096  # datagrams
# Linux's numbers. Its memory report on a socket ends with the count of what it has dropped.
_SO_RCVBUFFORCE, _SO_MEMINFO, _MEMINFO = 33, 55, struct.Struct("9I")


class StreamSource(ABC):
    #: Whether it can be held back.
    waits: bool
    #: Whether all that it had to give has been read, once `pieces` has ended.
    is_whole = False
    #: In bytes, if it is a file.
    size: int | None = None

    @abstractmethod
    def pieces(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        """Once it is stopped, it still gives what has already come."""

    def overflowed(self) -> int | None:
        """How many pieces were lost before they could be read. None if the system does not tell."""
        return 0


def open_stream(name: str, piece_bytes: int) -> StreamSource:
    return DatagramSource(name) if is_udp(name) else ByteSource(Path(name), piece_bytes)


class _IdleShare:
    """Of the recent past. A source that is held back can be found empty too, but only briefly."""

    def __init__(self) -> None:
        self._at, self._idle, self._busy = time.monotonic(), 0.0, 0.0

    @property
    def is_most(self) -> bool:
        return self._idle >= self._busy

    def note(self, was_idle: bool) -> None:
        """Of the time since the last call."""
        before, self._at = self._at, time.monotonic()
        kept = math.exp((before - self._at) / _RECENT_SECONDS)
        self._idle = kept * self._idle + (1 - kept) * was_idle
        self._busy = kept * self._busy + (1 - kept) * (not was_idle)


class ByteSource(StreamSource):
    """Stopping it is its proper end only if it is live: if we have caught up with it, and either
    mostly wait for it or have kept up for a while. Ctrl-C also ends the program that fills a pipe,
    so an end that follows a stop counts only if little had piled up before it."""

    waits = True

    def __init__(self, path: Path, piece_bytes: int) -> None:
        self._path, self._size = path, piece_bytes
        status = os.fstat(0) if path == STANDARD_INPUT else path.stat()
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        # Opening a named pipe waits for its writer, so that is left to the reading thread.
        self._file = None if stat.S_ISFIFO(status.st_mode) else open_input(path)

    def pieces(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        if self.size is not None and self._file:
            with self._file as file:
                yield from iter(partial(file.read, self._size), b"")
            self.is_whole = True
        else:
            yield from self._live_pieces(is_stopped)

    def _live_pieces(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        """Not every system can wait on a pipe with a timeout, so a thread does the reading. It
        takes no more from the pipe than can be sent."""
        executor, piece, due = DaemonExecutor(), b"", 0.0
        backlog = 0  # bytes read since it was last found empty
        idle, behind_at = _IdleShare(), time.monotonic()
        reading, was_empty = executor.submit(partial(self._read, self._size)), False
        while True:
            was_stopped = is_stopped()
            wait = max(due - time.monotonic(), 0) if piece else _POLL_SECONDS
            idle.note(False)
            if is_done(reading, wait):
                data = reading.result()
            else:
                data, was_empty = None, was_empty or not (piece or self._has_data())
            idle.note(was_empty)
            backlog = (0 if was_empty else backlog) + len(data or b"")
            if is_behind := backlog >= _LIVE_BACKLOG_BYTES:
                behind_at = time.monotonic()
            keeps_up = time.monotonic() - behind_at > _KEPT_UP_SECONDS
            is_live = not is_behind and (idle.is_most or keeps_up)
            due = due if piece else time.monotonic() + _GATHER_SECONDS
            piece += data or b""
            has_ended = data == b"" or (
                was_stopped and is_live and was_empty and not self._has_data()
            )
            if piece and (len(piece) == self._size or data is None or has_ended):
                yield piece
                piece = b""
            if has_ended:
                if not (is_live or was_stopped):  # news of the same Ctrl-C may be on its way
                    time.sleep(_RECENT_SECONDS)
                self.is_whole = is_live or not is_stopped()
                return
            if data:
                was_empty = sys.platform != "win32" and not self._has_data()
                reading = executor.submit(partial(self._read, self._size - len(piece)))

    def _has_data(self) -> bool:
        """False where that cannot be asked."""
        file = self._file
        return bool(file and sys.platform != "win32" and select.select([file], [], [], 0)[0])

    def _read(self, count: int) -> bytes:
        self._file = self._file or open_input(self._path)
        return os.read(self._file.fileno(), count)


class DatagramSource(StreamSource):
    """An empty datagram carries nothing, and is passed over."""

    waits = False

    def __init__(self, name: str) -> None:
        self._port = udp_socket(name, listen=True)
        self._overflowed: int | None = 0 if sys.platform == "linux" else None
        # A video's key frame comes all at once. Each system has a limit, which root may pass.
        options = [_SO_RCVBUFFORCE] * (sys.platform == "linux") + [socket.SO_RCVBUF]
        for size, option in ((_SOCKET_BYTES >> n, option) for n in range(8) for option in options):
            with contextlib.suppress(OSError):
                self._port.setsockopt(socket.SOL_SOCKET, option, size)
                break
        self._count_overflow()

    def overflowed(self) -> int | None:
        return self._overflowed

    def _count_overflow(self) -> None:
        if self._overflowed is not None:
            try:
                memory = self._port.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                self._overflowed = _MEMINFO.unpack(memory)[-1]
            except (OSError, struct.error):
                self._overflowed = None

    def pieces(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        with self._port:
            while not self.is_whole:
                was_stopped = is_stopped()
                batch = self._waiting(0 if was_stopped else _POLL_SECONDS)
                yield from filter(None, batch)
                self._count_overflow()
                self.is_whole = was_stopped and len(batch) < _MOST_AT_ONCE

    def _waiting(self, timeout: float) -> list[bytes]:
        """Empties the socket first, since that is where there is least room."""
        batch: list[bytes] = []
        with contextlib.suppress(TimeoutError, BlockingIOError):
            self._port.settimeout(timeout)
            batch.append(self._port.recv(1 << 16))
            self._port.settimeout(0)
            while len(batch) < _MOST_AT_ONCE:
                batch.append(self._port.recv(1 << 16))
        return batch
