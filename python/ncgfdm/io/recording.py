# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording on disk: where its samples are, and what is known of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from .._common.arrays import Samples
from .._common.stdio import STANDARD_INPUT, open_input
from ..link.settings import Link
from .formats import FORMATS, SampleFormat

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

    @property
    def samples(self) -> int | None:
        """None for a pipe."""
        if self.path == STANDARD_INPUT or not self.path.is_file():
            return None
        end = self.path.stat().st_size
        sizes = (
            max(min(end - start, end if size is None else size), 0) for start, size in self.spans
        )
        return sum(size // self.format.sample_bytes for size in sizes)

    def read(self, piece: int = 1 << 16) -> Iterator[Samples]:
        wanted = piece * self.format.sample_bytes
        with open_input(self.path) as file:
            for start, left in self.spans:
                if start:
                    file.seek(start)
                while data := file.read(wanted if left is None else min(wanted, left)):
                    left = None if left is None else left - len(data)
                    yield self.format.decode(data)

    def in_other_formats(self, heard: Samples) -> Iterator[tuple[str, Iterator[Samples]]]:
        """Its samples if its format were each of the others. Of a pipe, only what was `heard` is
        left, and only floats still hold their bytes."""
        for name in FORMATS:
            other = replace(self, format=SampleFormat.named(name))
            if other != self and self.samples:
                yield name, other.read()
            elif other != self and self.format == SampleFormat.named("cf32"):
                yield name, iter([other.format.decode(heard.tobytes())])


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
