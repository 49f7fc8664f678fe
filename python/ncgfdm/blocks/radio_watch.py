# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that watch a stock radio block. gr-soapy and gr-uhd retry a failed radio for ever, and
tell no other block of it."""

import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from .._common.arrays import Samples
from ..radios import Radio
from ..radios.driver_queue import DriverQueue
from ..radios.usrp import Usrp
from . import internals, pdus, wiring
from .base import BUFFER_ITEMS, Block, never_raises
from .input_health import InputHealth
from .observations import MONITOR
from .transmitter import transmitter

#: A message port that carries nothing. It ends the sending watch when the radio's block ends.
ENDED = pmt.intern("ended")
_SYSTEM, _DONE = pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1))
_TICK_SECONDS = 0.02
# After a longer pause we were held up ourselves, and the radio is not to blame.
_LATE_SECONDS = 0.1
_QUIET_SECONDS, _STARTING_SECONDS = 2.0, 1.0
_REPORT_SECONDS = 0.5
_UHD_REPORT_SECONDS = 0.3  # gr-uhd sleeps for 0.1 s between its calls for reports
_WAITING_ITEMS = 1 << 13  # more than stay unread in front of a driver that has room
_NEVER_AVAILABLE = 1 << 30
_RETUNE_SECONDS = 0.5
# A stream that falls further behind the clock than a driver can queue has lost samples.
_DRIFT, _BEHIND_SECONDS, _RECEIVE_QUEUE = 0.01, 0.25, 1 << 22
_DRIVER_ERRORS = RuntimeError, ValueError, LookupError


class RadioWatch(Block):
    """Tries the radio's stream before the scheduler does, follows it from a thread of its own, and
    ends it if it fails. That thread never calls the driver.

    `rewire` puts the radio's block into the flowgraph, or a stand-in if it is given False.
    """

    _SILENCE = ""

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__("radio", int(not radio.transmit), 0)
        self.radio, self.health, self._logs = radio, radio.health, logs
        self._rewire = weakref.WeakMethod(rewire)
        self._stock = gr.cast_to_block_sptr(radio.block.to_basic_block())
        self._stock.set_log_level("critical")  # it would log each retry, and we tell the rest
        #: The radio's block, or what stands in for it.
        self.in_flowgraph = self._stock
        self._stopping, self._is_tried = threading.Event(), False
        self._thread: threading.Thread | None = None
        self.message_port_register_out(MONITOR)

    def stats(self) -> dict[str, Any]:
        error = self.health.error
        return {**self.health.counts(), "problem": str(error) if error else None}

    def drain(self, abandon: Callable[[], bool]) -> bool:
        """After the flowgraph has ended. Returns whether the radio has sent all that it took."""
        return not self.health.error

    def _before_start(self) -> None:
        """If a block's `start` raised under the scheduler, that would wait for it for ever."""
        if self._is_tried or not (run := self._flowgraph_run()):
            return
        _try_together([block for block in run.blocks if isinstance(block, RadioWatch)])
        if holder := wiring.holder_of(self):
            holder.root().survey()

    def _settle(self) -> None:
        run = self._flowgraph_run()
        if self._paused and self.health.error:
            self._connect(False)
        elif run and run.is_started and not self._has_run:  # it was connected under a lock
            _try_together([self])

    def _connect(self, works: bool) -> None:
        self._stock.set_output_multiple(1)
        if rewire := self._rewire():
            rewire(works)

    def _begin(self, resumed: bool) -> None:
        self._is_tried = False
        self._stopping.clear()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self.radio.in_use = self._paused
        return super().stop()

    def _watch(self) -> None:
        then = due = time.monotonic()
        moved, quiet_seconds = 0, -_STARTING_SECONDS
        try:
            while not self.health.error:
                is_last = self._stopping.wait(_TICK_SECONDS)
                now, before = time.monotonic(), moved
                moved = self._moved()
                is_due = self._follow(moved, now - then)
                quiet_seconds += min(now - then, _LATE_SECONDS)
                if moved != before or not is_due:
                    quiet_seconds = min(quiet_seconds, 0) if not moved else 0
                # One call of a driver's may take a whole buffer.
                if quiet_seconds > _QUIET_SECONDS + BUFFER_ITEMS / self.radio.sample_rate:
                    self.fail(
                        f"has {self._SILENCE} no samples for {quiet_seconds:.0f} s: check its "
                        "cable and its power, and that no other program has it"
                    )
                if is_last or now >= due:
                    due = now + _REPORT_SECONDS
                    self._report()
                if is_last:
                    return
                then = now
        except Exception as error:
            self.fail(f"can no longer be watched: {error!r}")
        self._report()
        try:
            self._end_stream()
        except (AttributeError, TypeError):
            internals.fall_back("way to close a buffer", "a failed radio's stream needs a stop")

    def fail(self, what: str) -> None:
        side = "sending" if self.radio.transmit else "receiving"
        self.health.error = OSError(f"the {side} {self.radio.name} {what}")
        self._say(str(self.health.error))

    def _say(self, line: str) -> None:
        if self._logs:
            self._log.warn(line.replace("{", "(").replace("}", ")"))

    def _report(self) -> None:
        for line in self.health.news() if self._logs and not self.health.error else ():
            self._say(line)
        if self._is_heard(MONITOR):
            known = {name: value for name, value in self.stats().items() if value is not None}
            fields = {"kind": "radio", "name": self.alias(), **known}
            self.message_port_pub(MONITOR, pdus.make_pdu(fields, b""))

    def _streams(self) -> list[wiring.Stream]:
        run, key = self._flowgraph_run(), self.in_flowgraph.unique_id()
        streams = run.streams if run else []
        return [s for s in streams if key in (s.writer.unique_id(), s.reader.unique_id())]

    def _moved(self) -> int:
        """The samples that have passed the radio's block."""
        raise NotImplementedError

    def _follow(self, moved: int, seconds: float) -> bool:
        """Counts its faults. Returns whether nothing but the radio holds its stream up."""
        raise NotImplementedError

    def _end_stream(self) -> None:
        raise NotImplementedError


def _try_together(watches: list[RadioWatch]) -> None:
    """All are open at once, as they will be, since a radio may have only one stream to give."""
    kinds = Counter((watch.radio.name, watch.radio.transmit) for watch in watches)
    started = []
    for watch in watches:
        watch._is_tried, watch.health.error = True, None
        try:
            watch.radio.reclaim()
        except _DRIVER_ERRORS as error:
            watch.fail(f"cannot start: {_in_one_line(error)}")
    for watch in watches:
        radio = watch.radio
        if not watch.health.error and (
            radio.bears_a_trial or kinds[radio.name, radio.transmit] > 1
        ):
            started.append(watch)
            try:
                watch._stock.start()
            except _DRIVER_ERRORS as error:
                _refuse(watch, error)
    for watch in started:
        try:
            # gr-uhd's source has no stream to stop if it was refused one.
            if not (watch.health.error and isinstance(watch.radio, Usrp)):
                watch.radio.end_trial()
        except _DRIVER_ERRORS as error:
            _refuse(watch, error)
    for watch in watches:
        watch._connect(not watch.health.error)


def _refuse(watch: RadioWatch, error: Exception) -> None:
    if not watch.health.error:
        watch.fail(
            f"refused its stream ({_in_one_line(error)}): check that no other program or block has "
            "it, and plug it in again"
        )


def _in_one_line(error: Exception) -> str:
    return " ".join(str(error).split())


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
        return [min(int(_TICK_SECONDS * self.radio.nominal_rate) + 1, BUFFER_ITEMS // 8)]

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples = input_items[0]
        if tags := self.get_tags_in_window(0, 0, samples.size):
            self._input.read_tags(tags, time.monotonic() < self._retuned_at + _RETUNE_SECONDS)
        self._input.read_samples(samples)
        self._samples += samples.size
        self.consume(0, samples.size)
        return 0

    def _begin(self, resumed: bool) -> None:
        self._input.restart(self.nitems_read(0))
        self._behind_seconds, self._seen = 0.0, (0, self.health.counts()["overflows"])
        super()._begin(resumed)

    def _moved(self) -> int:
        return int(self._stock.nitems_written(0))

    def _follow(self, moved: int, seconds: float) -> bool:
        """A driver that tags no overflow still gives fewer samples than the clock asks for."""
        (before, overflows), rate = self._seen, self.radio.sample_rate
        behind = self._behind_seconds + seconds * (1 - _DRIFT) - (moved - before) / rate
        is_told = self.health.counts()["overflows"] != overflows
        self._behind_seconds = max(behind, 0) if before and not is_told else 0
        if moved > before and behind > _BEHIND_SECONDS + _RECEIVE_QUEUE / rate:
            self._behind_seconds = 0
            self.health.add("overflows")
        self._seen = moved, self.health.counts()["overflows"]
        unread = [stream.unread() for stream in self._streams()]
        return bool(unread) and max(unread) < BUFFER_ITEMS // 2

    def _end_stream(self) -> None:
        self._stock.post(_SYSTEM, _DONE)


class SendingWatch(RadioWatch):
    """It also tells the transmitter in front of the radio what that has sent."""

    _SILENCE = "taken"

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__(radio, rewire, logs)
        self.usrp = radio if isinstance(radio, Usrp) else None
        self._queue = DriverQueue(radio.queueing(), radio.sample_rate)
        self._feeder: Callable[[], transmitter | None] = lambda: None
        self._spoiled = self._suspects = self._handed_over = 0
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
            time.sleep(_TICK_SECONDS)
        return super().drain(abandon)

    def _begin(self, resumed: bool) -> None:
        self._queue, self._suspects = DriverQueue(self.radio.queueing(), self.radio.sample_rate), 0
        run, writers = self._flowgraph_run(), [s.writer.unique_id() for s in self._streams()]
        for block in run.blocks if run else ():
            if isinstance(block, transmitter) and block.unique_id() in writers:
                block._radio, self._feeder = weakref.ref(self), weakref.ref(block)
                self._handed_over = block.stats()["sent"]
        super()._begin(resumed)

    def _moved(self) -> int:
        return int(self._stock.nitems_read(0))

    def _follow(self, moved: int, seconds: float) -> bool:
        waiting = max((stream.unread() for stream in self._streams()), default=0)
        pushes_back = waiting >= _WAITING_ITEMS and seconds < _LATE_SECONDS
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
        if ran_dry or self._queue.is_empty:
            self._suspects += max(whole - self._handed_over, 0)
        else:
            self._suspects = 0
        if ran_dry:
            self.health.add("underruns")
            self._spoiled, self._suspects = self._spoiled + self._suspects + is_amid, 0
        self._handed_over = whole
        return waiting > 0 or not moved

    def _read_reports(self) -> None:
        if not self.usrp:
            return
        feeder, faults = self._feeder(), self.usrp.reported_faults()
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
                block.post(_SYSTEM, _DONE)  # any message wakes it
        self._post(_SYSTEM, _DONE)  # gr-uhd's thread may have died, and would not say so
