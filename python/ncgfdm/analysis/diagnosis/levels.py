# SPDX-License-Identifier: GPL-3.0-or-later
"""What the values of samples show, at any scale: a converter's limits, a limiter and an AGC."""

import math
from statistics import NormalDist

import numpy as np

from ..._common.arrays import Array, Samples
from ...bindings import kernels

_AT_LIMIT, _NEAR_LIMIT = 0.998, 0.96  # of the extreme value
_FEWEST_AT_LIMIT = 8
# A signal that only toggles a converter's lowest bits has few values too, and small ones.
_FEW_VALUES, _LOWEST_BITS = 8, 0.05
_MOST_SAMPLES = 1 << 15  # for a statistic
# The power's mean square over its squared mean: 2 for a Gaussian signal, and 1.7 with the deepest
# cut of its peaks that a transmitter makes.
_LIMITED = 1.58
_SQUARED, _OBLONG = 0.07, 0.15
_STEADIED = 0.5


def finite(samples: Samples) -> Samples:
    copy = np.empty_like(samples)
    kernels.copy_finite(samples, copy)
    return copy


def scaled(samples: Samples) -> Samples:
    """A finite copy whose peak is 1, so that no power overflows."""
    copy = finite(samples)
    parts = copy.view(np.float32)
    if peak := np.abs(parts).max(initial=0):
        parts /= peak
    return copy


def rows_of(values: Array, length: int) -> Array:
    return values[: values.size // length * length].reshape(-1, length)


def loud_part(samples: Samples, length: int, with_edges: bool = False) -> Samples:
    """The stretches of this length that hold a burst, or all of them if none stands out."""
    rows = rows_of(samples, length)
    if len(rows) < 2:
        return samples
    power = np.mean(np.abs(rows) ** 2, axis=1)
    middle = math.sqrt(float(np.percentile(power, 10)) * float(np.sort(power)[-2]))
    usual = np.median(power[power >= max(middle, 1e-3 * np.sort(power)[-2])])
    loud = (power >= 0.6 * usual) & (power <= usual / 0.6)
    if with_edges:
        loud = np.convolve(loud, np.ones(3))[1:-1] > 0
    return np.asarray(rows[loud].ravel()) if loud.any() else samples


def at_limit(samples: Samples) -> Array:
    """Which values of I and Q a converter has clipped. A Gaussian signal thins out towards its
    extremes, and a clipped one piles up there. The samples must be finite."""
    parts = samples.view(np.float32)
    found = np.zeros(parts.size, bool)
    if np.abs(parts).max(initial=0) < _LOWEST_BITS and np.unique(parts[:4096]).size <= _FEW_VALUES:
        return found
    for values in (parts, -parts):
        if (peak := values.max(initial=0)) <= 0:
            continue
        piled = values >= _AT_LIMIT * peak
        count = np.count_nonzero(piled)
        next_step = np.max(values, where=~piled, initial=0)
        near = np.count_nonzero(values >= min(_NEAR_LIMIT * peak, next_step)) - count
        if count >= _FEWEST_AT_LIMIT and count > 1.5 * near + 3 * math.sqrt(near):
            found |= piled
    return found


def clipped_share(limited: Array, length: int) -> float:
    """Of the values in the bursts that clip, however much silence lies between them."""
    rows = rows_of(limited, min(2 * length, max(limited.size, 1)))
    if not rows.any():
        return 0.0
    shares = rows.mean(axis=1)
    return float(shares[shares >= 0.25 * shares.max()].mean())


def clipping_snr_db(share: float) -> float:
    """What is left of a Gaussian signal, by Bussgang's theorem, if so many values are clipped."""
    if share < 1e-6:
        return math.inf
    share = min(share, 0.99)
    limit = NormalDist().inv_cdf(1 - share / 2)
    power = 1 - share - 2 * limit * NormalDist().pdf(limit) + limit**2 * share
    return 10 * math.log10((1 - share) ** 2 / (power - (1 - share) ** 2))


def is_steadied(bursts: Samples, width: float) -> bool:
    """Whether a fast AGC has acted: the power of long stretches then varies less than that of
    short ones implies. A limiter has no memory, and leaves their ratio alone. `width` is the
    band's, in cycles a sample."""
    short = max(round(4 / width), 1)
    sums = rows_of(np.abs(bursts).astype(float) ** 2, short).sum(axis=1)
    for count in (8, 32, 64):
        if len(longer := rows_of(sums, count).sum(axis=1)) < 40:
            return False
        spread, implied = (np.ptp(np.percentile(x, [15, 85])) for x in (longer, sums))
        if spread < _STEADIED * implied * math.sqrt(count):
            return True
    return False


def impropriety(bursts: Samples) -> float:
    """0 if I and Q are alike and independent, and 1 if either tells the other."""
    centred = bursts.astype(complex) - bursts.mean()
    return float(abs(np.sum(centred**2)) / max(np.sum(np.abs(centred) ** 2), 1e-300))


def is_squared(bursts: Samples) -> bool:
    """Whether I and Q were clipped before a filter or a mixer smeared the limits. The cloud of
    samples is then still square, which puts a line into the spectrum of their fourth power."""
    fourth = bursts[:_MOST_SAMPLES].astype(complex) ** 4
    if fourth.size < 1024 or not (total := np.abs(fourth).sum()):
        return False
    if impropriety(bursts[:_MOST_SAMPLES]) > _OBLONG:  # which gives such a line too
        return False
    lines = np.abs(np.fft.fft(fourth, 2 * _MOST_SAMPLES))
    return bool(lines.max() > max(_SQUARED * total, 5 * math.sqrt(np.percentile(lines**2, 90))))


def is_limited(bursts: Samples) -> bool:
    """Whether the envelope is far flatter than a multicarrier signal's."""
    power = np.abs(bursts[:_MOST_SAMPLES]).astype(float) ** 2
    return power.size >= 1024 and bool(np.mean(power**2) < _LIMITED * power.mean() ** 2)


def has_dropout(samples: Samples, length: int) -> bool:
    """Whether a run of zeros this long interrupts them, as when a source fills what it lost. A
    signal that fades under a converter's lowest step has such runs too, but nears them slowly."""
    filled = np.count_nonzero(rows_of(samples, length), axis=1) / length
    return bool((filled == 0).any() and np.count_nonzero(filled > 0.8) >= 2) and (
        np.count_nonzero((filled > 0) & (filled < 0.5)) <= 4
    )
