# SPDX-License-Identifier: GPL-3.0-or-later
"""The least-squares problem: signals in the prefix that cancel a boundary's leakage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..._common.arrays import Array
from ..grid import grid_of
from ..parameters import Waveform

# Any depth can be had on paper with a large enough signal, which no converter would pass. This
# limits the added power in any sample, over the signal's. The jump itself has twice the signal's.
MAX_ADDED_POWER = 6.0
_ROUNDS = 40
_MOST_RANK = 160


@dataclass(frozen=True)
class Trial:
    signals: Array
    excess: float  # the most that any frequency stands over the mask, as a power ratio
    interference: float
    added_power: float


class Problem:
    """The bin ω₀, cut off at a boundary, leaks 1 / (1 − exp(j(ω₀ − ω))) to the frequency ω.

    Over the stop band that matrix has a low rank. Each of its few components gets a signal
    whose spectrum cancels it. Frequencies are in radians a sample, and the mask is a list of
    (where a step starts, its depth in dB), from the band outward. A notch is (its start, its
    end, its depth in dB), and lies among subcarriers that are not `active`.
    """

    def __init__(
        self,
        wf: Waveform,
        length: int,
        mask: list[tuple[float, float]],
        outermost: float,
        notches: Sequence[tuple[float, float, float]] = (),
        active: Array | None = None,
    ) -> None:
        self._length, self._lopsided = length, bool(notches)
        stop = mask[0][0]
        self._points = 1 << math.ceil(
            math.log2(max(8 * length, min(16 * np.pi / (stop - outermost), 16384)))
        )
        omega = 2 * np.pi * np.fft.fftfreq(self._points, 1.0)
        half_bin = np.pi / self._points
        depths_db = np.zeros(self._points)
        for start, depth_db in mask:
            depths_db[np.abs(omega) >= start - half_bin] = depth_db
        for low, high, depth_db in notches:
            inside = (omega >= low - half_bin) & (omega <= high + half_bin)
            depths_db[inside] = np.maximum(depths_db[inside], depth_db)
        self._stop = np.flatnonzero(depths_db)
        depths_db = depths_db[self._stop]
        # Both blocks add to the jump, and there is one jump in each block.
        self._to_excess = 2 / (wf.body_length * wf.block_length) * 10 ** (depths_db / 10)
        self._to_power = 2 / wf.symbols_per_block
        # Echoes push the end of the prefix into the FFT window far more than its start.
        self._exposure = 10 ** (-2 * (1 - np.arange(length) / wf.cp_length))
        self.probes, self._leaks = (
            self._factor_notched(wf, omega[self._stop], active)
            if notches
            else self._factor(wf, omega[self._stop], stop, outermost)
        )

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
        rank = self._rank_of(leaks)
        mixes = np.linalg.lstsq(triangle, directions[:, :rank], rcond=1e-13)[0]
        return (polynomials @ mixes).T * (amplitude > 0), leaks[:rank]

    def _factor_notched(
        self, wf: Waveform, omega: Array, active: Array | None
    ) -> tuple[Array, Array]:
        """The same where no series fits. A random sketch finds the few directions that leak."""
        grid = grid_of(wf)
        amplitude = np.sqrt(grid.power(active))
        used = amplitude > 0
        half = 0.5 * amplitude[used, None]
        steep = half / np.tan((grid.omega[used, None] - omega + 1e-12) / 2)
        both = np.hstack([half * math.sqrt(omega.size), steep])
        sketch = both @ np.random.default_rng(0).standard_normal((both.shape[1], _MOST_RANK))
        basis = np.linalg.qr(sketch)[0]
        directions = basis @ np.linalg.svd(basis.T @ both, full_matrices=False)[0]
        leaks = directions.T @ half + 1j * (directions.T @ steep)
        rank = self._rank_of(leaks)
        probes = np.zeros((rank, amplitude.size))
        probes[:, used] = directions[:, :rank].T / amplitude[used]
        return probes, leaks[:rank]

    def _rank_of(self, leaks: Array) -> int:
        dropped = np.max(self._to_excess * np.cumsum(np.abs(leaks[::-1]) ** 2, axis=0), axis=1)
        return max(int(np.count_nonzero(dropped > 0.03)), 1)

    def search(self) -> Iterator[Trial]:
        """Lawson's iteration: weight moves to the frequencies that stand highest, while the
        penalty on interference moves to where the highest just meets the mask."""
        weights = self._to_excess
        penalty = 1 / weights.max()
        for _ in range(_ROUNDS):
            signals, levels = self._solve(weights / weights.sum(), penalty)
            power = self._to_power * np.sum(np.abs(signals) ** 2, axis=0)
            trial = Trial(signals, levels.max(), power @ self._exposure, power.max())
            yield trial
            weights = np.maximum(weights * np.sqrt(levels / trial.excess), 1e-9 * weights.max())
            wanted = (0.9 / trial.excess) ** 0.7
            allowed = (trial.added_power / (0.9 * MAX_ADDED_POWER)) ** 2
            penalty = max(penalty * np.clip(max(wanted, allowed), 0.2, 5), 1e-13)

    def _solve(self, weights: Array, penalty: float) -> tuple[Array, Array]:
        dense = np.zeros(self._points)
        dense[self._stop] = weights
        if not self._lopsided:  # symmetric weights keep the matrix real
            dense = (dense + np.roll(dense[::-1], 1)) / 2
        n, lags = np.arange(self._length), np.fft.ifft(dense, norm="forward")
        normal = (lags if self._lopsided else lags.real)[n[:, None] - n]
        normal += np.diag(penalty * self._exposure)
        wanted = np.zeros((len(self._leaks), self._points), complex)
        wanted[:, self._stop] = self._leaks * dense[self._stop]
        right = np.fft.ifft(wanted, norm="forward")[:, : self._length]
        parts = np.linalg.solve(normal, np.vstack([right.real, right.imag]).T).T
        signals = parts[: len(right)] + 1j * parts[len(right) :]
        left = np.fft.fft(signals, self._points)[:, self._stop] - self._leaks
        return signals, self._to_excess * np.sum(left.real**2 + left.imag**2, axis=0)
