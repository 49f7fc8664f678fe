# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrum masks."""

import csv
import errno
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._common.arrays import Array
from .._common.checks import choice, number, settle
from .._common.text import read_text
from .mask_table import HIGHEST_LEVEL_DB, parse_table

_MOST_BYTES = 1 << 20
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
        notches: (low, high, level in dB): limits on stretches of their own, in hertz.
    """

    points: Iterable[tuple[float, float]]
    unit: str = "edges"
    notches: Iterable[tuple[float, float, float]] = ()

    def __post_init__(self) -> None:
        points = [
            (
                number("a mask's offset", offset),
                number("a mask's level", level, -400, HIGHEST_LEVEL_DB),
            )
            for offset, level in self.points
        ]
        notches = tuple(
            (
                number("a notch", low),
                number("a notch's upper edge", high, low),
                number("a notch's level", level, -400, HIGHEST_LEVEL_DB),
            )
            for low, high, level in self.notches
        )
        settle(self, notches=notches)
        if not points and not notches:
            raise ValueError("a mask needs at least one row of offset and level")
        # Outward on each side, so that a step goes from its higher level to its lower.
        points.sort(key=lambda point: (abs(point[0]), -point[1]))
        settle(self, points=tuple(points), unit=choice("unit", self.unit, ("edges", "hz")))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Mask":
        """Reads a table of offset and level (docs/spectrum.md)."""
        try:
            return cls(*parse_table(read_text(Path(path), _MOST_BYTES)))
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
        offsets, levels = np.array(self.points, float).reshape(-1, 2).T
        offsets = offsets * (band_edge_hz if self.unit == "edges" else 1)
        limit = np.full(frequency_hz.shape, np.nan)
        for side in (-1, 1):
            rows = side * offsets >= 0 if (offsets < 0).any() else slice(None)
            here = side * frequency_hz > 0
            if levels[rows].size:
                limit[here] = np.interp(
                    np.abs(frequency_hz[here]), np.abs(offsets[rows]), levels[rows], left=np.nan
                )
        limit[(np.abs(frequency_hz) <= band_edge_hz) & (limit > _IN_BAND_DB)] = np.nan
        if self.unit == "edges":
            limit[np.abs(frequency_hz) <= band_edge_hz] = np.nan
        for low, high, level in self.notches:
            inside = (frequency_hz >= low) & (frequency_hz <= high)
            limit[inside] = np.fmin(limit[inside], level)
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
