# SPDX-License-Identifier: GPL-3.0-or-later
"""The watch on a stock radio block. gr-soapy and gr-uhd retry a failed radio for ever, and tell
no other block of it."""

import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from ..radios import Radio
from ..radios.health import flattened
from . import internals, pdus, wiring
from .base import BUFFER_ITEMS, Block
from .internals import escaped
from .observations import MONITOR

DONE_MESSAGE = pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1))
TICK_SECONDS = 0.02
# After a longer pause we were held up ourselves, and the radio is not to blame.
LATE_SECONDS = 0.1
_QUIET_SECONDS, _STARTING_SECONDS = 2.0, 1.0
# No block moves a sample until all have started, and a LimeSDR calibrates itself in that time.
_SLOWEST_START_SECONDS = 60.0
_STARTED = pmt.intern("started")
_REPORT_SECONDS = 0.5
_READING_SECONDS, _READINGS = 0.005, 5
DRIVER_ERRORS = RuntimeError, ValueError, LookupError
_USUAL_ADVICE = "check that no other program or block has it, and plug it in again"
# By the words of UHD's errors.
_ADVICE = (
    (
        "2 RX 1 TX",
        "a B210 that sends and receives needs as many antennas one way as the other, so give both "
        "two. A transmit gain of [60, 0], or 60/0 in the command, all but silences the second",
    ),
    ("stream now on multiple channels", "open a USRP with two antennas as usrp:ARGS"),
)


class RadioWatch(Block):
    """Tries the radio's stream before the scheduler does, follows it from a thread of its own, and
    ends it if it fails. That thread never calls the driver.

    `rewire` puts the radio's block into the flowgraph, or a stand-in if it is given False.
    """

    _SILENCE = ""

    def __init__(self, radio: Radio, rewire: Callable[[bool], None], logs: bool) -> None:
        super().__init__("radio", 0 if radio.transmit else radio.antennas, 0)
        self.radio, self.health, self._logs = radio, radio.health, logs
        self._rewire = weakref.WeakMethod(rewire)
        self._stock = gr.cast_to_block_sptr(radio.block.to_basic_block())
        self._stock.set_log_level("critical")  # it would log each retry, and we tell the rest
        #: The radio's block, or what stands in for it.
        self.in_flowgraph = self._stock
        self._stopping, self._is_tried = threading.Event(), False
        self._thread: threading.Thread | None = None
        self._all_have_started = False
        self.message_port_register_out(MONITOR)
        self.message_port_register_in(_STARTED)
        self.set_msg_handler(_STARTED, self._on_started)

    def stats(self) -> dict[str, Any]:
        error = self.health.error
        counts = {**self.health.counts(), **self.health.of_each_antenna()}
        return {**counts, "problem": str(error) if error else None}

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
        self._is_tried = self._all_have_started = False
        try:
            if not self.health.error:
                self.radio.begin_stream()
        except DRIVER_ERRORS as error:
            _refuse(self, error)
        self._post(_STARTED, pmt.PMT_NIL)
        self._stopping.clear()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def _on_started(self, message: Any) -> None:
        """The scheduler hands over no message until every block's `start` has returned."""
        self._all_have_started = True

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self.radio.in_use = self._paused
        return super().stop()

    def _watch(self) -> None:
        then = due = time.monotonic()
        moved, quiet_seconds = 0, -_SLOWEST_START_SECONDS
        try:
            while not self.health.error:
                is_last = self._stopping.wait(TICK_SECONDS)
                before, (now, moved) = moved, self._reading()
                is_due = self._follow(moved, now - then)
                if self._all_have_started:
                    quiet_seconds = max(quiet_seconds, -_STARTING_SECONDS)
                quiet_seconds += min(now - then, LATE_SECONDS)
                if moved != before or not is_due:
                    quiet_seconds = min(quiet_seconds, 0) if not moved else 0
                # A timeout must not pass a dead receiver off as an empty channel.
                patience = _QUIET_SECONDS / (2 if is_last and not self.radio.transmit else 1)
                # One call of a driver's may take a whole buffer.
                if quiet_seconds > patience + BUFFER_ITEMS / self.radio.sample_rate:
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

    def _reading(self) -> tuple[float, int]:
        """The time and the samples moved, with no pause of this thread's between the two."""
        for _ in range(_READINGS):
            now, moved = time.monotonic(), self._moved()
            if time.monotonic() - now < _READING_SECONDS:
                break
        return now, moved

    def fail(self, what: str) -> None:
        side = "sending" if self.radio.transmit else "receiving"
        self.health.error = OSError(f"the {side} {self.radio.name} {what}")
        self._say(str(self.health.error))

    def _say(self, line: str) -> None:
        if self._logs:
            self._log.warn(escaped(line))

    def _report(self) -> None:
        for line in self.health.news() if self._logs and not self.health.error else ():
            self._say(line)
        if self._is_heard(MONITOR):
            fields = {"kind": "radio", "name": self.alias(), **flattened(self.stats())}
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
        except DRIVER_ERRORS as error:
            watch.fail(f"cannot start: {_in_one_line(error)}")
    for watch in watches:
        radio = watch.radio
        if not watch.health.error and (
            radio.bears_a_trial or kinds[radio.name, radio.transmit] > 1
        ):
            started.append(watch)
            try:
                watch._stock.start()
            except DRIVER_ERRORS as error:
                _refuse(watch, error)
    for watch in started:
        try:
            watch.radio.end_trial()
        except DRIVER_ERRORS as error:
            _refuse(watch, error)
    for watch in watches:
        watch._connect(not watch.health.error)


def _refuse(watch: RadioWatch, error: Exception) -> None:
    if not watch.health.error:
        reason = _in_one_line(error)
        advice = next((advice for words, advice in _ADVICE if words in reason), _USUAL_ADVICE)
        watch.fail(f"refused its stream ({reason}): {advice}")


def _in_one_line(error: Exception) -> str:
    return " ".join(str(error).split())
