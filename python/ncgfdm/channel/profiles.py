# SPDX-License-Identifier: GPL-3.0-or-later
"""Power delay profiles: the paths of a fading channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Array
from .._common.checks import choice, number, settle

#: Delays in ns and powers in dB. All but the first are those of 3GPP TS 36.101, Annex B.2.1.
PROFILES: dict[str, tuple[tuple[int, ...], tuple[float, ...]]] = {
    "flat": ((0,), (0,)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
_MOST_PATHS = 256
_LONGEST_SECONDS = 0.01  # more than this was meant in another unit


def _numbers(name: str, values: Sequence[float], low: float, high: float) -> tuple[float, ...]:
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"{name} must be a list with a number for each path, not {values!r}")
    return tuple(number(f"each of {name}", value, low, high) for value in values)


@dataclass(frozen=True)
class DelayProfile:
    """Paths that fade independently. Their powers are scaled to a sum of one.

    Args:
        delays_s: each path's delay in seconds, which may fall between samples.
        powers_db: each path's mean power.
    """

    delays_s: Sequence[float]
    powers_db: Sequence[float]

    def __post_init__(self) -> None:
        delays = _numbers("delays_s (in seconds)", self.delays_s, 0, _LONGEST_SECONDS)
        powers = _numbers("powers_db", self.powers_db, -300, 300)
        if len(delays) != len(powers):
            raise ValueError(
                f"each path needs a delay and a power: delays_s has {len(delays)} and powers_db "
                f"has {len(powers)}"
            )
        if not 1 <= len(delays) <= _MOST_PATHS:
            raise ValueError(f"a profile has 1 to {_MOST_PATHS} paths, not {len(delays)}")
        settle(self, delays_s=delays, powers_db=powers)

    @classmethod
    def preset(cls, name: str) -> "DelayProfile":
        """The "flat", "epa", "eva" or "etu" profile."""
        delays_ns, powers_db = PROFILES[choice("preset", name, PROFILES)]
        return cls([delay * 1e-9 for delay in delays_ns], powers_db)


def paths_of(profile: DelayProfile | str, sample_rate: float) -> tuple[Array, Array]:
    """The delays in samples, and the powers, which sum to one.

    The name "eva" has its delays to the nearest sample, so that a seed gives what it gave in
    release 1.1.
    """
    table = DelayProfile.preset(profile) if isinstance(profile, str) else profile
    delays, powers = np.array(table.delays_s) * sample_rate, 10 ** (np.array(table.powers_db) / 10)
    is_rounded = isinstance(profile, str) and profile.lower() == "eva"
    return np.rint(delays) if is_rounded else delays, powers / powers.sum()


def whole_paths_of(
    profile: DelayProfile | str, sample_rate: float
) -> tuple[NDArray[np.int32], Array]:
    """The same, with every delay to the nearest sample."""
    delays, powers = paths_of(profile, sample_rate)
    return np.rint(delays).astype(np.int32), powers


def eva_profile(sample_rate: float) -> tuple[NDArray[np.int32], Array]:
    return whole_paths_of("eva", sample_rate)
