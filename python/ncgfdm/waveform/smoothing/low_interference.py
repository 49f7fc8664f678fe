# SPDX-License-Identifier: GPL-3.0-or-later
"""Low-interference TD-NC-GFDM."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._common.arrays import Array
from ..._common.checks import choice, integer, settle
from ..grid import grid_of
from ..parameters import Waveform
from .derivatives import MAX_ORDER, Derivatives
from .design import Design, Smoothing, length_in_prefix

# z(t) = slope·t + Σ cosines[s]·cos(π·s·t), where t = n/L runs from 0 to 1.
WINDOWS = {
    "hann": (0.0, (0.5, 0.5)),
    "blackman": (0.0, (0.42, 0.5, 0.08)),
    "triangular": (-1.0, (1.0,)),
}


@dataclass(frozen=True)
class LowInterference(Smoothing):
    """Low-interference TD-NC-GFDM (Eq. 31–36): the smooth signal is windowed into the front of
    the block, so a receiver need not know of it.

    Args:
        order: V, the highest derivative that is continuous, from 0 to 12.
        length: L, in samples. It defaults to the prefix, and must be shorter than a block.
        window: "hann", "blackman" or "triangular", whose right half is z(n) of Eq. 34.
    """

    name: ClassVar[str] = "low-interference"
    order: int = 6
    length: int | None = None
    window: str = "hann"

    def __post_init__(self) -> None:
        settle(
            self,
            order=integer("order", self.order, 0, MAX_ORDER),
            length=None if self.length is None else integer("length", self.length, 1),
            window=choice("window", self.window, WINDOWS),
        )

    def _design(self, wf: Waveform) -> Design:
        length = self.length or length_in_prefix(None, wf)
        if length >= wf.block_length:
            raise ValueError(
                f"length={length} is not shorter than a block: use {wf.block_length - 1} or "
                f"less, and best the prefix, {wf.cp_length}"
            )
        derivatives = Derivatives(wf, self.order)
        # The Leibniz rule: P_f must be that of the windowed basis.
        windowed = sum(
            self._window_derivative(i)
            * (-1j / length) ** i
            / math.factorial(i)
            * derivatives.differentiated(i)
            for i in range(self.order + 1)
        )
        inverse = np.linalg.inv(windowed @ derivatives.basis.T)  # triangular, with ones down it

        n = wf.body_length
        spectra = np.zeros((self.order + 1, n), complex)
        grid = grid_of(wf)
        occupied = grid.pulse_sum > 0
        spectra[:, grid.bins[occupied] % n] = derivatives.basis[:, occupied]
        basis = np.fft.ifft(spectra, norm="ortho")[:, np.arange(length) % n]
        return Design(probes=derivatives.probes, signals=inverse.T @ basis * self._window(length))

    def _window(self, length: int) -> Array:
        slope, cosines = WINDOWS[self.window]
        t = np.arange(length) / length
        return np.asarray(slope * t + sum(c * np.cos(np.pi * s * t) for s, c in enumerate(cosines)))

    def _window_derivative(self, order: int) -> float:
        """At t = 0."""
        slope, cosines = WINDOWS[self.window]
        curved = sum(c * ((1j * np.pi * s) ** order).real for s, c in enumerate(cosines))
        return curved + (slope if order == 1 else 0)
