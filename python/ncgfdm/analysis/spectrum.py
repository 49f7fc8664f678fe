# SPDX-License-Identifier: GPL-3.0-or-later
"""A measured spectrum, and the figures that are read from it."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Array, decibels
from .._common.checks import number
from .bench_trace import read_trace
from .mask import Mask

DEFAULT_OFFSETS = (1.05, 1.1, 1.25, 1.5, 2.0, 3.0)
_REFERENCE_SPAN = 0.8
_RESOLUTION = 0.01  # levels are means over this many band edges to each side
_CHANNEL_SPACING = 2 / 0.9  # in band edges: the band fills 90 % of its channel, as in LTE
_SPIKE_BINS = 8  # to each side of DC: the window's main lobe
# A band is contradicted if its outer part lies this far down, or what is just outside it does not.
_HOLLOW_DB, _SPILLED_DB = -12, -3


def _running_mean(values: Array, half: int) -> Array:
    """Summed afresh for each, since a running sum would lose the small ones."""
    window = np.full(2 * half + 1, 1 / (2 * half + 1))
    return np.asarray(np.convolve(np.pad(values, half, "edge"), window, "valid"))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A measured spectrum. A band edge is half the occupied band. Offsets are in band edges from
    the band's centre, and levels in dB over the mean within 0.8 band edges."""

    #: From the band's centre, in even steps.
    frequency_hz: Array
    level_db: Array
    band_edge_hz: float
    #: The peak over the mean power of the bursts, leaving out the time between them.
    papr_db: float
    #: Of the bursts, where full scale is 0.
    power_db: float
    #: Where the band's centre lies in the stream.
    centre_hz: float = 0
    #: What a level of 0 is, in dBFS within the resolution bandwidth.
    reference_db: float = 0
    resolution_hz: float = math.nan
    #: The share of the time that the bursts fill.
    duty: float = 1
    #: Powers in dB over the mean, and the share of the bursts' samples that pass each.
    ccdf: tuple[Array, Array] | None = None

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        bandwidth_hz: float | None = None,
        centre_hz: float | None = None,
    ) -> "Spectrum":
        """A trace that a bench analyser saved as CSV. What is not given is measured from it."""
        frequency_hz, level_db = read_trace(Path(path))
        trace = cls(frequency_hz, level_db, math.nan, math.nan, math.nan)
        width_hz, middle_hz = trace.measured_band()
        return trace.with_band(
            bandwidth_hz or width_hz, middle_hz if centre_hz is None else centre_hz
        )

    def with_band(self, bandwidth_hz: float, centre_hz: float = 0) -> "Spectrum":
        """The same measurement, referred to another band. `centre_hz` is from the stream's."""
        edge_hz = number("bandwidth_hz", bandwidth_hz, 0) / 2
        frequency_hz = self.frequency_hz + (self.centre_hz - number("centre_hz", centre_hz))
        inside = np.abs(frequency_hz) <= _REFERENCE_SPAN * edge_hz
        if not edge_hz or not inside.any():
            raise ValueError(
                "no point of the spectrum lies in the band: check its width and its centre, or "
                "raise the FFT size"
            )
        step_db = float(decibels(self._without_spike()[inside].mean()))
        return replace(
            self,
            frequency_hz=frequency_hz,
            level_db=self.level_db - step_db,
            band_edge_hz=edge_hz,
            centre_hz=centre_hz,
            reference_db=self.reference_db + step_db,
        )

    def measured_band(self) -> tuple[float, float]:
        """(the width, the centre in the stream) of the strongest signal, with its gaps bridged.

        This is the x-dB bandwidth: the run of bins over a threshold that holds most power. The
        threshold lies midway between the signal's top and the floor, and at most 20 dB down. Steep
        edges are moved in to their half-power points. Where the run holds too little of the power,
        the 99 % occupied bandwidth is given.

        It assumes one flat-topped signal, with some floor in view. Within 4 dB of the floor it
        gives the whole stream. A close neighbour is joined to the signal, a wide notch splits it,
        and one that wraps round half the sample rate is not seen as one.
        """
        power = self._without_spike()
        level_db = decibels(_running_mean(power, max(power.size // 1000, 1)))
        ranked = np.sort(power)
        top = level_db[power >= ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]]
        top_db, floor_db = np.median(top), np.percentile(level_db, 2)
        limit_db = max(top_db - 20, (top_db + floor_db) / 2) if top_db - floor_db > 4 else -np.inf
        runs = np.flatnonzero(np.diff(level_db > limit_db, prepend=False, append=False)).reshape(
            -1, 2
        )
        first, last = max(runs, key=lambda run: power[run[0] : run[1]].sum())
        for start, stop in sorted(runs, key=lambda run: abs(run[0] - first)):
            if max(start - last, first - stop) < min(stop - start, 0.4 * (last - first)) + 3:
                first, last = min(first, start), max(last, stop)
        low, high = np.searchsorted(np.cumsum(power), np.array([0.005, 0.995]) * power.sum())
        is_line = 20 * (last - first) < high - low
        if power[first:last].sum() < (0.75 if is_line else 0.5) * power.sum():
            first, last = low, high  # that was only a carrier within something wider
        # Most edges are steep, and then the half-power points are the truer ones.
        strong = np.flatnonzero(level_db[first:last] > top_db - 3)
        if strong.size and np.ptp(strong) > 0.92 * (last - first):
            first, last = first + strong[0], first + strong[-1] + 1
        middle_hz = (self.frequency_hz[first] + self.frequency_hz[last - 1]) / 2
        return float((last - first) * self._step_hz), float(middle_hz + self.centre_hz)

    @property
    def band_fits(self) -> bool:
        """False if the signal is plainly narrower or wider than the band, or lies elsewhere.

        It compares the levels just inside and just outside each edge with that in the band. So a
        neighbour or a noise floor within 3 dB of the signal also makes it false.
        """
        for side in (-1, 1):
            offset = side * self.frequency_hz / self.band_edge_hz
            rim, beyond = (
                self.level_db[(offset > low) & (offset < high)]
                for low, high in ((0.6, 0.97), (1.1, 1.25))
            )
            if rim.size and np.percentile(rim, 90) < _HOLLOW_DB:
                return False
            if beyond.size and np.percentile(beyond, 25) > _SPILLED_DB:
                return False
        return True

    def level_at(self, offset: float) -> float:
        """Both sides, averaged over ±0.01 band edges."""
        distance = np.abs(np.abs(self.frequency_hz) / self.band_edge_hz - offset)
        if not self._reaches(offset):
            raise ValueError(
                f"offset {offset:g} lies past half the sample rate, {self._reach:g} band edges"
            )
        return self._mean_db(distance <= max(_RESOLUTION, distance.min()))

    @property
    def occupied_bandwidth_hz(self) -> float:
        """Holds 99 % of the power. Noise counts too, so a floor that is near widens it."""
        share = np.cumsum(10 ** (self.level_db / 10))
        low, high = np.interp([0.005, 0.995], share / share[-1], self.frequency_hz)
        return float(high - low)

    def aclr_db(self, side: int) -> float | None:
        """The band's power over that of the channel below (−1) or above (+1) it.

        Where that channel passes half the sample rate, the part that can be seen stands for all
        of it, which reads low on a skirt that falls. None if nothing of it can be seen. Both
        filters are rectangles as wide as the band, and the noise floor is not taken off.
        """
        offset = self.frequency_hz / self.band_edge_hz
        adjacent = np.abs(offset - side * _CHANNEL_SPACING) <= 1
        return (
            self._mean_db(np.abs(offset) <= 1) - self._mean_db(adjacent) if adjacent.any() else None
        )

    def mask_margin(self, mask: Mask) -> tuple[float, float]:
        """(the least margin in dB, its frequency). A negative margin is a broken mask.

        The spectrum is first averaged over as much as ±0.01 band edges, which is not any standard's
        resolution bandwidth and lowers a narrow spur. The least of many noisy points reads low on
        a short measurement.
        """
        limit = mask.limit_db(self.frequency_hz, self.band_edge_hz)
        if np.isnan(limit).all():
            raise ValueError(
                "the mask sets no limit between the band edge and half the sample rate: "
                "check the unit of its offsets, and the sample rate"
            )
        half = min(int(_RESOLUTION * self.band_edge_hz / self._step_hz), 200)
        power = 10 ** (self.level_db / 10)
        smoothed = _running_mean(power, half)
        for low, high, _ in mask.notches:  # the mean must not reach out of a notch
            if (inside := (self.frequency_hz >= low) & (self.frequency_hz <= high)).any():
                smoothed[inside] = _running_mean(power[inside], half)
        margin = limit - decibels(smoothed)
        worst = np.nanargmin(margin)
        return float(margin[worst]), float(self.frequency_hz[worst])

    def report(
        self, offsets: Sequence[float] = DEFAULT_OFFSETS, mask: Mask | None = None
    ) -> dict[str, Any]:
        """Every figure, as plain data. Offsets past half the sample rate are left out. A mask's
        margin is None on a band that does not fit the signal."""
        report = {
            "occupied_bandwidth_hz": self.occupied_bandwidth_hz,
            "aclr_lower_db": self.aclr_db(-1),
            "aclr_upper_db": self.aclr_db(1),
            "papr_db": self.papr_db if math.isfinite(self.papr_db) else None,
            "power_db": self.power_db if math.isfinite(self.power_db) else None,
            "duty": self.duty,
            "bandwidth_hz": 2 * self.band_edge_hz,
            "band_fits": self.band_fits,
            "levels_db": {
                f"{offset:g}": self.level_at(offset) for offset in offsets if self._reaches(offset)
            },
        }
        if mask is not None:
            margin = self.mask_margin(mask) if report["band_fits"] else (None, None)
            report["mask_margin_db"], report["mask_worst_hz"] = margin
        return report

    @property
    def _step_hz(self) -> float:
        return float(self.frequency_hz[1] - self.frequency_hz[0])

    @property
    def _reach(self) -> float:
        return float(np.abs(self.frequency_hz[[0, -1]]).max() / self.band_edge_hz)

    def _reaches(self, offset: float) -> bool:
        return 0 <= offset <= self._reach + 1e-9

    def _mean_db(self, where: Array) -> float:
        return float(decibels(np.mean(10 ** (self.level_db[where] / 10))))

    def _without_spike(self) -> Array:
        """The powers. A receiver's DC spike is cut down to the 90th percentile of the rest, unless
        it is all there is. A wanted carrier at the stream's centre is cut down too."""
        power: Array = 10 ** (self.level_db / 10)
        near = np.abs(self.frequency_hz + self.centre_hz) <= _SPIKE_BINS * self._step_hz
        if near.any() and power.size > 16 * _SPIKE_BINS and power[~near].sum() > 1e-4 * power.sum():
            power[near] = np.minimum(power[near], np.percentile(power[~near], 90))
        return power
