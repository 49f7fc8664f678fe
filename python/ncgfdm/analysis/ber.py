# SPDX-License-Identifier: GPL-3.0-or-later
"""Uncoded bit error rates, with perfect synchronisation and channel knowledge."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field

import numpy as np

from .._common.arrays import Array, Samples, aligned
from .._common.checks import choice, integer, number, settle
from .._common.cores import cores
from ..bindings import kernels
from ..channel.fading import RayleighFading
from ..channel.profiles import PROFILES, DelayProfile, paths_of, whole_paths_of
from ..link.settings import PAPER_RATE
from ..waveform.constellations import BITS_PER_SYMBOL, constellation
from ..waveform.modem import Demodulator, Modulator
from ..waveform.parameters import Waveform
from ..waveform.recovery import NO_CHANNEL
from ..waveform.smoothing import Smoothing
from .baselines import with_edge_window

_SYMBOLS_IN_A_RUN = 8 * 1792
_Z_95 = 1.96
_ONES = np.array([label.bit_count() for label in range(256)])


@dataclass(frozen=True)
class BerCase:
    """One curve. The defaults are the paper's setting, with plain GFDM.

    Args:
        channel: "awgn"; or "flat", "epa", "eva", "etu" or a `DelayProfile`, for Rayleigh fading
            that is constant within a block (Eq. 6), with its delays to the nearest sample.
        edge_window: the paper's windowing baseline in place of a smoothing: half of the prefix
            becomes a postfix, and each block ramps up from zero and down again.
        fft_advance: how many samples early the FFT window starts. The default is 0, and with
            `edge_window` the postfix.
    """

    waveform: Waveform = field(default_factory=Waveform)
    smoothing: Smoothing | None = None
    constellation: str = "16qam"
    detector: str = "zf"
    iterations: int = 8
    channel: str | DelayProfile = "awgn"
    doppler_hz: float = 100
    sample_rate: float = PAPER_RATE
    edge_window: bool = False
    fft_advance: int | None = None

    def __post_init__(self) -> None:
        Demodulator(
            self.waveform, self.smoothing, self.detector, self.constellation, self.iterations, 1
        )
        settle(self, constellation=self.constellation.lower())
        if not isinstance(self.channel, DelayProfile):
            settle(self, channel=choice("channel", self.channel, ("awgn", *PROFILES)))
        number("doppler_hz", self.doppler_hz, 0)
        rate = number("sample_rate", self.sample_rate, 1, 1e12)
        if self.edge_window and self.smoothing is not None:
            raise ValueError("edge_window takes the place of a smoothing: set smoothing=None")
        prefix = self.waveform.cp_length
        advance = (
            prefix // 2 * bool(self.edge_window) if self.fft_advance is None else self.fft_advance
        )
        settle(self, fft_advance=integer("fft_advance", advance, 0, prefix))
        if self.channel == "awgn":
            return
        longest = round(paths_of(self.channel, rate)[0].max())
        if longest + advance >= self.waveform.body_length:
            name = self.channel.upper() if isinstance(self.channel, str) else "the profile"
            raise ValueError(
                f"{name}'s {longest} samples of delay outlast a block: lower sample_rate"
            )


@dataclass(frozen=True)
class BerPoint:
    ebn0_db: float
    errors: int
    bits: int
    #: The 95 % confidence interval. It allows for errors that come in bursts.
    low: float
    high: float

    @property
    def ber(self) -> float:
        """The share of the bits that were wrong."""
        return self.errors / self.bits


@dataclass(frozen=True)
class Effort:
    """When a point is done."""

    errors: int
    max_bits: float
    min_runs: int
    seed: int


def ber_sweep(
    case: BerCase,
    ebn0_db: Iterable[float],
    *,
    errors: int = 200,
    max_bits: float = 1e8,
    min_runs: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[BerPoint]:
    """The bit error rate at each Eb/N0, which does not count the prefix's energy.

    A point is a series of runs of about 14,000 symbols, each with a fresh channel. The result
    depends on the seed and not on the executor, and one seed gives every case the same fades.

    Args:
        errors, max_bits: a point stops at whichever comes first.
        min_runs: but not at the error count before this many: 8, or 300 in fading.
        executor: any `concurrent.futures` executor. The default has a thread for each core.
        progress: called with (points done, points in all).
    """
    runs = (8 if case.channel == "awgn" else 300) if min_runs is None else min_runs
    effort = Effort(
        integer("errors", errors, 1),
        number("max_bits", max_bits, 1),
        integer("min_runs", runs, 1),
        integer("seed", seed, 0),
    )
    return measure_all(
        [(case, number("ebn0_db", value, -100, 200), effort) for value in ebn0_db],
        executor,
        progress,
    )


def measure_all(
    points: Sequence[tuple[BerCase, float, Effort]],
    executor: Executor | None,
    progress: Callable[[int, int], object] | None,
) -> list[BerPoint]:
    with contextlib.nullcontext(executor) if executor else ThreadPoolExecutor(cores()) as pool:
        # A thread cannot be ended from outside, and a point may take minutes.
        given_up = threading.Event() if isinstance(pool, ThreadPoolExecutor) else None
        futures = []
        try:
            for point in points:
                futures.append(pool.submit(_measure, *point, given_up))
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                if progress:
                    progress(done, len(futures))
        finally:
            if given_up:
                given_up.set()
            for future in futures:
                future.cancel()
        return [future.result() for future in futures]


def _measure(
    case: BerCase, ebn0_db: float, effort: Effort, given_up: threading.Event | None
) -> BerPoint:
    """A Monte Carlo estimate, with Wilson's score interval.

    Errors come in bursts, so the interval counts fewer bits, by the design effect: how much more
    the runs vary than single errors would. It assumes independent runs, and enough of them to show
    that. It is too narrow where rare deep fades make most errors and none was drawn. Stopping at a
    count of errors biases the rate upward, by about one burst of errors in that count.
    """
    simulation = _Simulation(case, ebn0_db)
    counts: list[int] = []
    errors = 0
    while len(counts) * simulation.bits < effort.max_bits and (
        errors < effort.errors or len(counts) < effort.min_runs
    ):
        if given_up and given_up.is_set():
            raise CancelledError
        counts.append(simulation.run(np.random.SeedSequence([effort.seed, len(counts)])))
        errors += counts[-1]
    bits = len(counts) * simulation.bits
    design_effect = (
        max(float(np.var(counts, ddof=1) / np.mean(counts)), 1) if errors and len(counts) > 1 else 1
    )
    rate, pull = errors / bits, _Z_95**2 * design_effect / bits
    centre, width = rate + pull / 2, math.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    return BerPoint(
        ebn0_db, errors, bits, max(centre - width, 0) / (1 + pull), (centre + width) / (1 + pull)
    )


class _Simulation:
    def __init__(self, case: BerCase, ebn0_db: float) -> None:
        self._case, wf = case, case.waveform
        self._points = constellation(case.constellation)
        bits_per_symbol = BITS_PER_SYMBOL[case.constellation]
        self._variance = 10 ** (-ebn0_db / 10) / bits_per_symbol
        self._modulator = Modulator(wf, case.smoothing)
        self._demodulator = Demodulator(
            wf, case.smoothing, case.detector, case.constellation, case.iterations, self._variance
        )
        # The first block of a run follows silence, so it does not count.
        self._blocks = 1 + max(_SYMBOLS_IN_A_RUN // wf.symbols_per_block, 1)
        self.bits = (self._blocks - 1) * wf.symbols_per_block * bits_per_symbol
        self._side = max(math.isqrt(self._points.size), 2)
        self._step = np.abs(self._points.real).min()
        self._label_at = np.zeros(self._side**2, np.uint8)
        self._label_at[self._places(self._points)] = np.arange(self._points.size)

    def _places(self, symbols: Samples) -> Array:
        """The nearest point's place on the constellation's square."""
        levels = np.clip(
            symbols.view(np.float32) / (2 * self._step) + self._side / 2, 0, self._side - 0.5
        ).astype(np.intp)
        return np.asarray(
            levels[0::2] * self._side + (levels[1::2] if self._points.size > 2 else 0)
        )

    def run(self, seeds: np.random.SeedSequence) -> int:
        """The bit errors of one run."""
        wf = self._case.waveform
        data, noise, fading = (
            np.random.Generator(np.random.SFC64(seed)) for seed in seeds.spawn(3)
        )
        labels = data.integers(
            self._points.size, size=self._blocks * wf.symbols_per_block, dtype=np.uint8
        )
        samples = aligned(self._blocks * wf.block_length)
        self._modulator.process(self._points[labels], samples)
        self._modulator.finish()
        if self._case.edge_window:
            samples = with_edge_window(samples, wf)
        samples, responses = self._through_channel(samples, self._case.fft_advance or 0, fading)
        samples += noise.standard_normal(2 * samples.size, np.float32).view(
            np.complex64
        ) * np.float32(math.sqrt(self._variance / 2))
        symbols = aligned(labels.size)
        self._demodulator.process(samples, symbols, responses)
        wrong = (self._label_at[self._places(symbols)] ^ labels)[wf.symbols_per_block :]
        return int(_ONES[wrong[wrong != 0]].sum())

    def _through_channel(
        self, samples: Samples, advance: int, rng: np.random.Generator
    ) -> tuple[Samples, Samples]:
        """An FFT window that starts early sees the same as a channel that much later."""
        case, length = self._case, self._case.waveform.block_length
        if case.channel == "awgn" and not advance:
            return samples, NO_CHANNEL
        delays, gains = np.zeros(1, np.int32), np.ones((self._blocks, 1), np.complex64)
        if case.channel != "awgn":
            delays, powers = whole_paths_of(case.channel, case.sample_rate)
            gains = RayleighFading(powers, case.doppler_hz, rng).gains(
                np.arange(self._blocks) * length / case.sample_rate
            )
        delays = delays + np.int32(advance)
        history = int(delays.max())
        padded, received = np.pad(samples, (history, 0)), aligned(samples.size)
        for start, row in zip(range(0, samples.size, length), gains, strict=True):
            kernels.multipath(
                padded[start : start + history + length],
                delays,
                row,
                1,
                0,
                received[start : start + length],
            )
        responses = np.zeros((self._blocks, history + 1), np.complex64)
        for delay, column in zip(delays, gains.T, strict=True):
            responses[:, delay] += column
        return received, responses
