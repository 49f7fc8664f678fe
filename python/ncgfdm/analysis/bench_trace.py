# SPDX-License-Identifier: GPL-3.0-or-later
"""Traces as bench analysers save them: some lines of settings, then frequency and level."""

import math
import re
import unicodedata
from itertools import groupby
from pathlib import Path

import numpy as np

from .._common.arrays import Array
from .._common.text import read_text
from .._common.units import parse_hertz

_MOST_BYTES = 32 << 20
_FEWEST_POINTS = 20
_CELL = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*([kmg]?hz|db\w*)?")
_UNIT = re.compile(r"(?:freq\w*|x[- _]?(?:axis )?units?)[^a-z\d]*([kmg]?hz)[^\d]*$")
_LINEAR = re.compile(r"(?:y[- _]?(?:axis )?units?|level|amplitude|power)[^a-z\d]*[mu]?[vw]\b")


def _point(line: str) -> tuple[float, float] | None:
    """A frequency that has its own unit is in hertz."""
    parted = re.search(r"[;\t]|\d,\d+\s+[-+\d]", line)  # and then a comma is a decimal one
    cells = re.split(
        r"[;\t]|\s+(?=[-+\d])" if parted else r",|\s+(?=[-+\d])", line.replace('"', "")
    )
    matches = [_CELL.fullmatch(cell.strip()) for cell in cells if cell.strip()][:2]
    if len(matches) < 2 or not matches[0] or not matches[1]:
        return None
    frequency, level = (float(match[1].replace(",", ".")) for match in (matches[0], matches[1]))
    unit = matches[0][2] or ""
    return frequency * (parse_hertz(f"1{unit}") if unit.endswith("hz") else 1), level


def _rows(path: Path) -> tuple[list[tuple[float, float]], str | None]:
    """(the first trace's points, their unit of frequency if one is named)."""
    text = unicodedata.normalize("NFKC", read_text(path, _MOST_BYTES)).lower().replace("−", "-")
    lines = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line and line[0] not in "#!"]
    parsed = [_point(line) for _, line in lines]
    runs = [
        list(run) for found, run in groupby(range(len(lines)), lambda i: bool(parsed[i])) if found
    ]
    run = next((run for run in runs if len(run) >= _FEWEST_POINTS), max(runs, key=len, default=[]))
    points = [point for i in run if (point := parsed[i])]
    if len(points) < 2:
        return points, None

    def continues(index: int, frequency: float) -> bool:
        """Whether that line starts with about that frequency."""
        cell = _CELL.match(lines[index][1].strip('"')) if 0 <= index < len(lines) else None
        known = parsed[index] if cell else None
        start = known[0] if known else float(cell[1].split(",")[0]) if cell else math.nan
        return abs(start - frequency) < 0.6 * abs(step)

    step = points[1][0] - points[0][0]
    for edge, way, frequency in ((run[0], -1, points[0][0]), (run[-1], 1, points[-1][0])):
        cut_short = way > 0 and edge + 1 < len(lines) and re.match(r"[-+\d]", lines[edge + 1][1])
        if cut_short or any(continues(edge + n * way, frequency + n * way * step) for n in (1, 2)):
            number, line = lines[edge + way]
            raise ValueError(
                f"{path}: line {number} ({line[:60]!r}) is not a frequency and a level"
            )
    unit = None
    for _, line in lines[: run[0]]:
        if _LINEAR.search(line):
            raise ValueError(f"{path}: the levels are in volts or watts: save them in dBm")
        unit = found[1] if (found := _UNIT.search(line)) else unit
    return points, "hz" if "hz" in lines[run[0]][1] else unit


def read_trace(path: Path) -> tuple[Array, Array]:
    """(hertz in even steps, dB) of the first trace in a file."""
    points, unit = _rows(path)
    if len(points) < _FEWEST_POINTS:
        raise ValueError(
            f"{path} holds no trace: it needs {_FEWEST_POINTS} rows of frequency and level"
        )
    frequency, level_db = np.array(points if points[0][0] < points[-1][0] else points[::-1]).T
    if not (
        np.isfinite(frequency).all()
        and (np.diff(frequency) > 0).all()
        and np.abs(level_db).max() < 500
    ):
        raise ValueError(f"{path}: a trace needs frequencies in order, and then levels in dB")
    if unit is None and np.abs(frequency).max() < 1e5:
        raise ValueError(
            f"{path}: the frequencies are too low for hertz: head them 'Frequency (MHz)'"
        )
    even = np.linspace(frequency[0], frequency[-1], frequency.size)
    return even * parse_hertz(f"1{unit or 'hz'}"), np.interp(even, frequency, level_db)
