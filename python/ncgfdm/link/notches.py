# SPDX-License-Identifier: GPL-3.0-or-later
"""Holes in the band, for other users."""

import warnings
from collections.abc import Iterable

import numpy as np

from .._common.arrays import Array, Samples, decibels
from .._common.checks import number
from .._common.units import with_prefix
from ..frontend.band import Band, Stretches
from ..waveform.parameters import Waveform

_MOST_NOTCHES = 16
# A signal as short as the prefix needs this many of its cycles to fall from the subcarriers into
# a notch. Where the prefix is very short, the guard stops at the second, in subcarriers.
_GUARD_CYCLES, _WIDEST_GUARD = 1.25, 8
_FFT_SIZE = 4096
_NEGLIGIBLE = 1e-4  # of the sample rate


def checked_notches(notches: Iterable[tuple[float, float]] | None, sample_rate: float) -> Stretches:
    """In hertz, from the lowest up."""
    try:
        pairs = [(low, high) for low, high in (() if notches is None else notches)]
    except (TypeError, ValueError):
        raise ValueError(
            f"notches must be pairs of hertz, like [(1.1e6, 1.3e6)], not {notches!r}"
        ) from None
    half = sample_rate / 2
    pairs = [
        (number("a notch", low, -half, half), number("a notch", high, -half, half))
        for low, high in pairs
    ]
    for low, high in pairs:
        if low >= high:
            raise ValueError(
                f"a notch goes from its lower edge to its upper, not from {with_prefix(low, 'Hz')} "
                f"to {with_prefix(high, 'Hz')}"
            )
    if len(pairs) > _MOST_NOTCHES:
        raise ValueError(f"a link has {_MOST_NOTCHES} notches at most: join some")
    for low, high in pairs:
        if any(0 < abs(edge) < min(1000, _NEGLIGIBLE * sample_rate) for edge in (low, high)):
            warnings.warn(
                f"the notch from {low:g} Hz to {high:g} Hz looks like a slip of unit: its edges "
                "are in hertz, as in (1.1e6, 1.3e6)",
                stacklevel=2,
            )
    return tuple(sorted(set(pairs)))


def _guard(wf: Waveform) -> float:
    return min(_GUARD_CYCLES / max(wf.cp_length, 1), _WIDEST_GUARD / wf.subsymbol_length)


def emptied_by(notches: Stretches, wf: Waveform) -> Array:
    """Which subcarriers carry nothing. The notches are in cycles a sample."""
    spacing, guard = 1 / wf.subsymbol_length, _guard(wf)
    centres = (np.arange(wf.subcarriers) - wf.subcarriers // 2) * spacing
    emptied = np.zeros(wf.subcarriers, bool)
    for low, high in notches:  # a subcarrier at the very limit stays, whatever the rounding
        emptied |= (centres > low - guard + 1e-9) & (centres < high + guard - 1e-9)
    return emptied


def notches_that_empty(empty: Array, wf: Waveform, dc_subcarriers: int) -> Stretches:
    """The reverse of `emptied_by`. It leaves out the gap at DC, and any run that is too short for
    a notch."""
    spacing, guard = 1 / wf.subsymbol_length, _guard(wf)
    carriers = np.flatnonzero(empty) - wf.subcarriers // 2
    notches = []
    for run in np.split(carriers, np.flatnonzero(np.diff(carriers) > 1) + 1):
        if run.size and 2 * np.abs(run).max() > dc_subcarriers:
            low, high = (run[0] - 0.7) * spacing + guard, (run[-1] + 0.7) * spacing - guard
            if run[0] == -(wf.subcarriers // 2):
                low = max(min(low, high - spacing), -0.5)
            if run[-1] == (wf.subcarriers - 1) // 2:
                high = min(max(high, low + spacing), 0.5)
            notches += [(float(low), float(high))] * bool(low < high)
    return tuple(notches)


def shallowest_db(samples: Samples, band: Band) -> float:
    """How far the highest part of any notch lies under the band, in bursts of this length."""
    segments = np.pad(samples, (0, -samples.size % _FFT_SIZE)).reshape(-1, _FFT_SIZE)
    density = np.mean(np.abs(np.fft.fft(segments * np.kaiser(_FFT_SIZE, 14))) ** 2, axis=0)
    level = np.median(density[np.abs(band.offsets(_FFT_SIZE)) < band.edge])
    return float(decibels(level / density[band.in_notch(_FFT_SIZE, 0.5 / _FFT_SIZE)].max()))
