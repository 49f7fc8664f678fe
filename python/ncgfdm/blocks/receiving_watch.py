# SPDX-License-Identifier: GPL-3.0-or-later
"""The watch on a radio that receives."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import pmt

from .._common.arrays import Samples
from ..radios import Radio
from ..radios.backlog import Backlog
from ..radios.health import AntennaHealth
from ..radios.silence import Silence
from ..radios.usrp import Usrp
from .base import BUFFER_ITEMS, never_raises
from .input_health import InputHealth
from .radio_watch import DONE_MESSAGE, DRIVER_ERRORS, LATE_SECONDS, TICK_SECONDS, RadioWatch

_RETUNE_SECONDS = 0.5
_STALL_SECONDS = 0.5  # several times as long as a timed start takes
_IDLE_MILLISECONDS = 1
_RESTART = pmt.intern("restart")


class ReceivingWatch(RadioWatch):
    """A second reader of the radio's samples."""

    _SILENCE = "given"
    warns_of_input = _reads_in_step = True

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__(radio, rewire, logs)
        self._inputs = [
            InputHealth(AntennaHealth(self.health, antenna), is_radio=True)
            for antenna in range(radio.antennas)
        ]
        self._silence = Silence() if radio.antennas > 1 else None
        self._timed_usrp = radio if isinstance(radio, Usrp) and radio.aligns_by_time else None
        if self._timed_usrp:
            # Its first call ends before the start's time, with nothing. The scheduler would then
            # let it sleep for longer than the radio can hold its samples.
            with contextlib.suppress(AttributeError):
                self._stock.set_blkd_input_timer_value(_IDLE_MILLISECONDS)
        self.message_port_register_in(_RESTART)
        self.set_msg_handler(_RESTART, self._on_restart)
        self._samples, self._retuned_at = 0, -_RETUNE_SECONDS

    def stats(self) -> dict[str, Any]:
        return {"samples": self._samples, **super().stats()}

    def expect_retune(self) -> None:
        """Its tags are those of an overflow."""
        self._retuned_at = time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A USRP hands over each network packet, and a call for each would cost too much."""
        return [min(int(TICK_SECONDS * self.radio.nominal_rate) + 1, BUFFER_ITEMS // 8)] * ninputs

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        count = min(items.size for items in input_items)
        inputs = [items[:count] for items in input_items]
        if tags := self.get_tags_in_window(0, 0, count):  # both drivers tag each channel alike
            self._inputs[0].read_tags(tags, self._is_retuning())
        for health, samples in zip(self._inputs, inputs, strict=True):
            health.read_samples(samples)
        if self._silence:
            found = self._silence.read(inputs, self.radio.gains_db, self.radio.nominal_rate)
            for antenna, is_silent in enumerate(found):
                self.health.set_silent(antenna, is_silent)
        self._samples += count
        self.consume_each(count)
        return 0

    def _begin(self, resumed: bool) -> None:
        self._inputs[0].restart(self.nitems_read(0))
        self._stalled_seconds = 0.0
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
        is_stalled = has_room and moved == before and self._all_have_started
        self._stalled_seconds = (self._stalled_seconds + min(seconds, LATE_SECONDS)) * is_stalled
        if self._timed_usrp and self._stalled_seconds > _STALL_SECONDS:
            self._stalled_seconds = 0
            self._post(_RESTART, pmt.PMT_NIL)  # this thread must not call the driver
        return has_room

    def _on_restart(self, message: Any) -> None:
        if self._timed_usrp and not (self.health.error or self._paused):
            with contextlib.suppress(*DRIVER_ERRORS):  # it then stays quiet, and fails for that
                self._timed_usrp.restart_stream()

    def _is_retuning(self) -> bool:
        return time.monotonic() < self._retuned_at + _RETUNE_SECONDS

    def _end_stream(self) -> None:
        self._stock._post(*DONE_MESSAGE)
