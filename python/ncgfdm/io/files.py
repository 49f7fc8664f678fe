# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening and writing recordings, of whichever kind their names say."""

import contextlib
import io
import itertools
import json
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._common.arrays import Samples
from .._common.checks import number
from .._common.clock import deadline
from .._common.outputs import OutputFile
from .._common.stdio import STANDARD_INPUT
from .._common.text import read_text
from ..link.settings import Link, link_from_dict
from . import sigmf, wav
from .formats import SampleFormat
from .pipes import can_be_glanced_at, is_pipe, read_pipe
from .recording import PIECE_SAMPLES, Recording, raw_recording

#: As a format's name: a WAV, whatever the file or the pipe is called.
WAV = "wav"
_WAVS = (".wav", ".rf64")
_PIPE_READ_BYTES = 8 * PIECE_SAMPLES


def open_recording(
    path: Path,
    format_name: str | None = None,
    timeout: float | None = None,
    antennas: int | None = None,
) -> Recording:
    """`format_name` overrides what the name or the metadata says. Only a WAV in a pipe and a
    compressed archive take time, and they raise TimeoutError after `timeout` seconds.

    `antennas` is how many channels raw samples interleave, and how many of SigMF's are read.
    """
    override = SampleFormat.named(format_name) if format_name not in (None, "", WAV) else None
    suffix = path.suffix.lower()
    if format_name == WAV or (suffix in _WAVS and not sigmf.archive_of(path)):
        recording = _from_wav(path, override, timeout)
    elif archive := sigmf.archive_of(path):
        wanted = None if archive == path else path.relative_to(archive).as_posix()
        recording = sigmf.from_archive(archive, wanted, override, timeout)
    elif sigmf.names_archive(path) and is_pipe(path):
        raise ValueError(f"{path}: an archive is read twice, so it must be a file and not a pipe")
    elif suffix in (sigmf.META, sigmf.DATA, sigmf.ARCHIVE):
        meta = path if suffix == sigmf.META else path.with_suffix(sigmf.META)
        if suffix == sigmf.DATA and override and not meta.exists():
            recording = Recording(path, override)
        else:
            recording = sigmf.from_metadata(
                meta, read_text(meta, sigmf.MOST_METADATA_BYTES), override
            )
    elif not override and can_be_glanced_at(path):
        pieces = read_pipe(path, _PIPE_READ_BYTES)
        opened = itertools.chain([head := next(pieces, b"")], pieces)
        if wav.is_wav(head):
            return _from_piped_wav(path, opened, timeout).with_antennas(antennas)
        recording = replace(raw_recording(path, None), opened=opened)
    else:
        if path != STANDARD_INPUT:
            path.stat()
        recording = raw_recording(path, override)
    if not is_pipe(recording.path):
        recording.path.open("rb").close()  # fails now, and not inside a flowgraph
    recording = recording.with_antennas(antennas)
    recording.check_size()
    return replace(recording, format_is_named=bool(override))


def _from_wav(path: Path, override: SampleFormat | None, timeout: float | None) -> Recording:
    if is_pipe(path):
        if override:
            return Recording(path, override)
        return _from_piped_wav(path, read_pipe(path, _PIPE_READ_BYTES), timeout)
    try:
        return _described_by(wav.read_header(path), path, override)
    except ValueError:
        if override:
            return Recording(path, override)
        raise


def _from_piped_wav(path: Path, pieces: Iterator[bytes], timeout: float | None) -> Recording:
    """The receiver is built for the rate and the link in the header, so that must come first."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    until = deadline(timeout)
    head = b""
    for data in pieces:
        if not wav.may_be_part_of_header(head := head + data):
            break
        if time.monotonic() > until:
            raise TimeoutError(f"no WAV header came from {name} in {timeout:g} s")
    recording = _described_by(wav.parse_header(io.BytesIO(head), name), path, None)
    return replace(recording, opened=itertools.chain([head], pieces))


def _described_by(found: wav.Wav, path: Path, override: SampleFormat | None) -> Recording:
    recording = Recording(
        path,
        override or found.format,
        ((found.start, found.size),),
        found.sample_rate,
        None,
        0,
        found.frequency_hz,
        "the WAV header",
        is_raw=False,
    )
    if found.damage:
        recording.warn(found.damage)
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
    """Every file that a recording of this name is read from or written to. "-" has none."""
    if archive := sigmf.archive_of(path):
        return [archive]
    if path.suffix.lower() not in (sigmf.META, sigmf.DATA, sigmf.ARCHIVE):
        return [] if path == STANDARD_INPUT else [path]
    files = [path.with_suffix(sigmf.META), path.with_suffix(sigmf.DATA), path]
    meta = path if path.suffix.lower() == sigmf.META else files[0]
    with contextlib.suppress(
        OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError
    ):
        if meta.is_file():
            files.append(sigmf.dataset_of(meta, read_text(meta, sigmf.MOST_METADATA_BYTES)))
    return list(dict.fromkeys(files))


def has_metadata(path: Path) -> bool:
    return path.suffix.lower() in (sigmf.META, sigmf.DATA, *_WAVS)


class RecordingWriter:
    """`begin` only checks, and nothing is opened until the first samples come. The metadata goes
    before them, so that an interrupted recording can be read."""

    def __init__(self, path: Path, format_name: str | None, antennas: int = 1) -> None:
        suffix = path.suffix.lower()
        if sigmf.names_archive(path):
            pair = path.with_name(path.name[: path.name.lower().rindex(sigmf.ARCHIVE)] + sigmf.META)
            raise ValueError(f"SigMF is written as a pair of files: name {pair}")
        self._data = OutputFile(data_path(path))
        self._meta: OutputFile | None = None
        if suffix in (sigmf.META, sigmf.DATA):
            if format_name == WAV:
                raise ValueError(f"{path} is SigMF, which holds raw samples and no WAV")
            self._meta = OutputFile(path.with_suffix(sigmf.META))
        self._is_wav = format_name == WAV or suffix in _WAVS
        if self._is_wav and antennas > 1:
            raise ValueError(
                "a WAV holds I and Q of one antenna: for two, write SigMF (x.sigmf-meta) or raw "
                "samples"
            )
        format_name = None if format_name == WAV else format_name
        self._format_is_named = bool(format_name)
        if format_name or self._is_wav or self._meta:
            self.format = SampleFormat.named(format_name or ("ci16" if self._is_wav else "cf32"))
        else:
            self.format = SampleFormat.of_path(path)
        self.format = self.format.interleaving(antennas)
        #: The bytes before the samples, given how many bytes those have.
        self._header: Callable[[int | None], bytes] = lambda _: b""
        self._metadata = b""

    def begin(
        self,
        link: Link,
        rate: float,
        lo_offset_hz: float,
        frequency_hz: float | None,
        samples: int | None = None,
    ) -> None:
        """`samples` is how many are to come, if that is known. OSError says that they cannot be
        written there, or do not fit."""
        ours = sigmf.our_fields(link, lo_offset_hz)
        centre_hz = None if frequency_hz is None else frequency_hz + lo_offset_hz
        if self._is_wav and self._format_is_named and (why := wav.cannot_hold(self.format, rate)):
            warnings.warn(
                f"{why}, so {self._data.path} gets raw samples, with no header", stacklevel=2
            )
        elif self._is_wav:
            comment = json.dumps(ours | {"core:frequency": centre_hz or 0}).encode()
            self._header = partial(wav.header, self.format, rate, comment)
        elif self._meta:
            self._metadata = sigmf.metadata(self.format, rate, centre_hz, ours).encode()
            self._meta.check()
        beside = len(self._header(None) + self._metadata)
        self._data.check(beside + samples * self.format.sample_bytes if samples else None)

    def write(self, samples: Samples) -> None:
        if not samples.size:
            return
        if not self._data.bytes:
            if self._meta:
                self._meta.write(self._metadata)
                self._meta.close()
            self._data.write(self._header(None))
        self._data.write(self.format.encode(samples))

    def samples_read(self) -> int:
        """By the reader of a pipe that has left."""
        return (self._data.bytes_read - len(self._header(None))) // self.format.sample_bytes

    def close(self) -> None:
        """Never waits, even for a thread that is stuck in `write`."""
        self._data.close(self._header(max(self._data.bytes - len(self._header(None)), 0)))
