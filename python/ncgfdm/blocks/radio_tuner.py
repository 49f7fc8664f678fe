# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that takes a link out of a radio's streams."""

import math
from typing import Any

import pmt

from .._common.arrays import Samples
from .._common.units import with_prefix
from ..frontend.placement import Placement
from ..frontend.tuner import Tuner
from ..link.offsets import DEFAULT_MAX_CFO, widest_span
from ..radios.health import Health
from .base import NOTHING, Block, never_raises
from .input_health import CLIPPED

_RX_RATE = pmt.intern("rx_rate")


class RadioTuner(Block):
    """One block serves all antennas. With one for each, a new rate would take effect at another
    sample in each, and they would be out of step from then on."""

    _reads_in_step = True

    def __init__(self, health: Health, antennas: int) -> None:
        super().__init__("tuner", antennas, antennas)
        self._health, self._clipped = health, [0] * antennas
        self._waiting = [NOTHING] * antennas  # output that did not fit

    def place(self, placement: Placement, max_cfo_hz: float | None) -> None:
        rate, widest = placement.link_rate, widest_span(placement)
        max_cfo = DEFAULT_MAX_CFO if max_cfo_hz is None else max_cfo_hz / rate
        if max_cfo > widest:
            max_cfo = widest
            self._warn(
                "offset",
                f"at the link's rate an offset of only {with_prefix(widest * rate, 'Hz')} passes "
                "whole: for more, feed a receiver at the radio's own rate, as its device_rate",
            )
        self._placed = [Tuner(placement, max_cfo, True) for _ in self._waiting], placement.ratio

    def _begin(self, resumed: bool) -> None:
        if not resumed:  # what is left of the last stream has no place in a new one
            self._waiting = [NOTHING] * len(self._waiting)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._waiting[0].size else 1] * ninputs

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        (tuners, ratio), written = self._placed, self._write(output_items, 0)
        # No more than fits, since a view of the input must not be left waiting.
        count = min(math.ceil((output_items[0].size - written) * ratio), *map(len, input_items))
        if not count:
            return written
        inputs = [items[:count] for items in input_items]
        self._waiting = [tuner.process(x) for tuner, x in zip(tuners, inputs, strict=True)]
        clipped = self._health.clipped()
        for port, items in enumerate(inputs):
            start = self.nitems_written(port) + written
            self._pass_tags(port, count, start, ratio)
            more = clipped[port] - self._clipped[port]
            if more and self._waiting[port] is not items:  # no receiver could see it now
                self.add_item_tag(port, start, CLIPPED, pmt.from_long(more))
        self._clipped = clipped
        self.consume_each(count)
        return written + self._write(output_items, written)

    def _pass_tags(self, port: int, count: int, start: int, ratio: float) -> None:
        for tag in self.get_tags_in_window(port, 0, count):
            position = start + round((tag.offset - self.nitems_read(port)) / ratio)
            self.add_item_tag(port, position, tag.key, _value_of(tag, ratio), tag.srcid)

    def _write(self, rooms: list[Samples], start: int) -> int:
        count = min(rooms[0].size - start, self._waiting[0].size)
        for room, samples in zip(rooms, self._waiting, strict=True):
            room[start : start + count] = samples[:count]
        self._waiting = [samples[count:] for samples in self._waiting]
        return count


def _value_of(tag: Any, ratio: float) -> Any:
    if pmt.eq(tag.key, _RX_RATE) and pmt.is_real(tag.value):
        return pmt.from_double(pmt.to_double(tag.value) / ratio)
    return tag.value
