# SPDX-License-Identifier: GPL-3.0-or-later
"""Logs of many sweeps, which are averaged in power: rtl_power's, hackrf_sweep's and QtTinySA's."""

import re
from collections import defaultdict

import numpy as np

from .._common.arrays import Array, decibels
from .trace_table import Lines, damaged, refuse_absurd, value_of

# A spreadsheet may have rewritten the date in any form. The group is what parts the cells.
_DATE_AND_TIME = re.compile(
    r"""[^:#]{5,40}?\b\d+:\d+(?::\d+(?:\.\d+)?)?(?: ?[ap]m)?["']?\s*?([,;\t|]| (?=[^,;]*$))"""
)
_START_AND_STOP = re.compile(r"\bstart\W+([\d.e+]+)\W+stop\W+([\d.e+]+)\W.*\bpoints\W+(\d+)")
# What C's printf makes of the logarithm of nothing, on each system.
_NO_LEVEL = re.compile(r"[-+]?(nan(\(\w*\))?|inf|1\.#\w*)")
_MOST_TITLE_LINES = 20


def _values(text: str, mark: str) -> Array:
    """NaN for a level that was not measured. Raises ValueError for anything else."""
    text = text.strip(f" {mark}")
    cells = text.split(None if mark == " " else mark)
    try:
        values = np.array(cells, float)
    except ValueError:
        cells = [cell.strip(" \"'") for cell in cells]
        values = np.array(
            [np.nan if _NO_LEVEL.fullmatch(cell) else value_of(cell) for cell in cells]
        )
    return np.where(np.isfinite(values), values, np.nan)


def _mean_db(sweeps: Array) -> Array:
    """Of each column."""
    counts = np.sum(~np.isnan(sweeps), axis=0)
    total = np.nansum(10 ** (np.minimum(sweeps, 1000) / 10), axis=0)
    return np.asarray(decibels(total / np.where(counts, counts, np.nan)))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") or not re.search(r"\w", line)


def read_hops(lines: Lines) -> tuple[Array, Array] | None:
    """Rows of date, time, low, high, step, samples and levels, in any order. None for a file of
    another kind."""
    if not any(_hop(line) for _, line in lines[:_MOST_TITLE_LINES]):
        return None
    hops: defaultdict[tuple[float, float, int], list[Array]] = defaultdict(list)
    for number, line in lines:
        is_title = not hops and not _DATE_AND_TIME.match(line)
        if hop := _hop(line):
            first_hz, step_hz, levels = hop
            refuse_absurd(number, line, levels)
            hops[first_hz, step_hz, levels.size].append(levels)
        # A sweeper that is stopped leaves half a row.
        elif not (is_title or _is_comment(line) or number == lines[-1][0]):
            raise damaged(number, line, "a whole row of rtl_power or hackrf_sweep")
    if (
        hop
        and not re.search(r"[.,]\d\d\W*$", line)
        and re.search(r"[.,]\d\d\W*$", lines[-2:][0][1])
    ):
        levels[-1] = np.nan  # cut within its last number
    steps = [step_hz for _, step_hz, _ in hops]
    if max(steps) > 1.01 * min(steps):
        raise ValueError("its rows have bins of different widths, so their levels do not compare")
    frequency_hz = np.concatenate([first + step * np.arange(size) for first, step, size in hops])
    level_db = np.concatenate([_mean_db(np.array(sweeps)) for sweeps in hops.values()])
    order = np.argsort(frequency_hz)
    frequency_hz, level_db = frequency_hz[order], level_db[order]
    # Where hops overlap, the higher level stands.
    bins = np.rint((frequency_hz - frequency_hz[0]) / min(steps) + 0.01)
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    return frequency_hz[starts], np.fmax.reduceat(level_db, starts)


def _hop(line: str) -> tuple[float, float, Array] | None:
    """(the first bin's frequency, the step, the levels), if the line is a whole row."""
    if not (start := _DATE_AND_TIME.match(line)):
        return None
    try:
        values = _values(line[start.end() :], start[1])
    except ValueError:
        return None
    if values.size < 5 or not 0 < values[2] <= 1.01 * (values[1] - values[0]):
        return None
    low, high, step_hz, levels = values[0], values[1], values[2], values[4:]
    bins = round((high - low) / step_hz)
    # The step has only two decimals, so with narrow bins it does not give their number exactly.
    slack = int(bins * 0.005 / step_hz + 0.5)
    if not bins - slack <= levels.size <= bins + slack + 3:
        return None
    if levels.size <= bins and not slack:  # hackrf_sweep's bins fill the stretch
        return low + step_hz / 2, (high - low) / bins, levels
    if bins == 1:
        return (low + high) / 2, step_hz, levels[:1]
    # rtl_power's first bin is centred on the low edge, and it writes the last one twice.
    return low, (high - low) / (levels.size - 1 if slack else bins), levels[:-1]


def read_columns_of_sweeps(lines: Lines) -> tuple[Array, Array] | None:
    """A line that gives the start, the stop and the points, and then a row for each point, with a
    column for each sweep. None for a file of another kind."""
    titles = (
        re.search(r"each_column", line) and _START_AND_STOP.search(line)
        for _, line in lines[:_MOST_TITLE_LINES]
    )
    at, title = next(((at, title) for at, title in enumerate(titles) if title), (0, None))
    if not title:
        return None
    mark = next((mark for mark in ";\t|," if mark in lines[at][1]), " ")
    rows: list[Array] = []
    for number, line in lines[at + 1 :]:
        if _is_comment(line):
            continue
        try:
            rows.append(_values(line, mark))
        except ValueError:
            raise damaged(number, line, "a row of levels") from None
        refuse_absurd(number, line, rows[-1])
        if rows[-1].size != rows[0].size:
            raise damaged(number, line, f"a row of {rows[0].size} levels, as the first is")
    start_hz, stop_hz, points = value_of(title[1]), value_of(title[2]), int(title[3])
    if len(rows) != points or not start_hz < stop_hz:
        raise ValueError(
            f"its first line gives {points} rising frequencies, and {len(rows)} rows follow"
        )
    return np.linspace(start_hz, stop_hz, points), _mean_db(np.array(rows).T)
