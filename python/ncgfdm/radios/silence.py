# SPDX-License-Identifier: GPL-3.0-or-later
"""An antenna that hears nothing beside one that does."""

from collections.abc import Sequence

import numpy as np

from .._common.arrays import Samples

_WINDOW_SECONDS = 0.25
# Fading seldom parts two antennas' strongest moments by this much, and then the weaker is no use.
_SILENT_DB, _RETURN_DB = 20, 10
_FLOOR = 1e-15  # far under any converter's step


class Silence:
    """Compares the strongest moment of each antenna in a window, with their gains allowed for.

    Between bursts an unplugged antenna has the same noise as the other, so it counts as silent
    until its own level rises over the lowest that it has had at these gains."""

    def __init__(self) -> None:
        self._peaks_db, self._samples = np.full(2, -np.inf), 0
        self._lowest_db, self._gains_db = np.full(2, np.inf), [0.0, 0.0]
        self._silent: int | None = None

    def read(
        self, streams: Sequence[Samples], gains_db: Sequence[float], rate: float
    ) -> list[bool]:
        """The same stretch of both. Returns whether each is silent."""
        self._peaks_db = np.fmax(self._peaks_db, [_level_db(samples) for samples in streams])
        self._samples += streams[0].size
        if self._samples >= _WINDOW_SECONDS * rate:
            self._judge(gains_db)
            self._peaks_db, self._samples = np.full(2, -np.inf), 0
        return [self._silent == 0, self._silent == 1]

    def _judge(self, gains_db: Sequence[float]) -> None:
        if list(gains_db) != self._gains_db:
            self._lowest_db, self._gains_db = np.full(2, np.inf), list(gains_db)
        self._lowest_db = np.fmin(self._lowest_db, self._peaks_db)
        for antenna, level_db in enumerate(self._peaks_db):
            # More gain on this one excuses nothing: its noise may be the converter's own.
            excused_db = max(gains_db[1 - antenna] - gains_db[antenna], 0)
            lag_db = self._peaks_db[1 - antenna] - level_db - excused_db
            if lag_db > _SILENT_DB:
                self._silent = antenna
            elif self._silent == antenna and level_db > self._lowest_db[antenna] + _RETURN_DB:
                self._silent = None


def _level_db(samples: Samples) -> float:
    """Of the steps between samples, since a dead channel may still have its DC offset."""
    steps = (samples[1::8] - samples[:-1:8]).view(np.float32)
    with np.errstate(all="ignore"):
        power = float(np.square(steps).sum()) / max(steps.size, 1)
    return float(10 * np.log10(max(power, _FLOOR) if np.isfinite(power) else _FLOOR))
