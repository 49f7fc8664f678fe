# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios, through GNU Radio's own gr-uhd and gr-soapy blocks."""

import importlib
import math
from dataclasses import dataclass
from typing import Any

from gnuradio import blocks, filter

from .._units import with_prefix
from ..link.settings import Link

_RATE_TOLERANCE = 20e-6  # the rest of what the receiver follows is left for the crystals
_RECEIVE_GAIN_DB = 32
_DC_BLOCKER_POLE = 0.9999  # a notch far narrower than a bin
_HINTS = {
    "uhd": "Check the cable, `uhd_find_devices` and the arguments",
    "soapy": (
        "Check the cable, and that its SoapySDR driver is installed (for a HackRF on Debian: "
        "soapysdr-module-hackrf)"
    ),
}


class RadioError(ValueError):
    """A radio is missing, or cannot do what was asked."""


@dataclass(frozen=True)
class Tuning:
    frequency_hz: float | None = None
    #: None is the lowest gain for transmitting, and a middling one for receiving.
    gain_db: float | None = None
    antenna: str | None = None
    #: How far the oscillator lies from the signal's centre.
    offset_hz: float = 0


def open_radio(
    driver: str, arguments: str, link: Link, tuning: Tuning, transmit: bool
) -> list[Any]:
    """The blocks of a "uhd" or "soapy" radio, in the order that samples pass through them."""
    if tuning.frequency_hz is None or tuning.frequency_hz <= 0:
        raise RadioError(
            "a radio needs its frequency, and none is assumed: give --freq, such as --freq 915M"
        )
    try:
        module = importlib.import_module(f"gnuradio.{driver}")
    except ImportError as error:
        raise RadioError(f"this GNU Radio has no gr-{driver} ({error})") from None
    kind = _Usrp if driver == "uhd" else _Soapy
    kind.check_offset(link, tuning.offset_hz)
    try:
        radio = kind(module, arguments, transmit)
    except (RuntimeError, ValueError, LookupError) as error:
        reason = " ".join(str(error).split())
        raise RadioError(
            f"no radio answers to {driver}:{arguments} ({reason}). {_HINTS[driver]}."
        ) from None
    try:
        return radio.configure(link.sample_rate, tuning.frequency_hz, tuning)
    except RadioError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise RadioError(f"the radio refused a setting: {error}") from None


def _check_rate(granted: float, wanted: float) -> None:
    if abs(granted / wanted - 1) > _RATE_TOLERANCE:
        raise RadioError(
            f"the radio granted {with_prefix(granted, 'S/s', 7)}, not the "
            f"{with_prefix(wanted, 'S/s', 7)} asked for: give both ends a --rate that both can do"
        )


def _check_frequency(granted: float, wanted: float) -> None:
    if abs(granted - wanted) > 1e3:
        raise RadioError(
            f"the radio tuned to {with_prefix(granted, 'Hz', 7)}, not "
            f"{with_prefix(wanted, 'Hz', 7)}: --freq is out of its range"
        )


def _gain(wanted: float | None, lowest: float, highest: float, transmit: bool) -> float:
    if wanted is None:
        return lowest if transmit else min(max(_RECEIVE_GAIN_DB, lowest), highest)
    if not lowest <= wanted <= highest:
        raise RadioError(
            f"--gain {wanted:g} is out of the radio's range, {lowest:g} to {highest:g} dB"
        )
    return wanted


def _antenna(wanted: str, offered: list[str]) -> str:
    if wanted not in offered:
        raise RadioError(f"the radio has no antenna {wanted!r}, only {', '.join(offered)}")
    return wanted


class _Usrp:
    def __init__(self, uhd: Any, arguments: str, transmit: bool) -> None:
        self._uhd, self._transmit = uhd, transmit
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        self._block = (
            uhd.usrp_sink(arguments, stream, "") if transmit else uhd.usrp_source(arguments, stream)
        )

    @staticmethod
    def check_offset(link: Link, offset_hz: float) -> None:
        """The radio shifts the signal back itself, at its converter's rate."""

    def configure(self, rate: float, frequency_hz: float, tuning: Tuning) -> list[Any]:
        block = self._block
        gains = block.get_gain_range(0)
        block.set_gain(_gain(tuning.gain_db, gains.start(), gains.stop(), self._transmit), 0)
        block.set_samp_rate(rate)
        _check_rate(block.get_samp_rate(), rate)
        request = (frequency_hz, tuning.offset_hz) if tuning.offset_hz else (frequency_hz,)
        block.set_center_freq(self._uhd.tune_request(*request), 0)
        _check_frequency(block.get_center_freq(0), frequency_hz)
        if tuning.antenna:
            block.set_antenna(_antenna(tuning.antenna, block.get_antennas(0)), 0)
        return [block]


class _Soapy:
    def __init__(self, soapy: Any, arguments: str, transmit: bool) -> None:
        self._transmit = transmit
        self._block = (soapy.sink if transmit else soapy.source)(
            arguments, "fc32", 1, "", "", [""], [""]
        )

    @staticmethod
    def check_offset(link: Link, offset_hz: float) -> None:
        room = (link.sample_rate - link.bandwidth_hz) / 2
        if abs(offset_hz) > room:
            raise RadioError(
                "--lo-offset would push the signal past half the sample rate: use "
                f"{with_prefix(room, 'Hz')} or less"
            )

    def configure(self, rate: float, frequency_hz: float, tuning: Tuning) -> list[Any]:
        block = self._block
        gains = block.get_gain_range(0)
        block.set_gain(0, _gain(tuning.gain_db, gains.minimum(), gains.maximum(), self._transmit))
        block.set_sample_rate(0, rate)
        _check_rate(block.get_sample_rate(0), rate)
        block.set_frequency(0, frequency_hz + tuning.offset_hz)
        _check_frequency(block.get_frequency(0), frequency_hz + tuning.offset_hz)
        if tuning.antenna:
            block.set_antenna(0, _antenna(tuning.antenna, block.list_antennas(0)))
        if not tuning.offset_hz:
            return [block]
        block.set_bandwidth(0, rate)  # the default filter would cut the shifted signal
        turn = 2 * math.pi * tuning.offset_hz / rate
        return (
            [blocks.rotator_cc(-turn), block]
            if self._transmit
            else [block, _dc_blocker(), blocks.rotator_cc(turn)]
        )


def _dc_blocker() -> Any:
    """The shift would carry the DC spike out of the gap and in among the subcarriers."""
    return filter.iir_filter_ccd([1, -1], [1, -_DC_BLOCKER_POLE], False)
