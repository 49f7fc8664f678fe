# SPDX-License-Identifier: GPL-3.0-or-later
"""When and where a USRP sends each burst: a PDU's tx_freq and tx_command, as gr-uhd takes them."""

import math
import time
from typing import Any, NamedTuple

import pmt

from ..radios.usrp import Usrp
from . import pdus
from .packet_queue import Queued

_FREQ, _TIME = pmt.intern("freq"), pmt.intern("time")
_NUMBERS = ("freq", "lo_offset", "gain", "power_dbm", "bandwidth", "lo_freq", "dsp_freq")
_SETTLE_SECONDS = 0.005  # for the last samples of a burst to get through a USRP
# How far ahead a burst is timed, if two channels need that: at first, and after late ones.
_LEAD_SECONDS, _LONGEST_LEAD_SECONDS = 0.05, 0.4
_GAP_SECONDS = 1e-4  # between two such bursts
_REPORTING_SECONDS = 1.0  # for which the reports of one delay keep coming
_CLOCK_JUMP_SECONDS = 0.05


def _number(name: str, value: Any) -> float:
    is_number = pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)
    if not (is_number and math.isfinite(pmt.to_python(value))):
        raise ValueError(f"{name} must be a number")
    return float(pmt.to_python(value))


def _checked(key: Any, value: Any) -> Any:
    """A value of the wrong kind would end the thread of gr-uhd's sink."""
    name = str(key)
    if name == "rate":
        raise ValueError("a tx_command cannot set the rate: the bursts would keep their own")
    if name in ("chan", "mboard") and not pmt.is_integer(value):
        raise ValueError(f"a tx_command's {name} must be an integer")
    if name == "time" and not pmt.is_null(value):
        seconds, fraction = pdus.read_time(value)
        return pmt.cons(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return pmt.from_double(_number(f"a tx_command's {name}", value)) if name in _NUMBERS else value


def read_commands(message: Any) -> tuple[float | None, Any]:
    """A PDU's (frequency, the rest of its command as a dictionary). Either may be None."""
    frequency, given = (pdus.field_of(message, key) for key in (pdus.TX_FREQ, pdus.TX_COMMAND))
    command = None
    if given is not None:
        if not pmt.is_pair(given):
            raise ValueError("tx_command must be a dictionary, or a pair of a name and a value")
        is_single = pmt.is_symbol(pmt.car(given))
        for item in [given] if is_single else (pmt.nth(i, given) for i in range(pmt.length(given))):
            key, value = pmt.car(item), _checked(pmt.car(item), pmt.cdr(item))
            if not pmt.eq(key, _FREQ):
                command = pmt.dict_add(pmt.make_dict() if command is None else command, key, value)
            elif frequency is None:
                frequency = value
            elif _number("tx_freq", frequency) != pmt.to_double(value):
                raise ValueError("tx_freq and the tx_command's freq differ")
    if frequency is None:
        return None, command
    if (frequency_hz := _number("tx_freq", frequency)) <= 0:
        raise ValueError("tx_freq must be a frequency in hertz, above 0")
    return frequency_hz, command


class _Timed(NamedTuple):
    """The start of a burst that we timed."""

    position: int
    radio_seconds: float
    rate: float
    #: How far the radio's clock then was ahead of ours.
    clock_offset_seconds: float


class Schedule:
    """gr-uhd obeys a command as it takes the sample, while the radio may still be sending earlier
    ones. So a packet with a command has to wait for those. Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        self._frequency_hz: float | None = None
        #: When all the bursts so far will have been sent, and when the timed ones.
        self.sent_at = self.timed_sent_at = 0.0
        self.timed_packets = 0
        self._latest: _Timed | None = None
        self._lead_seconds, self._lengthened_at = _LEAD_SECONDS, -math.inf

    def may_join(self, packet: Queued) -> bool:
        """What joins a burst that has fallen behind its time would be dropped as late."""
        is_behind = self._latest is not None and time.monotonic() > self.sent_at
        return not (packet.time or self._retunes(packet) or is_behind)

    def may_open(self, packet: Queued) -> bool:
        command = packet.command
        if command is not None and not pmt.is_null(pmt.dict_ref(command, _TIME, pmt.PMT_NIL)):
            return True  # the radio keeps it until then
        return not self._retunes(packet) or time.monotonic() > self.sent_at + _SETTLE_SECONDS

    def tag_for(self, packet: Queued, shift_hz: float, usrp: Usrp | None) -> tuple[Any, Any] | None:
        """The (key, value) for the first sample of its burst. `shift_hz` is how far the stream's
        centre lies above the signal. The tag tx_freq would drop the offset of a `usrp` of ours."""
        command = packet.command
        if packet.frequency_hz is not None:
            self._frequency_hz = packet.frequency_hz
            frequency = pmt.from_double(packet.frequency_hz + shift_hz)
            if command is None and not usrp:
                return pdus.TX_FREQ, frequency
            command = pmt.dict_add(
                pmt.make_dict() if command is None else command, _FREQ, frequency
            )
        if command is None:
            return None
        return pdus.TX_COMMAND, usrp.command_for(command) if usrp else command

    def time_for(self, packet: Queued, position: int, usrp: Usrp | None) -> Any:
        """The tx_time for the burst that starts with it, or None if it needs none from us. Untimed,
        each channel would start as its own samples arrived, further apart than the prefix."""
        latest, self._latest = self._latest, None
        if packet.time or not (usrp and usrp.aligns_by_time):
            return None
        radio_now, now = usrp.time_now(), time.monotonic()
        start = radio_now + max(self._lead_seconds, self.sent_at - now)
        if latest and abs(radio_now - now - latest.clock_offset_seconds) < _CLOCK_JUMP_SECONDS:
            end = latest.radio_seconds + (position - latest.position) / latest.rate
            start = max(start, end + _GAP_SECONDS)
        self._latest = _Timed(position, start, usrp.nominal_rate, radio_now - now)
        self.sent_at = now + (start - radio_now)
        return pdus.write_time(int(start), start % 1)

    def note_lateness(self) -> None:
        """The radio has reported a late burst."""
        if self._latest and (now := time.monotonic()) > self._lengthened_at + _REPORTING_SECONDS:
            self._lead_seconds = min(2 * self._lead_seconds, _LONGEST_LEAD_SECONDS)
            self._lengthened_at = now

    def add(self, packet: Queued, seconds: float, usrp: Usrp | None) -> None:
        """Its burst has been built, and lasts this long."""
        self.sent_at = max(self.sent_at, time.monotonic()) + seconds
        if packet.time and usrp:
            self.sent_at = max(self.sent_at, usrp.moment_of(sum(packet.time)) + seconds)
        if usrp and (packet.time or self._latest):
            self.timed_sent_at, self.timed_packets = self.sent_at, self.timed_packets + 1

    def forget_frequency(self) -> None:
        """Another has tuned the radio, so the next tx_freq is a retune, whichever it is."""
        self._frequency_hz = None

    def restart(self) -> None:
        """After a lock the radio may still hold bursts that we timed."""
        self.sent_at = self.sent_at + self._lead_seconds if self._latest else 0.0
        self.timed_sent_at, self._latest = 0.0, None

    def _retunes(self, packet: Queued) -> bool:
        return packet.command is not None or packet.frequency_hz not in (None, self._frequency_hz)
