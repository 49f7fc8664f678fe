# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that are set up for a link, as the command sets them up."""

import dataclasses
import weakref
from collections.abc import Sequence
from typing import Any

from .._common.checks import instance, number
from ..link.parts import placement_of
from ..link.settings import Link
from ..radios import Gain, Tuning, open_radio
from ..radios.antennas import Ports, antenna_count
from ..radios.gain import GainLike
from ..radios.radio import refusals
from ..transport.sources import RADIO_REDUNDANCY, Source
from .file_transmitter import file_transmitter
from .internals import logger
from .radio_tuner import RadioTuner
from .receiving_watch import ReceivingWatch
from .transmitter import transmitter
from .watched_radio import WatchedRadio


def _with_max_cfo(tuning: Tuning, max_cfo_hz: float | None) -> Tuning:
    checked = None if max_cfo_hz is None else number("max_cfo_hz", max_cfo_hz, 0)
    return dataclasses.replace(tuning, max_cfo_hz=checked)


class _RadioBlock(WatchedRadio):
    def __init__(self, link: Link, device: str, tuning: Tuning, transmit: bool) -> None:
        radio = open_radio(device, instance("link", link, Link), tuning, transmit)
        super().__init__(radio, "radio_transmitter" if transmit else "radio_source", False, True)
        self._link, self._tuning = link, tuning
        self._describe()

    def settings(self) -> dict[str, Any]:
        """What the radio was set to: its rate, frequency, gain and stages, filter and ppm. With
        two antennas the gain is the first's, and antenna_gain_db has both."""
        return self._radio.settings()

    def set_gain(self, gain: GainLike) -> None:
        """In dB, or stages by name. Two antennas may have one each."""
        with refusals():
            self._radio.set_gain(Gain.of(gain))
        self._tuning = dataclasses.replace(self._tuning, gain=Gain.of(gain))

    def set_frequency(self, frequency_hz: float) -> None:
        """Of the signal's centre."""
        self._expect_retune()
        with refusals():
            self._radio.set_frequency(frequency_hz)
        self._expect_retune()  # which can take a while
        self._tuning = dataclasses.replace(self._tuning, frequency_hz=frequency_hz)

    def set_link(self, link: Link) -> None:
        """If its rate or its band is another, the radio is set up again."""
        self._change(instance("link", link, Link), self._tuning)

    def set_tuning(
        self, antenna: Ports = None, device_rate: float | None = None, lo_offset_hz: float = 0
    ) -> None:
        """Sets the radio up again, if any of these has changed."""
        changes: dict[str, Any] = {"device_rate": device_rate, "offset_hz": lo_offset_hz}
        self._change(self._link, dataclasses.replace(self._tuning, antenna=antenna, **changes))

    def set_ppm(self, ppm: float) -> None:
        """How far the radio's crystal runs fast."""
        self._change(self._link, dataclasses.replace(self._tuning, ppm=ppm))

    def _attach(self) -> None:
        """Once the block beside the radio is there."""
        self._use(True)
        self._radio.follower = weakref.WeakMethod(self._follow_rate)

    def _expect_retune(self) -> None:
        if isinstance(self._watch, ReceivingWatch):
            self._watch.expect_retune()
        else:
            self._neighbour()._schedule.forget_frequency()

    def _follow_rate(self, warning: str) -> None:
        logger(self.alias()).warn(warning)
        self._follow(True)

    def _change(self, link: Link, tuning: Tuning) -> None:
        def band_of(link: Link) -> tuple[float, float]:
            return link.sample_rate, link.bandwidth_hz

        retuned = tuning != self._tuning or band_of(link) != band_of(self._link)
        if retuned:
            try:
                self._configure(link, tuning)
            except ValueError:
                self._configure(self._link, self._tuning)
                raise
            self._describe()
        self._link, self._tuning = link, tuning
        self._follow(retuned)

    def _configure(self, link: Link, tuning: Tuning) -> None:
        self._expect_retune()
        with refusals():
            self._radio.configure(link, tuning.frequency_hz or 0, tuning)
        self._expect_retune()  # which can take a while

    def _follow(self, retuned: bool) -> None:
        """Brings the blocks beside the radio into line."""
        raise NotImplementedError

    def _describe(self) -> None:
        log, (what_was_set, *warnings) = logger(self.alias()), self._radio.describe()
        log.info(what_was_set)
        for line in warnings:
            log.warn(line)


class radio_source(_RadioBlock):
    """A radio's samples at the link's rate and centre, for a `receiver`.

    It turns the AGC off, sets the analogue filter to suit the band, and resamples if the radio
    cannot grant the link's rate. It logs what it set, and raises ValueError for what it cannot.

    If the radio refuses its stream, fails or goes quiet, that is logged and the stream ends.
    `stats()` has that problem, and counts samples, overflows and clipped values. The message port
    "monitor" is for a `link_monitor`.

    Args:
        device: "hackrf", "hackrf:ARGS", "soapy:ARGS", or "usrp", "usrp:ARGS" or "uhd:ARGS".
        gain: in dB, or stages by name, such as "LNA=24,VGA=20". None is 32 dB. Two antennas
            may have one each, as in [30, 40] or "30/40".
        antenna: the name of a port, such as "RX2". Two antennas may have one each, as in
            "RX2,TX/RX".
        device_rate: the radio's rate, if it is not to be the link's.
        lo_offset_hz: how far the oscillator lies above the signal.
        ppm: how far the radio's crystal runs fast. Its frequency and its rate are corrected.
        max_cfo_hz: the largest carrier offset that its filters must pass. Give it the receiver's.
        antennas: 2 gives an output for each of the radio's first two channels, in step and on one
            frequency, for a receiver with two antennas. `stats()` then has antenna_clipped and
            antenna_silent. A silent antenna is warned of, and the stream goes on.
    """

    def __init__(
        self,
        link: Link,
        device: str,
        frequency_hz: float,
        gain: GainLike = None,
        antenna: Ports = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        ppm: float = 0,
        max_cfo_hz: float | None = None,
        antennas: int = 1,
    ) -> None:
        tuning = Tuning(frequency_hz, Gain.of(gain), antenna, lo_offset_hz, device_rate, ppm=ppm)
        tuning = dataclasses.replace(tuning, antennas=antenna_count(antennas))
        super().__init__(link, device, _with_max_cfo(tuning, max_cfo_hz), transmit=False)
        self._tuner = RadioTuner(self._radio.health, tuning.antennas)
        self._follow(True)
        for port in range(tuning.antennas):
            self.connect((self._tuner, port), (self, port))
        self._attach()

    def set_max_cfo(self, max_cfo_hz: float | None) -> None:
        """Sets the radio up again, if it has changed."""
        self._change(self._link, _with_max_cfo(self._tuning, max_cfo_hz))

    def _neighbour(self) -> Any:
        return self._tuner

    def _follow(self, retuned: bool) -> None:
        if retuned:
            placement = placement_of(self._link, self._radio.sample_rate, self._radio.shift_hz)
            self._tuner.place(placement, self._tuning.max_cfo_hz)


class radio_transmitter(_RadioBlock):
    """PDUs on the message port "pdus" to the air: a `transmitter` and its radio.

    The mode, flush, guard, rate and converter are those that the radio needs. The arguments are
    those of `radio_source`, but no gain means the lowest. `shaping=False` only rounds for a
    HackRF's converter. With `files` it sends those as a `file_transmitter` with this `redundancy`,
    and then ends. With `antennas=2` it drives two channels, the second `antenna_delay_s` after the
    first. The transmitter is the attribute `transmitter`.
    """

    def __init__(
        self,
        link: Link,
        device: str,
        frequency_hz: float,
        gain: GainLike = None,
        antenna: Ports = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        shaping: bool = True,
        guard: int | None = None,
        max_delay: float | None = None,
        files: Source | Sequence[Source] | None = None,
        redundancy: float = RADIO_REDUNDANCY,
        network: str = "",
        ppm: float = 0,
        antennas: int = 1,
        antenna_delay_s: float | None = None,
    ) -> None:
        tuning = Tuning(frequency_hz, Gain.of(gain), antenna, lo_offset_hz, device_rate, ppm=ppm)
        tuning = dataclasses.replace(tuning, antennas=antenna_count(antennas))
        super().__init__(link, device, tuning, transmit=True)
        self._shaping = shaping
        needs = self._radio.needs() | ({} if guard is None else {"guard": guard})
        needs |= {"shaping": shaping, "max_delay": max_delay, "network": network}
        needs |= {} if antenna_delay_s is None else {"antenna_delay_s": antenna_delay_s}
        self.transmitter = (
            file_transmitter(link, files, redundancy, **needs)
            if files
            else transmitter(link, **needs)
        )
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self.transmitter, "pdus")
        self._attach()

    def stats(self) -> dict[str, Any]:
        """Those of its transmitter; the radio's underruns, late_bursts and sequence_errors, each
        None where the driver hides it; packets_spoiled, the most that those can have cost; and the
        problem that ended its stream, or None."""
        return self.transmitter.stats() | super().stats()

    def _neighbour(self) -> Any:
        return self.transmitter

    def set_shaping(self, shaping: bool) -> None:
        """Takes effect at the next burst."""
        self._shaping = shaping
        self._follow(False)

    def _follow(self, retuned: bool) -> None:
        needs = self._radio.needs()
        output = needs["device_rate"], needs["lo_offset_hz"], needs.get("dac_bits")
        self.transmitter.set_output(*output, self._shaping, self._link)
        self.transmitter.set_padding(needs.get("lead_in", 0), needs.get("flush", 0))
