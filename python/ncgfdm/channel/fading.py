# SPDX-License-Identifier: GPL-3.0-or-later
"""The gains of paths that fade, between every pair of antennas."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Array, Samples, complex64
from .._common.checks import number

_SINUSOIDS = 32
_LIGHT_KMH = 299_792_458 * 3.6
_LOWEST_CARRIER_HZ = 1e5  # less than this is a number of megahertz or gigahertz
_SIGHT_COSINE = math.sqrt(0.5)  # the line of sight lies at 45° to the motion
_GLIDE_SECONDS = 0.1  # which moves a gain no faster than 2.5 Hz of Doppler does


def doppler_hz(speed_kmh: float, carrier_hz: float) -> float:
    """The highest Doppler shift when one end moves at this speed."""
    if 0 < number("carrier_hz", carrier_hz, 0) < _LOWEST_CARRIER_HZ:
        raise ValueError(
            f"carrier_hz is {carrier_hz:g} Hz, too little to be meant: give it in hertz, as in "
            f"{carrier_hz:g}e{9 if carrier_hz < 100 else 6}"
        )
    return number("speed_kmh", speed_kmh, 0) * float(carrier_hz) / _LIGHT_KMH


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
        self.shifts_hz = doppler_hz * np.cos(arrivals)
        self.amplitudes = scale * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))

    def gains(self, seconds: ArrayLike) -> Samples:
        """A row for each time, with a gain for each path."""
        turns = np.asarray(seconds, float)[:, None, None] * self.shifts_hz
        return complex64(np.sum(self.amplitudes * np.exp(2j * np.pi * turns), axis=-1))


def _correlator(angles: Array, antennas: int) -> Array:
    """For each angle, the Cholesky factor of the correlations sin(angle)^|i − j|. It leaves the
    first antenna's gain as it is."""
    apart = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    factor: Array = np.sin(angles)[:, None, None] ** np.abs(apart) * (apart >= 0)
    factor[:, :, 1:] *= np.cos(angles)[:, None, None]
    return factor


class AntennaFading:
    """Each path between each pair of antennas, correlated by the Kronecker model, with a line of
    sight on the first path.

    Its clock is the distance travelled, in wavelengths, so a new speed makes no jump. A new
    correlation or K factor is reached gradually.

    Args:
        first: the index of the path that has the line of sight.
        sight: the line of sight's phase, as a gain for each (receive, transmit) antenna.
    """

    def __init__(self, powers: Array, first: int, sight: Array, rng: np.random.Generator) -> None:
        pairs = [RayleighFading(powers, 1, rng) for _ in range(sight.size)]
        shape = (*sight.shape, powers.size, _SINUSOIDS)
        self._cosines = np.reshape([pair.shifts_hz for pair in pairs], shape)
        self._amplitudes = np.reshape([pair.amplitudes for pair in pairs], shape)
        self._first, self._sight = first, sight * math.sqrt(powers[first])
        # The correlations and the line of sight's amplitude, each as the angle whose sine it is.
        self._angles = self._aims = np.zeros(3)
        self._aimed_at = 0.0
        self._step, self._advances = 0.0, np.empty((0, 0))

    def aim(self, correlation: tuple[float, float], k_db: float | None, seconds: float) -> None:
        """From this time on. `correlation` is at the transmitter and at the receiver."""
        sight = 0 if k_db is None else math.atan(10 ** (k_db / 20))
        aims = np.array([*np.arcsin(correlation), sight])
        self._angles = self._angles_at(np.array([seconds]))[:, 0] if seconds else aims
        self._aims, self._aimed_at = aims, seconds

    def gains(self, wavelengths: float, step: float, seconds: Array) -> Samples:
        """By receive antenna, transmit antenna, time and path. The first time is at so many
        wavelengths, and each further one a `step` on."""
        rows = seconds.size
        if step != self._step or rows > self._advances.shape[-2]:
            turns = step * np.arange(rows)[:, None] * self._cosines[..., None, :]
            self._step, self._advances = step, np.exp(2j * np.pi * turns)
        phasors = self._amplitudes * np.exp(2j * np.pi * wavelengths * self._cosines)
        gains = (self._advances[..., :rows, :] @ phasors[..., None])[..., 0].swapaxes(2, 3)
        sending, receiving, sight = self._angles_at(seconds)
        outputs, inputs = self._sight.shape
        if inputs > 1 and sending.any():
            gains = np.einsum("nat,rtnp->ranp", _correlator(sending, inputs), gains)
        if outputs > 1 and receiving.any():
            gains = np.einsum("nar,rtnp->atnp", _correlator(receiving, outputs), gains)
        if sight.any():
            turning = np.exp(2j * np.pi * _SIGHT_COSINE * (wavelengths + step * np.arange(rows)))
            gains[..., self._first] *= np.cos(sight)
            gains[..., self._first] += self._sight[..., None] * np.sin(sight) * turning
        return complex64(gains)

    def _angles_at(self, seconds: Array) -> Array:
        share = np.clip((seconds - self._aimed_at) / _GLIDE_SECONDS, 0, 1)
        angles: Array = self._angles[:, None] + (self._aims - self._angles)[:, None] * share
        return angles
