# SPDX-License-Identifier: GPL-3.0-or-later
"""The pulse, and the order in which the kernels keep a block's spectrum (see grid.h)."""

from functools import lru_cache

import numpy as np

from .._common.arrays import Array, float32
from ..bindings import kernels
from .parameters import Waveform


def pulse_spectrum(wf: Waveform) -> Array:
    """The pulse at the bins −M … M − 1, scaled so that a unit symbol has unit energy."""
    m = wf.subsymbols
    bins = np.arange(-m, m)
    if wf.pulse == "dirichlet" or wf.rolloff == 0:
        response = ((bins >= -(m // 2)) & (bins < m - m // 2)).astype(float)
    else:
        past_centre = np.clip(np.abs(bins) / m - 0.5, -wf.rolloff / 2, wf.rolloff / 2)
        response = 0.5 - 0.5 * np.sin(np.pi * (past_centre / wf.rolloff))
        if wf.pulse == "rrc":
            response = np.sqrt(response)
    if wf.subsymbol_length == 1:  # both halves alias onto the same M bins
        response = np.concatenate([response[:m] + response[m:], np.zeros(m)])
    return np.asarray(response * np.sqrt(m / np.sum(response**2)))


class Grid:
    """What the designs need to know of each cell of a spectrum."""

    def __init__(self, wf: Waveform) -> None:
        self._wf = wf
        m, n = wf.subsymbols, wf.body_length
        pulse = pulse_spectrum(wf)
        self._lower, self._upper = pulse[:m, None], pulse[m:, None]
        self.kernel = kernels.Grid(
            wf.subcarriers, m, wf.subsymbol_length, wf.cp_length, float32(pulse)
        )
        columns = np.arange(self.kernel.stride) - 1 - wf.subcarriers // 2
        #: The DFT bin of each cell, counted on from the band's centre without wrapping.
        self.bins = (columns * m + np.arange(m)[:, None]).ravel()
        #: Radians a sample, from −π up.
        self.omega = 2 * np.pi * ((self.bins + n // 2) % n - n // 2) / n
        #: F₀ of Eq. 13: the sum of the active subcarriers' pulse spectra.
        self.pulse_sum = self._gather(self._lower, self._upper, np.ones(wf.subcarriers))

    def power(self, active: Array | None = None) -> Array:
        """The mean power of each cell, when the `active` subcarriers carry unit symbols."""
        weights = np.ones(self._wf.subcarriers) if active is None else active
        return self._gather(self._lower**2, self._upper**2, weights)

    def _gather(self, lower: Array, upper: Array, weights: Array) -> Array:
        k = self._wf.subcarriers
        cells = np.zeros((self._wf.subsymbols, self.kernel.stride))
        cells[:, :k] += lower * weights
        cells[:, 1 : k + 1] += upper * weights
        if self._wf.subsymbol_length == k:
            cells[:, 0] += cells[:, k]
            cells[:, k] = 0
        return cells.ravel()

    def to_symbols(self, functionals: Array) -> Array:
        """Rows that act on a block's symbols as these rows act on its spectrum."""
        k, m = self._wf.subcarriers, self._wf.subsymbols
        rows = functionals.reshape(-1, m, self.kernel.stride)
        rows = self._lower * rows[..., :k] + self._upper * rows[..., 1 : k + 1]
        return np.fft.fft(rows, axis=1, norm="ortho").reshape(-1, k * m)

    def gram_eigenvalues(self) -> Array:
        """The eigenvalues of AᴴA. Each row's matrix is tridiagonal Toeplitz, or circulant."""
        k = self._wf.subcarriers
        wraps = self._wf.subsymbol_length == k
        angles = 2 * np.pi * np.arange(k) / k if wraps else np.pi * np.arange(1, k + 1) / (k + 1)
        return np.asarray(np.abs(self._lower + self._upper * np.exp(1j * angles)) ** 2)


@lru_cache(maxsize=32)
def grid_of(wf: Waveform) -> Grid:
    return Grid(wf)
