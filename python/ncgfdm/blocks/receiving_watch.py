# SPDX-License-Identifier: GPL-3.0-or-later
"""The watch on a radio that receives."""

import time
from collections.abc import Callable
from typing import Any

from .._common.arrays import Samples
from ..radios import Radio
from ..radios.backlog import Backlog
from .base import BUFFER_ITEMS, never_raises
from .input_health import InputHealth
from .radio_watch import DONE_MESSAGE, LATE_SECONDS, TICK_SECONDS, RadioWatch

_RETUNE_SECONDS = 0.5


class ReceivingWatch(RadioWatch):
    """A second reader of the radio's samples."""

    _SILENCE = "given"
    warns_of_input = True

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__(radio, rewire, logs)
        self._input = InputHealth(self.health, is_radio=True)
        self._samples, self._retuned_at = 0, -_RETUNE_SECONDS

    def stats(self) -> dict[str, Any]:
        return {"samples": self._samples, **super().stats()}

    def expect_retune(self) -> None:
        """Its tags are those of an overflow."""
        self._retuned_at = time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A USRP hands over each network packet, and a call for each would cost too much."""
        return [min(int(TICK_SECONDS * self.radio.nominal_rate) + 1, BUFFER_ITEMS // 8)]

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples = input_items[0]
        if tags := self.get_tags_in_window(0, 0, samples.size):
            self._input.read_tags(tags, self._is_retuning())
        self._input.read_samples(samples)
        self._samples += samples.size
        self.consume(0, samples.size)
        return 0

    def _begin(self, resumed: bool) -> None:
        self._input.restart(self.nitems_read(0))
        self._backlog, self._seen = Backlog(), (0, self.health.counts()["overflows"])
        super()._begin(resumed)

    def _moved(self) -> int:
        return int(self._stock.nitems_written(0))

    def _follow(self, moved: int, seconds: float) -> bool:
        """A driver that tags no overflow still gives fewer samples than the clock asks for."""
        before, overflows = self._seen
        unread = [stream.unread() for stream in self._streams()]
        has_room = bool(unread) and max(unread) < BUFFER_ITEMS // 2
        if not before or self._is_retuning() or self.health.counts()["overflows"] != overflows:
            self._backlog.forget()
        elif self._backlog.advance(
            moved - before, seconds, self.radio.sample_rate, has_room and seconds < LATE_SECONDS
        ):
            self.health.add("overflows")
        self._seen = moved, self.health.counts()["overflows"]
        return has_room

    def _is_retuning(self) -> bool:
        return time.monotonic() < self._retuned_at + _RETUNE_SECONDS

    def _end_stream(self) -> None:
        self._stock._post(*DONE_MESSAGE)
