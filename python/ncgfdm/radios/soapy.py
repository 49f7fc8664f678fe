# SPDX-License-Identifier: GPL-3.0-or-later
"""SoapySDR radios, through gr-soapy, and what is known of the HackRF and the Pluto."""

import math
import re
import time
from typing import Any

from .._common.units import with_prefix
from ..link.settings import Link
from .driver_queue import LONGEST_QUEUE, Queueing
from .gain import spread
from .radio import Radio, RadioError, Span, Tuning, if_named, least_within, one_channel_only

# A HackRF's driver sends only whole buffers, and with an older libhackrf it loses the first four.
HACKRF_BUFFER = 131072
LONGEST_LEAD_IN = 5 * HACKRF_BUFFER
# Stopping an RTL-SDR's driver before its thread has begun to read would wait for ever.
_TRIAL_SECONDS = 0.05


def open_soapy(soapy: Any, arguments: str, transmit: bool, antennas: int) -> "Soapy":
    if antennas > 1 and re.search(r"\bdriver\s*=\s*uhd\b", arguments):
        raise RadioError(
            "a USRP's two channels keep in step only if their stream is timed, which gr-soapy "
            "cannot do: open it as usrp:ARGS"
        )
    try:
        kind = soapy.sink if transmit else soapy.source
        block = kind(arguments, "fc32", antennas, "", "", [""], [""])
    except ValueError as error:
        if re.search(r"Only\s+1 channels", str(error)):
            raise one_channel_only("this SoapySDR radio", transmit) from None
        raise
    # gr-soapy does not tell Python which driver it opened, so a radio is known by its parts.
    stages, ports = set(block.list_gains(0)), block.list_antennas(0)
    if stages == ({"VGA", "AMP"} if transmit else {"LNA", "VGA", "AMP"}) and ports == ["TX/RX"]:
        return HackRf(block, "HackRF", transmit, antennas)
    if stages == {"PGA"} and (
        ports == ["A"] and _spans([block.get_gain_range(0)]) == [(0, 89)]
        if transmit
        else ports == ["A_BALANCED"]
    ):
        return Pluto(block, "Pluto", transmit, antennas)
    is_lime = stages == ({"PAD", "IAMP"} if transmit else {"TIA", "LNA", "PGA"})
    return (Lime if is_lime else Soapy)(block, "SoapySDR radio", transmit, antennas)


class Soapy(Radio):
    # For a driver that we do not know. The flush also goes on until its queue, as measured, has
    # played the last packet.
    _LEAD_IN_SECONDS, _FLUSH_SECONDS = 0.1, 0.75

    def needs(self) -> dict[str, Any]:
        # gr-soapy knows no burst tags, and its length-tag mode loses bursts.
        return {
            **super().needs(),
            "mode": "continuous",
            "lead_in": min(round(self._LEAD_IN_SECONDS * self.nominal_rate), LONGEST_LEAD_IN),
            "flush": min(round(self._FLUSH_SECONDS * self.nominal_rate), LONGEST_QUEUE),
        }

    def end_trial(self) -> None:
        time.sleep(0 if self.transmit else _TRIAL_SECONDS)
        self.block.stop()
        self.block.unset_max_noutput_items()

    def begin_stream(self) -> None:
        """gr-soapy does it all."""

    def _first_counts(self) -> dict[str, int | None]:
        """gr-soapy never asks its driver for them, and the clock shows only the long underruns."""
        hidden = {"underruns": None, "sequence_errors": None} if self.transmit else {}
        return {**super()._first_counts(), **hidden}

    def _turn_agc_off(self, channel: int) -> None:
        if self.block.has_gain_mode(channel):
            self.block.set_gain_mode(channel, False)

    def _rate_near(self, wanted: float) -> float:
        return least_within(_spans(self.block.get_sample_rate_range(0)), wanted)

    def _set_rate(self, rate: float) -> None:
        for channel in self._channels:
            self.block.set_sample_rate(channel, rate)

    def _rate(self) -> float:
        return float(self.block.get_sample_rate(0))

    def _filter_spans(self) -> list[Span]:
        return _spans(self.block.get_bandwidth_range(0))

    def _set_filter(self, width_hz: float) -> float:
        for channel in self._channels:
            self.block.set_bandwidth(channel, width_hz)
        return float(self.block.get_bandwidth(0))

    def _frequency_spans(self) -> list[Span]:
        return _spans(self.block.get_frequency_range(0))

    def _tune(self, frequency_hz: float) -> list[float]:
        crystal = self.tuning.crystal
        self._set_oscillator((frequency_hz + self._offset_hz) / crystal)
        granted = map(self.block.get_frequency, self._channels)
        return [float(hertz) * crystal - self._offset_hz for hertz in granted]

    def _set_oscillator(self, hertz: float) -> None:
        for channel in self._channels:
            self.block.set_frequency(channel, hertz)

    def _ports(self, channel: int) -> list[str]:
        return list(self.block.list_antennas(channel))

    def _set_port(self, channel: int, name: str) -> None:
        self.block.set_antenna(channel, name)

    def _stages(self, channel: int) -> list[str]:
        return list(self.block.list_gains(channel))

    def _gain_span(self, channel: int, stage: str | None) -> Span:
        return _spans([self.block.get_gain_range(channel, *if_named(stage))])[0]

    def _set_gain(self, channel: int, stage: str | None, gain_db: float) -> None:
        self.block.set_gain(channel, *if_named(stage), gain_db)

    def _gain(self, channel: int, stage: str | None) -> float:
        return float(self.block.get_gain(channel, *if_named(stage)))


class Lime(Soapy):
    _LOWEST_OSCILLATOR_HZ = 30e6  # its mixers reach below that

    def _set_oscillator(self, hertz: float) -> None:
        """While only the first channel has moved, LimeSuite puts the oscillator between the two
        and bridges the rest with each one's mixer. Moving the second then clears only that one's
        mixer, and the first is off by half the step, though it reads as right."""
        super()._set_oscillator(hertz)
        if self.antennas == 1:
            return
        if hertz < self._LOWEST_OSCILLATOR_HZ:
            self.block.set_frequency(0, hertz)
        else:
            self.block.set_frequency(0, "BB", 0)


class Pluto(Soapy):
    _LEAD_IN_SECONDS, _FLUSH_SECONDS = 0.02, 0.25
    # What its USB 2 carries with no gaps, by its users' reports: one way, and both ways at once.
    _MOST_RATES = (5.5e6, 3e6)

    def configure(self, link: Link, frequency_hz: float, tuning: Tuning) -> None:
        super().configure(link, frequency_hz, tuning)
        duplex = any(other.transmit != self.transmit for other in self._neighbours())
        if self.nominal_rate > (most := self._MOST_RATES[duplex]):
            self._notes.append(
                f"a Pluto's USB leaves gaps above about {with_prefix(most, 'S/s')}"
                f"{' in full duplex' * duplex}: give the link a sample rate of "
                f"{with_prefix(math.floor(most / 1e6) * 1e6, 'S/s')} or less, at both ends"
            )

    def queueing(self) -> Queueing:
        return Queueing(slack_seconds=0.1)

    def _first_counts(self) -> dict[str, int | None]:
        """Its driver tells of no overflow."""
        return {**super()._first_counts(), **({} if self.transmit else {"overflows": None})}


class HackRf(Soapy):
    # Its driver refuses only a stream that is open already, and has to reopen the radio to start
    # a second time with an older libhackrf.
    bears_a_trial = False
    _spreads_gain = True
    _TRANSMIT_STEPS = (("VGA", range(48)), ("AMP", (0, 14)))
    _RECEIVE_STEPS = (("LNA", range(0, 41, 8)), ("VGA", range(0, 63, 2)), ("AMP", (0, 14)))
    # The driver queues 15 buffers and libhackrf 4, and one more is being filled.
    _QUEUED_BUFFERS, _LATER_BUFFERS = 15, 5
    # The least total at which the driver turns the amplifier on, to receive and to transmit.
    _AMPLIFIED_DB = (52, 24)
    _LEAST_GOOD_RATE = 8e6
    _RATED_HZ = (1e6, 6e9)
    # The converter's image must start this many times as far out as the filter's corner. The
    # filter then leaves it at about −31 dB.
    _LEAST_IMAGE_DISTANCE = 1.7

    _amplifier_db: float | None = None

    def configure(self, link: Link, frequency_hz: float, tuning: Tuning) -> None:
        super().configure(link, frequency_hz, tuning)
        if not self._RATED_HZ[0] <= frequency_hz <= self._RATED_HZ[1]:
            self._notes.append("a HackRF is rated from 1 MHz to 6 GHz, and is weak outside that")
        if self.transmit and self._filter_hz:
            self._check_image(link, self._filter_hz)

    def _check_image(self, link: Link, filter_hz: float) -> None:
        """It does not interpolate, so only its analogue filter stands against the image."""
        reach_hz = link.bandwidth_hz / 2 + abs(self.shift_hz)
        enough = self._LEAST_IMAGE_DISTANCE * filter_hz / 2 + reach_hz
        if self.nominal_rate >= enough:
            return
        problem = (
            f"the converter's image starts {with_prefix(self.sample_rate - reach_hz, 'Hz')} from "
            f"the oscillator, next to the band, where the {with_prefix(filter_hz, 'Hz')} filter "
            f"passes it: use a device rate of {math.ceil(enough / 1e6)} MS/s"
        )
        if self.shift_hz:
            raise RadioError(f"with this offset {problem}, or a smaller offset")
        self._notes.append(problem)

    def needs(self) -> dict[str, Any]:
        flush = (self._QUEUED_BUFFERS + self._LATER_BUFFERS + 1) * HACKRF_BUFFER
        return {**super().needs(), "lead_in": LONGEST_LEAD_IN, "flush": flush, "dac_bits": 8}

    def queueing(self) -> Queueing:
        seconds = HACKRF_BUFFER / self.nominal_rate
        return Queueing(
            self._QUEUED_BUFFERS * HACKRF_BUFFER, self._LATER_BUFFERS * seconds, 2 * seconds
        )

    def _first_counts(self) -> dict[str, int | None]:
        """Its queue is known, so the clock shows when that runs dry."""
        return {**super()._first_counts(), **({"underruns": 0} if self.transmit else {})}

    def _rate_near(self, wanted: float) -> float:
        nearest = super()._rate_near(wanted)
        return nearest if nearest == wanted else max(nearest, self._LEAST_GOOD_RATE)

    def _set_gains(
        self, channel: int, total_db: float | None, default_db: float, named: dict[str, float]
    ) -> None:
        """The driver's own spread misses by up to 6 dB, and turns the amplifier on early."""
        steps: dict[str, list[float]] = {
            stage: [min(values, key=lambda step: abs(step - named[stage]))]
            if stage in named
            else list(values)
            for stage, values in (self._TRANSMIT_STEPS if self.transmit else self._RECEIVE_STEPS)
        }
        if total_db is None:  # what is not named is as it would be by default
            usual = spread(default_db, dict(self._RECEIVE_STEPS), "AMP")  # all zero to transmit
            chosen = {stage: steps[stage][0] if stage in named else usual[stage] for stage in steps}
        else:
            chosen = spread(total_db, steps, "AMP")
        if chosen["AMP"] != self._amplifier_db:
            # Named, the amplifier is only noted by SoapyHackRF 0.3.3. A total does switch it.
            self._set_gain(channel, None, self._AMPLIFIED_DB[self.transmit] if chosen["AMP"] else 0)
            self._amplifier_db = chosen["AMP"]
        for stage, gain_db in chosen.items():
            self._set_gain(channel, stage, gain_db)

    def _gain(self, channel: int, stage: str | None) -> float:
        if stage:
            return super()._gain(channel, stage)
        return sum(self._gain(channel, name) for name in self._stages(channel))


def _spans(ranges: Any) -> list[Span]:
    return [(values.minimum(), values.maximum()) for values in ranges]
