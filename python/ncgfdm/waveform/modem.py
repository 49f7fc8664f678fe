# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and demodulator kernels, with checked settings. Arrays and blocks share them."""

import warnings

import numpy as np

from .._common.arrays import Samples, decibels
from .._common.checks import choice, instance, integer, number
from ..bindings import kernels
from .constellations import SLICERS
from .grid import grid_of
from .parameters import Waveform
from .recovery import NO_CHANNEL, as_rows, projector
from .smoothing import Smoothing, design_of

DETECTORS = ("zf", "mf", "mmse")
MAX_ITERATIONS = 1000
_NOISE_GAIN_WARNING_DB = 6


def check_invertible(wf: Waveform, ways_out: str) -> None:
    """Refuse a waveform whose A is singular (Eq. 8b), and warn of one that nearly is."""
    eigenvalues = grid_of(wf).gram_eigenvalues()
    ways_out = f"use an odd number of subsymbols or pulse='dirichlet'{ways_out}"
    if eigenvalues.min() < 1e-12:
        raise ValueError(
            f"subcarriers={wf.subcarriers} and subsymbols={wf.subsymbols}, both even, make the "
            f"{wf.pulse} pulse's matrix singular, so zero forcing cannot invert it: {ways_out}"
        )
    gain_db = decibels(np.mean(1 / eigenvalues))
    if gain_db > _NOISE_GAIN_WARNING_DB:
        warnings.warn(
            f"subsymbols={wf.subsymbols} with the {wf.pulse} pulse is ill-conditioned, and zero "
            f"forcing raises the noise by {gain_db:.0f} dB: {ways_out}",
            RuntimeWarning,
            stacklevel=4,
        )


class Modulator:
    """A stream of blocks. `set_smoothing` may be called from another thread."""

    def __init__(self, wf: Waveform, smoothing: Smoothing | None) -> None:
        self._wf = instance("waveform", wf, Waveform)
        self.set_smoothing(smoothing)
        self._kernel = kernels.Modulator(grid_of(wf).kernel)

    def set_smoothing(self, smoothing: Smoothing | None) -> None:
        self._design = design_of(smoothing, self._wf)
        self.smoothing = smoothing

    @property
    def tail_length(self) -> int:
        return self._design.tail.length

    def process(self, symbols: Samples, samples: Samples) -> None:
        self._kernel.set_smoothing(self._design.kernel)
        self._kernel.modulate(symbols, samples)

    def finish(self) -> Samples:
        """The tail (Eq. 36). What follows starts from silence."""
        tail = self._design.tail
        samples = np.empty(tail.length, np.complex64)
        self._kernel.finish(tail, samples)
        return samples


class Demodulator:
    """Blocks to soft symbols. `set_smoothing` may be called from another thread."""

    def __init__(
        self,
        wf: Waveform,
        smoothing: Smoothing | None,
        detector: str,
        constellation: str,
        iterations: int,
        noise_variance: float | None,
    ) -> None:
        self._wf = instance("waveform", wf, Waveform)
        self._detector = choice("detector", detector, DETECTORS)
        self._slicer = SLICERS[choice("constellation", constellation, SLICERS)]
        self._iterations = integer("iterations", iterations, 0, MAX_ITERATIONS)
        if self._detector == "mmse" and noise_variance is None:
            raise ValueError("detector='mmse' needs noise_variance, the noise power in a sample")
        variance = 0 if noise_variance is None else number("noise_variance", noise_variance, 0)
        self._variance = variance if self._detector == "mmse" else 0
        if self._detector != "mf" and self._variance == 0:
            check_invertible(wf, ", or detector='mmse' with a noise_variance above 0")
        self.set_smoothing(smoothing)
        self._applied: object = None
        kind = getattr(kernels.DetectorKind, self._detector)
        self._kernel = kernels.Demodulator(grid_of(wf).kernel, kind, self._variance)

    def set_smoothing(self, smoothing: Smoothing | None) -> None:
        design_of(smoothing, self._wf)
        wanted = smoothing if self._iterations else None
        basis, probes = projector(self._wf, wanted, self._detector, self._variance)
        self._recovery = (as_rows(basis), as_rows(probes))
        self.smoothing = smoothing

    def process(self, samples: Samples, symbols: Samples, channel: Samples = NO_CHANNEL) -> int:
        """Returns the number of recovery iterations that all the blocks took."""
        recovery = self._recovery
        if recovery is not self._applied:
            self._kernel.set_recovery(*recovery, self._slicer, self._iterations)
            self._applied = recovery
        return self._kernel.demodulate(samples, symbols, channel, channel.shape[-1])
