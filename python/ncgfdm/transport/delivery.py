# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the packets of a receiver go, and one received file."""

import os
import shutil
import tempfile
import threading
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from .._common.stdio import STANDARD_OUTPUT, open_output, refuse_terminal
from .assembler import FileAssembler
from .pace import HaltedError, Pace
from .storage import Storage
from .streams import is_stream_packet

_HOLES_NAMED = 20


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


class FileDelivery(Delivery):
    """The first file that is heard. The output's name only ever holds a file that is whole by its
    checksum. Anything less is kept beside it as NAME.partial, with zeros in its holes. With no
    output, the file is only checked."""

    def __init__(self, output: Path | None) -> None:
        self._output = output
        # None for a pipe or a device, which gets a copy once the file is whole.
        self._target: Path | None = None
        if output and output != STANDARD_OUTPUT and (output.is_file() or not output.exists()):
            self._target = output.resolve()
            check_writable(folder := self._target.parent, output)
        else:
            refuse_terminal(output)
            folder = Path(tempfile.gettempdir())
        self._partial: Path | None = None
        self._storage = Storage(self._open)
        self._assembler = FileAssembler(self._storage, folder, shutil.disk_usage(folder).free)
        self._whole = self._heard_a_stream = False
        self._copier: threading.Thread | None = None

    @property
    def useful(self) -> int:
        return self._assembler.useful

    @property
    def finished(self) -> bool:
        return self._assembler.complete

    @property
    def busy(self) -> bool:
        return bool(self._copier and self._copier.is_alive())

    @property
    def obstacle(self) -> str | None:
        if self.error:
            return f"cannot write the file: {self.error.strerror}"
        if not self._assembler.transfer and (size := self._assembler.refused_bytes):
            return f"a file of {size} bytes would not fit on the disk"
        return None

    def take(self, packet: bytes) -> None:
        self._heard_a_stream |= is_stream_packet(packet)
        try:
            self._assembler.add(packet)
        except OSError as error:
            self.error = error

    def mend(self) -> list[Path]:
        try:
            if self._whole or self.error or not self._assembler.verify():
                return []
            if self._target and self._partial:
                self._storage.close()  # Windows renames no open file
                os.replace(self._partial, self._target)
            elif self._output:  # a reader may take its time, and must hold nothing up
                self._copier = threading.Thread(target=self._copy, args=[self._output], daemon=True)
                self._copier.start()
        except OSError as error:
            self.error = error
            return []
        self._whole = True
        return [self._output] if self._output else []

    def settle(self) -> None:
        if self._partial and not self._whole and (transfer := self._assembler.transfer):
            try:
                self._storage.resize(transfer.size)
            except OSError as error:
                self.error = self.error or error

    def close(self) -> None:
        if self.busy:
            self.error = OSError(0, "its reader had not taken all of it")
        self._assembler.close()
        self._storage.close()

    def progress(self) -> str:
        if not (transfer := self._assembler.transfer):
            return "waiting for the first packet"
        return f"received {min(self.useful, transfer.packets)} of {transfer.packets} packets"

    def report(self) -> dict[str, Any]:
        assembler, transfer = self._assembler, self._assembler.transfer
        whole, holes = self._whole and not self.error, assembler.missing()
        kept = self._output if self._whole else self._partial
        return {
            "complete": whole,
            "output": kept and str(kept),
            "bytes": transfer.size if transfer else None,
            "packets_ok": assembler.received,
            # With no packet at all the file's size is unknown, but one at least is missing.
            "packets_missing": transfer.packets - assembler.received if transfer else 1,
            "missing": holes,
            "packets_mended": assembler.mended,
            "packets_repeated": assembler.repeated,
            "packets_foreign": assembler.foreign,
            "problem": None if whole else self._shortfall(holes),
        }

    def _open(self) -> IO[bytes]:
        if not self._target:
            return tempfile.TemporaryFile(buffering=0)
        if self._partial:
            return self._partial.open("r+b", buffering=0)
        file = (path := _unused(self._target)).open("x+b", buffering=0)
        self._partial = path
        return file

    def _copy(self, output: Path) -> None:
        try:
            with open_output(output) as target:
                position = 0
                while piece := self._storage.read(1 << 16, position):
                    self.pace.step()
                    position += target.write(piece)
        except OSError as error:
            self.error = error
        except HaltedError:
            pass

    def _shortfall(self, holes: list[tuple[int, int]]) -> str:
        assembler = self._assembler
        where = f". What arrived is in {self._partial}" if self._partial else ""
        if obstacle := self.obstacle:
            return obstacle + where
        if not assembler.transfer and self._heard_a_stream:
            return "what arrived is a stream, and no file: receive it as one (--stream)"
        if not assembler.transfer and assembler.foreign:
            return f"{assembler.foreign} packets arrived, but none is part of a file"
        if not assembler.transfer:
            return "no packet of a file arrived"
        if not holes:
            return (
                "every packet arrived, but the checksum is wrong: did the file change while it "
                f"was sent?{where}"
            )
        named = ", ".join(
            str(first) if first == last else f"{first}-{last}"
            for first, last in holes[:_HOLES_NAMED]
        )
        more = f" and {len(holes) - _HOLES_NAMED} more runs" if len(holes) > _HOLES_NAMED else ""
        return (
            f"missing packets {named}{more} (counted from 0){where}. Sending with more "
            "redundancy (--redundancy) fills such holes"
        )


def _unused(output: Path) -> Path:
    """What an earlier try kept is not overwritten."""
    name, tries = output.with_name(f"{output.name}.partial"), 1
    while name.exists():
        tries += 1
        name = output.with_name(f"{output.name}.partial{tries}")
    return name
