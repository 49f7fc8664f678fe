# SPDX-License-Identifier: GPL-3.0-or-later
"""The smoothings. Each is one file that turns a waveform into a Design."""

from .design import Design, Smoothing, design_of
from .least_squares import LeastSquares
from .low_interference import LowInterference
from .n_continuous import NContinuous
from .windowed import Windowed

#: Each smoothing by its word on the command line and in recordings.
BY_NAME: dict[str, type[Smoothing]] = {
    kind.name: kind for kind in (NContinuous, LowInterference, Windowed, LeastSquares)
}

__all__ = [
    "BY_NAME",
    "Design",
    "LeastSquares",
    "LowInterference",
    "NContinuous",
    "Smoothing",
    "Windowed",
    "design_of",
]
