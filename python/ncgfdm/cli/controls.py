# SPDX-License-Identifier: GPL-3.0-or-later
"""The controls above a command's window."""

from collections.abc import Callable

import numpy as np

from ..blocks.channel import channel
from ..blocks.spectrum import spectrum_display
from ..blocks.transmitter import transmitter
from ..gui.window import Window
from ..link.header import CODINGS, MODULATIONS
from ..link.settings import Link
from ..waveform.smoothing import BY_NAME, Smoothing
from ..waveform.smoothing.derivatives import MAX_ORDER
from .options import smoothing_named
from .random_packets import RandomPackets

_SHAPING_DB = 30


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
    name = window.chosen("Smoothing")
    window.controls["Order"].setEnabled(has_order := hasattr(BY_NAME.get(name), "order"))
    return smoothing_named(name, int(window.chosen("Order")) if has_order else None)


def add_spectrum_controls(
    window: Window,
    display: spectrum_display,
    packets: RandomPackets | None,
    bits: int | None,
    shaped: bool,
) -> None:
    """A choice of converter, and of smoothing if the signal is our own."""

    def apply() -> None:
        choice = window.chosen("Converter")
        bits, shaped = None if choice == "ideal" else int(choice.split()[0]), "shaped" in choice
        if packets:
            packets.use(
                packets.link.replace(smoothing=_smoothing(window)), bits if shaped else None
            )
        display.set_dac_bits(None if packets and shaped else bits, _SHAPING_DB * shaped)

    if packets:
        _add_smoothing(window, packets.link.smoothing, apply)
    converters = [
        "ideal",
        *(f"{count} bits, {way}" for count in (8, 12, 16) for way in ("rounded", "shaped")),
    ]
    window.add_choice(
        "Converter",
        converters,
        f"{bits} bits, {'shaped' if shaped else 'rounded'}" if bits else "ideal",
        apply,
    )
    apply()


def add_loopback_controls(
    window: Window, link: Link, tx: transmitter, air: channel, snr_db: float, fading: bool
) -> None:
    prefix = link.waveform.cp_length
    pair, several = np.zeros((2, max(prefix, 6)), complex)
    pair[[0, prefix // 6 + 1]] = 0.87, 0.5j
    several[[0, 5, prefix // 3, 2 * prefix // 3]] = 0.5, 0.7j, -0.4, 0.3
    echoes = {"none": None, "one": pair, "three": several, "fading": "eva"}

    def apply() -> None:
        code, rate = window.chosen("Code").split()
        tx.set_link(
            link.replace(
                modulation=window.chosen("Modulation"),
                code=code,
                code_rate=rate,
                smoothing=_smoothing(window),
            )
        )
        air.update(taps=echoes[window.chosen("Echoes")], snr_db=float(window.chosen("SNR (dB)")))

    window.add_choice("Modulation", list(MODULATIONS), link.modulation, apply)
    window.add_choice("Code", list(map(" ".join, CODINGS)), f"{link.code} {link.code_rate}", apply)
    _add_smoothing(window, link.smoothing, apply)
    window.add_choice("Echoes", list(echoes), "fading" if fading else "none", apply)
    window.add_choice(
        "SNR (dB)", list(map(str, (*range(-4, 30, 2), 30, 35, 40, 50))), f"{snr_db:g}", apply
    )
