# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the values of options, as users type them."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path

from .._common.stdio import names_folder
from .._common.units import parse_hertz
from ..radios import Gain

_LOWEST_FREQUENCY_HZ = 9e3  # where the radio spectrum begins
_LOWEST_RATE = 1000


class Bare(float):
    """A frequency that was typed with no unit, and so may be meant in another."""


def hertz(text: str) -> float:
    try:
        value = parse_hertz(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return value if text.strip()[-1].isalpha() else Bare(value)


def slip_of(value: float, least_hz: float) -> str | None:
    """What to write in its place, if it has no unit and is too small to be meant in hertz."""
    if not isinstance(value, Bare) or not 0 < abs(value) < least_hz:
        return None
    return f"write {value:g}M or {value:g}k, or {value:g}Hz if that is what you mean"


def sample_rate(text: str) -> float:
    if (value := hertz(text)) > 0 and (advice := slip_of(value, _LOWEST_RATE)):
        raise argparse.ArgumentTypeError(f"{value:g} S/s looks like a slip of unit: {advice}")
    return float(value)


def frequency(text: str) -> float:
    value = hertz(text)
    if value and not _LOWEST_FREQUENCY_HZ <= value < 1e12:
        hint = f": for megahertz, write {value:g}M" if 0 < value < _LOWEST_FREQUENCY_HZ else ""
        raise argparse.ArgumentTypeError(f"{value:g} Hz is no radio frequency{hint}")
    return value


def sample_count(text: str) -> int:
    if not 1 <= hertz(text) <= 1 << 53:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of samples from 1 to 9e15")
    return round(hertz(text))


def quantity(
    unit: str, lowest: float = -math.inf, highest: float = math.inf
) -> Callable[[str], float]:
    """Reads a number, with or without its unit."""

    def read(text: str) -> float:
        try:
            value = float(re.sub(rf"(?i)\s*{unit}$", "", text.strip()))
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and lowest <= value <= highest):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number of {unit}"
                + ("" if lowest == -math.inf else f" from {lowest:g} up")
                + ("" if highest == math.inf else f" to {highest:g}")
            )
        return value

    return read


def gain(text: str) -> Gain:
    try:
        return Gain.of(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def notch(text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} is not a notch: write it like 1.1M:1.3M")
    return hertz(low), hertz(high)


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def antennas(text: str) -> int:
    if text.strip() not in ("1", "2"):
        hint = "" if text.strip().isdecimal() else ". A port's name goes after --antenna"
        raise argparse.ArgumentTypeError(f"there may be 1 or 2 antennas, and not {text!r}{hint}")
    return int(text)


def output(text: str) -> str:
    return "-" if text == "/dev/stdout" else text


def output_path(text: str) -> Path:
    if names_folder(text):
        raise argparse.ArgumentTypeError(f"{text} is a folder: name a file")
    return Path(output(text))


def percent(text: str) -> float:
    endless = text.lower() in ("inf", "forever", "endless")
    return math.inf if endless else quantity("%", 0)(text)


def source(text: str) -> str:
    return "-" if text == "/dev/stdin" else text
