# SPDX-License-Identifier: GPL-3.0-or-later
"""Least-squares smoothing: a signal in the prefix that is chosen for a spectrum mask."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._common.arrays import decibels
from ..._common.checks import integer, number, settle
from ..grid import grid_of
from ..parameters import Waveform
from .design import Design, Smoothing, length_in_prefix
from .stop_band import MAX_ADDED_POWER, Problem

MAX_LENGTH = 768
_DEFAULT_MAX_LENGTH = 512
_MAX_DEPTH_DB = 120  # single precision leaves a floor near −135 dB
# The design passes the request by this much, so that a measurement, with its spread and its
# resolution, does too. The second is in band edges.
_MARGIN_DB = 2.5
_MARGIN_OF_START = 0.015
_SHOULDER_SHARE = 0.66  # of the depth, which the default mask reaches halfway to its stop band
_NOTCH_DEPTH_DB = 80
# A preamble always has the same jump, which may leak more than the mean one does. The
# design passes the depth by the first of these that it can.
_NOTCH_MARGINS_DB = (9, 5)
# The default transition, 0.1 of the band edge, suits the paper's prefix of 70 symbol periods.
_DEFAULT_TRANSITION_SYMBOLS = 7.0


@dataclass(frozen=True)
class LeastSquares(Smoothing):
    """The signal in the prefix that meets a mask with the least interference under multipath.

    A receiver need not know of it. If the mask is out of reach, the error says what is not.

    Args:
        stop_band: where the stop band starts, as a multiple of the band edge. The default is
            1.1 on the paper's waveform and further out where the prefix is shorter, with a
            shoulder: two thirds of the depth from halfway there.
        depth_db: how far the stop band lies below the level in the band, up to 120.
        length: in samples, at most the prefix and 768. It defaults to the prefix, up to 512.
    """

    name: ClassVar[str] = "least-squares"
    stop_band: float | None = None
    depth_db: float = 100
    length: int | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            stop_band=None if self.stop_band is None else number("stop_band", self.stop_band, 1),
            depth_db=number("depth_db", self.depth_db, 1, _MAX_DEPTH_DB),
            length=None if self.length is None else integer("length", self.length, 1, MAX_LENGTH),
        )

    def _design(self, wf: Waveform) -> Design:
        length = length_in_prefix(self.length or min(wf.cp_length, _DEFAULT_MAX_LENGTH), wf)
        grid = grid_of(wf)
        edge = 2 * np.pi * wf.band_edge
        outermost = np.abs(grid.omega[grid.power() > 0]).max() / edge
        transition = _DEFAULT_TRANSITION_SYMBOLS * wf.oversampling / length
        stop_band = self.stop_band or round(max(outermost - transition / 8, 1) + transition, 3)
        if stop_band >= 0.99 * wf.oversampling:
            raise ValueError(
                f"stop_band={stop_band:g} leaves no room below half the sample rate, which is "
                f"{wf.oversampling:g} band edges: lower it, or raise the oversampling"
            )
        if stop_band < outermost + 0.005:
            raise ValueError(
                f"stop_band={stop_band:g} is among the subcarriers, whose pulses reach "
                f"{outermost:.3f} band edges: use {outermost + transition:.2f} or so"
            )
        steps = [(stop_band, self.depth_db)]
        if self.stop_band is None:
            steps.insert(0, (stop_band - transition / 2, _SHOULDER_SHARE * self.depth_db))
        mask = [
            (
                edge * (start - min(_MARGIN_OF_START, 0.35 * (start - outermost))),
                depth_db + _MARGIN_DB,
            )
            for start, depth_db in steps
        ]
        problem = self._problem(wf, length, mask, outermost * edge)

        trials = [trial for trial in problem.search() if trial.added_power <= MAX_ADDED_POWER]
        met = [trial for trial in trials if trial.excess <= 1]
        if not met:
            excess = min((trial.excess for trial in trials), default=1e30)
            raise ValueError(self._refusal(float(decibels(excess)), stop_band, length))
        best = min(met, key=lambda trial: trial.interference)
        return Design(probes=problem.probes, signals=best.signals / math.sqrt(wf.body_length))

    def _problem(
        self, wf: Waveform, length: int, mask: list[tuple[float, float]], outermost: float
    ) -> Problem:
        return Problem(wf, length, mask, outermost)

    def _refusal(self, short_db: float, stop_band: float, length: int) -> str:
        reached = max(self.depth_db - short_db, 1)
        if self.stop_band is None:  # the shoulder gives way more slowly than the depth
            reached -= (self.depth_db - reached) * (1 / _SHOULDER_SHARE - 1)
        return (
            f"depth_db={self.depth_db:g} from stop_band={stop_band:g} is out of reach in "
            f"{length} samples, which reach {max(math.floor(reached - 1), 0)} dB: ask for that, "
            "move stop_band outward, or give it a greater length and cp_length"
        )


@dataclass(frozen=True)
class NotchedLeastSquares(LeastSquares):
    """What a link with notches makes of it. They are in cycles a sample."""

    notches: tuple[tuple[float, float], ...] = ()
    active: tuple[bool, ...] = ()
    margin_db: float = _NOTCH_MARGINS_DB[0]

    def _design(self, wf: Waveform) -> Design:
        try:
            return super()._design(wf)
        except ValueError:
            if self.margin_db == _NOTCH_MARGINS_DB[-1]:
                raise
        return replace(self, margin_db=_NOTCH_MARGINS_DB[-1])._design(wf)

    @property
    def _notch_depth_db(self) -> float:
        return _NOTCH_DEPTH_DB * min(self.depth_db / LeastSquares.depth_db, 1)

    def _problem(
        self, wf: Waveform, length: int, mask: list[tuple[float, float]], outermost: float
    ) -> Problem:
        margin = min(_MARGIN_OF_START * wf.band_edge, 0.3 / wf.subsymbol_length)
        depth_db = self._notch_depth_db + self.margin_db
        notches = [
            (2 * np.pi * (low - margin), 2 * np.pi * (high + margin), depth_db)
            for low, high in self.notches
        ]
        return Problem(wf, length, mask, outermost, notches, np.array(self.active))

    def _refusal(self, short_db: float, stop_band: float, length: int) -> str:
        reached = max(math.floor(self._notch_depth_db - short_db - 1), 0)
        return (
            f"notches of {self._notch_depth_db:.0f} dB are out of reach in {length} samples, "
            f"which reach {reached} dB: ask for that with LeastSquares(depth_db="
            f"{math.floor(reached * LeastSquares.depth_db / _NOTCH_DEPTH_DB)}), use fewer or "
            "narrower notches, or a longer prefix"
        )
