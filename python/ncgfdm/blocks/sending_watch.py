# SPDX-License-Identifier: GPL-3.0-or-later
"""The watch on a radio that sends."""

import time
import weakref
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from ..radios import Radio
from ..radios.driver_queue import DriverQueue
from ..radios.usrp import Usrp
from .radio_watch import DONE_MESSAGE, LATE_SECONDS, TICK_SECONDS, RadioWatch
from .transmitter import transmitter

#: A message port that carries nothing. It ends the sending watch when the radio's block ends.
ENDED = pmt.intern("ended")
_UHD_REPORT_SECONDS = 0.3  # gr-uhd sleeps for 0.1 s between its calls for reports
_WAITING_ITEMS = 1 << 13  # more than stay unread in front of a driver that has room
_NEVER_AVAILABLE = 1 << 30


class SendingWatch(RadioWatch):
    """It also tells the transmitter in front of the radio what that has sent."""

    _SILENCE = "taken"

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__(radio, rewire, logs)
        self.usrp = radio if isinstance(radio, Usrp) else None
        self._queue = DriverQueue(radio.queueing(), radio.sample_rate)
        self._feeder: Callable[[], transmitter | None] = lambda: None
        self._spoiled = 0
        # An underrun that is found now lies after the first so many packets, and within these.
        self._cleared = self._suspected = 0
        self._followed_at = 0.0
        self.message_port_register_in(ENDED)

    def stats(self) -> dict[str, Any]:
        if not self._running:
            self._read_reports()
        feeder = self._feeder()
        spoiled = min(self._spoiled, feeder.stats()["sent"]) if feeder else self._spoiled
        return {"packets_spoiled": spoiled, **super().stats()}

    def played(self) -> float:
        """How much of its stream has left the radio, or will even if that is stopped now."""
        return float("inf") if self.usrp and not self.health.error else self._queue.played

    def would_cut(self, position: int) -> bool:
        """Whether a burst's end, if it came now, could cost samples before this position."""
        return bool(self.usrp and self.usrp.stops_at_burst_end and position > self._queue.played)

    def drain(self, abandon: Callable[[], bool]) -> bool:
        """A USRP goes on after its block has stopped. A SoapySDR radio has had its flush."""
        feeder = self._feeder()
        until = max(
            self._followed_at + self._queue.seconds, feeder._schedule.sent_at if feeder else 0
        )
        while (
            self.usrp and not self.health.error and time.monotonic() < until + _UHD_REPORT_SECONDS
        ):
            if abandon():
                return False
            time.sleep(TICK_SECONDS)
        return super().drain(abandon)

    def _begin(self, resumed: bool) -> None:
        self._queue = DriverQueue(self.radio.queueing(), self.radio.sample_rate)
        run, writers = self._flowgraph_run(), [s.writer.unique_id() for s in self._streams()]
        for block in run.blocks if run else ():
            if isinstance(block, transmitter) and block.unique_id() in writers:
                block._radio, self._feeder = weakref.ref(self), weakref.ref(block)
                self._cleared = self._suspected = block.stats()["sent"]
        super()._begin(resumed)

    def _moved(self) -> int:
        return int(self._stock.nitems_read(0))

    def _follow(self, moved: int, seconds: float) -> bool:
        waiting = max((stream.unread() for stream in self._streams()), default=0)
        pushes_back = waiting >= _WAITING_ITEMS and seconds < LATE_SECONDS
        self._queue.rate = self.radio.sample_rate
        ran_dry = self._queue.advance(moved, seconds, pushes_back)
        self._followed_at, feeder = time.monotonic(), self._feeder()
        if self.usrp:
            self._read_reports()
            # It rightly takes nothing while a burst waits for its time.
            return waiting > 0 and not (
                feeder and self._followed_at < feeder._schedule.timed_sent_at
            )
        whole, is_amid = feeder._handed_over(moved) if feeder else (0, True)
        if self._queue.is_sinking:
            self._suspected = whole + is_amid
        if ran_dry:
            self.health.add("underruns")
            self._spoiled += max(self._suspected - self._cleared, 0) if feeder else 1
            self._cleared = max(self._cleared, self._suspected)
        elif self._queue.is_sound:
            self._cleared = whole
        return waiting > 0 or not moved

    def _read_reports(self) -> None:
        if not self.usrp:
            return
        feeder, faults = self._feeder(), self.usrp.reported_faults()
        if feeder and faults["late_bursts"]:
            feeder._schedule.note_lateness()
        if feeder and feeder._schedule.timed_packets:  # each piece of a late burst is reported
            unreported = feeder._schedule.timed_packets - (self.health.counts()["late_bursts"] or 0)
            faults["late_bursts"] = min(faults["late_bursts"], unreported)
        for kind, count in (+faults).items():
            self.health.add(kind, count)
            # What is lost on the way may end one packet and begin the next.
            self._spoiled += count * (2 if kind == "sequence_errors" else 1)

    def _end_stream(self) -> None:
        """The radio's block finds too little input to call its driver, and then the end of it."""
        self._stock.set_output_multiple(_NEVER_AVAILABLE)
        # Python can close a buffer only through a block's detail, and the scheduler logs an error
        # if that is one of its own.
        closer = gr.make_block_detail(1, 0)
        closer.set_input(0, self.in_flowgraph.detail().input(0))
        closer.set_done(True)
        for stream in self._streams():
            for block in (stream.writer, stream.reader):
                block._post(*DONE_MESSAGE)  # any message wakes it
        self._post(*DONE_MESSAGE)  # gr-uhd's thread may have died, and would not say so
