# SPDX-License-Identifier: GPL-3.0-or-later
"""What users name as files to send, as a broadcast."""

import contextlib
import math
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Sequence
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


class Sources:
    """`copies` closes the temporary files that pipes are stored in."""

    def __init__(
        self,
        sources: Source | Sequence[Source],
        redundancy: float,
        packet_bytes: int,
        repeat: int,
        copies: contextlib.ExitStack,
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
        self._files = [_readable_twice(source, copies) for source in listed]

    def broadcast(self) -> Broadcast:
        """Of what the files now hold."""
        senders = [FileSender(file, self._packet_bytes) for file, _ in self._files]
        names = [os.fsencode(name) for _, name in self._files]
        return Broadcast(senders, names, self._redundancy, self._repeat)


def _readable_twice(source: Source, copies: contextlib.ExitStack) -> tuple[Path | IO[bytes], str]:
    """(the file, its name). It is read once for its checksum, and again to be sent."""
    if isinstance(source, str | os.PathLike):
        path = Path(source) if os.path.lexists(source) else Path(os.path.expanduser(source))
        if source == "":
            raise ValueError("the name of a file to send is empty")
        if source == "-":
            return _stored(sys.stdin.buffer, "standard input", copies), ""
        if path.is_file():
            return path.absolute(), path.name
        with path.open("rb") as pipe:
            return _stored(pipe, str(path), copies), path.name
    if not hasattr(source, "seekable"):
        raise TypeError(f"paths must be names of files, or open binary files, not {source!r:.60}")
    name = getattr(source, "name", "")
    name = Path(name).name if isinstance(name, str) else ""
    return source if source.seekable() else _stored(source, "a pipe", copies), name


def _stored(pipe: IO[bytes], called: str, copies: contextlib.ExitStack) -> IO[bytes]:
    warnings.warn(
        f"{called} must end before sending starts, as each packet names the file's checksum. A "
        "stream (--stream) goes as it comes",
        stacklevel=5,
    )
    copy = copies.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(pipe, copy)
    return copy
