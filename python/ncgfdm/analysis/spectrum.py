# SPDX-License-Identifier: GPL-3.0-or-later
"""A measured spectrum, and the figures that are read from it."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Array, decibels
from .._common.checks import number
from .bench_trace import read_trace
from .mask import Mask, Stretch
from .verdict import RESOLUTION, Verdict, judge, running_mean, smoothed_db

DEFAULT_OFFSETS = (1.05, 1.1, 1.25, 1.5, 2.0, 3.0)
_REFERENCE_SPAN = 0.8
_CHANNEL_SPACING = 2 / 0.9  # in band edges: the band fills 90 % of its channel, as in LTE
_SPIKE_BINS = 8  # to each side of DC: the window's main lobe
# A band is contradicted if its outer part lies this far down, or what is just outside it does not.
_HOLLOW_DB, _SPILLED_DB = -12, -3
_SHOULDER_DB = -9  # a hard limiter's lie lower, and a gentle roll-off higher


def _has_shoulders(level_db: Array, start: int, stop: int) -> bool:
    """Whether the level drops at once on both sides of a stretch, whatever lies further out."""
    width = max((stop - start) // 20, 1)
    beside = level_db[max(start - width, 0) : start], level_db[stop : stop + width]
    return all(side.size and np.median(side) < _SHOULDER_DB for side in beside)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A measured spectrum. A band edge is half the occupied band. Offsets are in band edges from
    the band's centre, and levels in dB over the mean within 0.8 band edges."""

    #: From the band's centre, in even steps.
    frequency_hz: Array
    #: NaN where nothing was measured.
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
    #: The part of the stream that no filter has lowered, from the stream's centre. None is all.
    passband_hz: Stretch | None = None
    #: Why the measurement is not good enough to pass a mask.
    doubt: str | None = None
    #: What the receiver did to the samples, so that they can neither pass a mask nor break it.
    fault: str | None = None
    #: Whether an analyser measured it, in a resolution bandwidth of its own.
    is_trace: bool = False

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        bandwidth_hz: float | None = None,
        centre_hz: float | None = None,
    ) -> "Spectrum":
        """A trace that an analyser or a sweeper saved. What is not given is measured from it."""
        frequency_hz, level_db, resolution_hz = read_trace(Path(path))
        trace = cls(
            frequency_hz,
            level_db,
            math.nan,
            math.nan,
            math.nan,
            resolution_hz=resolution_hz,
            is_trace=True,
        )
        width_hz, middle_hz = trace.measured_band()
        return trace.with_band(
            bandwidth_hz or width_hz, middle_hz if centre_hz is None else centre_hz
        )

    def with_band(self, bandwidth_hz: float, centre_hz: float = 0) -> "Spectrum":
        """The same measurement, referred to another band. `centre_hz` is from the stream's."""
        edge_hz = number("bandwidth_hz", bandwidth_hz, 0) / 2
        frequency_hz = self.frequency_hz + (self.centre_hz - number("centre_hz", centre_hz))
        inside = (np.abs(frequency_hz) <= _REFERENCE_SPAN * edge_hz) & ~np.isnan(self.level_db)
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

    def widened(self, outer: "Spectrum") -> "Spectrum":
        """With the levels of a wider measurement of the same signal, beyond its own ends."""
        step_hz, (first_hz, last_hz) = self._step_hz, self.frequency_hz[[0, -1]]
        below = np.arange(-int((first_hz - outer.frequency_hz[0]) / step_hz), 0) * step_hz
        above = np.arange(1, int((outer.frequency_hz[-1] - last_hz) / step_hz) + 1) * step_hz
        frequency_hz = np.r_[first_hz + below, self.frequency_hz, last_hz + above]
        level_db = np.interp(frequency_hz, outer.frequency_hz, outer.level_db)
        level_db[below.size : below.size + self.level_db.size] = self.level_db
        return replace(self, frequency_hz=frequency_hz, level_db=level_db)

    @property
    def in_view(self) -> Array:
        """Which points were measured, and within the passband."""
        low, high = self.passband_hz or (-math.inf, math.inf)
        stream_hz = self.frequency_hz + self.centre_hz
        return np.asarray((stream_hz >= low) & (stream_hz <= high) & ~np.isnan(self.level_db))

    def measured_band(self) -> tuple[float, float]:
        """(the width, the centre in the stream) of the strongest signal, with its gaps bridged.

        This is the x-dB bandwidth: the run of bins over a threshold that holds most power. The
        threshold lies midway between the signal's top and the floor, and at most 20 dB down. Steep
        edges are moved in to their half-power points, past any shoulders. Where the run holds too
        little of the power, the 99 % occupied bandwidth is given.

        It assumes one flat-topped signal, with some floor in view. Within 4 dB of the floor it
        gives the whole stream. A close neighbour is joined to the signal, a wide notch splits it,
        and one that wraps round half the sample rate is not seen as one.
        """
        power = self._without_spike()
        power[np.isnan(power)] = np.nanpercentile(power, 2)
        level_db = decibels(running_mean(power, max(power.size // 1000, 1)))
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
        if strong.size:
            start, stop = first + strong[0], first + strong[-1] + 1
            share = np.ptp(strong) / (last - first)
            if share > 0.92 or (share > 0.3 and _has_shoulders(level_db - top_db, start, stop)):
                first, last = start, stop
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
                self.level_db[(offset > low) & (offset < high) & ~np.isnan(self.level_db)]
                for low, high in ((0.6, 0.97), (1.1, 1.25))
            )
            if rim.size and np.percentile(rim, 90) < _HOLLOW_DB:
                return False
            if beyond.size and np.percentile(beyond, 25) > _SPILLED_DB:
                return False
        return True

    def level_at(self, offset: float, side: int = 0) -> float:
        """Averaged over ±0.01 band edges: below the centre (−1), above it (+1), or both (0)."""
        if not (near := self._around(offset, side)).any():
            raise ValueError(
                f"offset {offset:g} was not measured: it lies in a hole, or past half the sample "
                f"rate or the span, {self._reach:g} band edges"
            )
        return self._mean_db(near)

    def notch_depth_db(self, low_hz: float, high_hz: float) -> float | None:
        """How far the highest part of a notch lies under the band. None unless all is in view."""
        inside = (self.frequency_hz >= low_hz) & (self.frequency_hz <= high_hz)
        is_spanned = self.frequency_hz[0] <= low_hz and high_hz <= self.frequency_hz[-1]
        if not (is_spanned and inside.any() and self.in_view[inside].all()):
            return None
        return -float(smoothed_db(self, [(low_hz, high_hz)])[inside].max())

    @property
    def occupied_bandwidth_hz(self) -> float:
        """Holds 99 % of the power. Noise counts too, so a floor that is near widens it."""
        share = np.nancumsum(10 ** (self.level_db / 10))
        low, high = np.interp([0.005, 0.995], share / share[-1], self.frequency_hz)
        return float(high - low)

    def aclr_db(self, side: int) -> float | None:
        """The band's power over that of the channel below (−1) or above (+1) it.

        Where that channel passes the end of the view, the part that can be seen stands for all
        of it, which reads low on a skirt that falls. None if nothing of it can be seen. Both
        filters are rectangles as wide as the band, and the noise floor is not taken off.
        """
        offset = self.frequency_hz / self.band_edge_hz
        adjacent = (np.abs(offset - side * _CHANNEL_SPACING) <= 1) & self.in_view
        return (
            self._mean_db(np.abs(offset) <= 1) - self._mean_db(adjacent) if adjacent.any() else None
        )

    def judge(self, mask: Mask) -> Verdict:
        """The mask is met only if all of it was in view, or all of its `span`.

        A spectrum of samples is first averaged over as much as ±0.01 band edges, but no more than
        the mask's `resolution_hz`. A trace is averaged only up to that, if the mask has one. The
        least of many noisy points reads low on a short measurement.
        """
        return judge(self, mask)

    def mask_margin(self, mask: Mask) -> tuple[float, float]:
        """(the least margin in dB, its frequency). A negative margin is a broken mask. Raises
        ValueError in place of a margin that would pass for more than `judge` saw."""
        verdict = self.judge(mask)
        margin_db, worst_hz = verdict.seen_margin_db, verdict.worst_hz
        if margin_db is None or worst_hz is None:
            raise ValueError(verdict.caveat)
        if margin_db >= 0 and not verdict:
            way = ". To judge the rest, use mask.within('seen')" if verdict.unseen_hz else ""
            raise ValueError(f"no verdict on the mask: {verdict.caveat}{way}")
        return margin_db, worst_hz

    def report(
        self,
        offsets: Sequence[float] = DEFAULT_OFFSETS,
        mask: Mask | None = None,
        notches: Iterable[Stretch] = (),
    ) -> dict[str, Any]:
        """Every figure, as plain data. Offsets that were not measured are left out. A mask's margin
        is None if there is no verdict. Depths are given for `notches`, and for the mask's."""
        holes = {*map(tuple, notches), *(notch[:2] for notch in (mask.notches if mask else ()))}
        report = {
            "occupied_bandwidth_hz": self.occupied_bandwidth_hz,
            "aclr_lower_db": self.aclr_db(-1),
            "aclr_upper_db": self.aclr_db(1),
            "papr_db": self.papr_db if math.isfinite(self.papr_db) else None,
            "power_db": self.power_db if math.isfinite(self.power_db) else None,
            "duty": self.duty,
            "bandwidth_hz": 2 * self.band_edge_hz,
            "band_fits": self.band_fits,
            "passband_hz": self.passband_hz and [end - self.centre_hz for end in self.passband_hz],
            "notch_depths_db": {
                f"{low:.10g}:{high:.10g}": self.notch_depth_db(low, high)
                for low, high in sorted(holes)
            },
        }
        for name, side in (("levels_db", 0), ("levels_lower_db", -1), ("levels_upper_db", 1)):
            report[name] = {
                f"{offset:g}": self._mean_db(near)
                for offset in offsets
                if (near := self._around(offset, side)).any()
            }
        return report | (self.judge(mask).report() if mask else {})

    @property
    def _step_hz(self) -> float:
        return float(self.frequency_hz[1] - self.frequency_hz[0])

    @property
    def _reach(self) -> float:
        return float(np.abs(self.frequency_hz[[0, -1]]).max() / self.band_edge_hz)

    def _around(self, offset: float, side: int) -> Array:
        """The measured points that make the level at an offset. There may be none."""
        edges = self.frequency_hz / self.band_edge_hz
        edges = side * edges if side else np.abs(edges)
        distance = np.abs(edges - offset)
        is_reached = (
            max(edges.min() - self._step_hz / self.band_edge_hz, 0) <= offset <= edges.max() + 1e-9
        )
        near = distance <= max(RESOLUTION, distance.min())
        return np.asarray(near & is_reached & ~np.isnan(self.level_db))

    def _mean_db(self, where: Array) -> float:
        return float(decibels(np.nanmean(10 ** (self.level_db[where] / 10))))

    def _without_spike(self) -> Array:
        """The powers. A receiver's DC spike is cut down to the 90th percentile of the rest, unless
        it is all there is. A wanted carrier at the stream's centre is cut down too."""
        power: Array = 10 ** (self.level_db / 10)
        near = np.abs(self.frequency_hz + self.centre_hz) <= _SPIKE_BINS * self._step_hz
        has_rest = power.size > 16 * _SPIKE_BINS and np.nansum(power[~near]) > 1e-4 * np.nansum(
            power
        )
        if near.any() and has_rest:
            power[near] = np.minimum(power[near], np.nanpercentile(power[~near], 90))
        return power
