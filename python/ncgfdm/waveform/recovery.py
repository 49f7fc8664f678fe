# SPDX-License-Identifier: GPL-3.0-or-later
"""The matrices of the iterative receiver (Eq. 26–30)."""

from functools import lru_cache

import numpy as np

from .._common.arrays import Array, complex64
from ..bindings import kernels
from .grid import grid_of
from .parameters import Waveform
from .smoothing import Smoothing, design_of

NO_CHANNEL = complex64([])


def as_rows(matrix: Array) -> kernels.ComplexRows:
    return kernels.ComplexRows(complex64(matrix), len(matrix))


def to_prefix(wf: Waveform) -> Array:
    """Φ of Eq. 23."""
    return np.asarray(np.exp(-1j * grid_of(wf).omega * wf.cp_length))


def smooth_symbols(
    wf: Waveform, smoothing: Smoothing, detector: str, noise_variance: float
) -> Array:
    """The basis signals as the detector delivers them, a row each: A⁻¹Q for ZF."""
    grid = grid_of(wf).kernel
    spectra = design_of(smoothing, wf).spectra * to_prefix(wf).conj()
    samples = np.empty(len(spectra) * wf.block_length, np.complex64)
    kernels.Modulator(grid).modulate_spectra(complex64(spectra), samples)
    symbols = np.empty((len(spectra), wf.symbols_per_block), np.complex64)
    kind = getattr(kernels.DetectorKind, detector)
    kernels.Demodulator(grid, kind, noise_variance).demodulate(samples, symbols, NO_CHANNEL, 0)
    return symbols.astype(complex)


def orthonormal(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows.T)[0].T)


@lru_cache(maxsize=32)
def projector(
    wf: Waveform, smoothing: Smoothing | None, detector: str, noise_variance: float
) -> tuple[Array, Array]:
    """(basis, probes), where basisᵀ·probes* is P̃ of Eq. 37. Empty if nothing needs recovery.

    The paper divides by P_f. Dividing by P₂A⁻¹Q is the same where A is square (Eq. 52), and
    keeps P̃ idempotent where oversampling makes A tall.
    """
    design = design_of(smoothing, wf)
    if smoothing is None or design.spectra.size == 0:
        return np.empty(0), np.empty(0)
    if len(design.spectra) >= wf.symbols_per_block:
        raise ValueError(
            f"{smoothing!r} replaces all {wf.symbols_per_block} symbols of a block, so none can be "
            "recovered: lower the order, or use more subcarriers"
        )
    basis = orthonormal(smooth_symbols(wf, smoothing, detector, noise_variance))
    at_prefix = grid_of(wf).to_symbols(design.probes * to_prefix(wf))
    return basis, np.linalg.solve(at_prefix @ basis.T, at_prefix).conj()
