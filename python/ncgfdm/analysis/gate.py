# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells bursts from the time between them, by the power of short stretches."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, decibels

_QUIETEST_DB, _CLASSES, _CLASS_DB = -400, 4800, 0.25
_FLOOR_SHARE = 0.02  # of the time, that must be idle for there to be a floor
_ABOVE_FLOOR_DB, _LEAST_CONTRAST_DB = 3, 5
_RANGE_DB = 20  # what is quieter than the bursts by more is no part of them
_FEWEST_STRETCHES = 3
_CCDF_DB = np.arange(0, 16, 0.25)


class Bursts(NamedTuple):
    power_db: float
    papr_db: float
    duty: float
    #: The level between them, or None if the signal never stops.
    floor_db: float | None
    ccdf: tuple[Array, Array]


def _classes(power: Array) -> Array:
    return np.asarray(
        np.clip((decibels(power) - _QUIETEST_DB) / _CLASS_DB, 0, _CLASSES - 1).astype(int)
    )


class BurstGate:
    """An energy detector, with its threshold taken from a histogram of the stretches' powers.

    The floor is their second percentile. The threshold lies midway in dB between it and the mean of
    what is louder, and at most 10 dB under that mean. It assumes bursts of one level, each several
    stretches long. Bursts within 5 dB of the floor, or that leave under 2 % of the time idle, pass
    for one steady signal. A steady signal that fades deeply passes for bursts, and the weaker of
    two transmitters may pass for idle time.
    """

    def __init__(self, stretch: int) -> None:
        self._stretch, self._peak = stretch, 0.0
        self._counts, self._powers, self._samples = np.zeros((3, _CLASSES))

    def add(self, samples: Array) -> None:
        power = samples.real**2 + samples.imag**2
        power = power[: power.size // self._stretch * self._stretch]
        means = power.reshape(-1, self._stretch).mean(axis=1)
        self._peak = max(self._peak, power.max(initial=0))
        self._counts += np.bincount(_classes(means), None, _CLASSES)
        self._powers += np.bincount(_classes(means), means, _CLASSES)
        self._samples += np.bincount(_classes(power), None, _CLASSES)

    def bursts(self) -> Bursts | None:
        """None for silence."""
        counts, powers = self._counts, self._powers
        if not powers.any():
            return None
        levels_db = _QUIETEST_DB + _CLASS_DB * np.arange(_CLASSES)

        def mean_db(where: Array) -> float:
            return float(decibels(powers[where].sum() / max(counts[where].sum(), 1)))

        floor_db = float(levels_db[np.searchsorted(np.cumsum(counts), _FLOOR_SHARE * counts.sum())])
        loud = levels_db > floor_db + _ABOVE_FLOOR_DB
        gated = (
            counts[loud].sum() >= _FEWEST_STRETCHES
            and mean_db(loud) > floor_db + _LEAST_CONTRAST_DB
        )
        limit_db = levels_db[np.argmax(powers)] - _RANGE_DB
        if gated:
            limit_db = max((floor_db + mean_db(loud)) / 2, mean_db(loud) - _RANGE_DB / 2)
        inside = levels_db >= limit_db
        power_db, stretches = mean_db(inside), counts[inside].sum()
        passing = np.cumsum(self._samples[::-1])[::-1] / (stretches * self._stretch)
        return Bursts(
            power_db,
            float(decibels(self._peak)) - power_db,
            float(stretches / counts.sum()),
            floor_db if gated else None,
            (_CCDF_DB, np.interp(power_db + _CCDF_DB, levels_db, passing)),
        )
