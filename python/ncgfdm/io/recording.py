# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings on disk: raw samples, a SigMF pair or a SigMF archive."""

import json
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from .._arrays import Samples
from .._checks import integer, number
from .._stdio import STANDARD_OUTPUT, open_output
from .._text import decode_text, read_text
from .._version import __version__
from ..link.settings import Link, link_from_dict, link_to_dict
from .formats import SampleFormat

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_MOST_METADATA_BYTES = 64 << 20


@dataclass(frozen=True)
class Recording:
    """Where the samples are, and what the metadata says of them."""

    path: Path
    format: SampleFormat
    start: int = 0
    size: int | None = None  # in bytes; None for all of the file
    sample_rate: float | None = None
    link: Link | None = None
    #: How far the capture's centre lies above the link.
    lo_offset_hz: float = 0

    @property
    def samples(self) -> int | None:
        """None for a pipe."""
        if self.size is None and not self.path.is_file():
            return None
        size = self.path.stat().st_size - self.start if self.size is None else self.size
        return max(size, 0) // self.format.sample_bytes

    def read(self, piece: int = 1 << 16) -> Iterator[Samples]:
        left = self.size
        with self.path.open("rb") as file:
            if self.start:
                file.seek(self.start)
            wanted = piece * self.format.sample_bytes
            while data := file.read(wanted if left is None else min(wanted, left)):
                left = None if left is None else left - len(data)
                yield self.format.decode(data)


def open_recording(path: Path, format_name: str | None = None) -> Recording:
    """`format_name` overrides what the name or the metadata says."""
    override = SampleFormat.named(format_name) if format_name else None
    suffix = path.suffix.lower()
    if suffix == _ARCHIVE and path.exists():
        recording = _from_archive(path, override)
    elif suffix in (_META, _DATA, _ARCHIVE):
        meta = path if suffix == _META else path.with_suffix(_META)
        if suffix == _DATA and override and not meta.exists():
            recording = Recording(path, override)
        else:
            recording = _from_metadata(meta, read_text(meta, _MOST_METADATA_BYTES), override)
    else:
        path.stat()
        recording = Recording(path, override or SampleFormat.of_path(path))
    if not recording.path.is_fifo():
        recording.path.open("rb").close()  # fails now, and not inside a flowgraph
    return recording


def _from_archive(path: Path, override: SampleFormat | None) -> Recording:
    try:
        with tarfile.open(path, "r:") as archive:
            members = {Path(member.name).suffix: member for member in archive if member.isfile()}
            meta = archive.extractfile(members[_META])
            text = decode_text(meta.read(_MOST_METADATA_BYTES) if meta else b"")
            data = members[_DATA]
    except (tarfile.TarError, KeyError) as error:
        raise ValueError(
            f"{path} is not a SigMF archive with metadata and samples ({error})"
        ) from None
    found = _from_metadata(path, text, override)
    return replace(found, path=path, start=data.offset_data, size=data.size)


def _from_metadata(path: Path, text: str, override: SampleFormat | None) -> Recording:
    try:
        document = json.loads(text)
        fields = document["global"]
        if fields.get("core:num_channels", 1) != 1:
            raise ValueError("it has several channels, and only one can be read")
        # A dataset that is not SigMF's own lies beside the metadata, and may have a header.
        name = Path(fields.get("core:dataset") or path.with_suffix(_DATA)).name
        first = (document.get("captures") or [{}])[0]
        rate, link = fields.get("core:sample_rate"), fields.get("ncgfdm:link")
        return Recording(
            path.with_name(name),
            override or SampleFormat.named(fields["core:datatype"]),
            start=integer("core:header_bytes", first.get("core:header_bytes", 0), 0, 1 << 48),
            sample_rate=None if rate is None else number("core:sample_rate", rate, 1),
            link=None if link is None else link_from_dict(link),
            lo_offset_hz=number("ncgfdm:lo_offset", fields.get("ncgfdm:lo_offset", 0)),
        )
    except KeyError as error:
        raise ValueError(f"{path}: the SigMF metadata lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: cannot use the SigMF metadata: {error}") from None


class RecordingWriter:
    """Nothing is written until `begin`."""

    def __init__(self, path: Path, format_name: str | None) -> None:
        suffix = path.suffix.lower()
        if suffix == _ARCHIVE:
            raise ValueError(f"SigMF is written as a pair of files: name {path.with_suffix(_META)}")
        self._path, self._is_sigmf = path, suffix in (_META, _DATA)
        self.format = (
            SampleFormat.named(format_name or "cf32")
            if format_name or self._is_sigmf or path == STANDARD_OUTPUT
            else SampleFormat.of_path(path)
        )

    def begin(
        self, link: Link, sample_rate: float, lo_offset_hz: float, frequency_hz: float | None
    ) -> None:
        """SigMF metadata is written first, so that an interrupted recording can be read."""
        if self._is_sigmf:
            capture: dict[str, float] = {"core:sample_start": 0}
            if frequency_hz is not None:
                capture["core:frequency"] = frequency_hz + lo_offset_hz
            fields = {
                "core:datatype": self.format.datatype,
                "core:sample_rate": sample_rate,
                "core:version": "1.0.0",
                "core:recorder": f"gr-ncgfdm {__version__}",
                "core:extensions": [{"name": "ncgfdm", "version": "1.1.0", "optional": True}],
                "ncgfdm:link": link_to_dict(link),
                **({"ncgfdm:lo_offset": lo_offset_hz} if lo_offset_hz else {}),
            }
            text = json.dumps(
                {"global": fields, "captures": [capture], "annotations": []}, indent=2
            )
            self._path.with_suffix(_META).write_text(text + "\n", encoding="utf-8")
        self._file = open_output(data_path(self._path))

    def write(self, samples: Samples) -> None:
        self._file.write(self.format.encode(samples))

    def close(self) -> None:
        self._file.close()


def data_path(path: Path) -> Path:
    """The file that a recording of this name keeps its samples in."""
    return path.with_suffix(_DATA) if path.suffix.lower() == _META else path
