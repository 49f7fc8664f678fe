# SPDX-License-Identifier: GPL-3.0-or-later
"""The traces that analysers and sweepers save, on an even axis."""

import math
import re
import unicodedata
from pathlib import Path

import numpy as np

from .._common.arrays import Array
from .._common.text import read_text
from .resolution import stated_resolution_hz
from .sweep_logs import read_columns_of_sweeps, read_hops
from .trace_table import FEWEST_POINTS, read_table

_MOST_BYTES = 128 << 20
_MOST_POINTS = 1 << 22
_MOST_SETTINGS = 200  # lines
_HOLE_STEPS = 1.75  # a gap this many times those beside it is a hole
_ROUNDING_STEPS = 0.4  # a single missing point moves some others by half a step


def read_trace(path: Path) -> tuple[Array, Array, float]:
    """(hertz in even steps, dB, the resolution bandwidth) of the first trace in a file. A hole in
    it is NaN, and so is a bandwidth that it does not state."""
    text = unicodedata.normalize("NFKC", read_text(path, _MOST_BYTES)).lower()
    text = text.replace("\0", "").replace("\x1a", "").replace("−", "-").replace("–", "-")
    if "hz" in text:
        text = re.sub(r"(?<![a-z])([kmg])[ _.]hz", r"\1hz", text)
    text = re.sub(r"db(?:\(([munpμ]?[vw])\)| ([munpμ]?[vw])\b)", r"db\1\2", text)
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    try:
        frequency_hz, level_db = (
            read_hops(lines) or read_columns_of_sweeps(lines) or read_table(lines)
        )
        measured = ~np.isnan(level_db)
        if measured.sum() < FEWEST_POINTS:
            raise ValueError(
                f"it holds no trace, which needs {FEWEST_POINTS} frequencies with levels"
            )
        stated = (stated_resolution_hz(line) for _, line in lines[:_MOST_SETTINGS])
        return *_evenly(frequency_hz, level_db), next(filter(None, stated), math.nan)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _evenly(frequency_hz: Array, level_db: Array) -> tuple[Array, Array]:
    """Uneven points come from a logarithmic sweep, from segments and from hops. No peak is lost
    between the even ones, and no hole is bridged."""
    (first, last), gaps = frequency_hz[[0, -1]], np.diff(frequency_hz)
    even = np.linspace(first, last, frequency_hz.size)
    if np.abs(frequency_hz - even).max() < _ROUNDING_STEPS * (even[1] - even[0]):
        return even, level_db
    beside = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, 5, "reflect"), 5)
    usual = np.maximum(np.median(beside[:-6], axis=1), np.median(beside[6:], axis=1))
    step_hz = max(np.percentile(usual, 10), (last - first) / _MOST_POINTS)
    even = np.linspace(first, last, round((last - first) / step_hz) + 1)
    levels = np.interp(even, frequency_hz, level_db)
    gap = np.clip(np.searchsorted(frequency_hz, even) - 1, 0, gaps.size - 1)
    levels[(gaps > _HOLE_STEPS * usual)[gap]] = np.nan
    nearest = np.rint((frequency_hz - first) / (even[1] - even[0])).astype(int)
    levels[nearest] = np.nan
    np.fmax.at(levels, nearest, level_db)
    return even, levels
