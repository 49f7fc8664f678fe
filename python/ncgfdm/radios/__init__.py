# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios, through GNU Radio's own gr-uhd and gr-soapy blocks."""

import importlib

from ..link.settings import Link
from .antennas import antenna_count, ports_of
from .gain import Gain
from .radio import Radio, RadioError, Tuning, one_channel_only, refusals
from .soapy import open_soapy
from .usrp import Usrp

__all__ = ["Gain", "Radio", "RadioError", "Tuning", "is_radio", "open_radio"]

_HINTS = {
    "uhd": "Check the cable, `uhd_find_devices` and the arguments",
    "soapy": (
        "Check the cable, and that its SoapySDR driver is installed (for a HackRF on Debian: "
        "soapysdr-module-hackrf)"
    ),
}


def is_radio(text: str) -> bool:
    return text.partition(":")[0] in ("hackrf", "soapy", "uhd", "usrp")


def open_radio(device: str, link: Link, tuning: Tuning, transmit: bool) -> Radio:
    """`device` is "hackrf", "soapy", "usrp" or "uhd", which is the same, with any ":ARGS"."""
    if not is_radio(device):
        raise RadioError(f"{device!r} names no radio: write hackrf, usrp, soapy:ARGS or uhd:ARGS")
    driver, _, arguments = device.partition(":")
    antennas = antenna_count(tuning.antennas)
    ports_of(tuning.antenna, antennas)  # what is wrong with any radio is refused with none
    tuning.gain.for_each(antennas)
    if driver == "hackrf":
        if antennas > 1:
            raise one_channel_only("a HackRF", transmit)
        driver, arguments = "soapy", f"driver=hackrf,{arguments}".rstrip(",")
    driver = "uhd" if driver == "usrp" else driver
    if tuning.frequency_hz is None:
        raise RadioError(
            "a radio needs its frequency, and none is assumed: give --freq, such as --freq 915M"
        )
    try:
        module = importlib.import_module(f"gnuradio.{driver}")
    except ImportError as error:
        raise RadioError(f"this GNU Radio has no gr-{driver} ({error})") from None
    try:
        radio = (Usrp if driver == "uhd" else open_soapy)(module, arguments, transmit, antennas)
    except RadioError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        reason = " ".join(str(error).split())
        raise RadioError(
            f"no radio answers to {driver}:{arguments} ({reason}). {_HINTS[driver]}."
        ) from None
    with refusals():
        radio.configure(link, tuning.frequency_hz, tuning)
    return radio
