# SPDX-License-Identifier: GPL-3.0-or-later
"""Options to the arguments of the public classes, and their errors back to options."""

import argparse
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._common.paths import refuse_overwriting
from ..analysis.csi import check_path
from ..io.ends import End, recording_path
from ..io.files import open_recording
from ..io.recording import Recording
from ..link.settings import Link
from ..radios import Gain, Tuning
from ..waveform.smoothing import BY_NAME, LowInterference, Smoothing
from .options import DEFAULT_PRESET
from .outcome import say
from .values import slip_of

_FINEST_NOTCH, _FINEST_OFFSET = 5e-4, 2e-5  # of the sample rate

#: The option that stands for each argument in Python.
_FLAGS = {
    "bandwidth_hz": "--bandwidth",
    "centre_hz": "--centre",
    "cfo_hz": "--cfo",
    "doppler_hz": "--doppler",
    "rician_k_db": "--rician-k",
    "lo_offset_hz": "--lo-offset",
    "max_cfo_hz": "--max-cfo",
    "peak_db": "--peak",
    "sample_rate": "--rate",
    "snr_db": "--snr",
    "a notch": "--notch",
    **{
        name: f"--{name.replace('_', '-')}"
        for name in (
            *("code_rate", "dac_bits", "device_rate", "fft_size", "max_delay", "packet_bytes"),
            *("guard", "network", "offsets", "order", "ppm", "redundancy", "repeat", "seed"),
        )
    },
}
# A plain word is an argument only where a complaint about its value begins with it.
_ARGUMENT = re.compile(
    "|".join(
        rf"\b{name}\b=?" if "_" in name else rf"^{name}(?= must | goes | is |=)=?"
        for name in _FLAGS
    )
)


def in_flags(message: str, typed: Sequence[str]) -> str:
    """An error with options in place of Python's arguments. What the user typed is left alone."""

    def flag(match: re.Match[str]) -> str:
        name = match[0].rstrip("=")
        if "_" in name and any(name in word for word in typed):
            return match[0]
        return _FLAGS[name] + " " * match[0].endswith("=")

    return _ARGUMENT.sub(flag, re.sub(r"code='\w+' \((--code \w+)\)", r"\1", message))


def smoothing_named(name: str, order: int | None) -> Smoothing | None:
    kind = BY_NAME.get(name)
    if order is not None and not hasattr(kind, "order"):
        raise ValueError(f"--order is for --smoothing nc and low-interference, not {name}")
    settings = {} if order is None else {"order": order}
    return kind(**settings) if kind else None


def _named(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _check_for_slips(link: Link, arguments: argparse.Namespace) -> None:
    """What is far finer than a subcarrier was surely meant in another unit."""
    for edge in (edge for notch in arguments.notch or () for edge in notch):
        if advice := slip_of(edge, _FINEST_NOTCH * link.sample_rate):
            raise ValueError(f"--notch: an edge at {edge:g} Hz looks like a slip of unit: {advice}")
    for name in ("lo_offset", "max_cfo", "cfo"):
        value = getattr(arguments, name, None)
        if value and (advice := slip_of(value, _FINEST_OFFSET * link.sample_rate)):
            warnings.warn(
                f"--{name.replace('_', '-')} is taken as {value:g} Hz: {advice}", stacklevel=1
            )


def link_to_send(arguments: argparse.Namespace) -> Link:
    changes = _named(
        sample_rate=arguments.rate,
        modulation=arguments.modulation,
        code_rate=arguments.code_rate,
        code=arguments.code,
        peak_db=arguments.peak,
        notches=arguments.notch,
    )
    if arguments.smoothing or arguments.order is not None:
        name = arguments.smoothing or LowInterference.name
        changes["smoothing"] = smoothing_named(name, arguments.order)
    link = Link.recommended(arguments.preset or DEFAULT_PRESET, **changes)
    _check_for_slips(link, arguments)
    return link if arguments.peak is None else link.for_converter()


def link_to_hear(
    arguments: argparse.Namespace, recording: Recording | None, preset: str = DEFAULT_PRESET
) -> Link:
    """The options win over a recording's link, and that over the preset."""
    recorded = recording.link if recording and not arguments.preset else None
    link = recorded or Link.preset(arguments.preset or preset)
    link = link.replace(
        smoothing=None, **_named(sample_rate=arguments.rate, notches=arguments.notch)
    )
    _check_for_slips(link, arguments)
    return link


def tuning_from(arguments: argparse.Namespace) -> Tuning:
    place = arguments.lo_offset, arguments.device_rate
    return Tuning(
        arguments.freq,
        arguments.gain or Gain(),
        arguments.antenna,
        *place,
        ppm=arguments.ppm,
        antennas=arguments.antennas or 1,
    )


def end_named(text: str, arguments: argparse.Namespace) -> str:
    """A radio needs a frequency and has no format, so this "usrp" can only be a file's name."""
    if text != "usrp" or not arguments.format or arguments.freq is not None:
        return text
    say("with --format and no --freq, usrp is taken for the name of a file")
    return "./usrp"


def recording_from(arguments: argparse.Namespace) -> Recording | None:
    """What --from names, if it is a recording."""
    path = recording_path(arguments.source) if arguments.source else None
    if path is None:
        return None
    recording = open_recording(path, arguments.format, arguments.timeout, arguments.antennas)
    if (channels := recording.format.channels) > recording.antennas:
        first = "two are" if recording.antennas > 1 else "is"
        say(f"{recording.name} has {channels} channels, and only the first {first} read")
    return recording


def check_outputs(arguments: argparse.Namespace, written: list[Path], inputs: list[Path]) -> None:
    """Of a command that receives. `written` is what -o stands for."""
    outputs = [("-o", path) for path in written]
    if arguments.csi:
        check_path(arguments.csi)
        outputs.append(("--csi", arguments.csi))
    refuse_overwriting(outputs, inputs)


def transmitter_settings(end: End, arguments: argparse.Namespace) -> dict[str, Any]:
    """What the end needs, with what the options add."""
    needs = end.transmitter_settings()
    if (
        arguments.dac_bits
        and needs.setdefault("dac_bits", arguments.dac_bits) != arguments.dac_bits
    ):
        raise ValueError(f"--dac-bits does not apply: this end has {needs['dac_bits']} bits")
    if arguments.shaping == "on" and "dac_bits" not in needs:
        raise ValueError("--shaping on needs --dac-bits: this end has no converter that we know")
    if arguments.guard and needs.get("mode") == "continuous":
        raise ValueError("--guard does not apply: this radio is fed a continuous stream")
    return needs | _named(guard=arguments.guard, shaping=arguments.shaping != "off")
