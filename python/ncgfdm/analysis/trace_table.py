# SPDX-License-Identifier: GPL-3.0-or-later
"""Traces as bench analysers save them: some lines of settings, then a row for each point."""

import csv
import math
import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._common.units import parse_hertz
from .resolution import RESOLUTION_WORDS

#: Each with its number in the file.
Lines = list[tuple[int, str]]

FEWEST_POINTS = 20
_LOWEST_BARE_HZ = 1e5
_HIGHEST_DB = 500
_UNIT = r"[kmg]?hz|db[\w/]*|[munpμ]?[vw]"
_NUMBER = r"[-+]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?"
_CELL = re.compile(rf"({_NUMBER})\s*({_UNIT}|[kmg])?")
_HERTZ = re.compile(r"(?<![a-z])(?<!db/)(?<!db[mcw]/)(?<!dbfs/)[kmg]?hz(?![a-z])")
_FREQUENCY_HEADING = re.compile(rf"freq|stimulus|^[fx]\b|{_HERTZ.pattern}")
_LEVEL_HEADING = re.compile(r"level|ampl?\b|amplitude|power|trace|magn|psd|(?<![a-z])db|^y\b")
_OTHER_HEADING = re.compile(r"limit|mask|margin|phase|[rv]bw|time(?!.?av)|index|^(no|nr|n|point)\b")
# A line about one of these names a unit that is not the axis's.
_SETTING = re.compile(rf"{RESOLUTION_WORDS}|vbw|bandwidth|\bbw\b|span|step|marker")
_MINIMUM = re.compile(r"(?<![a-z])(?:min(?:imum|.?hold|.?peak|h)?|neg[a-z]*.?peak)(?![a-z])")
_STATED_MINIMUM = re.compile(r"\W*(?:trace.?(?:mode|type)|detector)\W+(?:min|neg)")
_HIDES_PEAKS = "its levels are minima, which hide what breaks a mask: save an average or a maximum"
_STATED_UNIT = re.compile(r"(?:freq\w*|x[- _]?(?:axis )?units?)[^a-z\d]*([kmg]?hz)[^\d]*$")
_LINEAR = re.compile(
    r"(?:y[- _]?(?:axis )?units?|data:\(unit|level|amplitude|power)[^a-z\d]*"
    r"(?:[munpμ]?[vw]|volts?|watts?)\b"
)
_LINEAR_UNIT = re.compile(r"(?:^|[(\[/_ ])(?:[munpμ]?[vw]|volts?|watts?)[)\]]?$")


def damaged(number: int, line: str, wanted: str = "a frequency and a level") -> ValueError:
    return ValueError(f"line {number} ({line.strip()[:60]!r}) is not {wanted}")


def refuse_absurd(number: int, line: str, levels: Array) -> None:
    """Some programs write a level such as −999 where they measured nothing."""
    if (absurd := levels[np.abs(levels) >= _HIGHEST_DB]).size:
        raise ValueError(
            f"line {number} ({line.strip()[:60]!r}) has {absurd[0]:g} in place of a level in dB: "
            "if nothing was measured there, delete such rows"
        )


def value_of(text: str, decimal: str | None = None) -> float:
    """With a decimal point or comma, and any mark between thousands. A single mark before three
    digits is a decimal one, unless `decimal` is the other."""
    whole = re.fullmatch(r"([-+]?[1-9]\d{0,2}([,.'])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?", text)
    if whole and (whole[3] or text.count(whole[2]) > 1 or whole[2] not in (decimal or ".,")):
        text = text.replace(whole[2], "")
    return float(text.replace(",", "."))


def _cells(line: str) -> list[str]:
    """In their places, but for a unit in a cell of its own, which joins its number."""
    line = re.sub(r"(?<=\d) (?=\d{3}\b)", "", line) if re.search(r"[;\t]", line) else line
    mark = next((mark for mark in ";\t|" if mark in line.strip()), None)
    if mark is None and (
        "," not in line
        or re.search(r"^[^,]*\d(,\d+)?( \w+)? +[-+\d]+,\d|^\S+,\d+( \w+)? +[-+\d]", line)
    ):
        parts = re.split(r"\s+(?![(\[/])", line.strip())
    else:
        parts = next(csv.reader([line], delimiter=mark or ",", skipinitialspace=True))
    cells: list[str] = []
    for part in (part.strip().strip("\"'").strip() for part in parts):
        if cells and re.fullmatch(_UNIT, part) and re.fullmatch(_NUMBER, cells[-1]):
            cells[-1] += part
        elif re.fullmatch(rf"{_NUMBER}(\s+{_NUMBER})+", part):  # a tinySA's further traces
            cells += part.split()
        else:
            cells.append(part)
    return cells


class _Row(NamedTuple):
    number: int
    line: str
    cells: list[str]
    #: NaN where a cell is no number. One that has a unit of frequency is in hertz.
    values: list[float]
    units: list[str]

    @classmethod
    def of(cls, number: int, line: str) -> "_Row":
        try:
            cells = _cells(line.lstrip("#! "))
        except csv.Error:
            cells = []
        matches = [_CELL.fullmatch(cell) for cell in cells]
        plain = (
            re.fullmatch(r"[-+]?\d+([.,])(?!\d{3}$)\d+", match[1]) for match in matches if match
        )
        decimal = next((found[1] for found in plain if found), None)
        values, units = [], []
        for match in matches:
            unit = (match and match[2]) or ""
            try:
                value = value_of(match[1], decimal) if match else math.nan
            except ValueError:
                value = math.nan
            is_hertz = re.fullmatch(r"[kmg]?hz|[kmg]", unit)
            values.append(value * parse_hertz(f"1{unit}") if is_hertz else value)
            units.append("hz" if is_hertz else unit)
        return cls(number, line, cells, values, units)

    @property
    def is_comment(self) -> bool:
        return bool(re.match(r"\s*(!|#(?![a-z/0]+[!?]|n/a))", self.line)) or not any(self.cells)

    @property
    def start(self) -> int | None:
        """The column of its first number, if there is another straight after that."""
        numbers = [at for at, value in enumerate(self.values) if math.isfinite(value)]
        filled = [at for at, cell in enumerate(self.cells) if cell]
        if len(numbers) < 2 or filled.index(numbers[1]) > filled.index(numbers[0]) + 1:
            return None
        return numbers[0]

    def at(self, column: int) -> float:
        return self.values[column] if column < len(self.values) else math.nan


def read_table(lines: Lines) -> tuple[Array, Array]:
    """(hertz from the lowest up, dB) of the first trace."""
    everything = [_Row.of(number, line) for number, line in lines]
    rows = [row for row in everything if not row.is_comment]
    runs = [
        list(run)
        for start, run in groupby(range(len(rows)), lambda at: rows[at].start)
        if start is not None
    ]
    run = next((run for run in runs if len(run) >= FEWEST_POINTS), max(runs, key=len, default=[]))
    if len(run) < 2:
        return np.empty(0), np.empty(0)
    points = [rows[at] for at in run]
    above = [row for row in everything if row.number < points[0].number]
    table = np.array([[row.at(at) for at in range(len(points[1].cells))] for row in points])
    headings = _headings(above, points[1])
    x, y = _columns(table, headings, points[1].units)
    for row in points:
        if not math.isfinite(row.at(x) + row.at(y)):
            raise damaged(row.number, row.line)
    _refuse_broken_ends(rows, run, x, y)

    units = {row.units[y] for row in points} | {headings[y]}
    if any(map(_LINEAR_UNIT.search, units)) or any(_LINEAR.search(row.line) for row in above):
        raise ValueError("the levels are in volts or watts: save them in dBm")
    if any(_STATED_MINIMUM.match(row.line) for row in above):
        raise ValueError(_HIDES_PEAKS)
    _refuse_unclear_marks(points, x)
    stated = [
        found[1]
        for row in above
        if (found := _STATED_UNIT.search(row.line)) and not _SETTING.search(row.line[: found.end()])
    ]
    # A heading whose words could not be matched to the columns may still name one unit.
    loose = [
        unit
        for row in above[-1:]
        if not re.search(r"\d", row.line)
        for unit in _HERTZ.findall(_SETTING.split(row.line)[0])
    ]
    unit = next(iter(_HERTZ.findall(headings[x])[::-1] + stated[::-1] + loose), None)
    bare = np.array([not row.units[x] for row in points])
    if unit is None and 0 < np.abs(table[bare, x]).max(initial=0) < _LOWEST_BARE_HZ:
        raise ValueError("the frequencies are too low for hertz: head them 'Frequency (MHz)'")
    frequency_hz = table[:, x] * np.where(bare, parse_hertz(f"1{unit or 'hz'}"), 1)
    way = 1 if np.median(np.diff(frequency_hz)) > 0 else -1
    if (back := np.flatnonzero(way * np.diff(frequency_hz) <= 0)).size:
        row = points[back[0] + 1]
        raise damaged(row.number, row.line, "further on: a trace needs frequencies in order")
    for at in np.flatnonzero(np.abs(table[:, y]) >= _HIGHEST_DB):
        refuse_absurd(points[at].number, points[at].line, table[at : at + 1, y])
    return frequency_hz[::way], table[::way, y]


def _refuse_unclear_marks(points: list[_Row], x: int) -> None:
    """Beside a level of −50,25 the frequency 915.000 was read as thousands. But programs mix their
    marks, so some row must show that it is so."""
    numbers = [found[1] for row in points if (found := _CELL.fullmatch(row.cells[x]))]
    if not all(re.fullmatch(r"[-+]?\d+[.,]\d{3}|[-+]?\d+", text) for text in numbers):
        return
    for row, text in zip(points, numbers, strict=True):
        hertz = parse_hertz(f"1{row.cells[x][len(text) :].strip()}")
        if not math.isclose(row.at(x), float(text.replace(",", ".")) * hertz):
            raise ValueError(
                f"line {row.number} ({row.line.strip()[:60]!r}): {text} could be a decimal or "
                "thousands. Use one decimal mark in all columns, and none between thousands"
            )


def _headings(above: list[_Row], point: _Row) -> list[str]:
    """For each column. A row of names may have a row of units under it."""
    filled = [at for at, cell in enumerate(point.cells) if cell]
    headings = [""] * len(point.cells)
    for row in [row for row in above if any(row.cells)][:-3:-1]:
        if not all(map(math.isnan, row.values)):  # a setting
            break
        names = [cell for cell in row.cells if cell]
        if _SETTING.search(row.line) and not re.search("freq", row.line) and len(names) <= 2:
            continue
        if len(names) == len(filled) > 1:
            places = dict(zip(filled, names, strict=True))
        elif 1 < len(names) <= len(row.cells) == len(headings):
            places = dict(enumerate(row.cells))
        else:
            continue
        for at, name in places.items():
            headings[at] = f"{name} {headings[at]}".strip()
        if not all(re.fullmatch(rf"\W*({_UNIT})?\W*", name) for name in names):
            break
    return headings


def _columns(table: Array, headings: list[str], units: list[str]) -> tuple[int, int]:
    """(the frequency's, the level's). Headings and units decide, and failing them the numbers."""
    filled = [at for at in range(table.shape[1]) if np.isfinite(table[:, at]).mean() > 0.5]
    steps = {at: np.diff(table[np.isfinite(table[:, at]), at]) for at in filled}
    ordered = [at for at in filled if abs(np.sign(steps[at]).mean()) > 0.8]
    counts = [at for at in ordered if (steps[at] == 1).all() and table[0, at] in (0, 1)]
    large = [
        at for at in filled if np.nanmax(np.abs(table[:, at])) >= _HIGHEST_DB and at not in counts
    ]
    usable = [at for at in filled if not _OTHER_HEADING.match(headings[at])]
    named = [at for at in usable if _FREQUENCY_HEADING.search(headings[at]) or units[at] == "hz"]
    named = [at for at in named if at in ordered or not _LEVEL_HEADING.search(headings[at])]
    axes = [at for at in usable if at in ordered and at not in counts]
    axes = [at for at in axes if at in large] or axes or [at for at in usable if at in large]
    if not named and not axes:
        raise ValueError("no column holds frequencies in order: head one 'Frequency (Hz)'")
    x = (named or axes)[0]
    if not named and any(at in large and (table[:, at] != table[:, x]).any() for at in axes):
        raise ValueError("several columns could be the frequency: head one 'Frequency (Hz)'")
    # What counts the rows or the time, in even steps, stands before the frequency.
    rest = [at for at in usable if at != x and at not in named + counts]
    rest = [at for at in rest if at > x] + [at for at in rest[::-1] if at < x and at not in ordered]
    if rest and not (rest := [at for at in rest if not _MINIMUM.search(headings[at])]):
        raise ValueError(_HIDES_PEAKS)
    rest = [at for at in rest if steps[at].any()] or rest  # what never changes is a setting
    levels = [at for at in rest if _LEVEL_HEADING.search(headings[at]) or "db" in units[at]]
    if not rest:
        raise ValueError("no column holds levels: head one 'Level (dBm)'")
    return x, (levels or rest)[0]


def _buried(row: _Row, column: int) -> list[float]:
    """The numbers among the words of a cell."""
    words = "".join(row.cells[column : column + 1])
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", words)]


def _refuse_broken_ends(rows: list[_Row], run: list[int], x: int, y: int) -> None:
    """A damaged row ends the run of good ones, and must not pass for the trace's end."""
    for edge, inner, way in ((run[0], run[1], -1), (run[-1], run[-2], 1)):
        step = rows[edge].at(x) - rows[inner].at(x)
        beyond = [(n, rows[edge + n * way]) for n in (1, 2) if 0 <= edge + n * way < len(rows)]
        goes_on = any(
            abs(value - rows[edge].at(x) - n * step) < 0.6 * abs(step)
            for n, row in beyond
            for value in [*row.values, *_buried(row, x)]
        )
        if not beyond:
            continue
        row = beyond[0][1]
        # A setting such as "Points,601" has a number where a level would be, but a positive one.
        has_level = row.at(y) < 0 and not re.search(r"[a-z]{4}|ref", "".join(row.cells))
        if goes_on or has_level or (way > 0 and re.match(r"""[\s"']*[-+\d]""", row.line)):
            raise damaged(row.number, row.line)
