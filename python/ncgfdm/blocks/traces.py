# SPDX-License-Identifier: GPL-3.0-or-later
"""One input of a spectrum block: all of its stream, or a stretch now and then."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._common.arrays import Samples
from ..analysis.estimator import SpectrumEstimator
from ..analysis.spectrum import Spectrum
from .base import NOTHING

_SEGMENTS_FOR_A_REPORT = 128
_STRETCH, _FEWEST_WINDOWS = 1 << 18, 3
_LONGEST_FILL_SECONDS = 2  # a slow stream is measured in shorter stretches
#: A signal has gone after this long and two intervals, by the clock or by the count of zeros.
GONE_SECONDS = 3
_ON_THE_WAY_SECONDS = 0.5  # a radio counts a fault before its samples are here
_FEWEST_ZEROS = 4 * _STRETCH  # where the rate is only nominal


class Trace(ABC):
    estimator: SpectrumEstimator

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: Spectrum | None = None
        #: Counts the fresh starts, so that samples from before one are never measured after it.
        self._starts = 0
        #: By the monotonic clock: the samples of its spectrum came no earlier.
        self.since = time.monotonic()
        #: For `Spectrum.widened`.
        self.surroundings: Spectrum | None = None

    def restart(self, estimator: SpectrumEstimator | None = None) -> None:
        with self._lock:
            self.estimator, self._latest = estimator or self.estimator, None
            self.estimator.reset()
            self._starts, self.since = self._starts + 1, time.monotonic()

    @abstractmethod
    def add(self, samples: Samples) -> bool:
        """Returns whether there is a new spectrum to report."""

    @abstractmethod
    def spectrum(self) -> Spectrum | None: ...

    def end(self) -> None:  # noqa: B027
        """The stream is over, and its spectrum stays as the result."""

    def _measure(self) -> None:
        try:
            found = self.estimator.spectrum()
        except ValueError:  # too few samples, or silence
            self._latest = None if self.estimator.non_finite else self._latest
            return
        self._latest = found.widened(self.surroundings) if self.surroundings else found


class AveragedTrace(Trace):
    def add(self, samples: Samples) -> bool:
        with self._lock:
            before = self.estimator.segments // _SEGMENTS_FOR_A_REPORT
            self.estimator.add(samples)
            return self.estimator.segments // _SEGMENTS_FOR_A_REPORT != before

    def spectrum(self) -> Spectrum | None:
        with self._lock:
            self._measure()
            return self._latest


class SampledTrace(Trace):
    """Measures the loudest stretch of each interval, so it keeps up with any rate and still sees
    rare bursts. With `aside` that is done in a thread of its own, which tells `aside` of an error,
    and after the first the stream never waits."""

    def __init__(self, interval: float, aside: Callable[[Exception], None] | None = None) -> None:
        super().__init__()
        self._interval, self._aside = interval, aside
        self._worker: threading.Thread | None = None
        self._reported: Spectrum | None = None
        self._heard_at: float | None = None  # None while no stream runs
        self._empty()

    def _empty(self) -> None:
        self._filling, self._filled, self._filling_since = NOTHING, 0, 0.0
        self._best, self._loudness, self._shown_loudness = NOTHING, -1.0, 0.0
        self._due, self._zeros, self._last = 0.0, 0, NOTHING
        self._filled_after, self._best_since = self._starts, 0.0

    def add(self, samples: Samples) -> bool:
        self._forget_if_gone()
        if self._filled_after != self._starts:
            self._empty()
        now, fewest = time.monotonic(), _FEWEST_WINDOWS * self.estimator.fft_size
        if samples[::16].any():
            self._heard_at, self._zeros = now, 0
        else:
            self._heard_at, self._zeros = self._heard_at or now, self._zeros + samples.size
        length = max(_STRETCH, fewest)
        while samples.size:
            if self._filling.size != length:
                self._filling, self._filled = np.empty(length, np.complex64), 0
            if not self._filled:
                self._filling_since = now
            count = min(samples.size, length - self._filled)
            self._filling[self._filled : self._filled + count] = samples[:count]
            samples, self._filled = samples[count:], self._filled + count
            is_slow = now - self._filling_since > _LONGEST_FILL_SECONDS
            if self._filled >= (fewest if is_slow and not samples.size else length):
                self._consider()
        is_new, self._reported = self._latest is not self._reported, self._latest
        return is_new

    def spectrum(self) -> Spectrum | None:
        self._forget_if_gone()
        if (self._latest is None or self._last.size) and self._worker:
            self._worker.join()
        if self._last.size:
            last, self._last = self._last, NOTHING
            self._measure_stretch(last, self._filled_after, self._best_since)
        if self._latest is None:  # the stream may be a short one
            starts = self._filled_after
            self._measure_stretch(self._filling[: self._filled].copy(), starts, self._filling_since)
        return self._latest

    def end(self) -> None:
        """What waits for its interval is measured too, unless it is only the quiet afterwards."""
        self._forget_if_gone()
        self._heard_at = None
        if not self._due:
            self._last = self._filling[: self._filled]
        elif self._loudness >= self._shown_loudness / 2:
            self._last = self._best

    def _forget_if_gone(self) -> None:
        seconds, heard_at = GONE_SECONDS + 2 * self._interval, self._heard_at
        if (
            self._latest
            and heard_at is not None
            and (
                time.monotonic() - heard_at > seconds
                or self._zeros > max(seconds * self.estimator.sample_rate, _FEWEST_ZEROS)
            )
        ):
            self.restart()

    def _consider(self) -> None:
        filled = self._filling[: self._filled]
        loudness = float(np.nansum(np.abs(filled[::16].real), dtype=float)) / filled.size
        if loudness > self._loudness:
            self._best, self._filling, self._loudness = filled, self._best, loudness
            self._best_since = self._filling_since
        self._filled = 0
        if time.monotonic() < self._due or (self._worker and self._worker.is_alive()):
            return
        stretch, self._shown_loudness = self._best, self._loudness
        self._best, self._loudness = NOTHING, -1.0
        first, self._due = not self._due, time.monotonic() + self._interval
        if self._aside and not first:
            # It would be a daemon, like the scheduler's thread that makes it. Python ends those at
            # its exit wherever they are, and within SciPy's FFT that aborts the process.
            worker = threading.Thread(
                target=self._measure_aside,
                args=[stretch, self._filled_after, self._best_since, self._aside],
                daemon=False,
            )
            worker.start()
            self._worker = worker
        else:
            self._measure_stretch(stretch, self._filled_after, self._best_since)

    def _measure_aside(
        self, stretch: Samples, starts: int, since: float, tell: Callable[[Exception], None]
    ) -> None:
        try:
            self._measure_stretch(stretch, starts, since)
        except Exception as error:
            self._latest = None
            tell(error)

    def _measure_stretch(self, stretch: Samples, starts: int, since: float) -> None:
        with self._lock:
            if starts == self._starts:
                self.estimator.reset()
                self.estimator.add(stretch)
                before = self._latest
                self._measure()
                if self._latest is not before:
                    self.since = max(self.since, since - _ON_THE_WAY_SECONDS)
