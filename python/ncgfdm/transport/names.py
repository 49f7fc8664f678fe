# SPDX-License-Identifier: GPL-3.0-or-later
"""File names from the air, made safe to store and to print."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from itertools import count
from pathlib import Path

_MOST_BYTES = 200  # leaves room for a number and ".partial"
# Windows refuses these signs, or reads a drive into them, and takes these names for devices.
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|\.$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.I)


def safe_name(data: bytes, otherwise: str) -> str:
    """One visible name within a folder, printable, that no tool takes for an option."""
    text = unicodedata.normalize("NFC", data.decode(errors="replace"))
    last = text.replace("\\", "/").rstrip("/").rpartition("/")[2]
    name = "".join(letter if letter.isprintable() else "_" for letter in last).strip()
    name = name.encode()[:_MOST_BYTES].decode(errors="ignore")
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = name.encode("ascii", "replace").decode()
    if not name.strip("."):
        return otherwise
    if sys.platform == "win32":
        name = _NOT_ON_WINDOWS.sub("_", name)
    return f"_{name}" if name[0] in ".-~" else name


def numbered(path: Path) -> Iterator[Path]:
    """The name, and then "name (2).ext" and so on."""
    yield path
    for number in count(2):
        yield path.with_name(f"{path.stem} ({number}){path.suffix}")


def claim(path: Path) -> Path:
    """Makes an empty file under the first free name. It follows no link and replaces nothing."""
    for candidate in numbered(path):
        try:
            candidate.open("xb").close()
        except FileExistsError:
            continue
        break
    return candidate
