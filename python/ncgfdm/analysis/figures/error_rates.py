# SPDX-License-Identifier: GPL-3.0-or-later
"""Figs. 8, 9 and 10: bit error rates."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...waveform.parameters import Waveform
from ...waveform.smoothing import LowInterference, NContinuous
from ..ber import BerCase, BerPoint, Effort, measure_all
from ..workers import process_pool
from .sheet import Sheet


class _Curve(NamedTuple):
    label: str
    case: BerCase
    colour: str
    style: str


def _curves(channel: str, orders: tuple[int, ...], windowing: bool) -> list[_Curve]:
    gfdm = BerCase(channel=channel)
    ofdm = dataclasses.replace(gfdm, waveform=Waveform(subsymbols=1))
    curves = [_Curve("OFDM", ofdm, "grey", "s-"), _Curve("GFDM", gfdm, "black", "o-")]
    if windowing:
        # The paper does not say where its FFT window lies. The latest is just before the ramp.
        for place, advance, style in (
            ("after the prefix", 140, "D-"),
            ("as late as it can", 107, "d--"),
        ):
            case = BerCase(channel=channel, edge_window=True, fft_advance=advance)
            curves.append(_Curve(f"Windowing, FFT {place}", case, "C5", style))
    for order in orders:
        colours = ("C3", "C0", "C2") if order == 6 else ("C1", "C9", "C8")
        for name, base, colour in (
            ("TD-NC-OFDM", ofdm, colours[0]),
            ("TD-NC-GFDM", gfdm, colours[1]),
        ):
            smoothed = dataclasses.replace(base, smoothing=NContinuous(order))
            curves.append(
                _Curve(
                    f"{name}, V = {order}, no recovery",
                    dataclasses.replace(smoothed, iterations=0),
                    colour,
                    "x--",
                )
            )
            curves.append(_Curve(f"{name}, V = {order}, recovery", smoothed, colour, "^-"))
        curves.append(
            _Curve(
                f"Low-interference, V = {order}",
                dataclasses.replace(gfdm, smoothing=LowInterference(order)),
                colours[2],
                "+:",
            )
        )
    return curves


def error_rate_sheets(quick: bool, progress: Callable[[str], object]) -> Iterator[Sheet]:
    awgn = range(0, 15, 2), Effort(100, 2e6, 4, 8) if quick else Effort(1000, 1e8, 16, 8)
    fading = (
        (range(0, 41, 10), Effort(100, 2e6, 24, 9))
        if quick
        else (range(0, 41, 4), Effort(1000, 1e8, 800, 9))
    )
    plans = [
        ("fig8_ber_awgn", "Fig. 8: BER in AWGN", _curves("awgn", (2, 6), True), *awgn),
        (
            "fig9_ber_fading",
            "Fig. 9: BER in EVA Rayleigh fading, 100 Hz Doppler",
            _curves("eva", (2, 6), False),
            *fading,
        ),
        (
            "fig10_ber_windowing",
            "Fig. 10: BER in EVA Rayleigh fading, with windowing, V = 6",
            _curves("eva", (6,), True),
            *fading,
        ),
    ]
    # Figs. 9 and 10 share most of their curves.
    jobs = list(
        dict.fromkeys(
            (curve.case, float(ebn0_db), effort)
            for _, _, curves, axis, effort in plans
            for curve in curves
            for ebn0_db in axis
        )
    )
    with process_pool() as pool:
        points = dict(
            zip(
                jobs,
                measure_all(
                    jobs, pool, lambda done, total: progress(f"BER: {done} of {total} points")
                ),
                strict=True,
            )
        )
    for name, title, curves, axis, effort in plans:
        sheet = Sheet(name, f"{title} (bars: 95 % confidence)")
        for curve in curves:
            _plot(sheet, curve, [points[curve.case, ebn0_db, effort] for ebn0_db in axis])
        sheet.axes[0].set(xlabel="Eb/N0 (dB)", ylabel="Bit error rate", yscale="log")
        sheet.axes[0].legend(fontsize="small", loc="lower left")
        yield sheet


def _plot(sheet: Sheet, curve: _Curve, points: list[BerPoint]) -> None:
    for point in points:
        sheet.record(curve=curve.label, ber=point.ber, **dataclasses.asdict(point))
    seen = [point for point in points if point.errors]
    bars = [[point.ber - point.low for point in seen], [point.high - point.ber for point in seen]]
    sheet.axes[0].errorbar(
        [point.ebn0_db for point in seen],
        [point.ber for point in seen],
        bars,
        fmt=curve.style,
        color=curve.colour,
        label=curve.label,
        markersize=4,
        linewidth=1,
    )
