# SPDX-License-Identifier: GPL-3.0-or-later
"""The places in a stream that may hold a preamble."""

import math
from typing import Protocol

import numpy as np

from .._common.arrays import Array, Samples
from ..bindings import kernels
from .layout import Layout
from .thresholds import correlation_threshold

_FALSE_ALARM_EXPONENT = 11
_BINS_FOR_A_MEDIAN = 23  # as in whitener.cc
# A median tells the signal's level while about this share of its bins lies on the signal.
_ENOUGH_ON_SIGNAL = 0.7


class Finder(Protocol):
    def find(self, samples: Samples, origin: int, position: int, /) -> tuple[bool, int, bool]:
        """(True, the first candidate from `position` on, whether something stands out of the
        spectrum there), or (False, where to go on once there are more samples, False)."""


def finder_for(layout: Layout, max_cfo: float, size: int) -> Finder:
    """It whitens segments of `size` samples. `max_cfo` is in cycles a sample.

    Whitening removes what stands out over the band's median. Where most of the band can be empty,
    by a wide gap or a large carrier offset, that is the signal itself. A second search then takes
    its level from the subcarriers in use, at the offset where they are strongest. The first one
    stays, since the second may take a neighbour's level instead.
    """
    wf, period, length = layout.waveform, layout.preamble.period, layout.preamble.length
    threshold = correlation_threshold((length - period) / wf.oversampling, _FALSE_ALARM_EXPONENT)

    def finder(frequencies: Array) -> kernels.BurstFinder:
        bins = (np.rint(frequencies * size) % size).astype(np.int32).ravel()
        whitener = kernels.Whitener(size, wf.band_edge + max_cfo, bins)
        return kernels.BurstFinder(whitener, period, length, threshold)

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
    return _EitherFinder(_ResumingFinder(on_signal), _ResumingFinder(across_band), period)


class _ResumingFinder:
    """It does not search again what lay before a candidate that was not taken."""

    def __init__(self, finder: Finder) -> None:
        self._finder, self._first, self._last = finder, 0, 0

    def find(self, samples: Samples, origin: int, position: int, /) -> tuple[bool, int, bool]:
        start = self._last if self._first <= position < self._last else position
        result = self._finder.find(samples, origin, start)
        self._first, self._last = position, result[1]
        return result


class _EitherFinder:
    """The candidates of one finder, and those of another that are not within `near` samples
    before them: what is left of an excised preamble times it badly. Every candidate counts as
    crowded, since either finder may have taken an interferer for the signal's level."""

    def __init__(self, preferred: Finder, other: Finder, near: int) -> None:
        self._preferred, self._other, self._near = preferred, other, near

    def find(self, samples: Samples, origin: int, position: int, /) -> tuple[bool, int, bool]:
        found, at, _ = self._preferred.find(samples, origin, position)
        other_found, other_at, _ = self._other.find(samples, origin, position)
        if other_at < at - self._near:
            return other_found, other_at, other_found
        return found, at if found else min(at, other_at), found
