# SPDX-License-Identifier: GPL-3.0-or-later
"""What the paper's two smoothings share: matching V derivatives at a boundary.

The paper works in powers of the frequency (Eq. 13, 21), which are nearly dependent. Polynomials
that are orthonormal under F₀ span the same signals, and make P_f the identity.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._common.arrays import Array
from ..grid import grid_of
from ..parameters import Waveform

MAX_ORDER = 12


class Derivatives:
    """The polynomials of degree 0 … `order` on a waveform's grid."""

    def __init__(self, wf: Waveform, order: int) -> None:
        grid = grid_of(wf)
        occupied = grid.pulse_sum > 0
        bins = np.count_nonzero(occupied)
        if order >= bins:
            raise ValueError(
                f"order={order} needs more than the waveform's {bins} bins: use order={bins - 1} "
                "or less, or more subcarriers"
            )
        self._edge = max(np.abs(grid.omega[occupied]).max(), np.pi / wf.body_length)
        self._position = np.clip(grid.omega / self._edge, -1, 1)
        weighted = legendre.legvander(self._position, order) * np.sqrt(grid.pulse_sum)[:, None]
        self._series = np.linalg.inv(np.asarray(np.linalg.qr(weighted, mode="r")))
        #: Inner products with these give a block's derivatives (B of Eq. 21).
        self.probes = self.differentiated(0)
        #: The spectra of the basis signals f_v of Eq. 13.
        self.basis = self.probes * grid.pulse_sum

    def differentiated(self, times: int) -> Array:
        """The polynomials, differentiated by frequency."""
        series = legendre.legder(self._series, times, 1 / self._edge)
        return np.asarray(legendre.legval(self._position, series))
