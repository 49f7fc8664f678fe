# SPDX-License-Identifier: GPL-3.0-or-later
"""Fig. 7, and our own figure of leakage against interference."""

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import Array
from ...link.settings import PAPER_RATE
from ...waveform.arrays import modulate
from ...waveform.parameters import Waveform
from ...waveform.smoothing import LeastSquares, LowInterference, NContinuous, Smoothing, Windowed
from ..baselines import filtered, kaiser_filter, with_edge_window
from ..estimator import measure_spectrum
from ..interference import interference_db, random_symbols
from .sheet import ORDERS, Sheet

_OFFSETS = (1.05, 1.1, 1.5)
_LABELLED_ON_THE_LEFT = ("Kaiser FIR",)


def spectrum_sheet(quick: bool) -> Sheet:
    """Fig. 7"""
    sheet = Sheet(
        "fig7_spectra", "Fig. 7: spectra (low-interference is dotted, on top of TD-NC-GFDM)"
    )
    rng, blocks = np.random.default_rng(7), 120 if quick else 1000
    gfdm, ofdm = Waveform(), Waveform(subsymbols=1)
    symbols = random_symbols(gfdm, blocks, rng)
    curves = [
        ("OFDM", modulate(symbols, ofdm), "grey", "-"),
        ("GFDM", modulate(symbols, gfdm), "black", "-"),
        ("TD-NC-OFDM, V = 6", modulate(symbols, ofdm, NContinuous(6)), "C4", "-"),
        ("Windowing, 140 + 140", with_edge_window(modulate(symbols, gfdm), gfdm), "C5", "-"),
    ]
    for index, order in enumerate(ORDERS):
        curves.append(
            (
                f"TD-NC-GFDM, V = {order}",
                modulate(symbols, gfdm, NContinuous(order)),
                f"C{index}",
                "-",
            )
        )
        curves.append(
            (
                f"Low-interference, V = {order}",
                modulate(symbols, gfdm, LowInterference(order)),
                "black",
                ":",
            )
        )
    curves.append(("Least squares (ours)", modulate(symbols, gfdm, LeastSquares()), "C3", "-"))
    offsets = np.arange(0.5, 3.5, 0.01)
    for label, samples, colour, style in curves:
        spectrum = measure_spectrum(samples, gfdm)
        levels = [spectrum.level_at(offset) for offset in offsets]
        sheet.axes[0].plot(
            offsets,
            levels,
            style,
            color=colour,
            label=None if style == ":" else label,
            linewidth=1.3,
        )
        for offset, level in zip(offsets, levels, strict=True):
            sheet.record(curve=label, band_edges=offset, level_db=level)
    sheet.axes[0].set(
        xlabel="Offset from the centre (band edges)",
        ylabel="Level over the band (dB)",
        xlim=(0.5, 3.5),
        ylim=(-150, 5),
    )
    sheet.axes[0].legend(fontsize="small", ncol=2, loc="upper right")
    return sheet


def _candidates(wf: Waveform, blocks: int) -> Iterator[tuple[str, str, Array, Array]]:
    """(family, setting, the signal, the part of it that interferes)."""
    symbols = random_symbols(wf, blocks, np.random.default_rng(11))
    plain = modulate(symbols, wf)
    families: dict[str, dict[str, Smoothing]] = {
        "TD-NC-GFDM, before recovery": {
            f"V={order}": NContinuous(order) for order in (2, 4, 6, 8, 12)
        },
        "Low-interference": {f"V={order}": LowInterference(order) for order in (2, 4, 6, 8, 12)},
        "Overlap window": {f"L={length}": Windowed(length) for length in (50, 107, 180, 280)},
        "Least squares": {
            f"{depth} dB": LeastSquares(depth_db=depth) for depth in (60, 80, 100, 120)
        },
    }
    for family, settings in families.items():
        for setting, smoothing in settings.items():
            samples = modulate(symbols, wf, smoothing)[: plain.size]
            yield family, setting, samples, samples - plain
    for stop_band, attenuation_db in ((1.2, 40), (1.1, 76), (1.05, 60)):
        taps = kaiser_filter(wf, stop_band, attenuation_db)
        yield "Kaiser FIR", f"{taps.size} taps", *filtered(plain, wf, taps)


def trade_off_sheet(quick: bool) -> Sheet:
    """leakage against interference"""
    sheet = Sheet(
        "leakage_vs_interference",
        "Leakage against interference under EVA: lower and further left is better",
        len(_OFFSETS),
    )
    wf = Waveform()
    points: dict[str, list[tuple[str, float, list[float]]]] = {}
    for family, setting, samples, added in _candidates(wf, 120 if quick else 600):
        spectrum, interference = (
            measure_spectrum(samples, wf),
            interference_db(added, wf, PAPER_RATE),
        )
        levels = [spectrum.level_at(offset) for offset in _OFFSETS]
        points.setdefault(family, []).append((setting, interference, levels))
        sheet.record(
            family=family,
            setting=setting,
            interference_db=interference,
            **{
                f"level_at_{offset}_db": level
                for offset, level in zip(_OFFSETS, levels, strict=True)
            },
        )
    for panel, (axes, offset) in enumerate(zip(sheet.axes, _OFFSETS, strict=True)):
        for family, members in points.items():
            (line,) = axes.plot(
                [x for _, x, _ in members],
                [levels[panel] for _, _, levels in members],
                "o-",
                markersize=4,
                label=family,
            )
            for setting, x, levels in members:
                side = -1 if family in _LABELLED_ON_THE_LEFT else 1
                axes.annotate(
                    setting,
                    (x, levels[panel]),
                    (4 * side, -2),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    fontsize=6.5,
                    color=line.get_color(),
                )
        axes.set(
            xlabel="Interference (dB)",
            ylabel=f"Level at {offset}× the band edge (dB)",
            xlim=(-72, -12),
            ylim=(-150, -25),
        )
    sheet.axes[0].legend(fontsize="small", loc="lower left")
    return sheet
