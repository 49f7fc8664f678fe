# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrum masks."""

import csv
import errno
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._common.arrays import Array
from .._common.checks import choice, number, settle
from .._common.text import read_text
from .._common.units import parse_hertz
from .mask_table import HIGHEST_LEVEL_DB, parse_table
from .slips import refuse_slip

Stretch = tuple[float, float]
SpanLike = Stretch | float | str | None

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
    "tvws": (((3, 0), (3, -55.4), (9, -55.4)), 1e6),  # to the far side of the next channel
}
_NAMED_RESOLUTION_HZ = 100e3  # each of them is measured in this
# A limit lower than this counts inside the band too: there the band is wider than the mask.
_IN_BAND_DB = -3
# A last level that begins with a step has not been seen until the view reaches this far past it.
_PAST_A_STEP = 1.05


def _span_from(span: SpanLike) -> Stretch | str | None:
    if isinstance(span, str):
        if (word := span.strip().lower()) in ("", "whole", "seen"):
            return word if word == "seen" else None
        try:
            span = tuple(map(parse_hertz, word.split(":"))) if ":" in word else parse_hertz(word)  # type: ignore[assignment]
        except ValueError:
            raise ValueError(
                f"a mask's span is a width such as 20M, a stretch such as -4M:10M, or 'seen', "
                f"and not {span!r}"
            ) from None
    if span is None:
        return None
    if not isinstance(span, Iterable):
        span = -number("a mask's span", span, 0) / 2, span / 2
    edges = [number("a mask's span", edge) for edge in span]
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise ValueError("a mask's span goes from its lower edge to its upper, as in -4M:10M")
    return edges[0], edges[1]


@dataclass(frozen=True)
class Mask:
    """A limit on the spectrum outside the band, in dB over the level inside it.

    Points are joined by straight lines, and the outermost level holds from there on. Two points
    at one offset make a step. A mask with no negative offset applies to both sides.

    Args:
        points: (offset from the centre, level in dB).
        unit: of the offsets: "edges" for multiples of the band edge, or "hz".
        notches: (low, high, level in dB): limits on stretches of their own, in hertz.
        span: what is to be judged. With None, a pass needs every point of the mask in view. A
            width, or (low, high) from the centre, is in hertz. "seen" is whatever is in view.
        resolution_hz: the bandwidth in which its limits are meant to be measured, if it has one.
    """

    points: Iterable[tuple[float, float]]
    unit: str = "edges"
    notches: Iterable[tuple[float, float, float]] = ()
    span: SpanLike = None
    resolution_hz: float | None = None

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
        settle(self, notches=notches, span=_span_from(self.span))
        if self.resolution_hz is not None:
            settle(self, resolution_hz=number("a mask's resolution_hz", self.resolution_hz, 1e-9))
        if not points and not notches:
            raise ValueError("a mask needs at least one row of offset and level")
        # Outward on each side, so that a step goes from its higher level to its lower.
        points.sort(key=lambda point: (abs(point[0]), -point[1]))
        settle(self, points=tuple(points), unit=choice("unit", self.unit, ("edges", "hz")))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Mask":
        """Reads a table of offset and level (docs/spectrum.md)."""
        try:
            points, unit, notches, resolution_hz = parse_table(read_text(Path(path), _MOST_BYTES))
            return cls(points, unit, notches, None, resolution_hz)
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def named(cls, name: str) -> "Mask":
        """ "802.11a", "802.11g", "802.11p-c" and "802.11p-d" for 20 MHz, "802.11p-c-10" and
        "802.11p-d-10" for 10 MHz, or "tvws" for 6 MHz of US TV white space."""
        points, hertz = NAMED_MASKS[choice("a mask's name", name, NAMED_MASKS)]
        return cls(
            [(offset * hertz, level) for offset, level in points],
            "hz",
            resolution_hz=_NAMED_RESOLUTION_HZ,
        )

    def within(self, span: SpanLike) -> "Mask":
        """The same mask with another `span`."""
        return replace(self, span=span)

    def limit_db(self, frequency_hz: Array, band_edge_hz: float) -> Array:
        """The limit at each frequency, or NaN where there is none."""
        limit = np.full(frequency_hz.shape, np.nan)
        for side, offsets, levels in self._sides(band_edge_hz):
            here = side * frequency_hz > 0
            limit[here] = np.interp(np.abs(frequency_hz[here]), offsets, levels, left=np.nan)
        limit[(np.abs(frequency_hz) <= band_edge_hz) & (limit > _IN_BAND_DB)] = np.nan
        if self.unit == "edges":
            limit[np.abs(frequency_hz) <= band_edge_hz] = np.nan
        for low, high, level in self.notches:
            inside = (frequency_hz >= low) & (frequency_hz <= high)
            limit[inside] = np.fmin(limit[inside], level)
        if isinstance(self.span, tuple):
            limit[(frequency_hz < self.span[0]) | (frequency_hz > self.span[1])] = np.nan
        return limit

    def stretches_hz(self, band_edge_hz: float) -> list[Stretch]:
        """What must be in view for a pass: each side out to its last point, or to the end of the
        `span`, and each notch."""
        stretches = [(low, high) for low, high, _ in self.notches]
        for side, offsets, _ in self._sides(band_edge_hz):
            start = max(offsets[0], band_edge_hz * (self.unit == "edges"))
            is_step = offsets.size < 2 or offsets[-1] <= max(offsets[-2], start)
            stop = max(offsets[-1], start) * (_PAST_A_STEP if is_step else 1)
            stop = np.inf if isinstance(self.span, tuple) else stop
            stretches.append((start, stop) if side > 0 else (-stop, -start))
        first, last = self.span if isinstance(self.span, tuple) else (-np.inf, np.inf)
        within = [(float(max(low, first)), float(min(high, last))) for low, high in stretches]
        return sorted((low, high) for low, high in within if low <= high)

    def _sides(self, band_edge_hz: float) -> Iterator[tuple[int, Array, Array]]:
        """(−1 or 1, distances from the centre in hertz, levels) of each side that has points."""
        offsets, levels = np.array(self.points, float).reshape(-1, 2).T
        offsets = offsets * (band_edge_hz if self.unit == "edges" else 1)
        for side in (-1, 1):
            rows = side * offsets >= 0 if (offsets < 0).any() else slice(None)
            if levels[rows].size:
                yield side, np.abs(offsets[rows]), levels[rows]


def reach_hz(mask: Mask | None, band_edge_hz: float) -> float:
    """How far from the centre a measurement must go."""
    return float(np.abs(mask.stretches_hz(band_edge_hz) if mask else []).max(initial=0))


def refuse_slips(mask: Mask, bandwidth_hz: float) -> None:
    """Refuses a mask whose numbers make sense beside this band only in another unit."""
    last = max((abs(offset) for offset, _ in mask.points), default=0)
    if mask.unit == "hz":
        refuse_slip("the mask's last offset", last, bandwidth_hz)
    for low, high, _ in mask.notches:
        refuse_slip("the edge of the mask's notch", max(low, high, key=abs), bandwidth_hz)
    if isinstance(mask.span, tuple):
        refuse_slip("the mask's span", mask.span[1] - mask.span[0], bandwidth_hz)


def mask_from(mask: Mask | str | os.PathLike[str] | None, span: SpanLike = None) -> Mask | None:
    """A mask, the path of its table, or its name. A file wins over a name. A `span` replaces the
    mask's own."""
    checked = _span_from(span)
    if not mask:
        return None
    return _found(mask) if span is None else _found(mask).within(checked)


def _found(mask: Mask | str | os.PathLike[str]) -> Mask:
    if isinstance(mask, Mask):
        return mask
    if not Path(mask).exists():
        if str(mask).lower() in NAMED_MASKS:
            return Mask.named(str(mask))
        raise FileNotFoundError(
            errno.ENOENT, f"No such file, nor one of the masks {', '.join(NAMED_MASKS)}", str(mask)
        )
    return Mask.read(mask)
