# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._common.units import parse_hertz
from ..coding import CODES
from ..io.ends import recording_path
from ..io.files import open_recording
from ..io.formats import FORMATS
from ..io.recording import Recording
from ..link.header import CODE_RATES, MODULATIONS
from ..link.settings import PRESETS, Link
from ..radios import Gain, Tuning
from ..waveform.smoothing import BY_NAME, LeastSquares, Smoothing

END_HELP = (
    "a recording (x.cf32, x.ci16, x.ci8, x.cu8, x.wav, x.sigmf-meta, or - for a pipe), uhd:ARGS, "
    "soapy:ARGS, hackrf or zmq:tcp://HOST:PORT"
)
DEFAULT_PRESET = "hackrf"
RADIO_REDUNDANCY = 10
_LOWEST_FREQUENCY_HZ = 9e3  # where the radio spectrum begins


def hertz(text: str) -> float:
    try:
        return parse_hertz(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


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


def quantity(unit: str, lowest: float = -math.inf) -> Callable[[str], float]:
    """Reads a number, with or without its unit."""

    def read(text: str) -> float:
        try:
            value = float(re.sub(rf"(?i)\s*{unit}$", "", text.strip()))
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and value >= lowest):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number of {unit}"
                + ("" if lowest == -math.inf else f" from {lowest:g} up")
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


def output(text: str) -> str:
    return "-" if text == "/dev/stdout" else text


def names_folder(text: str) -> bool:
    return text.endswith(("/", "/.")) or (text != "-" and Path(text).is_dir())


def output_path(text: str) -> Path:
    if names_folder(text):
        raise argparse.ArgumentTypeError(f"{text} is a folder: name a file")
    return Path(output(text))


def percent(text: str) -> float:
    endless = text.lower() in ("inf", "forever", "endless")
    return math.inf if endless else quantity("%", 0)(text)


def source(text: str) -> str:
    return "/dev/stdin" if text == "-" else text


def add_link_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "link",
        "A receiver needs only the preset, the rate and the notches, and none of them for "
        "our SigMF and WAV recordings.",
    )
    group.add_argument(
        "--preset", type=str.lower, choices=PRESETS, help=f"default: {DEFAULT_PRESET}"
    )
    group.add_argument(
        "--rate", type=hertz, metavar="HZ", help="the sample rate (default: the preset's)"
    )
    group.add_argument("--modulation", type=str.lower, choices=MODULATIONS, help="default: 16qam")
    group.add_argument("--code-rate", type=str.lower, choices=CODE_RATES, help="default: 1/2")
    group.add_argument(
        "--smoothing",
        type=str.lower,
        choices=["none", *BY_NAME],
        help="default: low-interference, or least-squares for notches and a shaped output",
    )
    group.add_argument(
        "--order",
        type=int,
        metavar="V",
        help="continuous derivatives, for nc and low-interference (default: 6)",
    )
    group.add_argument(
        "--code",
        type=str.lower,
        choices=CODES,
        help="ldpc needs about 3 dB less (default: convolutional)",
    )
    group.add_argument(
        "--peak",
        type=quantity("dB"),
        metavar="DB",
        help="cut the peaks to this much over the mean, and raise the mean to match",
    )
    group.add_argument(
        "--notch",
        type=notch,
        action="append",
        metavar="LOW:HIGH",
        help="leave this stretch empty, in hertz from the centre; may be repeated",
    )


def add_end_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        metavar="F",
        help=f"a recording's samples, whatever its name: {', '.join(FORMATS)}",
    )
    group = parser.add_argument_group("radio")
    group.add_argument(
        "--freq",
        "--frequency",
        type=frequency,
        metavar="HZ",
        help="the centre frequency, such as 915M (no default)",
    )
    group.add_argument(
        "--gain",
        type=gain,
        metavar="DB",
        help="in dB, or by stage as in LNA=24,VGA=20 "
        "(default: the lowest to transmit, 32 to receive)",
    )
    group.add_argument("--antenna", metavar="NAME", help="such as TX/RX or RX2")
    group.add_argument(
        "--lo-offset",
        type=hertz,
        default=0,
        metavar="HZ",
        help="how far the oscillator, or a recording's centre, lies above the signal",
    )
    group.add_argument(
        "--device-rate",
        type=hertz,
        metavar="HZ",
        help="the radio's or recording's sample rate, where it is not the link's --rate",
    )


def add_converter_options(parser: argparse.ArgumentParser, bits_help: str) -> None:
    parser.add_argument("--dac-bits", type=count, metavar="N", help=bits_help)
    parser.add_argument(
        "--shaping",
        type=str.lower,
        choices=("on", "off"),
        help="cut the peaks, and move the converter's noise into the band; off only rounds",
    )


def add_packet_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--repeat",
        type=count,
        default=1,
        metavar="N",
        help="send the file N times; --redundancy fills holes far better",
    )
    parser.add_argument(
        "--redundancy",
        type=percent,
        metavar="PERCENT",
        help=f"add repair packets, each of which fills any one hole; 'forever' goes on until it is "
        f"stopped (default: {RADIO_REDUNDANCY} for a radio, else 0)",
    )
    parser.add_argument(
        "--packet-bytes",
        type=count,
        default=1475,
        metavar="N",
        help="bytes of the file in each packet (default: 1475)",
    )


def smoothing_named(name: str, order: int | None) -> Smoothing | None:
    kind = BY_NAME.get(name)
    if order is not None and not hasattr(kind, "order"):
        raise ValueError(f"--order is for --smoothing nc and low-interference, not {name}")
    settings = {} if order is None else {"order": order}
    return kind(**settings) if kind else None


def link_from(
    arguments: argparse.Namespace, recording: Recording | None = None, preset: str | None = None
) -> Link:
    """The options win over a recording's link, and that over the defaults."""
    recorded = recording.link if recording and not arguments.preset else None
    link = recorded or Link.preset(arguments.preset or preset or DEFAULT_PRESET)
    changes: dict[str, Any] = {
        "sample_rate": arguments.rate,
        "modulation": arguments.modulation,
        "code_rate": arguments.code_rate,
        "code": arguments.code,
        "peak_db": arguments.peak,
        "notches": arguments.notch,
    }
    changes = {name: value for name, value in changes.items() if value is not None}
    if arguments.smoothing or arguments.order is not None:
        name = arguments.smoothing or (link.smoothing.name if link.smoothing else "none")
        changes["smoothing"] = smoothing_named(name, arguments.order)
    elif arguments.notch:
        changes["smoothing"] = LeastSquares()
    link = link.replace(**changes)
    return link if arguments.peak is None else link.for_converter()


def cleanest(link: Link, arguments: argparse.Namespace) -> Link:
    """With least squares, unless a smoothing was named. The paper's would leak more beside the
    band than a shaped converter does."""
    named = arguments.smoothing or arguments.order is not None
    return link if named else link.replace(smoothing=LeastSquares())


def tuning_from(arguments: argparse.Namespace) -> Tuning:
    return Tuning(
        arguments.freq,
        arguments.gain or Gain(),
        arguments.antenna,
        arguments.lo_offset,
        arguments.device_rate,
    )


def recording_from(arguments: argparse.Namespace) -> Recording | None:
    """What --from names, if it is a recording."""
    path = recording_path(arguments.source) if arguments.source else None
    return open_recording(path, arguments.format) if path else None
