# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF: a pair of files, or an archive (docs/ncgfdm.sigmf-ext.md)."""

import contextlib
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

from .._common.checks import integer, number
from .._common.text import decode_text
from .._version import __version__
from ..link.settings import Link, link_from_dict, link_to_dict
from .archives import contents_of
from .formats import SampleFormat
from .recording import Recording

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MOST_METADATA_BYTES = 64 << 20
_MOST_BYTES, _MOST_CHANNELS = 1 << 56, 256
_ARCHIVE_NAME = re.compile(r"\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)
_DATETIME = re.compile(r"(.{10}[T ]\d\d:\d\d:\d\d)(\.\d+)?(?:Z|([+-]\d\d:\d\d))?", re.IGNORECASE)


def names_archive(path: Path) -> bool:
    return bool(_ARCHIVE_NAME.search(path.name))


def archive_of(path: Path) -> Path | None:
    """The archive that `path` is, or lies in."""
    return next((p for p in (path, *path.parents) if names_archive(p) and p.is_file()), None)


def from_archive(
    path: Path, wanted: str | None, override: SampleFormat | None, timeout: float | None = None
) -> Recording:
    """The recording of that name, or else the last."""
    wanted = wanted and wanted.removesuffix(META).removesuffix(DATA)

    def is_wanted(name: PurePosixPath, suffix: str = META) -> bool:
        if name.suffix != suffix or name.name.startswith("._"):  # macOS adds those
            return False
        return wanted is None or f"/{name}".endswith(f"/{wanted}{suffix}")

    members, kept, damage = contents_of(path, is_wanted, timeout)
    stems = [name.stem for name in members if name.suffix == META and name.name[:2] != "._"]
    listed = ", ".join(map(ascii, stems))
    if not kept:
        datasets = [member for name, member in members.items() if is_wanted(name, DATA)]
        if datasets and override:
            recording = Recording(path, override, member=datasets[-1])
            recording.warn(f"{damage + ', and ' if damage else ''}lacks its metadata")
            return recording
        if datasets:
            raise ValueError(
                f"{path} {damage + ', and ' if damage else ''}lacks its metadata: give --format "
                "to read the samples that it holds"
            )
        if stems and wanted and not damage:
            raise ValueError(f"{path} holds no recording named {wanted!a}, only {listed}")
        raise ValueError(f"{path} {damage or 'is not a SigMF archive: it holds no metadata'}")
    if wanted is None and len(stems) > 1:
        warnings.warn(
            f"{path} holds the recordings {listed}, and the last is read: name another as "
            f"{path}/NAME",
            stacklevel=2,
        )
    name, text = kept[0], decode_text(kept[1])
    dataset = _parsed(path / name.name, text, override, 0)[0].path.name
    member = members.get(name.with_name(dataset)) or members.get(name.with_suffix(DATA))
    if not member:
        raise ValueError(f"{path} {damage + ', and ' if damage else ''}lacks the samples {dataset}")
    recording, described = _parsed(path, text, override, member.size)
    recording = replace(recording, path=path, member=member, metadata_path=None)
    if damage:
        recording.warn(damage)
    return _held_against(recording, described)


def from_metadata(path: Path, text: str, override: SampleFormat | None) -> Recording:
    data = _parsed(path, text, override, 0)[0].path
    size = data.stat().st_size if data.is_file() else None
    return _held_against(*_parsed(path, text, override, size))


def dataset_of(path: Path, text: str) -> Path:
    """A dataset that is not SigMF's own lies beside the metadata."""
    return _dataset(path, json.loads(text)["global"])


def _dataset(path: Path, fields: Any) -> Path:
    return path.with_name(Path(fields.get("core:dataset") or path.with_suffix(DATA)).name)


def _held_against(recording: Recording, described: int) -> Recording:
    if (samples := recording.samples) is not None and samples < described:
        recording.warn(f"is cut short, with {samples} of the {described} samples in its metadata")
    return recording


def _parsed(
    path: Path, text: str, override: SampleFormat | None, size: int | None
) -> tuple[Recording, int]:
    """(the recording of `size` bytes, the samples that its metadata speaks of)."""
    try:
        document = json.loads(text)
        fields, captures = document["global"], document.get("captures") or [{}]
        stated = _format_of(fields, override)
        rate, link = fields.get("core:sample_rate"), fields.get("ncgfdm:link")
        frequency_hz, sha512 = captures[0].get("core:frequency"), fields.get("core:sha512")
        first = integer("core:offset", fields.get("core:offset", 0), 0, _MOST_BYTES)
        trailer = fields.get("core:trailing_bytes", 0)
        trailer = integer("core:trailing_bytes", trailer, 0, _MOST_BYTES)
        recording = Recording(
            _dataset(path, fields),
            stated,
            tuple(
                _spans(captures, first, stated, None if size is None else max(size - trailer, 0))
            ),
            None if rate is None else number("core:sample_rate", rate, 1),
            None if link is None else link_from_dict(link),
            number("ncgfdm:lo_offset", fields.get("ncgfdm:lo_offset", 0)),
            frequency_hz
            if isinstance(frequency_hz, int | float) and abs(frequency_hz) < 1e13
            else None,
            "the SigMF metadata",
            metadata_path=path,
            sha512=sha512.lower() if isinstance(sha512, str) else None,
            is_raw=False,
            captures=tuple(sorted(_stamps(captures, first), key=lambda stamp: stamp[0])),
        )
        return recording, _last_index(document) - first
    except KeyError as error:
        raise ValueError(f"{path}: the SigMF metadata lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: cannot use the SigMF metadata: {error}") from None


def _stamps(captures: Any, first: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """A faulty field is left out, since the samples can be read without it. A frequency holds
    until the next, and a time only within its capture."""
    tuned: dict[str, Any] = {}
    for capture in captures:
        timed = {}
        with contextlib.suppress(ValueError, TypeError):
            tuned = {"rx_freq": number("", capture.get("core:frequency"), -1e13, 1e13)}
        with contextlib.suppress(ValueError, TypeError):
            if parts := _DATETIME.fullmatch(capture.get("core:datetime")):
                seconds = datetime.fromisoformat(parts[1] + (parts[3] or "+00:00")).timestamp()
                timed = {"rx_time": (integer("", seconds, 0), float(parts[2] or 0))}
        with contextlib.suppress(ValueError, TypeError):
            start = integer("", capture.get("core:sample_start", 0), 0, _MOST_BYTES)
            yield max(start - first, 0), tuned | timed


def _last_index(document: Any) -> int:
    """How far its captures and annotations reach, whose indices count the samples of one channel.
    Faulty ones do not stop it from being read."""
    last = 0
    for segments in (document.get("captures"), document.get("annotations")):
        for segment in segments if isinstance(segments, list) else ():
            if isinstance(segment, dict):
                start, count = (segment.get(f"core:sample_{k}", 0) for k in ("start", "count"))
                if isinstance(start, int) and isinstance(count, int):
                    last = max(last, start + count)
    return last


def _format_of(fields: Any, override: SampleFormat | None) -> SampleFormat:
    channels = integer("core:num_channels", fields.get("core:num_channels", 1), 1, _MOST_CHANNELS)
    if channels > 1 and (datatype := fields["core:datatype"]).startswith("r"):
        if channels != 2:
            raise ValueError(f"it has {channels} real channels, and only two can be I and Q")
        return override or SampleFormat.named(f"c{datatype[1:]}")
    return (override or SampleFormat.named(fields["core:datatype"])).interleaving(channels)


def _spans(
    captures: Any, index: int, stated: SampleFormat, end: int | None
) -> Iterator[tuple[int, int | None]]:
    """Each capture's samples follow its header. A pipe has no `end`."""
    position, limit = 0, _MOST_BYTES if end is None else end
    for capture in captures:
        if header := integer("core:header_bytes", capture.get("core:header_bytes", 0), 0, 1 << 48):
            start = integer(
                "core:sample_start", capture.get("core:sample_start", 0), 0, _MOST_BYTES
            )
            size = max(start - index, 0) * stated.sample_bytes
            yield position, min(size, limit - position)
            position, index = min(position + size + header, limit), max(start, index)
    yield position, None if end is None else end - position


def our_fields(link: Link, lo_offset_hz: float) -> dict[str, Any]:
    return {"ncgfdm:link": link_to_dict(link)} | (
        {"ncgfdm:lo_offset": lo_offset_hz} if lo_offset_hz else {}
    )


def metadata(
    stated: SampleFormat, rate: float, frequency_hz: float | None, ours: dict[str, Any]
) -> str:
    capture = {"core:sample_start": 0} | (
        {} if frequency_hz is None else {"core:frequency": frequency_hz}
    )
    fields = {
        "core:datatype": stated.datatype,
        **({"core:num_channels": stated.channels} if stated.channels > 1 else {}),
        "core:sample_rate": rate,
        "core:version": "1.0.0",
        "core:recorder": f"gr-ncgfdm {__version__}",
        "core:extensions": [{"name": "ncgfdm", "version": "1.1.0", "optional": True}],
    }
    return (
        json.dumps({"global": fields | ours, "captures": [capture], "annotations": []}, indent=2)
        + "\n"
    )
