# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that several commands share."""

import argparse

from ..coding import CODES
from ..io.formats import FORMATS
from ..link.header import CODE_RATES, MODULATIONS
from ..link.settings import PRESETS
from ..radios.usrp import GUARD
from ..transport.sources import PACKET_BYTES, RADIO_REDUNDANCY
from ..waveform.smoothing import BY_NAME
from .values import (
    antennas,
    count,
    frequency,
    gain,
    hertz,
    notch,
    output_path,
    percent,
    quantity,
    sample_rate,
    whole_number,
)

END_HELP = (
    "a recording (x.cf32, x.ci16, x.ci8, x.cu8, x.wav, x.sigmf-meta, or - for a pipe), "
    "usrp, hackrf, uhd:ARGS, soapy:ARGS or zmq:tcp://HOST:PORT"
)
DEFAULT_PRESET = "hackrf"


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
        "--rate", type=sample_rate, metavar="HZ", help="the sample rate (default: the preset's)"
    )
    group.add_argument("--modulation", type=str.lower, choices=MODULATIONS, help="default: 16qam")
    group.add_argument("--code-rate", type=str.lower, choices=CODE_RATES, help="default: 1/2")
    group.add_argument(
        "--smoothing",
        type=str.lower,
        choices=["none", *BY_NAME],
        help="default: least-squares, or low-interference with --order",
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
        help="convolutional needs about 3 dB more, and suits release 1.0 (default: ldpc)",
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


def add_end_options(parser: argparse.ArgumentParser, is_real: bool = True) -> None:
    """An end that is only simulated has its crystal and its antennas in the channel."""
    parser.add_argument(
        "--format",
        type=str.lower,
        metavar="F",
        help=f"a recording's samples, whatever its name: {', '.join(FORMATS)}, or wav",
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
        help="in dB, or by stage as in LNA=24,VGA=20, or for each antenna as in 30/40 "
        "(default: the lowest to transmit, 32 to receive)",
    )
    group.add_argument(
        "--antenna",
        metavar="NAME",
        help="a port, such as TX/RX or RX2, or for each antenna as in RX2,TX/RX",
    )
    group.add_argument(
        "--lo-offset",
        type=hertz,
        default=0,
        metavar="HZ",
        help="how far the oscillator, or a recording's centre, lies above the signal",
    )
    group.add_argument(
        "--device-rate",
        type=sample_rate,
        metavar="HZ",
        help="the radio's or recording's sample rate, where it is not the link's --rate",
    )
    if is_real:
        add_ppm(group)
        parser.add_argument(
            "--antennas",
            type=antennas,
            metavar="N",
            help="2 is both channels of a radio or of SigMF, and otherwise samples that are "
            "interleaved (default: 1, or what SigMF says)",
        )


def add_csi(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--csi",
        type=output_path,
        metavar="FILE",
        help="save the channel's complex response for each frame and antenna, as .npy or .mat",
    )


def add_ppm(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--ppm",
        type=quantity("ppm"),
        default=0,
        metavar="N",
        help="how far the radio's crystal runs fast, which is then corrected (default: 0)",
    )


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--network",
        default="",
        metavar="NAME",
        help="a name that both ends share, to keep links on one channel apart",
    )


def add_converter_options(parser: argparse.ArgumentParser, bits_help: str) -> None:
    parser.add_argument("--dac-bits", type=count, metavar="N", help=bits_help)
    parser.add_argument(
        "--shaping",
        type=str.lower,
        choices=("on", "off"),
        help="cut the peaks, and move the converter's noise into the band; off only rounds",
    )


def add_transmitter_options(parser: argparse.ArgumentParser) -> None:
    add_converter_options(
        parser, "round for a converter (default: 8 for a HackRF and for 8-bit recordings)"
    )
    parser.add_argument(
        "--guard",
        type=whole_number,
        metavar="N",
        help=f"zeros at each end of a burst (default: {GUARD} for a USRP, else none)",
    )


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--swap-iq", action="store_true", help="undo a mirrored spectrum")
    parser.add_argument(
        "--max-cfo",
        type=hertz,
        metavar="HZ",
        help="the largest carrier offset to look for, up to the capture's edge "
        "(default: 2%% of the rate)",
    )
    parser.add_argument(
        "--stats",
        metavar="ADDRESS",
        help="publish statistics as JSON over ZeroMQ, on tcp://HOST:PORT or a loopback PORT",
    )


def add_timeout(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("--timeout", type=quantity("s", 0), metavar="SECONDS", help=meaning)


def add_packet_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--names", action="store_true", help="has no effect: names always go")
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
        default=PACKET_BYTES,
        metavar="N",
        help=f"bytes of the file in each packet (default: {PACKET_BYTES})",
    )
