# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of a pipe or a device, as they come."""

import contextlib
import io
import os
import select
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .._common.stdio import STANDARD_INPUT

_IDLE_MS = 50  # between chances to stop
_GATHER_SECONDS = 0.004  # a fast pipe is passed on in large pieces, which cost less
_PIPE_BYTES = 1 << 20


def is_pipe(path: Path) -> bool:
    """Or anything else that can be read only once, and has no size."""
    return path == STANDARD_INPUT or path.is_fifo() or path.is_char_device()


def can_be_glanced_at(path: Path) -> bool:
    """Whether it is a pipe that is open already, and can be read without waiting."""
    is_inherited = path == STANDARD_INPUT or (path.parent == Path("/dev/fd") and path.is_fifo())
    return is_inherited and hasattr(select, "poll")


def read_pipe(path: Path, most: int) -> Iterator[bytes]:
    """Opens it when first asked. Where the system can poll, an empty piece means that nothing has
    come yet. Elsewhere it waits."""
    with _opened(path) as file:
        if not hasattr(select, "poll"):
            while (data := file.read(most)) != b"":
                yield data or b""
            return
        poller = select.poll()
        poller.register(file, select.POLLIN)
        room, has_ended = memoryview(bytearray(most)), False
        while not has_ended:
            filled, wait_ms, until = 0, float(_IDLE_MS), None
            while filled < most and wait_ms > 0 and poller.poll(wait_ms):
                count = file.readinto(room[filled:])
                if has_ended := count == 0:
                    break
                filled, until = filled + (count or 0), until or time.monotonic() + _GATHER_SECONDS
                wait_ms = 1e3 * (until - time.monotonic())
            yield bytes(room[:filled])


def _opened(path: Path) -> io.FileIO:
    """With no buffer, and so with no lock that a thread could hold while it waits."""
    if path == STANDARD_INPUT:
        file = io.FileIO(os.dup(0))
    elif sys.platform == "linux" and path.is_fifo():  # there, poll waits for the first writer
        file = io.FileIO(path, opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))
    else:
        file = io.FileIO(path)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):  # a radio's program cannot wait while we are busy
            if fcntl.fcntl(file, fcntl.F_GETPIPE_SZ) < _PIPE_BYTES:
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return file
