# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a received file goes, and what is said of it."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from .._common.stdio import STANDARD_OUTPUT, open_output
from ..transport.assembler import FileAssembler
from .outcome import Outcome
from .reception import Reception

_HOLES_NAMED = 20


class Delivery:
    """The output name only ever holds a file that is whole by its checksum. Anything less is
    kept beside it as NAME.partial, with zeros in its holes."""

    def __init__(self, output: Path | None) -> None:
        self._output = output
        self._partial: Path | None = None
        self._file: IO[bytes]
        if output is not None and output.is_dir():
            raise ValueError(f"{output} is a folder: give -o the name of a file")
        if output in (None, STANDARD_OUTPUT) or (
            output and output.exists() and not output.is_file()
        ):
            folder = Path(tempfile.gettempdir())  # for a pipe or a device
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        elif output:
            self._partial = _unused(output.resolve())
            folder = self._partial.parent
            self._file = self._partial.open("x+b")
        self.assembler = FileAssembler(
            cast(BinaryIO, self._file), folder, shutil.disk_usage(folder).free
        )
        self.error: OSError | None = None
        self._reception = Reception()

    def __enter__(self) -> "Delivery":
        return self

    def __exit__(self, *_: object) -> None:
        self.assembler.close()
        self._file.close()
        if self._partial and not self.assembler.received:
            self._partial.unlink()

    @property
    def useful(self) -> int:
        """How many packets have told something new."""
        return self.assembler.useful

    @property
    def complete(self) -> bool:
        return self.assembler.complete

    def mend(self) -> None:
        try:
            self.assembler.mend()
        except OSError as error:
            self.error = error

    def on_packet(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._reception.note(metadata)
        try:
            self.assembler.add(payload)
        except OSError as error:
            self.error = error

    def progress(self) -> str:
        transfer = self.assembler.transfer
        return (
            f"received {min(self.useful, transfer.packets)} of {transfer.packets} packets"
            if transfer
            else "waiting for the first packet"
        )

    def conclude(self, frames: dict[str, Any]) -> Outcome:
        assembler, transfer = self.assembler, self.assembler.transfer
        self.mend()
        whole, holes = not self.error and assembler.verify(), assembler.missing()
        kept = self._store() if whole else self._keep()
        signal, lines = self._reception.report(frames)
        result = {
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
            **signal,
        }
        if transfer:
            state = "whole by its checksum" if whole else "NOT whole"
            lines = [
                f"file        {transfer.size} bytes, {state}" + (f", in {kept}" if kept else ""),
                f"packets     {assembler.received} of {transfer.packets}"
                + (f", {assembler.mended} of them mended" if assembler.mended else "")
                + (f", and {assembler.foreign} of another file" if assembler.foreign else ""),
                *lines,
            ]
        return Outcome(result, lines, None if whole else self._shortfall(holes, kept))

    def _store(self) -> Path | None:
        if self._output and self._partial:
            os.replace(self._partial, self._output.resolve())
        elif self._output:
            self._file.seek(0)
            with open_output(self._output) as target:
                shutil.copyfileobj(self._file, target)
        return self._output

    def _keep(self) -> Path | None:
        if not self.assembler.received or not self.assembler.transfer:
            return None
        try:
            self._file.truncate(self.assembler.transfer.size)
        except OSError as error:
            self.error = self.error or error
        return self._partial

    def _shortfall(self, holes: list[tuple[int, int]], kept: Path | None) -> str:
        where = f". What arrived is in {kept}" if kept else ""
        if self.error:
            return f"cannot write the file: {self.error.strerror}{where}"
        if not self.assembler.transfer and self.assembler.refused_bytes:
            return f"a file of {self.assembler.refused_bytes} bytes would not fit on the disk"
        if not self.assembler.transfer:
            return (
                f"{self.assembler.foreign} packets arrived, but none is part of a file from "
                "`ncgfdm send`"
                if self.assembler.foreign
                else "no packet arrived"
            )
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
            f"missing packets {named}{more} (counted from 0){where}. Sending with "
            "--redundancy fills such holes"
        )


def _unused(output: Path) -> Path:
    """What an earlier try kept is not overwritten."""
    name, tries = output.with_name(f"{output.name}.partial"), 1
    while name.exists():
        tries += 1
        name = output.with_name(f"{output.name}.partial{tries}")
    return name
