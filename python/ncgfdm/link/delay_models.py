# SPDX-License-Identifier: GPL-3.0-or-later
"""The families of channel responses among which the receiver chooses for each burst."""

import math
from functools import lru_cache

import numpy as np

from .._common.arrays import Array, float32
from ..bindings import kernels
from ..waveform.grid import grid_of
from ..waveform.parameters import Waveform
from .layout import Layout

_GROWTH = 2.5
_WEAKEST_SHAPE, _WEAKEST_BASIS_SHAPE = 1e-9, 3e-7
# The whole-frame estimate has finer steps, and reaches echoes this many prefixes late, or where the
# prefix is short so many symbol periods.
_BASIS_GROWTH, _PREFIXES, _FEWEST_SYMBOL_PERIODS = 1.4, 2.2, 32
_MOST_SYMBOL_PERIODS = 256  # bounds the time and memory that a very long prefix takes


@lru_cache(maxsize=16)
def delay_models(layout: Layout) -> list[kernels.DelayModel]:
    """From a single path up to echoes all across the prefix."""
    wf = layout.waveform
    widest = min(
        1.2 * wf.cp_length + 4 * wf.oversampling,
        0.8 * layout.preamble.period,
        _MOST_SYMBOL_PERIODS * wf.oversampling,
    )
    spans = [max(wf.oversampling, 1.5)]
    while spans[-1] * _GROWTH < widest / 1.3:
        spans.append(spans[-1] * _GROWTH)
    return [_model(layout, span) for span in (*spans, widest)]


def frame_equaliser(layout: Layout) -> kernels.FrameEqualiser:
    return kernels.FrameEqualiser(
        grid_of(layout.waveform).kernel,
        layout.active.astype(np.uint8),
        layout.pilot_cells,
        layout.preamble.spectra,
        _delay_bases(layout),
    )


@lru_cache(maxsize=16)
def _delay_bases(layout: Layout) -> list[kernels.DelayBasis]:
    wf = layout.waveform
    widest = min(
        max(_PREFIXES * wf.cp_length, _FEWEST_SYMBOL_PERIODS * wf.oversampling),
        0.48 * layout.preamble.period,
        _MOST_SYMBOL_PERIODS * wf.oversampling,
    )
    spans = [2 * math.ceil(wf.oversampling / 2)]
    while (wider := 2 * math.ceil(spans[-1] * _BASIS_GROWTH / 2)) < widest / 1.15:
        spans.append(wider)
    return [_basis(layout, span) for span in (*spans, int(widest)) if span >= spans[0]]


def _basis(layout: Layout, span: int) -> kernels.DelayBasis:
    """The principal components of the responses, over the cells that carry symbols."""
    grid = grid_of(layout.waveform)
    responses = _responses(layout.waveform, span, grid.omega)
    energies, mixes = np.linalg.eigh(responses * grid.power(layout.active) @ responses.T)
    kept = np.flatnonzero(energies > _WEAKEST_BASIS_SHAPE * energies[-1])[::-1]
    return kernels.DelayBasis(span, float32(energies[kept]), float32(mixes[:, kept].T @ responses))


def _responses(wf: Waveform, span: float, omega: Array) -> Array:
    """Of paths spread evenly over ±span/2, with a power of one in all. They are real, because each
    pair of paths at ±τ gives a cosine and a sine."""
    count = math.ceil(0.75 * span / wf.oversampling) + 4
    angles = (np.arange(count)[:, None] + 0.5) * span / (2 * count) * omega
    return np.asarray(np.vstack([np.cos(angles), np.sin(angles)]) / math.sqrt(count))


def _model(layout: Layout, span: float) -> kernels.DelayModel:
    """The principal components of the responses, over the preamble's bins."""
    wf, preamble, grid = layout.waveform, layout.preamble, grid_of(layout.waveform)
    on_preamble = _responses(wf, span, 2 * np.pi * preamble.bins / wf.body_length)
    measured = on_preamble[:, preamble.used]
    strengths, mixes = np.linalg.eigh(measured @ measured.T)
    kept = strengths > _WEAKEST_SHAPE * strengths.sum()
    mixes = (mixes[:, kept] / np.sqrt(strengths[kept])).T
    on_grid = mixes @ _responses(wf, span, grid.omega)
    energies = on_grid**2 @ grid.power(layout.active)
    return kernels.DelayModel(
        round(span),
        float32(strengths[kept]),
        float32(mixes @ on_preamble),
        float32(on_grid),
        float32(1 / energies),
    )
