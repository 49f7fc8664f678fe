# SPDX-License-Identifier: GPL-3.0-or-later
"""The families of channel responses among which the receiver chooses for each burst."""

import math
from functools import lru_cache

import numpy as np

from .._common.arrays import Array, float32
from ..bindings import kernels
from ..waveform.grid import grid_of
from .layout import Layout

_GROWTH = 2.5
_WEAKEST_SHAPE = 1e-9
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


def _model(layout: Layout, span: float) -> kernels.DelayModel:
    """The principal components of paths spread evenly over ±span/2. They are real, because each
    pair of paths at ±τ gives a cosine and a sine."""
    wf, preamble, grid = layout.waveform, layout.preamble, grid_of(layout.waveform)
    count = math.ceil(0.75 * span / wf.oversampling) + 4
    delays = (np.arange(count) + 0.5) * span / (2 * count)

    def responses(omega: Array) -> Array:
        angles = delays[:, None] * omega
        return np.asarray(np.vstack([np.cos(angles), np.sin(angles)]) / math.sqrt(count))

    on_preamble = responses(2 * np.pi * preamble.bins / wf.body_length)
    measured = on_preamble[:, preamble.used]
    strengths, mixes = np.linalg.eigh(measured @ measured.T)
    kept = strengths > _WEAKEST_SHAPE * strengths.sum()
    mixes = (mixes[:, kept] / np.sqrt(strengths[kept])).T
    on_grid = mixes @ responses(grid.omega)
    energies = on_grid**2 @ grid.power(layout.active)
    return kernels.DelayModel(
        round(span),
        float32(strengths[kept]),
        float32(mixes @ on_preamble),
        float32(on_grid),
        float32(1 / energies),
    )
