# SPDX-License-Identifier: GPL-3.0-or-later
"""A change of sample rate by any ratio, with no delay."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Samples, float32
from ..bindings import kernels

_PHASES = 512  # straight lines between this many leave an error near −115 dB
_FINEST_RATIO = 1 << 30


@lru_cache(maxsize=16)
def _bank(phases: int, passband: float, stopband: float, depth_db: float) -> NDArray[np.float32]:
    """Kaiser-windowed sincs, a row for each fraction of a sample from 0 to 1."""
    half = 4 * math.ceil((depth_db - 8) / (14.36 * (stopband - passband)) / 8)
    time = np.arange(1 - half, half + 1) - np.linspace(0, 1, phases + 1)[:, None]
    beta, width = 0.1102 * (depth_db - 8.7), passband + stopband
    window = np.i0(beta * np.sqrt(1 - (time / half) ** 2)) / np.i0(beta)
    # The window's ends step down to zero, so that the first and the last row are the same filter.
    return float32(width * np.sinc(width * time) * window * (np.abs(time) < half))


class Resampler:
    """Output n is the input at the time n/ratio. How the stream is cut changes no bit of it.

    Args:
        ratio: samples out for each one in.
        passband, stopband: the filter's edges, in cycles an input sample.
    """

    def __init__(
        self, ratio: float, passband: float, stopband: float, depth_db: float = 112
    ) -> None:
        self._step, self._unit = (
            Fraction(1 / ratio).limit_denominator(_FINEST_RATIO).as_integer_ratio()
        )
        phases = math.ceil(_PHASES * min(2 * stopband, 1))
        self._bank = _bank(min(phases, self._unit), passband, stopband, depth_db)
        self._taps: int = self._bank.shape[1]
        #: How many input samples past its own time an output needs.
        self.reach = self._taps // 2
        self.reset()

    def reset(self) -> None:
        """Starts a new stream, from silence."""
        self._held = np.zeros(self.reach - 1, np.complex64)
        self._time = 0  # of the next output, past the first sample held, in steps of 1/unit

    def process(self, samples: Samples) -> Samples:
        held = np.concatenate([self._held, samples])
        room = (held.size - self._taps + 1) * self._unit - self._time
        out = np.empty(max(-(-room // self._step), 0), np.complex64)
        kernels.change_rate(held, self._bank, self._taps, self._time, self._step, self._unit, out)
        self._time += out.size * self._step
        used = min(self._time // self._unit, held.size)
        self._held, self._time = held[used:], self._time - used * self._unit
        return out

    def whole(self, burst: Samples) -> Samples:
        """A burst on its own, with all that the filter spreads to either side: the result starts
        `reach` input samples early."""
        self.reset()
        silence = np.zeros(self.reach, np.complex64)
        return self.process(np.concatenate([silence, burst, silence, silence]))
