# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the packets of a receiver go."""

import shutil
import tempfile
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

from .pace import Pace
from .packets import Transfer
from .partial import Shelf


class Delivery(ABC):
    """Takes packets in one thread, while another may mend."""

    #: Why it cannot write, if it cannot.
    error: OSError | None = None

    @cached_property
    def pace(self) -> Pace:
        """Slow work steps it, which counts as news. It is halted when the work is abandoned."""
        return Pace()

    @property
    def busy(self) -> bool:
        """Whether a thread of its own is still handing something to the output."""
        return False

    @property
    @abstractmethod
    def useful(self) -> int:
        """How many packets have told something new."""

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether it waits for nothing more."""

    @property
    @abstractmethod
    def obstacle(self) -> str | None:
        """Why it cannot store what comes, if it cannot."""

    @abstractmethod
    def take(self, packet: bytes, /) -> None: ...

    def mend(self) -> list[Path]:
        """The slow part: solving for lost pieces, and checksums. Returns the newly whole files."""
        return []

    def settle(self) -> None:  # noqa: B027
        """No packet is coming for now, so what is not whole is left fit to be read."""

    def rest(self) -> None:  # noqa: B027
        """The flowgraph is locked, and another block may take this one's place."""

    @abstractmethod
    def close(self) -> None:
        """It must not wait for the output. It may be called again."""

    @abstractmethod
    def progress(self) -> str: ...

    @abstractmethod
    def report(self) -> dict[str, Any]:
        """The keys of docs/files.md, and "problem": None, or what falls short."""


def check_writable(folder: Path, name: Path) -> None:
    """Fails now, and not when the first packet comes. It leaves nothing behind."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(name)) from None


def room_for(transfer: Transfer, folder: Path, shelf: Shelf | None) -> int:
    """The bytes that would be left free once it is whole."""
    room = shutil.disk_usage(folder).free - transfer.size
    return room + shelf.bytes_kept(transfer) if shelf else room
