# SPDX-License-Identifier: GPL-3.0-or-later
"""A power amplifier that compresses its peaks."""

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels
from ..frontend.resampler import Resampler

_OVERSAMPLING = 4  # products up to the seventh order of a full band alias nowhere near it
_FLAT = 0.42  # of the sample rate. From here to a half, the products are filtered away
_DEPTH_DB = 100


class Amplifier:
    """Rapp's model, at four times the rate. Only the distortion passes the filters, so a signal
    that is small comes out as it went in.

    The model is memoryless and compresses only the amplitude. A real amplifier also turns the
    phase (AM/PM), and its memory makes the regrowth on the two sides differ.
    """

    def __init__(self) -> None:
        self._up = Resampler(_OVERSAMPLING, _FLAT, 1 - _FLAT, _DEPTH_DB)
        self._down = Resampler(
            1 / _OVERSAMPLING, _FLAT / _OVERSAMPLING, 0.5 / _OVERSAMPLING, _DEPTH_DB
        )
        #: The input whose distortion is still in the filters.
        self.held: Samples = np.empty(0, np.complex64)

    def process(self, samples: Samples, saturation: float, smoothness: float) -> Samples:
        distortion = self._up.process(samples)
        kernels.rapp_distortion(distortion, saturation, smoothness)
        out = self._down.process(distortion)
        joined = np.concatenate([self.held, samples])
        out += joined[: out.size]
        self.held = joined[out.size :]
        return out
