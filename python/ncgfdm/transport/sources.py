# SPDX-License-Identifier: GPL-3.0-or-later
"""What users name as files to send, as a broadcast."""

import contextlib
import math
import os
import select
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from .._common.checks import integer, number
from .packets import MAX_CHUNK_BYTES
from .sender import Broadcast, FileSender

Source = str | os.PathLike[str] | IO[bytes]
#: With the file format's header, that makes a packet of 1500 bytes.
PACKET_BYTES = 1475
#: The percentage of repair packets for a radio, unless another is named.
RADIO_REDUNDANCY = 10
_POLL_SECONDS = 0.05


class Sources:
    """`copies` closes the temporary files that pipes are stored in. While a pipe is waited for,
    `step` is called now and then, and may raise an error to end the wait."""

    def __init__(
        self,
        sources: Source | Sequence[Source],
        redundancy: float,
        packet_bytes: int,
        repeat: int,
        copies: contextlib.ExitStack,
        step: Callable[[], None],
    ) -> None:
        self._redundancy = (
            math.inf if redundancy == math.inf else number("redundancy", redundancy, 0)
        )
        self._packet_bytes = integer("packet_bytes", packet_bytes, 1, MAX_CHUNK_BYTES)
        self._repeat = integer("repeat", repeat, 1)
        if isinstance(sources, bytes):
            raise TypeError("paths must be names of files, or open files: wrap bytes in BytesIO")
        listed = (
            sources if isinstance(sources, Sequence) and not isinstance(sources, str) else [sources]
        )
        if not listed:
            raise ValueError("paths must name a file, or several")
        self._files = [_readable_twice(source, copies, step) for source in listed]

    def broadcast(self, step: Callable[[], None] = lambda: None) -> Broadcast:
        """Of what the files now hold."""
        senders = [FileSender(file, self._packet_bytes, step) for file, _ in self._files]
        names = [os.fsencode(name) for _, name in self._files]
        return Broadcast(senders, names, self._redundancy, self._repeat)


def _readable_twice(
    source: Source, copies: contextlib.ExitStack, step: Callable[[], None]
) -> tuple[Path | IO[bytes], str]:
    """(the file, its name). It is read once for its checksum, and again to be sent."""
    if isinstance(source, str | os.PathLike):
        path = Path(source) if os.path.lexists(source) else Path(os.path.expanduser(source))
        if source == "":
            raise ValueError("the name of a file to send is empty")
        if source == "-":
            return _stored(sys.stdin.buffer, "standard input", copies, step), ""
        if path.is_file():
            return path.absolute(), path.name
        with open(path, "rb", opener=_open_at_once) as pipe:
            return _stored(pipe, str(path), copies, step), path.name
    if not hasattr(source, "seekable"):
        raise TypeError(f"paths must be names of files, or open binary files, not {source!r:.60}")
    name = getattr(source, "name", "")
    name = Path(name).name if isinstance(name, str) else ""
    return source if source.seekable() else _stored(source, "a pipe", copies, step), name


def _stored(
    pipe: IO[bytes], called: str, copies: contextlib.ExitStack, step: Callable[[], None]
) -> IO[bytes]:
    warnings.warn(
        f"{called} must end before sending starts, as each packet names the file's checksum. A "
        "stream (--stream) goes as it comes",
        stacklevel=5,
    )
    copy = copies.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    read = getattr(pipe, "read1", pipe.read)
    while True:
        step()
        if not _has_news(pipe):
            continue
        if (data := read(1 << 20)) == b"":
            return copy
        copy.write(data or b"")  # None from a pipe that does not block


def _open_at_once(path: str, flags: int) -> int:
    """Linux shows a FIFO as ended only once a writer has come and gone, so none is waited for."""
    if sys.platform != "linux":
        return os.open(path, flags)
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return descriptor


def _has_news(pipe: IO[bytes]) -> bool:
    """Waits a moment for bytes, or for their end. Where it cannot tell, the read will wait."""
    if sys.platform == "win32":
        return True
    try:
        return bool(select.select([pipe], [], [], _POLL_SECONDS)[0])
    except (OSError, TypeError, ValueError):
        return True
