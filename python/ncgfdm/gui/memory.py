# SPDX-License-Identifier: GPL-3.0-or-later
"""What an analyser remembers of a trace: its average, its maximum and its waterfall."""

from dataclasses import replace

import numpy as np

from .._common.arrays import decibels
from ..analysis.spectrum import Spectrum

_WATERFALL = (120, 512)  # sweeps, and columns


class TraceMemory:
    """All of it is in dBFS, so a change of level shows."""

    def __init__(self, first: Spectrum) -> None:
        self.latest = self.shown = first
        self._mean = 10 ** ((first.level_db + first.reference_db) / 10)
        self._sweeps = 0
        self.highest_db = decibels(self._mean)
        self.waterfall_db = np.full((_WATERFALL[0], min(_WATERFALL[1], self._mean.size)), -400, "f")

    def suits(self, spectrum: Spectrum) -> bool:
        latest = self.latest
        return latest.band_edge_hz == spectrum.band_edge_hz and np.array_equal(
            latest.frequency_hz, spectrum.frequency_hz
        )

    def add(self, spectrum: Spectrum, average: int) -> None:
        if self.latest.fault and not spectrum.fault:  # its splatter must not stay in the average
            self.restart_average()
        level_db = spectrum.level_db + spectrum.reference_db
        power = 10 ** (level_db / 10)
        self._sweeps = min(self._sweeps + 1, average)
        self._mean = (self._mean * (self._sweeps - 1) + power) / self._sweeps
        self.highest_db = np.maximum(self.highest_db, level_db)
        columns = self.waterfall_db.shape[1]
        self.waterfall_db = np.roll(self.waterfall_db, 1, axis=0)
        starts = np.arange(columns) * level_db.size // columns
        self.waterfall_db[0] = np.maximum.reduceat(level_db, starts)
        averaged = replace(spectrum, level_db=decibels(self._mean), reference_db=0)
        self.latest = spectrum
        self.shown = averaged.with_band(2 * spectrum.band_edge_hz, spectrum.centre_hz)

    @property
    def maximum(self) -> Spectrum:
        return replace(self.shown, level_db=self.highest_db - self.shown.reference_db)

    def restart_average(self) -> None:
        self._sweeps = 0

    def restart_maximum(self) -> None:
        self.highest_db = self.latest.level_db + self.latest.reference_db
