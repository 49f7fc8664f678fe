# SPDX-License-Identifier: GPL-3.0-or-later
"""The places in a stream that may hold a preamble."""

import math
from typing import Protocol

import numpy as np

from .._common.arrays import Array
from ..bindings import kernels
from .burst import Segments
from .layout import Layout
from .thresholds import correlation_threshold

_FALSE_ALARM_EXPONENT = 11
_BINS_FOR_A_MEDIAN = 23  # as in whitener.cc
# A median tells the signal's level while about this share of its bins lies on the signal.
_ENOUGH_ON_SIGNAL = 0.7


class Finder(Protocol):
    def find(self, segments: Segments, position: int) -> tuple[bool, int, bool]:
        """(True, the first candidate from `position` on, whether something stands out of the
        spectrum there), or (False, where to go on once there are more samples, False)."""


def finder_for(layout: Layout, max_cfo: float, size: int, antennas: int) -> Finder:
    """It whitens segments of `size` samples. `max_cfo` is in cycles a sample. Two antennas are each
    searched as one would be, and then together, for what an interferer hides from both."""
    first = _finder_at(0, layout, max_cfo, size)
    if antennas == 1:
        return first
    near = layout.preamble.period // 2
    alone = _EitherFinder(first, _finder_at(1, layout, max_cfo, size), near, False)
    return _EitherFinder(alone, ArrayFinder(layout, max_cfo), 2 * near, False)


def array_search(layout: Layout, max_cfo: float) -> kernels.ArraySearch:
    preamble, edge = layout.preamble, layout.waveform.band_edge + max_cfo / 2
    return kernels.ArraySearch(preamble.period, preamble.length, edge, _FALSE_ALARM_EXPONENT)


def _finder_at(antenna: int, layout: Layout, max_cfo: float, size: int) -> Finder:
    """Whitening removes what stands out over the band's median. Where most of the band can be
    empty, by a wide gap or a large carrier offset, that is the signal itself. A second search then
    takes its level from the subcarriers in use, at the offset where they are strongest. The first
    one stays, since the second may take a neighbour's level instead.
    """
    wf, period, length = layout.waveform, layout.preamble.period, layout.preamble.length
    threshold = correlation_threshold((length - period) / wf.oversampling, _FALSE_ALARM_EXPONENT)

    def finder(frequencies: Array) -> Finder:
        bins = (np.rint(frequencies * size) % size).astype(np.int32).ravel()
        whitener = kernels.Whitener(size, wf.band_edge + max_cfo, bins)
        return _AntennaFinder(kernels.BurstFinder(whitener, period, length, threshold), antenna)

    # From 0 to 1 across the band, and lopsided so that none lies at DC.
    places = 0.95 * (np.arange(_BINS_FOR_A_MEDIAN) + 0.05) / _BINS_FOR_A_MEDIAN + 0.025
    across_band = finder((2 * places - 1) * wf.band_edge)
    width = 2 * wf.band_edge
    if layout.share_in_use - max_cfo / width >= _ENOUGH_ON_SIGNAL:
        return across_band
    in_use = (np.flatnonzero(layout.active) - wf.subcarriers // 2) / wf.subsymbol_length
    # An offset is then wrong by at most an eighth of the width in use, or by half a bin.
    steps = math.ceil(max_cfo / max(width * layout.share_in_use / 4, 1 / size))
    offsets = np.linspace(-max_cfo, max_cfo, 2 * steps + 1)[:, None]
    on_signal = finder(in_use[(places * in_use.size).astype(int)] + offsets)
    return _EitherFinder(on_signal, across_band, period, True)


class _AntennaFinder:
    def __init__(self, kernel: kernels.BurstFinder, antenna: int) -> None:
        self._kernel, self._antenna = kernel, antenna

    def find(self, segments: Segments, position: int) -> tuple[bool, int, bool]:
        return self._kernel.find(*segments[self._antenna], position)


class ArrayFinder:
    def __init__(self, layout: Layout, max_cfo: float) -> None:
        self._kernel = array_search(layout, max_cfo)

    def find(self, segments: Segments, position: int) -> tuple[bool, int, bool]:
        (first, origin), (second, _) = segments
        return *self._kernel.find(first, second, origin, position), False


class _ResumingFinder:
    """It does not search again what lay before a candidate that was not taken."""

    def __init__(self, finder: Finder) -> None:
        self._finder, self._first, self._last = finder, 0, 0

    def find(self, segments: Segments, position: int) -> tuple[bool, int, bool]:
        start = self._last if self._first <= position < self._last else position
        result = self._finder.find(segments, start)
        self._first, self._last = position, result[1]
        return result


class _EitherFinder:
    """The candidates of one finder, and those of another that are not within `near` samples
    before them: what is left of an excised preamble times it badly. With `doubtful`, every
    candidate counts as crowded, since either finder may have taken an interferer for the signal."""

    def __init__(self, preferred: Finder, other: Finder, near: int, doubtful: bool) -> None:
        self._preferred, self._other = _ResumingFinder(preferred), _ResumingFinder(other)
        self._near, self._doubtful = near, doubtful

    def find(self, segments: Segments, position: int) -> tuple[bool, int, bool]:
        found, at, crowded = self._preferred.find(segments, position)
        other_found, other_at, other_crowded = self._other.find(segments, position)
        if other_at < at - self._near:
            return other_found, other_at, other_found and (other_crowded or self._doubtful)
        return found, at if found else min(at, other_at), found and (crowded or self._doubtful)
