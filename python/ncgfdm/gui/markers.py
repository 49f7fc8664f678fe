# SPDX-License-Identifier: GPL-3.0-or-later
"""A marker and a delta marker, which the user drags along a trace."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg

from .._common.arrays import Array
from .._common.units import with_prefix


class Markers:
    def __init__(self, plot: Any, moved: Callable[[], object]) -> None:
        self.lines = [
            pg.InfiniteLine(
                movable=True, pen=pg.mkPen("w"), label=name, labelOpts={"position": 0.96}
            )
            for name in ("M", "Δ")
        ]
        for line in self.lines:
            line.hide()
            line.setZValue(10)
            line.sigPositionChanged.connect(lambda _: moved())
            plot.addItem(line, ignoreBounds=True)

    def reading(self, frequency_hz: Array, level: Array, unit: str) -> str:
        places = [int(np.argmin(np.abs(frequency_hz - line.value()))) for line in self.lines]
        first, second = places
        marker = f"M: {with_prefix(frequency_hz[first], 'Hz', 8)}, {level[first]:.1f} {unit}"
        step = with_prefix(frequency_hz[second] - frequency_hz[first], "Hz", 5)
        delta = f"Δ: {step}, {level[second] - level[first]:+.1f} dB"
        return "    ".join(
            text for text, line in zip((marker, delta), self.lines, strict=True) if line.isVisible()
        )
