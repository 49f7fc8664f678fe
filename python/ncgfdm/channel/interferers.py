# SPDX-License-Identifier: GPL-3.0-or-later
"""Other users of the band."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._common.arrays import Samples, complex64, float32
from .._common.checks import number
from ..bindings import kernels

_SLOPE_SHARE = 0.08  # of a band of noise, at each of its edges
_MOST_TAPS = 8191
_KAISER_BETA, _TAPS_TIMES_SLOPE = 11.2, 7.2  # for 110 dB


@dataclass(frozen=True)
class Interferer:
    """A carrier or a band of noise, steady or in pulses.

    Args:
        power_db: over the link's burst power, while it is on.
        frequency_hz: its centre, from the receiver's.
        bandwidth_hz: 0 is a carrier. Noise has all of its power within this width, and is white
            from the sample rate up.
        drift_hz_per_s: how fast its frequency moves.
        pulse_seconds, period_seconds: it is on for so long in each period. None is always.
    """

    power_db: float
    frequency_hz: float = 0
    bandwidth_hz: float = 0
    drift_hz_per_s: float = 0
    pulse_seconds: float | None = None
    period_seconds: float = 1e-3

    def __post_init__(self) -> None:
        number("power_db", self.power_db, -300, 300)
        number("frequency_hz", self.frequency_hz)
        number("bandwidth_hz", self.bandwidth_hz, 0)
        number("drift_hz_per_s", self.drift_hz_per_s)
        period = number("period_seconds", self.period_seconds, 1e-12, 1e6)
        if self.pulse_seconds is not None:
            number("pulse_seconds", self.pulse_seconds, 0, period)


@lru_cache(maxsize=16)
def _low_pass(width: float) -> Samples:
    """Of unit energy, and 110 dB down outside `width` cycles a sample."""
    length = min(math.ceil(_TAPS_TIMES_SLOPE / (_SLOPE_SHARE * width)), _MOST_TAPS) | 1
    passed = max(width - _TAPS_TIMES_SLOPE / length, 0)
    taps = np.sinc(passed * (np.arange(length) - length // 2)) * np.kaiser(length, _KAISER_BETA)
    return complex64(taps / np.linalg.norm(taps))


def interference(
    source: Interferer, burst_power: float, rate: float, key: int, position: int, count: int
) -> Samples:
    """So many samples from a position in the stream. They depend on nothing else but the key."""
    amplitude = math.sqrt(burst_power * 10 ** (source.power_db / 10))
    width = source.bandwidth_hz / rate
    samples = np.full(count, 0 if width else amplitude, np.complex64)
    if width >= 1:
        kernels.add_noise(samples, amplitude, key, position)
    elif width:
        taps = _low_pass(width)
        white = np.zeros(count + taps.size - 1, np.complex64)
        kernels.add_noise(white, amplitude, key, position)
        kernels.Fir(taps.size).filter(taps, white, samples)
    phase = key / 2**64
    if source.drift_hz_per_s:
        seconds = np.arange(position, position + count) / rate
        kernels.mix(samples, phase, 0, float32(source.drift_hz_per_s / 2 * seconds**2 % 1))
    else:
        samples *= np.complex64(np.exp(2j * np.pi * phase))
    kernels.shift(samples, source.frequency_hz / rate, position)
    if source.pulse_seconds is not None:
        period = source.period_seconds * rate
        into_period = (np.arange(position, position + count) + phase * period) % period
        samples[into_period >= source.pulse_seconds * rate] = 0
    return samples
