# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a received file goes, and what is said of it."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from .._arrays import decibels
from .._units import with_prefix
from ..transport.files import FileAssembler
from .outcome import Outcome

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
        if output is None or (output.exists() and not output.is_file()):  # a pipe or a device
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        else:
            self._partial = _unused(output.resolve())
            self._file = self._partial.open("x+b")
        self.assembler = FileAssembler(cast(BinaryIO, self._file))
        self.error: OSError | None = None
        self._heard = 0
        self._sums = {"snr_db": 0.0, "evm_db": 0.0, "cfo_hz": 0.0}

    def __enter__(self) -> "Delivery":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if self._partial and not self.assembler.received:
            self._partial.unlink()

    def on_packet(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._heard += 1
        self._sums["snr_db"] += metadata["snr_db"]
        self._sums["cfo_hz"] += metadata["cfo_hz"]
        self._sums["evm_db"] += 10 ** (metadata["evm_db"] / 10)
        try:
            self.assembler.add(payload)
        except OSError as error:
            self.error = error

    def progress(self) -> str:
        transfer = self.assembler.transfer
        return (
            f"received {self.assembler.received} of {transfer.packets} packets"
            if transfer
            else "waiting for the first packet"
        )

    def conclude(self, frames: dict[str, Any]) -> Outcome:
        assembler, transfer = self.assembler, self.assembler.transfer
        whole, holes = assembler.verify(), assembler.missing()
        kept = self._store() if whole else self._keep()
        means = {
            name: total / self._heard if self._heard else None for name, total in self._sums.items()
        }
        if means["evm_db"] is not None:
            means["evm_db"] = float(decibels(means["evm_db"]))
        result = {
            "complete": whole,
            "output": kept and str(kept),
            "bytes": transfer.size if transfer else None,
            "packets_ok": assembler.received,
            # With no packet at all the file's size is unknown, but one at least is missing.
            "packets_missing": transfer.packets - assembler.received if transfer else 1,
            "missing": holes,
            "packets_repeated": assembler.repeated,
            "packets_foreign": assembler.foreign,
            **{
                f"frames_{name}": frames[name]
                for name in ("detected", "bad_header", "bad_crc", "good")
            },
            **means,
        }
        lines = [
            (
                f"frames      {frames['detected']} detected, {frames['bad_header']} bad header, "
                f"{frames['bad_crc']} bad CRC, {frames['good']} good"
            )
        ]
        if transfer:
            state = "whole by its checksum" if whole else "NOT whole"
            lines = [
                f"file        {transfer.size} bytes, {state}" + (f", in {kept}" if kept else ""),
                f"packets     {assembler.received} of {transfer.packets}"
                + (f", and {assembler.foreign} of another file" if assembler.foreign else ""),
                *lines,
                (
                    f"signal      SNR {means['snr_db']:.1f} dB, EVM {means['evm_db']:.1f} dB, "
                    f"carrier offset {with_prefix(round(means['cfo_hz'] or 0), 'Hz')}"
                ),
            ]
        return Outcome(result, lines, None if whole else self._shortfall(holes, kept))

    def _store(self) -> Path | None:
        if self._output and self._partial:
            os.replace(self._partial, self._output.resolve())
        elif self._output:
            self._file.seek(0)
            with self._output.open("wb") as target:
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
            f"missing packets {named}{more} (counted from 0){where}. Sending with --repeat fills "
            "such holes"
        )


def _unused(output: Path) -> Path:
    """What an earlier try kept is not overwritten."""
    name, tries = output.with_name(f"{output.name}.partial"), 1
    while name.exists():
        tries += 1
        name = output.with_name(f"{output.name}.partial{tries}")
    return name
