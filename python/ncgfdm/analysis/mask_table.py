# SPDX-License-Identifier: GPL-3.0-or-later
"""The small tables in which people keep masks."""

import contextlib
import csv
import re
import unicodedata
from collections.abc import Iterator

from .._common.units import parse_hertz
from .resolution import RESOLUTION_WORDS, stated_resolution_hz

_MOST_BAND_EDGES = 100
HIGHEST_LEVEL_DB = 10
_NUMBER = r"[-+]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?"
_OFFSET = re.compile(rf"±?\s*({_NUMBER})\s*(x|×|[kmg]?hz|[kmg])?")
_LEVEL = re.compile(rf"({_NUMBER})\s*(?:db[cr]?)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//")  # but not a spreadsheet's #REF!
_OFFSET_HEADING = re.compile(r"offset|freq|hz|edge")
_LEVEL_HEADING = re.compile(r"level|limit|atten|db|psd")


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


@contextlib.contextmanager
def _at_line(line_number: int, line: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"line {line_number} ({line.strip()!r}): {error}") from None


def parse_table(
    text: str,
) -> tuple[list[tuple[float, float]], str, list[tuple[float, float, float]], float | None]:
    """A Mask's points, unit, notches and resolution."""
    resolution_hz = None
    heading: list[str] = []
    rows: list[tuple[float, str, float]] = []
    notches: list[tuple[float, float, float]] = []
    for line_number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        cells = _cells(_COMMENT.split(line)[0])
        if not any(re.search(r"\w", cell) for cell in cells):
            continue
        if re.match(rf"\W*({RESOLUTION_WORDS})", line.lower()):  # its unit is not the offsets'
            resolution_hz = stated_resolution_hz(_COMMENT.split(line)[0]) or resolution_hz
            continue
        if (
            len(cells) == 2
            and re.fullmatch(r".*\d.*:.*\d.*", cells[0])
            and _LEVEL.fullmatch(cells[1])
        ):
            with _at_line(line_number, line):
                (low, unit, level), (high, other, _) = (
                    _row([edge.strip(), cells[1]], heading) for edge in cells[0].split(":", 1)
                )
                if (unit != "hz" and abs(low) <= _MOST_BAND_EDGES and low) or (
                    other != "hz" and abs(high) <= _MOST_BAND_EDGES and high
                ):
                    raise ValueError("a notch needs hertz, like '1.1M:1.3M, -80'")
                notches.append((low, high, level))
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
        with _at_line(line_number, line):
            if sum(numeric) != 2 or not all(numeric[:2]):
                raise ValueError(
                    "a row must be an offset and a level, like '1.1, -60' or '2.2 MHz, -60'"
                )
            rows.append(_row(cells[:2], heading))

    units = {unit for offset, unit, _ in rows if offset and unit}
    bare = [abs(offset) for offset, unit, _ in rows if offset and not unit]
    if bare and units == {"hz"} and min(bare) <= _MOST_BAND_EDGES:
        raise ValueError("some offsets have a unit and some none: give each its unit")
    units |= {"edges" if offset <= _MOST_BAND_EDGES else "hz" for offset in bare}
    if len(units) > 1:
        raise ValueError("the offsets mix hertz and multiples of the band edge: use one of them")
    if bare and not any(unit for _, unit, _ in rows) and max(bare) < 1:
        raise ValueError(
            "bare offsets are multiples of the band edge, and these all lie inside the band: "
            "give their unit, as in a heading 'offset (MHz)'"
        )
    return (
        [(offset, level) for offset, _, level in rows],
        units.pop() if units else "edges",
        notches,
        resolution_hz,
    )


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
    if re.search(r"db\w*\s*(/|per )\s*\w*hz", titles):
        raise ValueError(
            "levels must be relative to the level in the band, and not a density such as dBc/Hz: "
            "add 10·log10 of the signal's bandwidth in that unit to each"
        )
    if absolute := re.search(r"db(fs|w|[uμµ]v|v)\b", titles):
        raise ValueError(f"levels must be relative to the level in the band, and not {absolute[0]}")
    if "dbm" in titles:
        raise ValueError("levels must be relative to the level in the band, in dB and not dBm")
    level_db = -abs(_value(level[1])) if "atten" in titles else _value(level[1])
    if level_db > HIGHEST_LEVEL_DB:
        raise ValueError(
            f"levels are relative to the band, so write {-level_db:g}, or head the column "
            "'attenuation'"
        )
    titled = re.search(r"(?<![a-z])(?:([kmg])[ _.]?)?hz", heading[0]) if heading else None
    unit = offset[2] or (f"{titled[1] or ''}hz" if titled else "")
    if unit in ("", "x", "×"):
        return _value(offset[1]), "edges" if unit else "", level_db
    return _value(offset[1]) * parse_hertz(f"1{unit}"), "hz", level_db
