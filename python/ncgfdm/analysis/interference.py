# SPDX-License-Identifier: GPL-3.0-or-later
"""What a smoothing costs: its power among the symbols, and inside the FFT window."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, Samples, decibels
from ..channel.profiles import eva_profile
from ..waveform.arrays import demodulate, modulate
from ..waveform.constellations import constellation
from ..waveform.grid import grid_of
from ..waveform.parameters import Waveform
from ..waveform.recovery import smooth_symbols, to_prefix
from ..waveform.smoothing import NContinuous, design_of


class Powers(NamedTuple):
    """For each block of a stream, summed over its symbols."""

    signal: Array  # E{d̄ᴴd̄}, the trace of Eq. 40
    smooth: Array  # E{|A⁻¹w|²}, Eq. 42


def random_symbols(wf: Waveform, blocks: int, rng: np.random.Generator) -> Samples:
    return rng.choice(constellation("16qam"), blocks * wf.symbols_per_block)


def expected_powers(wf: Waveform, order: int, blocks: int, as_printed: bool = False) -> Powers:
    """Eq. 40–42, on the covariance of the V + 1 edge values in place of N × N matrices.

    `as_printed` takes P̃ for Hermitian, as Eq. 38 does. That holds only where A is unitary.
    """
    smoothing, grid = NContinuous(order), grid_of(wf)
    design = design_of(smoothing, wf)
    basis = smooth_symbols(wf, smoothing, "zf", 0).T
    at_end, at_start = (
        grid.to_symbols(design.probes),
        grid.to_symbols(design.probes * to_prefix(wf)),
    )
    carried = design.probes @ (design.spectra * to_prefix(wf).conj()).T
    kept: Array = at_end - carried @ at_start
    fresh = kept @ (at_end if as_printed else kept).conj().T
    gram, removed = basis.conj().T @ basis, np.trace(at_start @ basis).real
    own = np.trace(gram @ at_start @ at_start.conj().T).real
    state, inherited = np.zeros_like(gram), np.empty(blocks)
    for block in range(blocks):
        inherited[block] = np.trace(gram @ state).real
        state = fresh + carried @ state @ carried.conj().T
    lost = removed if as_printed else 2 * removed - own
    return Powers(wf.symbols_per_block - lost + inherited, own + inherited)


def simulated_powers(
    wf: Waveform, order: int, blocks: int, streams: int, rng: np.random.Generator
) -> Powers:
    """The same, as means over so many streams through the modulator and the ZF detector."""
    sums = np.zeros((2, blocks))
    for _ in range(streams):
        symbols = random_symbols(wf, blocks, rng)
        detected = demodulate(modulate(symbols, wf, NContinuous(order)), wf)
        sent, total, smooth = (
            np.sum(np.abs(part.reshape(blocks, -1)) ** 2, axis=1)
            for part in (symbols, detected, detected - symbols)
        )
        # Taking out the data's own spread leaves the small change that is of interest.
        sums += total - sent + wf.symbols_per_block, smooth
    return Powers(*sums / streams)


def interference_db(added: Array, wf: Waveform, sample_rate: float) -> float:
    """The power of an added signal that EVA's paths put inside the best FFT window, over that
    of a signal of unit symbols. `added` is whole blocks.

    It sums the paths' powers, which is the mean over independent fades: one fade may be far worse.
    It takes all of that power for noise, though a receiver may remove some.
    """
    power = np.mean(np.abs(added.reshape(-1, wf.block_length)[1:-1]) ** 2, axis=0)
    summed = np.concatenate([[0], np.cumsum(np.tile(power, 3), dtype=float)])
    delays, shares = eva_profile(sample_rate)
    starts = wf.block_length + np.arange(wf.cp_length + 1)[:, None] - delays
    return float(
        decibels(
            np.min((summed[starts + wf.body_length] - summed[starts]) @ shares)
            / wf.symbols_per_block
        )
    )
