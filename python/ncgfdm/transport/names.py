# SPDX-License-Identifier: GPL-3.0-or-later
"""File names from the air, made safe to store and to print."""

import errno
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from itertools import count
from pathlib import Path

_MOST_BYTES = 200  # leaves room for a number and ".partial"
# Windows refuses these signs, or reads a drive into them, and takes these names for devices.
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|\.$|^(?=(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$))', re.I
)
# An extension, with those of whatever it was then packed, signed or split by: .tar.gz.sig
_WRAPPERS = r"gz|bz2|xz|zst|lz|lz4|lzma|lzo|z|br|zip|7z|gpg|pgp|asc|sig|age|enc|bak|\d{3}"
_EXTENSION = re.compile(
    rf"(?<=.)(\.(?=\d*[a-z])[\w+-]{{1,12}}(\.({_WRAPPERS})){{1,3}}|\.[\w+~-]{{1,16}})\Z", re.I
)
# Python prints none of these, but words and pictures are written with them: the joiners, and emoji
# that are newer than its tables.
_ALSO_KEPT = re.compile("[\u200c\u200d\U0001f000-\U0001faff]")


def safe_name(data: bytes, otherwise: str) -> str:
    """One visible name within a folder, printable, that no tool takes for an option."""
    text = unicodedata.normalize("NFC", data.decode(errors="replace"))
    last = text.replace("\\", "/").rstrip("/").rpartition("/")[2]
    name = "".join(letter if _is_kept(letter) else "_" for letter in last).strip()
    name = shortened(name, _MOST_BYTES)
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = name.encode("ascii", "replace").decode()
    if not name.strip("."):
        return otherwise
    if sys.platform == "win32":
        name = _NOT_ON_WINDOWS.sub("_", name)
    return f"_{name}" if name[0] in ".-~" else name


def _is_kept(letter: str) -> bool:
    return (
        letter.isprintable()
        or unicodedata.category(letter) == "Zs"
        or bool(_ALSO_KEPT.match(letter))
    )


def _split(name: str) -> tuple[str, str]:
    """(the stem, the extension)."""
    match = _EXTENSION.search(name)
    return (name[: match.start()], match[0]) if match else (name, "")


def shortened(name: str, most_bytes: int) -> str:
    """Cut between two letters of its stem, so that it keeps its extension."""
    if len(name.encode(errors="replace")) <= most_bytes:
        return name
    stem, extension = _split(name)
    room = most_bytes - len(extension.encode())
    stem = stem.encode(errors="replace")[:room].decode(errors="ignore")
    return stem.rstrip() + extension


def numbered(path: Path) -> Iterator[Path]:
    """The name, and then "name (2).ext" and so on."""
    yield path
    stem, extension = _split(path.name)
    for number in count(2):
        yield path.with_name(f"{stem} ({number}){extension}")


def claim(path: Path) -> Path:
    """Makes an empty file under the first free name. It follows no link and replaces nothing."""
    for candidate in numbered(path):
        try:
            candidate.open("xb").close()
        except FileExistsError:
            continue
        break
    return candidate


def move_beside(source: Path, name: str) -> Path:
    """Gives a file the first free name like this in its folder, and replaces nothing."""
    try:
        return _move(source, source.with_name(name))
    except OSError as error:  # a memory card or a share may have the rules of Windows, or worse
        if error.errno not in (errno.EINVAL, errno.EILSEQ, errno.ENAMETOOLONG, errno.ENOENT):
            raise
        plain = _NOT_ON_WINDOWS.sub("_", name.encode("ascii", "replace").decode())
        return _move(source, source.with_name(shortened(plain, _MOST_BYTES // 2)))


def _move(source: Path, target: Path) -> Path:
    for candidate in numbered(target):
        try:  # unlike a claim, this never shows an empty file under the name
            os.link(source, candidate)
        except FileExistsError:
            continue
        except OSError:  # not every file system has links
            source.stat()
            return source.replace(claim(target))
        break
    source.unlink()
    return candidate
