# SPDX-License-Identifier: GPL-3.0-or-later
"""The preamble: a periodic signal over the subcarriers in use, sent as ordinary blocks."""

import numpy as np

from .._common.arrays import Array, complex64
from ..waveform.grid import grid_of
from ..waveform.parameters import Waveform
from . import sequences

_FEWEST_BINS_FOR_HALVES = 256


class Preamble:
    """One block with two equal halves, or two blocks where the waveform does not allow that."""

    def __init__(self, wf: Waveform, active: Array) -> None:
        m, n = wf.subsymbols, wf.body_length
        halves = (
            n % 2 == 0 and active.sum() * m >= _FEWEST_BINS_FOR_HALVES and 4 * wf.cp_length <= n
        )
        spacing = 2 if halves else 1
        self.blocks = 1 if halves else 2
        self.period = n // spacing
        self.length = self.blocks * wf.block_length

        lowest = -(wf.subcarriers // 2) * m - m // 2
        bins = np.arange(lowest, lowest + wf.symbols_per_block)
        # Without oversampling, the band's first bins can lie past half the sample rate.
        kept = (bins % spacing == 0) & (bins >= -(n // 2)) & (bins < n - n // 2)
        #: The block's DFT bins that are harmonics of the period, and those in use among them.
        self.bins = bins[kept]
        self.used = np.repeat(active, m)[kept]
        self.first_harmonic = int(self.bins[0]) // spacing
        self.values = complex64(
            np.sqrt(spacing) * sequences.qpsk("preamble", self.bins.size) * self.used
        )

        grid = grid_of(wf)
        #: Where each of those bins lies in a spectrum of the kernels.
        self.cells = self.bins % m * grid.kernel.stride + self.bins // m + wf.subcarriers // 2 + 1
        dense = np.zeros(n, complex)
        dense[self.bins] = self.values
        last = dense[grid.bins % n] * (grid.pulse_sum > 0)
        # An earlier block is turned so that it runs on into the next one's prefix.
        earlier = np.arange(self.blocks)[::-1, None] * wf.cp_length
        #: Its blocks, in the kernels' order.
        self.spectra = complex64(last * np.exp(-1j * grid.omega * earlier))
