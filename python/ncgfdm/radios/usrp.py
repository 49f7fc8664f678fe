# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs, through gr-uhd."""

import contextlib
import math
import re
import time
import weakref
from collections import Counter
from typing import Any

import pmt
from gnuradio import blocks

from .._common.units import with_prefix
from ..frontend.placement import least_device_rate
from ..link.settings import Link
from .driver_queue import Queueing
from .radio import Radio, RadioError, Span, Tuning, if_named

#: Zeros at each end of a burst. They cover the 600 samples that a front end's switching may spoil.
GUARD = 1024
_FIFO_SAMPLES = 1 << 25  # more than the memory of an X310 or an N310 buffers for a channel
_B200_FASTEST_CLOCK_HZ = 61.44e6
_B200_POOR_INTERPOLATIONS = (5, 6, 10, 15)
_RFNOC_MODELS = ("X3", "X4", "N3", "E3")
_FAULTS = {
    "underflow": "underruns",
    "underflow_in_packet": "underruns",
    "time_error": "late_bursts",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}
_ASYNC_PORT, _STORE, _EVENT_CODE, _FREQ, _LO_OFFSET, _RESYNC = map(
    pmt.intern, ("async_msgs", "store", "event_code", "freq", "lo_offset", "pc_clock_resync")
)
# What a driver raises for what its radio does not have.
_LACKING = AttributeError, LookupError, RuntimeError, TypeError


def _unsubscribe(sink: Any, mailbox: Any) -> None:
    sink.message_port_unsub(_ASYNC_PORT, pmt.cons(mailbox.alias_pmt(), _STORE))


class Usrp(Radio):
    _shifts_itself = True  # at its converter's rate
    reports_underruns = True

    def __init__(self, uhd: Any, arguments: str, transmit: bool) -> None:
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        if transmit:
            block = uhd.usrp_sink(arguments, stream, "")
        else:
            block = uhd.usrp_source(arguments, stream, issue_stream_cmd_on_start=False)
        super().__init__(block, "USRP", transmit)
        self._uhd, self._clock_is_given = uhd, "master_clock_rate" in arguments
        self._model, self._clock_hz, self._epoch = "", 0.0, 0.0
        with contextlib.suppress(*_LACKING):
            self._model = block.get_usrp_info(0)["mboard_id"].upper()
        #: Whether the end of the first burst is lost if that is sent in one piece.
        self.forgets_first_end = self._model.startswith(_RFNOC_MODELS)
        #: UHD's bridge to SoapySDR stops that driver as it hands over the end of a burst, which
        #: discards what the driver has queued.
        self.stops_at_burst_end = bool(re.search(r"\btype\s*=\s*soapy\b|\bdriver\s*=", arguments))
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
        with contextlib.suppress(*_LACKING):
            self._epoch = time.monotonic() - self.block.get_time_now().get_real_secs()

    def end_trial(self) -> None:
        if self.transmit:
            self.block.stop()

    def begin_stream(self) -> None:
        """A source receives nothing on trial. Those samples would wait in the driver, and gr-uhd
        would tag them with the only time that it gives, for all that follow the gap."""
        if not self.transmit:
            self.block.start()  # which makes the stream, unless that is done
            command = self._uhd.stream_cmd_t(self._uhd.stream_mode_t.STREAM_MODE_START_CONTINUOUS)
            command.stream_now = True
            self.block.issue_stream_cmd(command)

    def moment_of(self, radio_seconds: float) -> float:
        """A time on the radio's clock, on that of `time.monotonic`."""
        return self._epoch + radio_seconds

    def reported_faults(self) -> Counter[str]:
        """Those since the last call, by the names of its counts."""
        found: Counter[str] = Counter()
        while self._mailbox.nmsgs(_STORE):
            report = pmt.cdr(self._mailbox.delete_head_nowait(_STORE))
            codes = pmt.dict_ref(report, _EVENT_CODE, pmt.PMT_NIL)
            names = (str(pmt.nth(index, codes)) for index in range(pmt.length(codes)))
            found.update(_FAULTS[name] for name in names if name in _FAULTS)
        return found

    def command_for(self, command: Any) -> Any:
        """A command of gr-uhd's, whose frequency keeps the offset and allows for the crystal."""
        if pmt.dict_has_key(command, _RESYNC):
            self._epoch = time.monotonic() - time.time()
        if not pmt.dict_has_key(command, _FREQ):
            return command
        offset = pmt.dict_ref(command, _LO_OFFSET, pmt.from_double(self._offset_hz))
        self._frequency_hz = pmt.to_double(pmt.dict_ref(command, _FREQ, pmt.PMT_NIL))
        for key, hertz in ((_FREQ, self._frequency_hz), (_LO_OFFSET, pmt.to_double(offset))):
            if hertz:
                command = pmt.dict_add(command, key, pmt.from_double(hertz / self.tuning.crystal))
        return command

    @property
    def _is_b200(self) -> bool:
        return self._model.startswith("B2")

    def _clock(self) -> float:
        with contextlib.suppress(*_LACKING):
            return float(self.block.get_clock_rate(0))
        return 0

    def _choose_rate(self) -> None:
        """The offset is taken out at the clock's rate. From 15.4 MS/s up a B200 chooses a clock
        that is no faster than the samples."""
        super()._choose_rate()
        needed = least_device_rate(self._link.bandwidth_hz, self._offset_hz)
        if not (self._is_b200 and self._offset_hz and 0 < self._clock() < needed):
            return
        clock_hz = self.nominal_rate * 2 ** math.ceil(math.log2(needed / self.nominal_rate))
        if self._clock_is_given or clock_hz > _B200_FASTEST_CLOCK_HZ:
            raise RadioError(
                f"a clock of {with_prefix(self._clock(), 'Hz', 7)} leaves no room for this offset, "
                f"which needs {with_prefix(needed, 'Hz')}: use less, or a higher master_clock_rate"
            )
        self.block.set_clock_rate(clock_hz, 0)
        self._set_rate(self.nominal_rate)

    def _turn_agc_off(self) -> None:
        if not self.transmit:
            with contextlib.suppress(RuntimeError):  # most have none
                self.block.set_rx_agc(False, 0)

    def _set_rate(self, rate: float) -> None:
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
        self.block.set_bandwidth(min(max(width_hz, self.nominal_rate), widest), 0)
        return float(self.block.get_bandwidth(0))

    def _frequency_spans(self) -> list[Span]:
        return [_span(self.block.get_freq_range(0))]

    def _tune(self, frequency_hz: float) -> float:
        request = (frequency_hz, self._offset_hz) if self._offset_hz else (frequency_hz,)
        crystal = self.tuning.crystal
        self.block.set_center_freq(self._uhd.tune_request(*(hz / crystal for hz in request)), 0)
        return float(self.block.get_center_freq(0)) * crystal

    def _antennas(self) -> list[str]:
        return list(self.block.get_antennas(0))

    def _set_antenna(self, name: str) -> None:
        self.block.set_antenna(name, 0)

    def _stages(self) -> list[str]:
        return list(self.block.get_gain_names(0))

    def _gain_span(self, stage: str | None) -> Span:
        return _span(self.block.get_gain_range(*if_named(stage), 0))

    def _set_gain(self, stage: str | None, gain_db: float) -> None:
        self.block.set_gain(gain_db, *if_named(stage), 0)

    def _gain(self, stage: str | None) -> float:
        return float(self.block.get_gain(*if_named(stage), 0))


def _span(values: Any) -> Span:
    return values.start(), values.stop()
