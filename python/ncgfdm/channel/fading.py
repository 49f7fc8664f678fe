# SPDX-License-Identifier: GPL-3.0-or-later
"""Multipath profiles and Rayleigh fading."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._common.arrays import Array, Samples, complex64

# Extended Vehicular A, as the paper lists it.
_EVA_DELAYS_NS = (0, 30, 150, 310, 370, 710, 1090, 1730, 2510)
_EVA_POWERS_DB = (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9)
_SINUSOIDS = 32


def eva_profile(sample_rate: float) -> tuple[NDArray[np.int32], Array]:
    """EVA's delays, to the nearest sample, and its powers, which sum to one."""
    powers = 10 ** (np.array(_EVA_POWERS_DB) / 10)
    delays = np.rint(np.array(_EVA_DELAYS_NS) * 1e-9 * sample_rate).astype(np.int32)
    return delays, powers / powers.sum()


class RayleighFading:
    """Independent paths with Clarke's Doppler spectrum, each a sum of sinusoids.

    The sinusoids' amplitudes are Gaussian, so a path is exactly Rayleigh at every instant. That
    holds over many draws. Within one, a path's mean power over all time is off by about 0.8 dB,
    since it has only 32 sinusoids. Scatterers lie evenly all round, with no line of sight.
    """

    def __init__(self, powers: ArrayLike, doppler_hz: float, rng: np.random.Generator) -> None:
        scale = np.sqrt(np.asarray(powers, float)[:, None] / (2 * _SINUSOIDS))
        shape = (len(scale), _SINUSOIDS)
        arrivals = np.pi * (np.arange(_SINUSOIDS) + rng.random(shape)) / _SINUSOIDS
        self._shifts_hz = doppler_hz * np.cos(arrivals)
        self._amplitudes = scale * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))

    def gains(self, seconds: ArrayLike) -> Samples:
        """A row for each time, with a gain for each path."""
        turns = np.asarray(seconds, float)[:, None, None] * self._shifts_hz
        return complex64(np.sum(self._amplitudes * np.exp(2j * np.pi * turns), axis=-1))
