# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a signal lies in a stream."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array

#: In band edges. A smoothed signal has fallen away by here, and neighbours may begin.
SKIRT = 1.15

Stretches = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Band:
    """Frequencies are in cycles a sample.

    Args:
        edge: half the occupied band.
        centre: the band's place in the stream.
        notches: the stretches that must stay empty, from the centre.
    """

    edge: float
    centre: float = 0
    notches: Stretches = ()

    def at_rate(self, ratio: float, centre: float = 0) -> "Band":
        """The same signal in a stream that has `ratio` times as many samples."""
        notches = tuple((low / ratio, high / ratio) for low, high in self.notches)
        return Band(self.edge / ratio, centre, notches)

    def offsets(self, points: int) -> Array:
        """How far each bin of an FFT lies from the centre, the short way round."""
        return np.asarray((np.fft.fftfreq(points, 1.0) - self.centre + 0.5) % 1 - 0.5)

    def in_notch(self, points: int, margin: float = 0) -> Array:
        """Which bins of an FFT lie in a notch, or within `margin` of one."""
        offsets, inside = self.offsets(points), np.zeros(points, bool)
        for low, high in self.notches:
            inside |= (offsets >= low - margin) & (offsets <= high + margin)
        return inside


def toeplitz_of(density: Array, size: int) -> Array:
    """The matrix R for which xᴴRx is the mean of density·|X|² over the bins of an FFT."""
    lags = np.arange(size)
    return np.asarray(np.fft.ifft(density)[lags[:, None] - lags])
