# SPDX-License-Identifier: GPL-3.0-or-later
"""Rounding for a converter of few bits, with the noise moved out of the neighbouring channels."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._common.arrays import Array, Samples, decibels
from .._common.checks import integer, number, settle
from ..bindings import kernels
from .band import SKIRT, Band, toeplitz_of

MOST_DEPTH_DB = 50
#: For a signal at half its power. It lowers the noise beside the band by 3 dB or more again.
MOST_SHARED_DEPTH_DB = 62
_TAPS = 48  # as in ops.h. It takes this many to dig a notch of a fortieth of the sample rate
_POINTS = 4096
# The filter needs this long to fall, in cycles a sample, so the wanted noise falls that much
# before it must be low.
_SLOPE = 1.1 / _TAPS


@dataclass(frozen=True)
class Converter:
    """A digital-to-analogue converter, and how its driver scales a float.

    Args:
        bits: for each of I and Q.
        full_scale: the integer that the value 1 becomes. The default is the largest, such as 127.
    """

    bits: int
    full_scale: float | None = None

    def __post_init__(self) -> None:
        settle(self, bits=integer("dac_bits", self.bits, 2, 16))
        if self.full_scale is not None:
            number("full_scale", self.full_scale, self.top, self.top + 1)

    @property
    def top(self) -> int:
        return (1 << (self.bits - 1)) - 1

    def shaper(self, band: Band, depth_db: float, most_db: int = MOST_DEPTH_DB) -> kernels.Shaper:
        """With the noise beside the band `depth_db` under that within it. 0 only rounds."""
        depth_db = number("depth_db", depth_db, 0, most_db)
        return kernels.Shaper(_filters(band, depth_db), self.full_scale or self.top, self.top)

    def depth_for(self, band: Band, noise_db: float, most_db: int = MOST_DEPTH_DB) -> float:
        """The deepest shaping that keeps the noise within the band under `noise_db` of full
        scale."""
        quiet_enough = decibels(_gains_in_band(band, most_db) / (6 * self.top**2)) <= noise_db
        return int(np.flatnonzero(quiet_enough).max(initial=0))


@lru_cache(maxsize=16)
def _gains_in_band(band: Band, most_db: int) -> Array:
    """The share of the rounding noise that lands within the band, for each whole dB of depth."""
    inside = np.abs(band.offsets(_POINTS)) <= band.edge
    taps = [np.r_[1, _filters(band, depth_db)[-1]] for depth_db in range(most_db + 1)]
    return np.asarray(np.mean(np.abs(np.fft.fft(taps, _POINTS)) ** 2 * inside, axis=1))


@lru_cache(maxsize=512)
def _filters(band: Band, depth_db: float) -> Samples:
    """The error-feedback filter of each length from 0 up, without its leading 1.

    Each is the linear predictor of the reciprocal of the wanted noise spectrum. Of all filters
    that start with 1, it leaves the least noise when weighed by that reciprocal. The rows of the
    inverse Cholesky factor are the predictors of every order, backwards.
    """
    quiet = np.abs(band.offsets(_POINTS)) > max(SKIRT * band.edge - _SLOPE / 2, band.edge)
    weights = np.where(quiet, math.pow(10, depth_db / 10), 1)
    weights[band.in_notch(_POINTS, _SLOPE / 4)] = math.pow(10, depth_db / 10)
    predictors = np.linalg.inv(np.linalg.cholesky(toeplitz_of(weights, _TAPS + 1)))
    filters = np.zeros((_TAPS + 1, _TAPS), np.complex64)
    for order, row in enumerate(predictors):
        filters[order, :order] = row[:order][::-1] / row[order]
    return filters
