# SPDX-License-Identifier: GPL-3.0-or-later
"""Peak reduction that leaves the spectrum as it was."""

import math
from functools import lru_cache

import numpy as np

from .._common.arrays import complex64, float32
from ..bindings import kernels
from .band import Band, toeplitz_of

_FRACTIONS, _TAPS = 4, 16  # as in peak_canceller.h
_PULSE_SYMBOLS = 112  # a pulse's length, in periods of the occupied band
_LONGEST_PULSE = 448
# The pulses together lie about 28 dB under the signal, and must stay under a leakage of −100 dB.
# Each step is (where it starts in band edges, its weight in dB against power in the band).
_STOP_WEIGHTS = ((1.0, 20), (1.03, 50), (1.07, 85))
_NOTCH_WEIGHT_DB = 70
# A pulse squeezed against a burst's end needs more energy. Past this it would do more harm than
# the peak.
_MOST_ENERGY = 30
# The peak that leaves each error in the band, for a Gaussian signal.
_ERRORS_DB, _PEAKS_DB = (-49, -41, -34, -28), (10, 9, 8, 7)


def peak_for_error(error_db: float) -> float:
    """The lowest peak, from 7 to 10 dB, whose reduction adds no more than this error."""
    return math.ceil(2 * float(np.interp(error_db, _ERRORS_DB, _PEAKS_DB))) / 2


@lru_cache(maxsize=8)
def peak_canceller(band: Band, shortest_burst: int) -> kernels.PeakCanceller:
    """Each pulse has the value 1 at its peak and the least weighted energy. Near a burst's ends
    it lies to one side, so that the burst grows no longer."""
    length = min(round(_PULSE_SYMBOLS / (2 * band.edge)), _LONGEST_PULSE, shortest_burst)
    points = 1 << (32 * length).bit_length()
    weights = np.ones(points)
    for start, weight_db in _STOP_WEIGHTS:
        weights[np.abs(band.offsets(points)) > start * band.edge] = 10 ** (weight_db / 10)
    weights[band.in_notch(points, 0.01 * band.edge)] = 10 ** (_NOTCH_WEIGHT_DB / 10)

    time = (
        np.arange(1 - _TAPS // 2, _TAPS // 2 + 1)
        - (np.arange(_FRACTIONS)[:, None] - 1) / _FRACTIONS
    )
    interpolators = np.sinc(time) * np.i0(6 * np.sqrt(1 - (2 * time / (_TAPS + 1)) ** 2)) / np.i0(6)
    readings = np.zeros((length, _FRACTIONS, length + _TAPS))
    for position in range(length):
        readings[position, :, position + 1 : position + 1 + _TAPS] = interpolators
    readings = readings[..., _TAPS // 2 : -_TAPS // 2].reshape(-1, length)

    pulses = np.linalg.solve(toeplitz_of(weights, length), readings.T).T
    gains = np.sum(pulses * readings, axis=1).real  # one over the weighted energy
    pulses *= ((gains * _MOST_ENERGY > gains.max()) / gains)[:, None]
    gate = math.cos(math.pi * band.edge / 2) ** 2  # Bernstein's bound
    return kernels.PeakCanceller(float32(interpolators), complex64(pulses), length, gate)
