# SPDX-License-Identifier: GPL-3.0-or-later
"""Traces as bench analysers save them: some lines of settings, then frequency and level."""

import re
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._text import read_text
from .._units import parse_hertz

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


def read_trace(path: Path) -> tuple[Array, Array]:
    """(hertz in even steps, dB) of the first trace in a file."""
    points: list[tuple[float, float]] = []
    unit = None
    lines = [
        line.strip() for line in read_text(path, _MOST_BYTES).lower().replace("−", "-").splitlines()
    ]
    for index, line in enumerate(lines):
        if not line or line[0] in "#!":
            continue
        if point := _point(line):
            unit = "hz" if "hz" in line else unit
            points.append(point)
        elif len(points) < _FEWEST_POINTS and not re.match(
            r"[-+\d]", line if len(points) > 1 else ""
        ):
            if _LINEAR.search(line):
                raise ValueError(f"{path}: the levels are in volts or watts: save them in dBm")
            unit = found[1] if (found := _UNIT.search(line)) else unit
            points = []
        elif re.match(r"[-+\d]", line) or (
            index + 1 < len(lines)
            and _point(lines[index + 1])
            and "trace" not in line
            and (_point(lines[index + 1]) or (0,))[0] > points[-1][0]
        ):
            raise ValueError(
                f"{path}: line {index + 1} ({line[:60]!r}) is not a frequency and a level"
            )
        else:
            break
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
