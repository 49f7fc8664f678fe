# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit power."""

import numpy as np

from .._common.arrays import Samples, complex64
from .._common.checks import choice
from ..bindings import kernels

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
SLICERS = {name: kernels.Constellation(bits) for name, bits in BITS_PER_SYMBOL.items()}


def constellation(name: str) -> Samples:
    """The points of a constellation, indexed by their bits: in-phase first, sign first."""
    bits = BITS_PER_SYMBOL[choice("constellation", name, BITS_PER_SYMBOL)]
    axis = np.zeros(1)
    for level in range((bits + 1) // 2):
        distance = 2**level - axis
        axis = np.concatenate([distance, -distance])
    points = axis if bits == 1 else (axis[:, None] + 1j * axis).ravel()
    return complex64(points / np.sqrt(np.mean(np.abs(points) ** 2)))
