# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame's pseudo-random sequences: SHAKE-128 of a label, which any language can repeat."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Samples, complex64


def bits(label: str, count: int) -> NDArray[np.uint8]:
    """At least `count` bits, one in each byte."""
    return _bits(label, 1 << max(count - 1, 8).bit_length())


def qpsk(label: str, count: int) -> Samples:
    signs = 1 - 2.0 * bits(label, 2 * count)[: 2 * count]
    return complex64((signs[0::2] + 1j * signs[1::2]) / np.sqrt(2))


@lru_cache(maxsize=64)
def _bits(label: str, count: int) -> NDArray[np.uint8]:
    digest = hashlib.shake_128(f"ncgfdm {label}".encode()).digest(count // 8)
    return np.unpackbits(np.frombuffer(digest, np.uint8))
