# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF: a pair of files, or an archive (docs/ncgfdm.sigmf-ext.md)."""

import json
import tarfile
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from .._common.checks import integer, number
from .._common.text import decode_text
from .._version import __version__
from ..link.settings import Link, link_from_dict, link_to_dict
from .formats import SampleFormat
from .recording import Recording

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MOST_METADATA_BYTES = 64 << 20
_MOST_BYTES = 1 << 56


def from_archive(path: Path, wanted: str | None, override: SampleFormat | None) -> Recording:
    """The recording of that name, or else the last."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = {PurePosixPath(member.name): member for member in archive if member.isfile()}
            metas = {
                name.stem: name
                for name in members
                if name.suffix == META and not name.name.startswith("._")
            }
            if not metas:
                raise ValueError(f"{path} is not a SigMF archive: it holds no metadata")
            if wanted is None and len(metas) > 1:
                warnings.warn(
                    f"{path} holds the recordings {', '.join(map(ascii, metas))}, and the last is "
                    f"read: name another as {path}/NAME",
                    stacklevel=2,
                )
            name = metas[wanted or list(metas)[-1]]
            file = archive.extractfile(members[name])
            text = decode_text(file.read(MOST_METADATA_BYTES) if file else b"")
            data = members[name.with_name(_parsed(Path(name), text, override, 0, 0).path.name)]
    except (tarfile.TarError, KeyError) as error:
        raise ValueError(
            f"{path} is not a SigMF archive with that recording's metadata and samples ({error})"
        ) from None
    return _parsed(path, text, override, data.offset_data, data.size, path)


def from_metadata(path: Path, text: str, override: SampleFormat | None) -> Recording:
    data = _parsed(path, text, override, 0, 0).path
    return _parsed(path, text, override, 0, data.stat().st_size if data.is_file() else _MOST_BYTES)


def _parsed(
    path: Path,
    text: str,
    override: SampleFormat | None,
    start: int,
    size: int,
    data: Path | None = None,
) -> Recording:
    try:
        document = json.loads(text)
        fields, captures = document["global"], document.get("captures") or [{}]
        stated = _format_of(fields, override)
        rate, link = fields.get("core:sample_rate"), fields.get("ncgfdm:link")
        frequency_hz = captures[0].get("core:frequency")
        # A dataset that is not SigMF's own lies beside the metadata.
        name = Path(fields.get("core:dataset") or path.with_suffix(DATA)).name
        size -= integer("core:trailing_bytes", fields.get("core:trailing_bytes", 0), 0, _MOST_BYTES)
        return Recording(
            data or path.with_name(name),
            stated,
            tuple(_spans(captures, fields.get("core:offset", 0), stated, start, start + size)),
            None if rate is None else number("core:sample_rate", rate, 1),
            None if link is None else link_from_dict(link),
            number("ncgfdm:lo_offset", fields.get("ncgfdm:lo_offset", 0)),
            frequency_hz
            if isinstance(frequency_hz, int | float) and abs(frequency_hz) < 1e13
            else None,
            "the SigMF metadata",
        )
    except KeyError as error:
        raise ValueError(f"{path}: the SigMF metadata lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: cannot use the SigMF metadata: {error}") from None


def _format_of(fields: Any, override: SampleFormat | None) -> SampleFormat:
    channels, datatype = (
        fields.get("core:num_channels", 1),
        "" if override else fields["core:datatype"],
    )
    if channels == 2 and fields["core:datatype"].startswith("r"):  # I and Q
        return override or SampleFormat.named(f"c{datatype[1:]}")
    if channels != 1:
        raise ValueError(
            "it has several channels, and only one complex or two real ones can be read"
        )
    return override or SampleFormat.named(datatype)


def _spans(
    captures: Any, first: object, stated: SampleFormat, position: int, end: int
) -> Iterator[tuple[int, int]]:
    """Each capture's samples follow its header."""
    index = integer("core:offset", first, 0, _MOST_BYTES)
    for capture in captures:
        if header := integer("core:header_bytes", capture.get("core:header_bytes", 0), 0, 1 << 48):
            start = integer(
                "core:sample_start", capture.get("core:sample_start", 0), 0, _MOST_BYTES
            )
            size = max(start - index, 0) * stated.sample_bytes
            yield position, max(min(size, end - position), 0)
            position, index = min(position + size + header, max(end, 0)), max(start, index)
    yield position, max(end - position, 0)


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
        "core:sample_rate": rate,
        "core:version": "1.0.0",
        "core:recorder": f"gr-ncgfdm {__version__}",
        "core:extensions": [{"name": "ncgfdm", "version": "1.1.0", "optional": True}],
    }
    return (
        json.dumps({"global": fields | ours, "captures": [capture], "annotations": []}, indent=2)
        + "\n"
    )
