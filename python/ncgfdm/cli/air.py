# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel model's options, for the commands that simulate the air."""

import argparse
import math
import os
from pathlib import Path
from typing import Any

from .._common.text import read_text
from ..analysis import DelayProfile, Interferer
from ..channel.profiles import PROFILES
from ..io.delay_profiles import parse_profile, read_profile
from ..link.output import Output
from ..link.settings import Link
from . import values

NAMES = ("awgn", "rician", *PROFILES)
#: Beside --snr.
OPTIONS = ("channel", "doppler", "rician_k", "correlation", "interferer")
_DOPPLER_HZ, _RICIAN_K_DB = 100, 6
_FAINTEST_DB = -300
_MOST_PROFILE_BYTES = 1 << 20


def add_options(group: argparse._ArgumentGroup, default: str | None) -> None:
    add = group.add_argument
    add(
        "--channel",
        type=lambda text: text.lower() if text.lower() in NAMES else text,
        default=default,
        metavar="PATHS",
        help=f"{', '.join(NAMES)}, your own delays and powers such as 0:0,300ns:-3,1.2us:-10, or a "
        "file with a line for each. All but awgn fade",
    )
    add(
        "--doppler",
        type=values.hertz,
        metavar="HZ",
        help=f"the fading's highest Doppler shift (default: {_DOPPLER_HZ})",
    )
    add(
        "--rician-k",
        type=values.quantity("dB", -100, 100),
        metavar="DB",
        help="a line of sight on the first path, so much stronger than what is scattered there "
        f"(default: {_RICIAN_K_DB} for rician, else none)",
    )
    add(
        "--correlation",
        type=_correlation,
        metavar="R",
        help="of the antennas' fading, from 0 to 1, or TX,RX for each end (default: 0)",
    )
    add(
        "--interferer",
        type=values.quantity("dB", -100, 100),
        metavar="DB",
        help="a wideband interferer on the link's own channel, so much stronger than the noise",
    )


def _correlation(text: str) -> tuple[float, ...]:
    try:
        ends = tuple(map(float, text.split(",")))
    except ValueError:
        ends = ()
    if len(ends) not in (1, 2) or not all(0 <= end <= 1 for end in ends):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1, or two of them")
    return ends[0], ends[-1]


def fades(arguments: argparse.Namespace) -> bool:
    return arguments.channel not in (None, "awgn") or arguments.rician_k is not None


def is_modelled(arguments: argparse.Namespace) -> bool:
    return bool(arguments.snr or arguments.channel or fades(arguments))


def files_of(arguments: argparse.Namespace) -> list[Path]:
    """The profile's, if it has one."""
    text = arguments.channel
    return [Path(text)] if text and text not in NAMES and os.path.exists(text) else []


def paths(arguments: argparse.Namespace) -> dict[str, Any]:
    """As arguments of a `channel`."""
    k_db = arguments.rician_k
    return {
        "taps": _taps(arguments) if fades(arguments) else None,
        "rician_k_db": _RICIAN_K_DB if k_db is None and arguments.channel == "rician" else k_db,
        "doppler_hz": _DOPPLER_HZ if arguments.doppler is None else float(arguments.doppler),
        "correlation": arguments.correlation or 0,
    }


def _taps(arguments: argparse.Namespace) -> str | DelayProfile:
    text: str = "flat" if arguments.channel is None else arguments.channel
    if text in NAMES:
        return text if text in PROFILES else "flat"
    try:
        for path in files_of(arguments):
            return read_profile(read_text(path, _MOST_PROFILE_BYTES))
        if ":" in text:
            return parse_profile(text)
    except ValueError as error:
        raise ValueError(f"--channel {text}: {error}") from None
    raise ValueError(
        f"--channel {text!r} is no file, no list of paths such as 0:0,300ns:-3, and none of "
        + ", ".join(NAMES)
    )


def interferers(arguments: argparse.Namespace, link: Link, snr_db: float) -> list[Interferer]:
    """For the link and the SNR of `in_the_stream`. It is as white as the noise."""
    if arguments.interferer is None:
        return []
    noise_db = 10 * math.log10(link.noise_variance(snr_db) / link.burst_power)
    power_db = max(noise_db + arguments.interferer, _FAINTEST_DB)
    return [Interferer(power_db, bandwidth_hz=link.sample_rate)]


def in_the_stream(link: Link, output: Output, snr_db: float) -> tuple[Link, float]:
    """The link and the SNR to give a channel that runs at the output's rate and level. A wider
    stream holds more noise beside the band."""
    rate = output.device_rate or link.sample_rate
    on_air = output.link_on_air(link).replace(sample_rate=rate, smoothing=None, notches=())
    return on_air, snr_db - 10 * math.log10(rate / link.sample_rate)
