# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording on disk: where its samples are, and what is known of them."""

import hashlib
import io
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Samples
from .._common.checks import MAX_ANTENNAS
from .._common.stdio import STANDARD_INPUT
from .._common.units import with_prefix
from ..link.settings import Link
from . import wav
from .archives import DamageError, Member
from .formats import FORMATS, SampleFormat
from .pipes import is_pipe, read_pipe

PIECE_SAMPLES = 1 << 16
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\b", re.IGNORECASE)
_RTL_433 = re.compile(r"_(\d+(?:\.\d+)?)M_(\d+(?:\.\d+)?)k$")


@dataclass(frozen=True)
class Recording:
    path: Path
    format: SampleFormat
    #: Each stretch of samples, as (its first byte, its bytes or None for the rest of the file).
    spans: tuple[tuple[int, int | None], ...] = ((0, None),)
    sample_rate: float | None = None
    link: Link | None = None
    #: How far the capture's centre lies above the link.
    lo_offset_hz: float = 0
    #: Of the capture's centre.
    frequency_hz: float | None = None
    #: What gave the rate, in words.
    described_by: str = ""
    #: Where its bytes are, if `path` is an archive.
    member: Member | None = None
    metadata_path: Path | None = None
    #: What its metadata says of all its bytes.
    sha512: str | None = None
    #: The user chose the format, so no header overrides it.
    format_is_named: bool = False
    #: The bytes of a pipe that was opened to look for a header.
    opened: Iterator[bytes] | None = None
    #: How many of its channels are read, from the first on.
    antennas: int = 1
    #: No header or metadata says how many channels it has.
    is_raw: bool = True
    #: Each capture's first sample, with its rx_time and rx_freq as far as they are stated.
    captures: tuple[tuple[int, dict[str, Any]], ...] = field(default=(), compare=False)
    #: The first thing that was found wrong with it, once that has been warned of.
    faults: list[str] = field(default_factory=list, compare=False)

    @property
    def name(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else str(self.path)

    def files(self) -> list[Path]:
        """Every file that it is read from. Standard input may be one."""
        if self.path == STANDARD_INPUT:
            return [path for path in [Path("/dev/stdin")] if path.is_file()]
        return [path for path in (self.metadata_path, self.path) if path]

    def timeline(self) -> tuple[tuple[int, dict[str, Any]], ...]:
        """Its captures. A header or a name gives only a frequency."""
        return self.captures or ((0, {"rx_freq": self.frequency_hz} if self.frequency_hz else {}),)

    def with_antennas(self, antennas: int | None) -> "Recording":
        """None is as many as it says that it has."""
        if self.is_raw:
            antennas = antennas or 1
            return replace(self, format=self.format.interleaving(antennas), antennas=antennas)
        channels = self.format.channels
        if antennas is None and channels > MAX_ANTENNAS:
            raise ValueError(
                f"{self.name} has {channels} channels, and {MAX_ANTENNAS} antennas are the most: "
                "give --antennas 2 to read the first two, or --antennas 1 for the first"
            )
        if antennas and antennas > channels:
            raise ValueError(
                f"--antennas {antennas} does not apply: {self.name} holds the samples of one "
                f"antenna, as {self.described_by} says"
            )
        return replace(self, antennas=antennas or channels)

    def _sizes(self) -> list[int] | None:
        """The bytes that each span really has."""
        if self.path == STANDARD_INPUT or not self.path.is_file():
            return None
        end = self.member.size if self.member else self.path.stat().st_size
        return [
            max(min(end - start, end if size is None else size), 0) for start, size in self.spans
        ]

    @property
    def samples(self) -> int | None:
        """None for a pipe."""
        sizes = self._sizes()
        return None if sizes is None else sum(size // self.format.sample_bytes for size in sizes)

    def warn(self, damage: str) -> None:
        """Only of the first fault, since a cut also spoils the last sample and the checksum."""
        if not self.faults:
            self.faults.append(f"{self.name} {damage}")
            warnings.warn(f"{self.faults[0]}; what it holds is read", stacklevel=2)

    def check_size(self) -> None:
        """Warns at once of what `read` would find only at the end."""
        if sizes := self._sizes():
            self._check_end(sizes[-1], self.warn)

    def _check_end(self, size: int, warn: Callable[[str], None]) -> None:
        """`size` is what the last span had."""
        stated, sample_bytes = self.spans[-1][1], self.format.sample_bytes
        channels = self.format.channels
        if stated is not None and size < stated:
            warn(f"is cut short, with {size // sample_bytes} of {stated // sample_bytes} samples")
        elif size % sample_bytes:
            kind = self.format.datatype + f" of {channels} channels" * (channels > 1)
            warn(f"ends in part of a sample, so it is cut short or is not {kind}")

    def read(self, piece: int = PIECE_SAMPLES) -> Iterator[Samples]:
        """At most `piece` samples at a time. An empty array means that none have come yet. With
        two antennas each sample is a row."""
        if is_pipe(self.path) and not self.described_by:
            return self._read_unknown_pipe(piece)
        pieces = self._read(piece, self.warn)
        return pieces if self.member or is_pipe(self.path) else filter(len, pieces)

    def _read_unknown_pipe(self, piece: int) -> Iterator[Samples]:
        """It may turn out to carry a WAV, too late for its rate to be used."""
        pieces, head = self._bytes(piece * self.format.sample_bytes), b""
        for data in pieces:
            if not wav.may_be_part_of_header(head := head + data):
                break
            yield np.empty(0, np.complex64)
        known = replace(self, opened=itertools.chain([head], pieces))
        if wav.is_wav(head):
            if self.antennas > 1:
                raise ValueError(f"{self.name} carries a WAV, which holds only one antenna")
            found = wav.parse_header(io.BytesIO(head), self.name)
            stated = self.format if self.format_is_named else found.format
            known = replace(known, format=stated, spans=((found.start, found.size),))
            warnings.warn(
                f"{self.name} carries a WAV of {with_prefix(found.sample_rate, 'S/s', 7)}, whose "
                "rate and link are used only with --format wav",
                stacklevel=1,
            )
        yield from known._read(piece, self.warn)

    def _bytes(self, most: int) -> Iterator[bytes]:
        if self.opened:
            yield from self.opened
        elif self.member:
            yield from self.member.read()
        elif is_pipe(self.path):
            yield from read_pipe(self.path, most)
        else:
            with io.FileIO(self.path) as file:
                yield from iter(lambda: file.read(most), b"")

    def _checked_bytes(self, most: int, warn: Callable[[str], None]) -> Iterator[bytes]:
        digest = hashlib.sha512()
        try:
            for data in self._bytes(most):
                if self.sha512:
                    digest.update(data)
                yield data
        except DamageError as error:
            warn(str(error))
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
        if self.sha512 and digest.hexdigest() != self.sha512:
            warn("does not match the checksum in its metadata, so it was changed or cut short")

    def _read(self, piece: int, warn: Callable[[str], None]) -> Iterator[Samples]:
        sample_bytes = self.format.sample_bytes
        pieces = self._checked_bytes(piece * sample_bytes, warn)
        data, position, taken = b"", 0, 0  # `data` begins at `position`
        for start, size in self.spans:
            end, taken, carried = math.inf if size is None else start + size, 0, b""
            while True:
                part = data[max(start - position, 0) : int(min(end - position, len(data)))]
                taken, carried = taken + len(part), carried + part
                samples = self.format.decode(carried)
                carried = carried[len(samples) * sample_bytes :]
                samples = first_antennas(samples, self.antennas)
                for first in range(0, max(len(samples), 1), piece):
                    yield samples[first : first + piece]
                if position + len(data) >= end or (more := next(pieces, None)) is None:
                    break
                data, position = more, position + len(data)
        if self.sha512 or self.member:  # a checksum covers the trailer too
            yield from (np.empty(0, np.complex64) for _ in pieces)
        self._check_end(taken, warn)

    def in_other_formats(self, heard: Samples) -> Iterator[tuple[str, Iterator[Samples]]]:
        """The first antenna's samples if its format were each of the others. Of a pipe, only what
        was `heard` is left, and only floats of one channel still hold their bytes."""
        for name in FORMATS:
            stated = SampleFormat.named(name).interleaving(self.format.channels)
            other = replace(self, format=stated, sha512=None, antennas=1)
            if other.format != self.format and self.samples:
                yield name, filter(len, other._read(PIECE_SAMPLES, lambda _: None))
            elif other.format != self.format and self.format == SampleFormat.named("cf32"):
                yield name, iter([other.format.decode(heard.tobytes())])


def first_antennas(samples: Samples, antennas: int) -> Samples:
    """Of samples that are rows, if they have several channels."""
    if samples.ndim == 1:
        return samples
    return np.ascontiguousarray(samples[:, 0] if antennas == 1 else samples[:, :antennas])


def raw_recording(path: Path, override: SampleFormat | None) -> Recording:
    """Gqrx and rtl_433 put the frequency and the rate in the name."""
    if match := _GQRX.search(path.stem):
        frequency_hz, rate, kind = (
            float(match[1]),
            float(match[2]),
            override or SampleFormat.named("cf32"),
        )
    elif match := _RTL_433.search(path.stem):
        frequency_hz, rate, kind = (
            1e6 * float(match[1]),
            1e3 * float(match[2]),
            override or SampleFormat.of_path(path),
        )
    else:
        return Recording(path, override or SampleFormat.of_path(path))
    return Recording(
        path,
        kind,
        sample_rate=rate or None,
        frequency_hz=frequency_hz,
        described_by="the file's name",
    )
