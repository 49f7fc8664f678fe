# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrum masks, and the small tables in which people keep them."""

import csv
import errno
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._checks import choice, number, settle
from .._text import read_text
from .._units import parse_hertz

_MOST_BYTES = 1 << 20
_MOST_BAND_EDGES = 100
_HIGHEST_LEVEL_DB = 10
_NUMBER = r"[-+]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?"
_OFFSET = re.compile(rf"±?\s*({_NUMBER})\s*(x|×|[kmg]?hz|[kmg])?")
_LEVEL = re.compile(rf"({_NUMBER})\s*(?:db[cr]?)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//")  # but not a spreadsheet's #REF!
_OFFSET_HEADING = re.compile(r"offset|freq|hz|edge")
_LEVEL_HEADING = re.compile(r"level|limit|atten|db|psd")


_WIFI = ((9, 0), (11, -20), (20, -28), (30, -40))
_CLASS_C = ((9, 0), (10, -26), (11, -32), (20, -40), (30, -50))
_CLASS_D = ((9, 0), (10, -35), (11, -45), (20, -55), (30, -65))
#: (megahertz from the centre, dB), and what a unit of those offsets is in hertz.
NAMED_MASKS = {
    "802.11a": (_WIFI, 1e6),
    "802.11g": (_WIFI, 1e6),
    "802.11p-c": (_CLASS_C, 1e6),
    "802.11p-d": (_CLASS_D, 1e6),
    "802.11p-c-10": (_CLASS_C, 0.5e6),
    "802.11p-d-10": (_CLASS_D, 0.5e6),
    "tvws": (((3, 0), (3, -55.4)), 1e6),
}
# A limit lower than this counts inside the band too: there the band is wider than the mask.
_IN_BAND_DB = -3


@dataclass(frozen=True)
class Mask:
    """A limit on the spectrum outside the band, in dB over the level inside it.

    Points are joined by straight lines, and the outermost level holds from there on. Two points
    at one offset make a step. A mask with no negative offset applies to both sides.

    Args:
        points: (offset from the centre, level in dB).
        unit: of the offsets: "edges" for multiples of the band edge, or "hz".
    """

    points: Iterable[tuple[float, float]]
    unit: str = "edges"

    def __post_init__(self) -> None:
        points = [
            (
                number("a mask's offset", offset),
                number("a mask's level", level, -400, _HIGHEST_LEVEL_DB),
            )
            for offset, level in self.points
        ]
        if not points:
            raise ValueError("a mask needs at least one row of offset and level")
        # Outward on each side, so that a step goes from its higher level to its lower.
        points.sort(key=lambda point: (abs(point[0]), -point[1]))
        settle(self, points=tuple(points), unit=choice("unit", self.unit, ("edges", "hz")))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Mask":
        """Reads a table of offset and level (docs/spectrum.md)."""
        try:
            return _parse(read_text(Path(path), _MOST_BYTES))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def named(cls, name: str) -> "Mask":
        """ "802.11a", "802.11g", "802.11p-c" and "802.11p-d" for 20 MHz, "802.11p-c-10" and
        "802.11p-d-10" for 10 MHz, or "tvws" for 6 MHz of US TV white space."""
        points, hertz = NAMED_MASKS[choice("a mask's name", name, NAMED_MASKS)]
        return cls([(offset * hertz, level) for offset, level in points], "hz")

    def limit_db(self, frequency_hz: Array, band_edge_hz: float) -> Array:
        """The limit at each frequency, or NaN where there is none."""
        offsets, levels = np.array(self.points).T
        offsets = offsets * (band_edge_hz if self.unit == "edges" else 1)
        limit = np.full(frequency_hz.shape, np.nan)
        for side in (-1, 1):
            rows = side * offsets >= 0 if offsets.min() < 0 else slice(None)
            here = side * frequency_hz > 0
            if levels[rows].size:
                limit[here] = np.interp(
                    np.abs(frequency_hz[here]), np.abs(offsets[rows]), levels[rows], left=np.nan
                )
        limit[(np.abs(frequency_hz) <= band_edge_hz) & (limit > _IN_BAND_DB)] = np.nan
        if self.unit == "edges":
            limit[np.abs(frequency_hz) <= band_edge_hz] = np.nan
        return limit


def mask_from(mask: Mask | str | os.PathLike[str] | None) -> Mask | None:
    """A mask, the path of its table, or its name. A file wins over a name."""
    if not mask:
        return None
    if isinstance(mask, Mask):
        return mask
    if not Path(mask).exists():
        if str(mask).lower() in NAMED_MASKS:
            return Mask.named(str(mask))
        raise FileNotFoundError(
            errno.ENOENT, f"No such file, nor one of the masks {', '.join(NAMED_MASKS)}", str(mask)
        )
    return Mask.read(mask)


def _cells(line: str) -> list[str]:
    line = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)", "", line)  # a spreadsheet's thousands
    line = unicodedata.normalize("NFKC", line).lower().replace("−", "-").replace("–", "-")
    delimiter = next((mark for mark in "\t;|" if mark in line.strip()), None)
    if (
        delimiter is None
        and "," in line
        and not re.fullmatch(r"\s*[^\s,]+(,\d\S*)?( \w+)? +[-+]?\d+(,\d+)?( \w+)?\s*", line)
    ):
        delimiter = ","
    if delimiter is None:  # spaces part the columns, but not a number from its unit
        cells = re.split(r"\s+(?![(\[]|(?:x|×|[kmg]?hz|[kmg]|db[cr]?)(?:\s|$))", line.strip())
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell for cell in (cell.strip().strip("\"'").strip() for cell in cells) if cell]


def _value(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{text} could be a decimal or thousands: write it with a point, or with no comma"
        )
    if (
        re.fullmatch(r"[-+]?\d{1,3}([,.']\d{3})(\1|[,.']\d{3})+", text)
        and len(set(re.sub(r"[-+\d]", "", text))) == 1
    ):
        return float(re.sub(r"[,.']", "", text))
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text} is not a number") from None


def _parse(text: str) -> Mask:
    heading: list[str] = []
    rows: list[tuple[float, str, float]] = []
    for line_number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        cells = _cells(_COMMENT.split(line)[0])
        if not any(re.search(r"\w", cell) for cell in cells):
            continue
        numeric = [bool(_OFFSET.fullmatch(cell) or _LEVEL.fullmatch(cell)) for cell in cells]
        # A row whose offset is damaged must not pass for a title.
        has_level = len(cells) > 1 and numeric[1] and (len(heading) > 1 or cells[1].startswith("-"))
        if not rows and not numeric[0] and not has_level:
            is_heading = any(
                _OFFSET_HEADING.search(cell) or _LEVEL_HEADING.search(cell) for cell in cells
            )
            heading = cells if is_heading else heading
            continue
        try:
            if sum(numeric) != 2 or not all(numeric[:2]):
                raise ValueError(
                    "a row must be an offset and a level, like '1.1, -60' or '2.2 MHz, -60'"
                )
            rows.append(_row(cells[:2], heading))
        except ValueError as error:
            raise ValueError(f"line {line_number} ({line.strip()!r}): {error}") from None

    units = {unit for offset, unit, _ in rows if offset and unit}
    bare = [abs(offset) for offset, unit, _ in rows if offset and not unit]
    if bare and units == {"hz"} and min(bare) <= _MOST_BAND_EDGES:
        raise ValueError("some offsets have a unit and some none: give each its unit")
    units |= {"edges" if offset <= _MOST_BAND_EDGES else "hz" for offset in bare}
    if len(units) > 1:
        raise ValueError("the offsets mix hertz and multiples of the band edge: use one of them")
    return Mask([(offset, level) for offset, _, level in rows], units.pop() if units else "edges")


def _row(cells: list[str], heading: list[str]) -> tuple[float, str, float]:
    """(offset, its unit or "", level)."""
    if (
        len(heading) >= 2
        and not _OFFSET_HEADING.search(heading[0])
        and _OFFSET_HEADING.search(heading[1])
    ):
        cells, heading = cells[::-1], [heading[1], heading[0]]
    offset, level = _OFFSET.fullmatch(cells[0]), _LEVEL.fullmatch(cells[1])
    if not offset or not level:
        raise ValueError("the offset comes first, and then the level in dB")
    titles = " ".join(heading)
    if "dbm" in titles:
        raise ValueError("levels must be relative to the level in the band, in dB and not dBm")
    level_db = -abs(_value(level[1])) if "atten" in titles else _value(level[1])
    if level_db > _HIGHEST_LEVEL_DB:
        raise ValueError(
            f"levels are relative to the band, so write {-level_db:g}, or head the column "
            "'attenuation'"
        )
    titled = re.search(r"(?<![a-z])[kmg]?hz", heading[0]) if heading else None
    unit = offset[2] or (titled[0] if titled else "")
    if unit in ("", "x", "×"):
        return _value(offset[1]), "edges" if unit else "", level_db
    return _value(offset[1]) * parse_hertz(f"1{unit}"), "hz", level_db
