# SPDX-License-Identifier: GPL-3.0-or-later
"""The controls above a command's window. They are handed the blocks that they change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..analysis.measurement import SHAPING_DB
from ..analysis.own_signal import RandomPackets
from ..analysis.surroundings import surroundings
from ..channel.profiles import PROFILES, DelayProfile
from ..link.header import CODINGS, MODULATIONS
from ..link.output import Output
from ..link.settings import Link
from ..waveform.smoothing import BY_NAME, Smoothing
from ..waveform.smoothing.derivatives import MAX_ORDER
from .window import Window

_AS_GIVEN = "fading, as given"


def _add_smoothing(
    window: Window, smoothing: Smoothing | None, changed: Callable[[], None]
) -> None:
    window.add_choice(
        "Smoothing", ["none", *BY_NAME], smoothing.name if smoothing else "none", changed
    )
    window.add_choice(
        "Order", list(map(str, range(MAX_ORDER + 1))), str(getattr(smoothing, "order", 6)), changed
    )
    window.controls["Order"].setEnabled(hasattr(smoothing, "order"))


def _smoothing(window: Window) -> Smoothing | None:
    kind = BY_NAME.get(window.chosen("Smoothing"))
    window.controls["Order"].setEnabled(has_order := hasattr(kind, "order"))
    settings = {"order": int(window.chosen("Order"))} if has_order else {}
    return kind(**settings) if kind else None


def _add_converter(
    window: Window, bits: int | None, shaped: bool, changed: Callable[[], None]
) -> None:
    converters = [f"{count} bits, {way}" for count in (8, 12, 16) for way in ("rounded", "shaped")]
    current = f"{bits} bits, {'shaped' if shaped else 'rounded'}" if bits else "ideal"
    window.add_choice("Converter", ["ideal", *converters], current, changed)


def _converter(window: Window) -> tuple[int | None, bool]:
    """(its bits, whether it is shaped)."""
    choice = window.chosen("Converter")
    return None if choice == "ideal" else int(choice.split()[0]), "shaped" in choice


def add_spectrum_controls(
    window: Window,
    display: Any,
    packets: RandomPackets | None,
    bits: int | None,
    shaped: bool,
    reach_hz: float = 0,
) -> None:
    """A choice of converter, and of smoothing if the signal is our own, which is then shown to
    `reach_hz` from its centre."""

    def apply() -> None:
        bits, shaped = _converter(window)
        if packets:
            link = packets.link.replace(smoothing=_smoothing(window))
            packets.use(link, Output.of(dac_bits=bits if shaped else None))
            display.set_surroundings(surroundings(link, bits, shaped, reach_hz))
        display.set_dac_bits(None if packets and shaped else bits, SHAPING_DB * shaped)

    if packets:
        _add_smoothing(window, packets.link.smoothing, apply)
    _add_converter(window, bits, shaped, apply)
    apply()


def add_loopback_controls(
    window: Window,
    link: Link,
    output: Output,
    snr_db: float,
    fading: bool,
    changed: Callable[[Link, Output, float, Any], None],
) -> None:
    """`changed` is called with the link, the output, the SNR, and the channel's taps. If the
    command was given `fading`, a string in place of the taps asks for that."""
    prefix = round(
        link.waveform.cp_length * (output.device_rate or link.sample_rate) / link.sample_rate
    )
    pair, several = np.zeros((2, max(prefix, 6)), complex)
    pair[[0, prefix // 6 + 1]] = 0.87, 0.5j
    several[[0, 5, prefix // 3, 2 * prefix // 3]] = 0.5, 0.7j, -0.4, 0.3
    echoes: dict[str, Any] = {"none": None, "one": pair, "three": several}
    echoes |= {f"fading, {name}": DelayProfile.preset(name) for name in PROFILES}
    if fading:
        echoes[_AS_GIVEN] = _AS_GIVEN

    def apply() -> None:
        code, rate = window.chosen("Code").split()
        mode = {"modulation": window.chosen("Modulation"), "code": code, "code_rate": rate}
        changed(
            link.replace(**mode, smoothing=_smoothing(window)),
            Output.of(output.device_rate, output.lo_offset_hz, *_converter(window)),
            float(window.chosen("SNR (dB)")),
            echoes[window.chosen("Echoes")],
        )

    window.add_choice("Modulation", list(MODULATIONS), link.modulation, apply)
    window.add_choice("Code", list(map(" ".join, CODINGS)), f"{link.code} {link.code_rate}", apply)
    _add_smoothing(window, link.smoothing, apply)
    _add_converter(
        window, output.converter.bits if output.converter else None, output.shaping, apply
    )
    window.add_choice("Echoes", list(echoes), _AS_GIVEN if fading else "none", apply)
    window.add_choice(
        "SNR (dB)", list(map(str, (*range(-4, 30, 2), 30, 35, 40, 50))), f"{snr_db:g}", apply
    )
    apply()
