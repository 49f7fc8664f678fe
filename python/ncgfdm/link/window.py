# SPDX-License-Identifier: GPL-3.0-or-later
"""The stretch of a stream that a receiver still needs."""

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels


class SampleWindow:
    """Holds samples by their stream position. NaN and Inf are stored as zero."""

    def __init__(self, silence_before: int) -> None:
        self._room = np.zeros(max(4 * silence_before, 1 << 17), np.complex64)
        self._first, self._last = 0, silence_before
        #: The stream position of samples[0].
        self.origin = -silence_before

    @property
    def samples(self) -> Samples:
        return self._room[self._first : self._last]

    @property
    def end(self) -> int:
        return self.origin + self._last - self._first

    def append(self, samples: Samples) -> int:
        """Returns how many of their real and imaginary parts were not finite."""
        if self._last + samples.size > self._room.size:
            held = self.samples
            if 2 * (held.size + samples.size) > self._room.size:
                self._room = np.empty(3 * (held.size + samples.size), np.complex64)
            self._room[: held.size] = held
            self._first, self._last = 0, held.size
        start, self._last = self._last, self._last + samples.size
        return kernels.copy_finite(samples, self._room[start : self._last])

    def forget_before(self, position: int) -> None:
        count = min(max(position - self.origin, 0), self._last - self._first)
        self._first += count
        self.origin += count
