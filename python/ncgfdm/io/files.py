# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening and writing recordings, of whichever kind their names say."""

import contextlib
import json
import warnings
from dataclasses import replace
from pathlib import Path

from .._common.arrays import Samples
from .._common.checks import number
from .._common.stdio import STANDARD_INPUT, STANDARD_OUTPUT, open_output
from .._common.text import read_text
from ..link.settings import Link, link_from_dict
from . import sigmf, wav
from .formats import SampleFormat
from .recording import Recording, raw_recording

_WAVS = (".wav", ".rf64")


def open_recording(path: Path, format_name: str | None = None) -> Recording:
    """`format_name` overrides what the name or the metadata says."""
    override = SampleFormat.named(format_name) if format_name else None
    suffix = path.suffix.lower()
    if path == STANDARD_INPUT:
        return raw_recording(path, override)
    if path.parent.suffix.lower() == sigmf.ARCHIVE and path.parent.is_file():
        recording = sigmf.from_archive(path.parent, path.name, override)
    elif suffix == sigmf.ARCHIVE and path.exists():
        recording = sigmf.from_archive(path, None, override)
    elif suffix in (sigmf.META, sigmf.DATA, sigmf.ARCHIVE):
        meta = path if suffix == sigmf.META else path.with_suffix(sigmf.META)
        if suffix == sigmf.DATA and override and not meta.exists():
            recording = Recording(path, override)
        else:
            recording = sigmf.from_metadata(
                meta, read_text(meta, sigmf.MOST_METADATA_BYTES), override
            )
    else:
        path.stat()
        recording = _from_wav(path, override) if suffix in _WAVS else raw_recording(path, override)
    if not recording.path.is_fifo():
        recording.path.open("rb").close()  # fails now, and not inside a flowgraph
    return recording


def _from_wav(path: Path, override: SampleFormat | None) -> Recording:
    try:
        found = wav.read_header(path)
    except ValueError:
        if override:
            return Recording(path, override)
        raise
    spans = ((found.start, found.size),)
    recording = Recording(
        path,
        override or found.format,
        spans,
        found.sample_rate,
        None,
        0,
        found.frequency_hz,
        "the WAV header",
    )
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):  # anyone's comment
        ours = json.loads(found.comment)
        link, offset_hz = (
            link_from_dict(ours["ncgfdm:link"]),
            number("", ours.get("ncgfdm:lo_offset", 0)),
        )
        frequency_hz = number("", ours.get("core:frequency", 0)) or None
        return replace(recording, link=link, lo_offset_hz=offset_hz, frequency_hz=frequency_hz)
    return recording


def data_path(path: Path) -> Path:
    """The file that a recording of this name keeps its samples in."""
    return path.with_suffix(sigmf.DATA) if path.suffix.lower() == sigmf.META else path


def files_of(path: Path) -> list[Path]:
    """Every file that a recording of this name is kept in."""
    if path.suffix.lower() in (sigmf.META, sigmf.DATA):
        return [path.with_suffix(sigmf.META), path.with_suffix(sigmf.DATA)]
    return [path.parent if path.parent.is_file() else path]


def has_metadata(path: Path) -> bool:
    return path.suffix.lower() in (sigmf.META, sigmf.DATA, *_WAVS)


class RecordingWriter:
    """Nothing is written until `begin`. The metadata goes first, so that an interrupted
    recording can be read."""

    def __init__(self, path: Path, format_name: str | None) -> None:
        suffix = path.suffix.lower()
        if suffix == sigmf.ARCHIVE:
            raise ValueError(
                f"SigMF is written as a pair of files: name {path.with_suffix(sigmf.META)}"
            )
        self._path, self._is_wav, self._bytes = path, suffix in _WAVS, 0
        self._format_is_named = bool(format_name)
        if format_name or has_metadata(path):
            self.format = SampleFormat.named(format_name or ("ci16" if self._is_wav else "cf32"))
        else:
            self.format = SampleFormat.of_path(path)

    def begin(
        self,
        link: Link,
        rate: float,
        lo_offset_hz: float,
        frequency_hz: float | None,
        samples: int | None = None,
    ) -> None:
        """`samples` is how many are to come, if that is known."""
        ours, header = sigmf.our_fields(link, lo_offset_hz), b""
        centre_hz = None if frequency_hz is None else frequency_hz + lo_offset_hz
        if (
            self._is_wav
            and self._format_is_named
            and (reason := wav.cannot_hold(self.format, rate))
        ):
            warnings.warn(
                f"{reason}, so {self._path} gets raw samples, with no header", stacklevel=2
            )
            self._is_wav = False
        elif self._is_wav:
            self._wav = (
                self.format,
                rate,
                json.dumps(ours | {"core:frequency": centre_hz or 0}).encode(),
            )
            header = wav.header(*self._wav, None)
        elif has_metadata(self._path):
            text = sigmf.metadata(self.format, rate, centre_hz, ours)
            self._path.with_suffix(sigmf.META).write_text(text, encoding="utf-8")
        self._file = open_output(data_path(self._path))
        self._file.write(header)

    def write(self, samples: Samples) -> None:
        try:
            self._bytes += self._file.write(self.format.encode(samples))
        except OSError as error:
            name = "standard output" if self._path == STANDARD_OUTPUT else data_path(self._path)
            raise OSError(error.errno, error.strerror, str(name)) from None

    def close(self) -> None:
        with self._file:
            if self._is_wav and self._file.seekable():
                self._file.seek(0)
                self._file.write(wav.header(*self._wav, self._bytes))
