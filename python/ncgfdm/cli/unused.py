# SPDX-License-Identifier: GPL-3.0-or-later
"""Options that were given, and that do nothing where they were."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from .._common.sockets import is_udp
from ..io.ends import recording_path
from ..io.files import has_metadata
from ..radios import is_radio
from .air import fades, is_modelled

_OF_THE_SENDER = ("modulation", "code", "code_rate", "smoothing", "order", "peak")


def _reasons(command: str, arguments: argparse.Namespace) -> Iterator[tuple[tuple[str, ...], str]]:
    end = getattr(arguments, "to", None) or getattr(arguments, "source", None)
    if command == "tunnel":
        for text, side in ((arguments.to, "tx"), (arguments.source, "rx")):
            if not is_radio(text):
                yield (f"{side}_freq", f"{side}_gain", f"{side}_antenna"), "only a radio has one"
    if getattr(arguments, "antenna", None) == "2" and not (end and is_radio(end)):
        yield ("antenna",), "it names a radio's port, and two antennas are --antennas 2"
    if command == "loopback":
        yield ("freq", "gain", "antenna"), "only a radio has one"
    if command in ("loopback", "tunnel"):
        if not fades(arguments):
            yield ("doppler", "correlation"), "only a --channel that fades has one"
        counts = ("antennas", "rx_antennas", "tx_antennas", "far_antennas")
        if 2 not in (getattr(arguments, name, None) for name in counts):
            yield ("correlation",), "each end has one antenna"
    if command == "tunnel" and not is_modelled(arguments):
        yield ("far_antennas",), "only the channel model needs it"
    if command not in ("send", "receive", "spectrum"):
        return
    if end is None:
        names = "format", "gain", "antenna", "lo_offset", "device_rate", "swap_iq", "passband"
        yield (*names, "ppm", "antennas", *["centre"] * (not arguments.trace)), "there is no --from"
    elif recording_path(end) is None:
        yield ("format",), "only a recording has one"
    if end and not is_radio(end):
        yield ("gain", "antenna"), "only a radio has one"
        if command == "receive" or (command == "send" and not has_metadata(Path(end))):
            yield ("freq",), "this end is no radio, and stores no frequency"
    if end and command != "send":
        reason = (
            "each frame's header says it" if command == "receive" else "the signal is not made here"
        )
        yield _OF_THE_SENDER, reason
    if command == "spectrum" and arguments.live:
        yield ("samples",), "--live runs until it is closed"
    if command == "spectrum" and not arguments.mask:
        yield ("mask_span",), "there is no --mask"
    if command == "spectrum" and not arguments.dac_bits:
        yield ("shaping",), "there is no --dac-bits"
    if command == "send" and (arguments.stream or is_udp(arguments.files[0])):
        yield ("redundancy", "names", *["repeat"] * (arguments.repeat > 1)), "a stream is no file"
    elif command == "send":
        yield ("max_delay",), "a file is never dropped"


def complaints(command: str, arguments: argparse.Namespace) -> Iterator[str]:
    told = set()
    for names, reason in _reasons(command, arguments):
        for name in (name for name in names if name not in told):
            told.add(name)
            value = getattr(arguments, name, None)
            if value is not None and value is not False and (value != 0 or name == "order"):
                yield f"--{name.replace('_', '-')} does not apply, and is ignored: {reason}"
