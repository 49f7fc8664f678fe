# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs, through gr-uhd."""

import contextlib
import math
import re
import time
import weakref
from collections import Counter, defaultdict
from typing import Any

import pmt
from gnuradio import blocks

from .._common.units import with_prefix
from ..frontend.placement import least_device_rate
from ..link.settings import Link
from .driver_queue import Queueing
from .radio import Radio, RadioError, Span, Tuning, if_named, one_channel_only

#: Zeros at each end of a burst. They cover the 600 samples that a front end's switching may spoil.
GUARD = 1024
_FIFO_SAMPLES = 1 << 25  # more than the memory of an X310 or an N310 buffers for a channel
_START_SECONDS = 0.1  # for a timed start to reach the radio, as gr-uhd allows
_CLOCK_AGE_SECONDS = 1.0  # in which its clock and the computer's part by under 0.1 ms
_B200_FASTEST_CLOCK_HZ = 61.44e6  # which its channels share between them
_B200_POOR_INTERPOLATIONS = (5, 6, 10, 15)
_RFNOC_MODELS = ("X3", "X4", "N3", "E3")
_FAULTS = {
    "underflow": "underruns",
    "underflow_in_packet": "underruns",
    "time_error": "late_bursts",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
_ASYNC_PORT, _STORE, _EVENT_CODE, _CHANNEL = map(
    pmt.intern, ("async_msgs", "store", "event_code", "channel")
)
_FREQ, _LO_OFFSET, _RESYNC, _CHAN = map(
    pmt.intern, ("freq", "lo_offset", "pc_clock_resync", "chan")
)
_TUNING_KEYS = "freq", "lo_offset", "tune", "mtune", "lo_freq", "dsp_freq"
# What a driver raises for what its radio does not have.
_LACKING = AttributeError, LookupError, RuntimeError, TypeError


def _unsubscribe(sink: Any, mailbox: Any) -> None:
    sink.message_port_unsub(_ASYNC_PORT, pmt.cons(mailbox.alias_pmt(), _STORE))


class Usrp(Radio):
    _shifts_itself = True  # at its converter's rate
    reports_underruns = True

    def __init__(self, uhd: Any, arguments: str, transmit: bool, antennas: int = 1) -> None:
        stream = uhd.stream_args(cpu_format="fc32", channels=list(range(antennas)))
        if transmit:
            block = uhd.usrp_sink(arguments, stream, "")
        else:
            block = uhd.usrp_source(arguments, stream, issue_stream_cmd_on_start=False)
        if antennas > 1:
            _check_second_channel(block, transmit)
        super().__init__(block, "USRP", transmit, antennas)
        self._uhd, self._clock_is_given = uhd, "master_clock_rate" in arguments
        self._model, self._clock_hz, self._epoch = "", 0.0, 0.0
        with contextlib.suppress(*_LACKING):
            self._model = block.get_usrp_info(0)["mboard_id"].upper()
        #: Whether the end of the first burst is lost if that is sent in one piece.
        self.forgets_first_end = self._model.startswith(_RFNOC_MODELS)
        #: UHD's bridge to SoapySDR stops that driver as it hands over the end of a burst, which
        #: discards what the driver has queued.
        self.stops_at_burst_end = bool(re.search(r"\btype\s*=\s*soapy\b|\bdriver\s*=", arguments))
        #: Whether its channels keep in step only if they are given a time to start at. A SoapySDR
        #: driver behind UHD's bridge moves both in one call, and may have no clock.
        self.aligns_by_time = antennas > 1 and (
            not self.stops_at_burst_end or self._is_b200 or self.forgets_first_end
        )
        self._clock_read_at = -math.inf
        self._faults: defaultdict[str, Counter[str]] = defaultdict(Counter)  # for each channel
        if transmit:
            # The last reports come after the flowgraph has ended, so they go to a block outside it.
            self._mailbox = blocks.message_debug()
            block.message_port_sub(_ASYNC_PORT, pmt.cons(self._mailbox.alias_pmt(), _STORE))
            weakref.finalize(self, _unsubscribe, block, self._mailbox)

    def configure(self, link: Link, frequency_hz: float, tuning: Tuning) -> None:
        super().configure(link, frequency_hz, tuning)
        self._clock_hz = self._clock()
        for other in self._neighbours():  # a new clock resets both of a B200's filters
            if isinstance(other, Usrp) and other._clock_hz != (clock_hz := other._clock()):
                other._clock_hz = clock_hz
                other._choose_filter()
                other._move_to(other._frequency_hz)
        factor = round(self._clock_hz / self.nominal_rate)
        if self._is_b200 and self.transmit and factor in _B200_POOR_INTERPOLATIONS:
            better = 4 if factor < 8 else 8
            self._notes.append(
                f"interpolation by {factor} is reported to raise a B200's spectral shoulders: give "
                f"it master_clock_rate={better * self.nominal_rate:.0f}"
            )

    def needs(self) -> dict[str, Any]:
        return {**super().needs(), "mode": "burst", "guard": GUARD, "join": True}

    def queueing(self) -> Queueing:
        return Queueing(latency_seconds=0, longest=_FIFO_SAMPLES)

    def reclaim(self) -> None:
        super().reclaim()
        self._read_clock()

    def end_trial(self) -> None:
        if self.transmit:
            self.block.stop()

    def begin_stream(self) -> None:
        """A source receives nothing on trial. Those samples would wait in the driver, and gr-uhd
        would tag them with the only time that it gives, for all that follow the gap."""
        if not self.transmit:
            self.block.start()  # which makes the stream, unless that is done
            self._start_receiving()

    def restart_stream(self) -> None:
        """For two channels that have stopped. A start that comes late is dropped, and so is UHD's
        own after an overflow, which some of its releases leave out."""
        stop = self._uhd.stream_mode_t.STREAM_MODE_STOP_CONTINUOUS
        self.block.issue_stream_cmd(self._uhd.stream_cmd_t(stop))
        self._start_receiving()

    def time_now(self) -> float:
        """On the radio's clock."""
        if time.monotonic() > self._clock_read_at + _CLOCK_AGE_SECONDS:
            self._read_clock()
        return time.monotonic() - self._epoch

    def moment_of(self, radio_seconds: float) -> float:
        """A time on the radio's clock, on that of `time.monotonic`."""
        return self._epoch + radio_seconds

    def reported_faults(self) -> Counter[str]:
        """Those since the last call, by the names of its counts. Each channel reports a fault of
        the stream that they share, so the one that has reported most is taken."""
        before = self._most_faults()
        while self._mailbox.nmsgs(_STORE):
            report = pmt.cdr(self._mailbox.delete_head_nowait(_STORE))
            codes = pmt.dict_ref(report, _EVENT_CODE, pmt.PMT_NIL)
            names = (str(pmt.nth(index, codes)) for index in range(pmt.length(codes)))
            channel = str(pmt.dict_ref(report, _CHANNEL, pmt.PMT_NIL))
            self._faults[channel].update(_FAULTS[name] for name in names if name in _FAULTS)
        return self._most_faults() - before

    def check_command(self, frequency_hz: float | None, command: Any) -> None:
        """A packet's. gr-uhd takes the number of a channel on trust."""
        if frequency_hz:
            self.check_frequency(frequency_hz)
        if command is None:
            return
        channel = pmt.to_long(pmt.dict_ref(command, _CHAN, pmt.from_long(-1)))
        if not -1 <= channel < self.antennas:
            raise RadioError(
                f"a tx_command's chan must be from 0 to {self.antennas - 1}, or -1 for all"
            )
        tunes = frequency_hz or any(pmt.dict_has_key(command, pmt.intern(k)) for k in _TUNING_KEYS)
        if tunes and channel >= 0 and self.antennas > 1:
            raise RadioError("both antennas keep to one frequency, so a retune can name no chan")

    def command_for(self, command: Any) -> Any:
        """A command of gr-uhd's, whose frequency keeps the offset and allows for the crystal."""
        if pmt.dict_has_key(command, _RESYNC):
            self._epoch = time.monotonic() - time.time()
        # With an offset alone, gr-uhd would look for the frequency of the channel -1.
        if not (pmt.dict_has_key(command, _FREQ) or pmt.dict_has_key(command, _LO_OFFSET)):
            return command
        offset = pmt.dict_ref(command, _LO_OFFSET, pmt.from_double(self._offset_hz))
        frequency = pmt.dict_ref(command, _FREQ, pmt.from_double(self._frequency_hz))
        self._frequency_hz = pmt.to_double(frequency)
        for key, hertz in ((_FREQ, self._frequency_hz), (_LO_OFFSET, pmt.to_double(offset))):
            if hertz:
                command = pmt.dict_add(command, key, pmt.from_double(hertz / self.tuning.crystal))
        return command

    @property
    def _is_b200(self) -> bool:
        return self._model.startswith("B2")

    @property
    def _fastest_clock_hz(self) -> float:
        return _B200_FASTEST_CLOCK_HZ / self.antennas if self._is_b200 else math.inf

    def _most_faults(self) -> Counter[str]:
        most: Counter[str] = Counter()
        for counts in list(self._faults.values()):
            most |= counts
        return most

    def _read_clock(self) -> None:
        """A pause of this thread's can only make the radio seem further on, which is the safe
        side for what is timed by it."""
        self._clock_read_at = time.monotonic()
        with contextlib.suppress(*_LACKING):
            self._epoch = self._clock_read_at - self.block.get_time_now().get_real_secs()

    def _start_receiving(self) -> None:
        command = self._uhd.stream_cmd_t(self._uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = not self.aligns_by_time
        if self.aligns_by_time:
            now = self.block.get_time_now().get_real_secs()
            command.time_spec = self._uhd.time_spec_t(now + _START_SECONDS)
        self.block.issue_stream_cmd(command)

    def _clock(self) -> float:
        with contextlib.suppress(*_LACKING):
            return float(self.block.get_clock_rate(0))
        return 0

    def _choose_rate(self) -> None:
        """The offset is taken out at the clock's rate. From 15.4 MS/s up a B200 chooses a clock
        that is no faster than the samples."""
        if (
            self.antennas > 1
            and self._clock_is_given
            and self._clock() > self._fastest_clock_hz + 1
        ):
            most = with_prefix(self._fastest_clock_hz, "Hz", 7)
            raise RadioError(
                f"with two channels a B210's clock is at most {most}: lower master_clock_rate, or "
                "leave it out"
            )
        super()._choose_rate()
        needed = least_device_rate(self._link.bandwidth_hz, self._offset_hz)
        if not (self._is_b200 and self._offset_hz and 0 < self._clock() < needed):
            return
        clock_hz = self.nominal_rate * 2 ** math.ceil(math.log2(needed / self.nominal_rate))
        if self._clock_is_given or clock_hz > self._fastest_clock_hz:
            raise RadioError(
                f"a clock of {with_prefix(self._clock(), 'Hz', 7)} leaves no room for this offset, "
                f"which needs {with_prefix(needed, 'Hz')}: use less, or "
                + (
                    "one antenna"
                    if self.antennas > 1 and not self._clock_is_given
                    else "a higher master_clock_rate"
                )
            )
        self.block.set_clock_rate(clock_hz, 0)
        self._set_rate(self.nominal_rate)

    def _turn_agc_off(self, channel: int) -> None:
        if not self.transmit:
            with contextlib.suppress(RuntimeError):  # most have none
                self.block.set_rx_agc(False, channel)

    def _rate_near(self, wanted: float) -> float:
        return min(wanted, self._fastest_clock_hz) if self.antennas > 1 else wanted

    def _rate_limit(self) -> str:
        if self.antennas == 1 or self.nominal_rate < self._fastest_clock_hz - 1:
            return ""
        most = with_prefix(self._fastest_clock_hz, "S/s", 7)
        return f" (with two channels a B210 gives at most {most})"

    def _set_rate(self, rate: float) -> None:
        """Left to itself, a B210 chooses its clock for one channel, and again for two as the stream
        opens, which resets its filters and leaves an offset no room."""
        if self._is_b200 and self.antennas > 1 and not self._clock_is_given:
            clock_hz = rate * 2 ** max(math.floor(math.log2(self._fastest_clock_hz / rate)), 0)
            # The first time it is set even if it is right, which ends the radio's own choice.
            if clock_hz != self._clock() or not self.nominal_rate:
                self.block.set_clock_rate(clock_hz, 0)
        self.block.set_samp_rate(rate)

    def _rate(self) -> float:
        return float(self.block.get_samp_rate())

    def _filter_spans(self) -> list[Span]:
        try:
            return [_span(self.block.get_bandwidth_range(0))]
        except (RuntimeError, ValueError):  # an empty range
            return []

    def _set_filter(self, width_hz: float) -> float:
        # Its filter need only guard the converter: the digital ones after that are far sharper.
        widest = self._filter_spans()[0][1]
        for channel in self._channels:
            self.block.set_bandwidth(min(max(width_hz, self.nominal_rate), widest), channel)
        return float(self.block.get_bandwidth(0))

    def _frequency_spans(self) -> list[Span]:
        return [_span(self.block.get_freq_range(0))]

    def _tune(self, frequency_hz: float) -> list[float]:
        hertz = (frequency_hz, self._offset_hz) if self._offset_hz else (frequency_hz,)
        crystal = self.tuning.crystal
        request = self._uhd.tune_request(*(hz / crystal for hz in hertz))
        for channel in self._channels:  # where they share an oscillator, each still has its mixer
            self.block.set_center_freq(request, channel)
        return [float(self.block.get_center_freq(channel)) * crystal for channel in self._channels]

    def _ports(self, channel: int) -> list[str]:
        return list(self.block.get_antennas(channel))

    def _set_port(self, channel: int, name: str) -> None:
        self.block.set_antenna(name, channel)

    def _stages(self, channel: int) -> list[str]:
        return list(self.block.get_gain_names(channel))

    def _gain_span(self, channel: int, stage: str | None) -> Span:
        return _span(self.block.get_gain_range(*if_named(stage), channel))

    def _set_gain(self, channel: int, stage: str | None, gain_db: float) -> None:
        self.block.set_gain(gain_db, *if_named(stage), channel)

    def _gain(self, channel: int, stage: str | None) -> float:
        return float(self.block.get_gain(*if_named(stage), channel))


def _check_second_channel(block: Any, transmit: bool) -> None:
    """gr-uhd opens a radio with any number of channels, and fails only when one is used."""
    try:
        block.get_antennas(1)
    except (LookupError, RuntimeError):
        raise one_channel_only("this USRP", transmit) from None
    with contextlib.suppress(*_LACKING):
        if block.get_usrp_info(0)["mboard_serial"] != block.get_usrp_info(1)["mboard_serial"]:
            raise RadioError(
                "these two channels are on two USRPs, and two antennas need one clock and one "
                "oscillator: use a radio with two channels, such as a B210"
            )


def _span(values: Any) -> Span:
    return values.start(), values.stop()
