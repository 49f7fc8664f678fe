# SPDX-License-Identifier: GPL-3.0-or-later
"""Figs. 5 and 6: the power of the smooth signal, in theory and in simulation."""

import numpy as np

from ..._common.arrays import decibels
from ...waveform.parameters import Waveform
from ..interference import expected_powers, simulated_powers
from .sheet import ORDERS, Sheet

_BLOCKS = 12
_SETTLED = 4  # blocks, after which the start from silence is forgotten


def power_sheet(quick: bool) -> Sheet:
    """Fig. 5"""
    sheet = Sheet(
        "fig5_power", "Fig. 5: mean power in each block (lines: Eq. 40 and 42; dots: simulated)", 2
    )
    rng = np.random.default_rng(5)
    for colour, order in enumerate(ORDERS):
        for rolloff, style, marker in ((0.1, "-", "o"), (0.9, "--", "x")):
            wf = Waveform(rolloff=rolloff)
            theory = expected_powers(wf, order, _BLOCKS)
            measured = simulated_powers(wf, order, _BLOCKS, 60 if quick else 1500, rng)
            for axes, line, dots in zip(sheet.axes, theory, measured, strict=True):
                axes.plot(line, style, color=f"C{colour}", label=f"V = {order}, β = {rolloff}")
                axes.plot(dots, marker, color=f"C{colour}", markersize=4)
            for block in range(_BLOCKS):
                sheet.record(
                    order=order,
                    rolloff=rolloff,
                    block=block,
                    signal_theory=theory.signal[block],
                    signal_simulated=measured.signal[block],
                    smooth_theory=theory.smooth[block],
                    smooth_simulated=measured.smooth[block],
                )
    sheet.axes[0].set(xlabel="Block", ylabel="Signal power (K·M = 1792)")
    sheet.axes[1].set(xlabel="Block", ylabel="Smooth-signal power", ylim=(0, None))
    sheet.axes[0].legend(fontsize="small", ncol=2, loc="lower right")
    return sheet


def sir_sheet(quick: bool) -> Sheet:
    """Fig. 6"""
    sheet = Sheet("fig6_sir", "Fig. 6: SIR (lines: Eq. 44; dots: simulated)", 2)
    rng = np.random.default_rng(6)
    orders, rolloffs = range(9), [round(0.1 * step, 1) for step in range(11)]
    cases = [(Waveform(rolloff=rolloff), order) for rolloff in rolloffs for order in orders]
    cases += [(Waveform(subsymbols=1, rolloff=0), order) for order in orders]
    sir = {}
    for wf, order in cases:
        powers = (
            expected_powers(wf, order, 2 * _SETTLED).smooth[-1],
            simulated_powers(wf, order, 64, 1 if quick else 20, rng).smooth[_SETTLED:].mean(),
            expected_powers(wf, order, 2 * _SETTLED, as_printed=True).smooth[-1],
            2 * (order + 1),
        )
        levels = sir[wf.subsymbols, wf.rolloff, order] = decibels(
            wf.symbols_per_block / np.array(powers)
        )
        names = ("theory_db", "simulated_db", "eq44_as_printed_db", "eq45_db")
        sheet.record(
            subsymbols=wf.subsymbols,
            rolloff=wf.rolloff,
            order=order,
            **dict(zip(names, levels, strict=True)),
        )

    def plot(panel: int, x: list[float], keys: list[tuple[int, float, int]], label: str) -> None:
        (line,) = sheet.axes[panel].plot(x, [sir[key][0] for key in keys], label=label)
        sheet.axes[panel].plot(
            x, [sir[key][1] for key in keys], "o", color=line.get_color(), markersize=4
        )

    for order in (0, *ORDERS, 8):
        plot(0, rolloffs, [(7, rolloff, order) for rolloff in rolloffs], f"V = {order}")
    for subsymbols, rolloff in ((7, 0.1), (7, 0.5), (7, 0.9), (1, 0.0)):
        label = f"TD-NC-GFDM, β = {rolloff}" if subsymbols > 1 else "TD-NC-OFDM"
        plot(1, list(orders), [(subsymbols, rolloff, order) for order in orders], label)
    sheet.axes[1].plot(orders, [sir[7, 0.0, order][3] for order in orders], "k:", label="Eq. 45")
    for axes, label in zip(sheet.axes, ("Roll-off β", "Order V"), strict=True):
        axes.set(xlabel=label, ylabel="SIR (dB)", ylim=(10, 31))
        axes.legend(fontsize="small", loc="lower left" if axes is sheet.axes[0] else "upper right")
    return sheet
