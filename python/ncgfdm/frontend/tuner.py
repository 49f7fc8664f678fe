# SPDX-License-Identifier: GPL-3.0-or-later
"""A link taken out of a radio's stream."""

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels
from .placement import Placement

_DC_TIME_CONSTANT = 10_000  # samples, for a notch far narrower than a bin


class Tuner:
    """Moves the link to the centre and to its own rate, with no delay. How the stream is cut
    changes no bit of the result. `max_cfo` is in cycles a sample of the link.

    The link has a gap for a radio's DC spike, but a shift carries the spike in among the
    subcarriers. With `dc_blocker` it is removed before any shift.
    """

    def __init__(self, placement: Placement, max_cfo: float, dc_blocker: bool = False) -> None:
        self._shift = -placement.device_band.centre
        self._resampler = placement.to_link(max_cfo)
        self._dc_blocker, self._dc, self._position = dc_blocker, 0j, 0
        #: Real or imaginary parts that were NaN or Inf, and were read as zero.
        self.non_finite = 0

    def process(self, samples: Samples) -> Samples:
        if not (self._shift or self._resampler):
            return samples
        moved = np.empty_like(samples)
        self.non_finite += kernels.copy_finite(samples, moved)
        if self._shift:
            if self._dc_blocker:
                self._dc = kernels.block_dc(moved, _DC_TIME_CONSTANT, self._dc)
            kernels.shift(moved, self._shift, self._position)
        self._position += samples.size
        return self._resampler.process(moved) if self._resampler else moved
