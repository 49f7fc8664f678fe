# SPDX-License-Identifier: GPL-3.0-or-later
"""Array types, and conversions to what the kernels take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples = NDArray[np.complex64]
Array = NDArray[Any]


def complex64(values: ArrayLike) -> Samples:
    return np.ascontiguousarray(values, dtype=np.complex64)


def float32(values: ArrayLike) -> NDArray[np.float32]:
    return np.ascontiguousarray(values, dtype=np.float32)


def aligned(count: int) -> Samples:
    """An uninitialised array that starts on a cache line."""
    room = np.empty(count + 8, np.complex64)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + count]


def decibels(power: ArrayLike) -> Any:
    """10·log10, with a floor in place of minus infinity."""
    return 10 * np.log10(np.maximum(power, 1e-300))
