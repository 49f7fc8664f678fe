# SPDX-License-Identifier: GPL-3.0-or-later
"""Which carrier offsets are searched, and in how many parts."""

import math
from typing import NamedTuple

from .._common.checks import number
from .._common.units import with_prefix
from ..frontend.placement import Placement

DEFAULT_MAX_CFO = 0.02  # of the sample rate
_WIDEST_SEARCH = 0.4  # the synchroniser's
_MOST_SPANS = 65


class Span(NamedTuple):
    """The offsets that one tuner and one search cover, in cycles a sample of the link."""

    centre: float
    reach: float

    def holds(self, offset: float) -> bool:
        return abs(offset - self.centre) < self.reach


def widest_span(placement: Placement) -> float:
    """The offset that one tuner passes whole, and one search finds."""
    return min(max(placement.passed_offset, DEFAULT_MAX_CFO), _WIDEST_SEARCH)


def largest_cfo_hz(placement: Placement) -> float:
    """The most that may be asked for: up to the capture's far edge, unless that takes too many
    searches."""
    rate = placement.link_rate
    to_edge = placement.device_rate / 2 + abs(placement.lo_offset_hz)
    return max(min(to_edge, _MOST_SPANS * widest_span(placement) * rate), _WIDEST_SEARCH * rate)


def spans_for(placement: Placement, max_cfo_hz: float | None) -> list[Span]:
    """The first is centred on the link. A resampler passes only so much beside the band, so
    further offsets each get a tuner of their own, as far as the capture holds the signal. A
    signal that overhangs the capture may still decode, and is left to the first span, which then
    overlaps the others."""
    if max_cfo_hz is None:
        return [Span(0, DEFAULT_MAX_CFO)]
    rate, largest_hz = placement.link_rate, largest_cfo_hz(placement)
    if number("max_cfo_hz", max_cfo_hz, 0) > largest_hz:
        raise ValueError(
            f"max_cfo_hz must be at most {with_prefix(largest_hz, 'Hz', 7)} in a capture of "
            f"{with_prefix(placement.device_rate, 'S/s', 7)}, not "
            f"{with_prefix(max_cfo_hz, 'Hz', 7)}: tune nearer to the signal"
        )
    max_cfo, widest = max_cfo_hz / rate, widest_span(placement)
    spans = [Span(0, min(max_cfo, widest))]
    for sign, held_hz in zip((-1, 1), placement.held_offsets_hz, strict=True):
        if sign * held_hz / rate < (reach := min(max_cfo, _WIDEST_SEARCH)):
            spans[0] = Span(0, reach)
        beyond = min(max_cfo, sign * held_hz / rate) - widest
        count = math.ceil(beyond / (2 * widest) - 1e-9)
        spans += [
            Span(sign * (widest + (i + 0.5) * beyond / count), beyond / count / 2)
            for i in range(count)
        ]
    return spans


def out_of_reach(placement: Placement, max_cfo_hz: float | None) -> str | None:
    """What to tell a user who has asked for more than the capture holds."""
    lowest_hz, highest_hz = placement.held_offsets_hz
    if max_cfo_hz is None or max_cfo_hz <= min(-lowest_hz, highest_hz):
        return None
    return (
        f"carrier offsets up to {with_prefix(max_cfo_hz, 'Hz')} were asked for, but this capture "
        f"holds the whole signal only from {with_prefix(lowest_hz, 'Hz')} to "
        f"{with_prefix(highest_hz, 'Hz')}: a higher device rate holds more"
    )
