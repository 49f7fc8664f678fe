# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument checks whose messages name the argument and what it may be."""

import math
from collections.abc import Collection
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Samples, complex64

T = TypeVar("T")

#: At either end of a link.
MAX_ANTENNAS = 2


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError(f"{name} is far too large") from None
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {value}")
    if not low <= result <= high:
        limits = f"at least {low:.10g}" if high == math.inf else f"from {low:.10g} to {high:.10g}"
        raise ValueError(f"{name} must be {limits}, not {value}")
    return result


def integer(name: str, value: object, low: float, high: float = math.inf) -> int:
    result = number(name, value, low, high)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(result)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return value.lower()


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an ncgfdm.{kind.__name__}, not {value!r}")
    return value


def finite_array(name: str, values: ArrayLike, dimensions: Collection[int] = (1,)) -> Samples:
    with np.errstate(over="ignore"):
        array = complex64(values)
    if array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} must have {wanted} dimension(s), but has the shape {array.shape}")
    finite = np.isfinite(array.view(np.float32))
    if not finite.all():
        raise ValueError(f"{name} holds NaN or Inf, first at index {np.argmin(finite) // 2}")
    return array


def settle(frozen: object, **fields: object) -> None:
    """Store the checked fields of a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
