# SPDX-License-Identifier: GPL-3.0-or-later
"""One input of a spectrum block: all of its stream, or a stretch now and then."""

import contextlib
import threading
import time
from abc import ABC, abstractmethod

import numpy as np

from .._common.arrays import Samples
from ..analysis.estimator import SpectrumEstimator
from ..analysis.spectrum import Spectrum

_SEGMENTS_FOR_A_REPORT = 128
_STRETCH, _FEWEST_WINDOWS = 1 << 18, 3


class Trace(ABC):
    estimator: SpectrumEstimator

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: Spectrum | None = None

    def use(self, estimator: SpectrumEstimator) -> None:
        """What has been measured is kept if only the converter changes."""
        with self._lock:
            before = getattr(self, "estimator", None)
            if before and before.grid == estimator.grid:
                before.converter = estimator.converter
            else:
                self.estimator, self._latest = estimator, None

    @abstractmethod
    def add(self, samples: Samples) -> bool:
        """Returns whether there is a new spectrum to report."""

    @abstractmethod
    def spectrum(self) -> Spectrum | None: ...

    def _measure(self) -> None:
        with contextlib.suppress(ValueError):  # too few samples, or silence
            self._latest = self.estimator.spectrum()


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
    rare bursts. With `aside` that is done in a thread of its own, and after the
    first the stream never waits."""

    def __init__(self, interval: float, aside: bool = False) -> None:
        super().__init__()
        self._interval, self._aside = interval, aside
        self._filling, self._filled = np.empty(0, np.complex64), 0
        self._best, self._loudness = self._filling, -1.0
        self._due = 0.0
        self._worker: threading.Thread | None = None
        self._reported: Spectrum | None = None

    def add(self, samples: Samples) -> bool:
        length = max(_STRETCH, _FEWEST_WINDOWS * self.estimator.fft_size)
        while samples.size:
            if self._filling.size != length:
                self._filling, self._filled = np.empty(length, np.complex64), 0
            count = min(samples.size, length - self._filled)
            self._filling[self._filled : self._filled + count] = samples[:count]
            samples, self._filled = samples[count:], self._filled + count
            if self._filled == length:
                self._consider()
        is_new, self._reported = self._latest is not self._reported, self._latest
        return is_new

    def spectrum(self) -> Spectrum | None:
        if self._latest is None:  # the stream may be a short one
            if self._worker:
                self._worker.join()
            if self._latest is None:
                self._measure_stretch(self._filling[: self._filled].copy())
        return self._latest

    def _consider(self) -> None:
        loudness = float(np.nansum(np.abs(self._filling[::16].real), dtype=float))
        if loudness > self._loudness:
            self._best, self._filling, self._loudness = self._filling, self._best, loudness
        self._filled = 0
        if time.monotonic() < self._due or (self._worker and self._worker.is_alive()):
            return
        stretch, self._best, self._loudness = self._best, np.empty(0, np.complex64), -1.0
        first, self._due = not self._due, time.monotonic() + self._interval
        if self._aside and not first:
            # It would be a daemon, like the scheduler's thread that makes it. Python ends those at
            # its exit wherever they are, and within SciPy's FFT that aborts the process.
            worker = threading.Thread(target=self._measure_stretch, args=[stretch], daemon=False)
            worker.start()
            self._worker = worker
        else:
            self._measure_stretch(stretch)

    def _measure_stretch(self, stretch: Samples) -> None:
        with self._lock:
            self.estimator.reset()
            self.estimator.add(stretch)
            self._measure()
