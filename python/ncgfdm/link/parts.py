# SPDX-License-Identifier: GPL-3.0-or-later
"""What follows from a link's settings. The other folders need these, and users do not."""

from functools import lru_cache
from typing import TYPE_CHECKING

from ..frontend.band import Band
from ..frontend.placement import Placement
from ..waveform.smoothing import LeastSquares, Smoothing
from ..waveform.smoothing.least_squares import NotchedLeastSquares
from .layout import Layout
from .modes import Mode

if TYPE_CHECKING:  # a link checks itself by designing its parts
    from .settings import Link

_shared_layout = lru_cache(maxsize=16)(Layout)


def band_of(link: "Link") -> Band:
    rate = link.sample_rate
    notches = tuple((low / rate, high / rate) for low, high in link.notches)
    return Band(link.waveform.band_edge, 0, notches)


def layout_of(link: "Link") -> Layout:
    return _shared_layout(link.waveform, link.dc_subcarriers, band_of(link).notches)


def mode_of(link: "Link") -> Mode:
    return Mode(link.modulation, link.code, link.code_rate)


def smoothing_of(link: "Link") -> Smoothing | None:
    """As it is designed: least squares also keeps out of the notches."""
    if not (link.notches and isinstance(link.smoothing, LeastSquares)):
        return link.smoothing
    active = tuple(layout_of(link).active.tolist())
    return NotchedLeastSquares(**vars(link.smoothing), notches=band_of(link).notches, active=active)


def symbol_rate_of(link: "Link") -> float:
    """About how many data symbols go out in a second."""
    return layout_of(link).data_symbols * link.sample_rate / link.waveform.block_length


def placement_of(link: "Link", device_rate: float | None, lo_offset_hz: float = 0) -> Placement:
    rate = link.sample_rate if device_rate is None else device_rate
    return Placement(band_of(link), link.sample_rate, rate, lo_offset_hz)
