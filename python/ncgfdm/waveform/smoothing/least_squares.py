# SPDX-License-Identifier: GPL-3.0-or-later
"""Least-squares smoothing: a signal in the prefix that is chosen for a spectrum mask."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import Array, decibels
from ..._checks import integer, number, settle
from ..grid import grid_of
from ..parameters import Waveform
from .design import Design, Smoothing, length_in_prefix

MAX_LENGTH = 768
_DEFAULT_MAX_LENGTH = 512
_MAX_DEPTH_DB = 120  # single precision leaves a floor near −135 dB
# The design passes the request by this much, so that a measurement, with its spread and its
# resolution, does too. The second is in band edges.
_MARGIN_DB = 2.5
_MARGIN_OF_START = 0.015
_SHOULDER_SHARE = 0.66  # of the depth, which the default mask reaches halfway to its stop band
# Any depth can be had on paper with a large enough signal, which no converter would pass. This
# limits the added power in any sample, over the signal's. The jump itself has twice the signal's.
_MAX_ADDED_POWER = 6.0
_ROUNDS = 40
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
        problem = _Problem(wf, length, mask, outermost * edge)

        trials = [trial for trial in problem.search() if trial.added_power <= _MAX_ADDED_POWER]
        met = [trial for trial in trials if trial.excess <= 1]
        if not met:
            reached = max(
                self.depth_db - decibels(min((trial.excess for trial in trials), default=1e30)), 1
            )
            if self.stop_band is None:  # the shoulder gives way more slowly than the depth
                reached -= (self.depth_db - reached) * (1 / _SHOULDER_SHARE - 1)
            raise ValueError(
                f"depth_db={self.depth_db:g} from stop_band={stop_band:g} is out of reach in "
                f"{length} samples, which reach {max(math.floor(reached - 1), 0)} dB: ask for "
                "that, move "
                "stop_band outward, or give it a greater length and cp_length"
            )
        best = min(met, key=lambda trial: trial.interference)
        return Design(probes=problem.probes, signals=best.signals / math.sqrt(wf.body_length))


@dataclass(frozen=True)
class _Trial:
    signals: Array
    excess: float  # the most that any frequency stands over the mask, as a power ratio
    interference: float
    added_power: float


class _Problem:
    """The bin ω₀, cut off at a boundary, leaks 1 / (1 − exp(j(ω₀ − ω))) to the frequency ω.

    Over the stop band that matrix has a low rank. Each of its few components gets a signal
    whose spectrum cancels it. Frequencies are in radians a sample, and the mask is a list of
    (where a step starts, its depth in dB), from the band outward.
    """

    def __init__(
        self, wf: Waveform, length: int, mask: list[tuple[float, float]], outermost: float
    ) -> None:
        self._length = length
        stop = mask[0][0]
        self._points = 1 << math.ceil(
            math.log2(max(8 * length, min(16 * np.pi / (stop - outermost), 16384)))
        )
        omega = 2 * np.pi * np.fft.fftfreq(self._points, 1.0)
        self._stop = np.flatnonzero(np.abs(omega) >= stop - np.pi / self._points)
        depths_db = np.zeros(self._stop.size)
        for start, depth_db in mask:
            depths_db[np.abs(omega[self._stop]) >= start - np.pi / self._points] = depth_db
        # Both blocks add to the jump, and there is one jump in each block.
        self._to_excess = 2 / (wf.body_length * wf.block_length) * 10 ** (depths_db / 10)
        self._to_power = 2 / wf.symbols_per_block
        # Echoes push the end of the prefix into the FFT window far more than its start.
        self._exposure = 10 ** (-2 * (1 - np.arange(length) / wf.cp_length))
        self.probes, self._leaks = self._factor(wf, omega[self._stop], stop, outermost)

    def _factor(
        self, wf: Waveform, omega: Array, stop: float, outermost: float
    ) -> tuple[Array, Array]:
        """Real probes, and what each leaks. The leak is ½ + (j/2)·cot((ω₀ − ω)/2)."""
        grid = grid_of(wf)
        amplitude = np.sqrt(grid.power())
        # It is smooth in ω₀, so a Chebyshev series stands in for the many bins.
        scale = max(outermost, 0.5 * stop)
        count = min(math.ceil(18 / math.acosh(stop / scale)), 240) + 2
        nodes = chebyshev.chebpts1(count)
        cotangent = 0.5 / np.tan((nodes[:, None] * scale - omega) / 2)
        series = np.linalg.solve(chebyshev.chebvander(nodes, count - 1), cotangent)
        polynomials = chebyshev.chebvander(np.clip(grid.omega / scale, -1, 1), count - 1)
        triangle = np.asarray(np.linalg.qr(polynomials * amplitude[:, None], mode="r"))
        flat = 0.5 * triangle[:, :1] * np.ones(omega.size)
        steep = triangle @ series
        both = np.hstack([flat, steep])
        directions = np.linalg.svd(both, full_matrices=False)[0]
        leaks = directions.T @ (flat + 1j * steep)
        dropped = np.max(self._to_excess * np.cumsum(np.abs(leaks[::-1]) ** 2, axis=0), axis=1)
        rank = max(np.count_nonzero(dropped > 0.03), 1)
        mixes = np.linalg.lstsq(triangle, directions[:, :rank], rcond=1e-13)[0]
        return (polynomials @ mixes).T * (amplitude > 0), leaks[:rank]

    def search(self) -> Iterator[_Trial]:
        """Lawson's iteration: weight moves to the frequencies that stand highest, while the
        penalty on interference moves to where the highest just meets the mask."""
        weights = self._to_excess
        penalty = 1 / weights.max()
        for _ in range(_ROUNDS):
            signals, levels = self._solve(weights / weights.sum(), penalty)
            power = self._to_power * np.sum(np.abs(signals) ** 2, axis=0)
            trial = _Trial(signals, levels.max(), power @ self._exposure, power.max())
            yield trial
            weights = np.maximum(weights * np.sqrt(levels / trial.excess), 1e-9 * weights.max())
            wanted = (0.9 / trial.excess) ** 0.7
            allowed = (trial.added_power / (0.9 * _MAX_ADDED_POWER)) ** 2
            penalty = max(penalty * np.clip(max(wanted, allowed), 0.2, 5), 1e-13)

    def _solve(self, weights: Array, penalty: float) -> tuple[Array, Array]:
        dense = np.zeros(self._points)
        dense[self._stop] = weights
        dense = (dense + np.roll(dense[::-1], 1)) / 2  # symmetric weights keep the matrix real
        n = np.arange(self._length)
        normal = np.fft.fft(dense).real[np.abs(n - n[:, None])] + np.diag(penalty * self._exposure)
        wanted = np.zeros((len(self._leaks), self._points), complex)
        wanted[:, self._stop] = self._leaks * dense[self._stop]
        right = np.fft.ifft(wanted, norm="forward")[:, : self._length]
        parts = np.linalg.solve(normal, np.vstack([right.real, right.imag]).T).T
        signals = parts[: len(right)] + 1j * parts[len(right) :]
        left = np.fft.fft(signals, self._points)[:, self._stop] - self._leaks
        return signals, self._to_excess * np.sum(left.real**2 + left.imag**2, axis=0)
