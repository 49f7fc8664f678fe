# SPDX-License-Identifier: GPL-3.0-or-later
"""A spectrum and its figures for people: as words, as a picture and as a table."""

import csv
import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.units import with_prefix
from .mask import Mask
from .spectrum import Spectrum

_UNEVEN_DB = 6  # the two sides are given apart if they differ by more
_LEGEND_SHARE = 0.3  # of a plot's width


def figures_of(report: Mapping[str, Any]) -> dict[str, str]:
    """Each figure of a report, by its name."""
    figures = {}
    if "mask_verdict" in report:
        margin_db, worst_hz = report["mask_margin_db"], report["mask_worst_hz"]
        place = "" if worst_hz is None else f" at {with_prefix(worst_hz, 'Hz')}"
        figures["mask"] = (
            "no verdict"
            if margin_db is None
            else f"{'met' if margin_db >= 0 else 'BROKEN'}: margin {margin_db:.1f} dB{place}"
        )
        if report["mask_caveat"]:
            figures["caveat"] = report["mask_caveat"]
        if resolution_hz := report["mask_resolution_hz"]:
            figures["judged in"] = with_prefix(resolution_hz, "Hz", 3)
        elif report["power_db"] is None:
            figures["judged in"] = "the trace's own bandwidth"
    if passband := report["passband_hz"]:
        figures["filter is flat"] = _stretch(*passband)
    for notch, depth_db in report["notch_depths_db"].items():
        name = "notch " + _stretch(*map(float, notch.split(":")))
        figures[name] = "out of view" if depth_db is None else f"{depth_db:.1f} dB deep"
    width_hz, sides = (
        report["occupied_bandwidth_hz"],
        (report["aclr_lower_db"], report["aclr_upper_db"]),
    )
    figures["occupied bandwidth"] = (
        f"{report['occupied_share']:.1%} of the rate"
        if width_hz is None
        else with_prefix(width_hz, "Hz")
    )
    for name, side in zip(("ACLR below", "ACLR above"), sides, strict=True):
        figures[name] = "out of view" if side is None else f"{side:.1f} dB"
    if report["power_db"] is not None:
        bursts = f", {report['duty']:.1%} of the time" if report["duty"] < 0.95 else ""
        figures |= {
            "power": f"{report['power_db']:.1f} dBFS{bursts}",
            "PAPR": f"{report['papr_db']:.1f} dB",
        }
    for offset, level_db in report["levels_db"].items():
        below, above = (report[f"levels_{side}_db"].get(offset) for side in ("lower", "upper"))
        figures[f"level at {offset}×"] = (
            f"{below:.1f} dB below, {above:.1f} dB above"
            if None not in (below, above) and abs(below - above) > _UNEVEN_DB
            else f"{level_db:.1f} dB"
        )
    return figures


def _stretch(low_hz: float, high_hz: float) -> str:
    return f"{with_prefix(low_hz, 'Hz')} to {with_prefix(high_hz, 'Hz')}"


def describe(report: Mapping[str, Any]) -> list[str]:
    return [f"{name:18} {value}" for name, value in figures_of(report).items()]


def picture_path(path: Path) -> Path:
    """Where `save_plot` writes."""
    return path if path.suffix else path.with_name(f"{path.name.rstrip('.')}.png")


def picture_of(figure: Any, path: Path) -> bytes:
    """Drawn before its file is opened, so that a failure leaves an older file as it was."""
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:])
    return picture.getvalue()


def save_plot(
    path: Path,
    spectra: Mapping[str, Spectrum],
    mask: Mask | None,
    report: Mapping[str, Any],
    per: float | None,
) -> None:
    """With the band edges marked, and the first one's figures beside it. The axis is in hertz,
    or in shares of the sample rate `per`."""
    first, figure = next(iter(spectra.values())), new_figure(10.5)
    axes, beside = figure.subplots(1, 2, width_ratios=(2.4, 1))
    reach = np.abs(first.frequency_hz).max()
    scale, unit = next(
        (pair for pair in ((1e6, "MHz"), (1e3, "kHz")) if reach >= pair[0]), (1, "Hz")
    )
    scale, unit = (per, "sample rates") if per else (scale, unit)
    for label, spectrum in spectra.items():
        axes.plot(
            spectrum.frequency_hz / scale,
            spectrum.level_db,
            linewidth=0.9,
            label=label.replace("$", r"\$"),
        )
    frequency_hz = first.frequency_hz
    if mask is not None:
        unseen = first.judge(mask).unseen_hz
        frequency_hz = axis_over(first, unseen)
        limit_db = mask.limit_db(frequency_hz, first.band_edge_hz)
        axes.plot(frequency_hz / scale, limit_db, "r--", linewidth=1.2, label="mask")
        for index, (low, high) in enumerate(unseen):
            label = "" if index else "not seen"
            axes.axvspan(low / scale, high / scale, color="orange", alpha=0.2, lw=0, label=label)
    for side in (-1, 1):
        axes.axvline(side * first.band_edge_hz / scale, color="grey", linestyle=":", linewidth=0.8)
    axes.set(
        xlim=frequency_hz[[0, -1]] / scale,
        xlabel=f"From the band's centre ({unit})",
        ylabel="Level over the band (dB)",
    )
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -160))
    axes.grid(alpha=0.3)
    across = legend_place((-first.band_edge_hz, first.band_edge_hz), frequency_hz[[0, -1]])
    axes.legend(
        loc=("upper left", "lower center", "upper right")[round(2 * across)], fontsize="small"
    )
    beside.axis("off")
    beside.text(
        0,
        1,
        "\n".join(
            f"{name}\n" + textwrap.indent(textwrap.fill(value, 40), "    ")
            for name, value in figures_of(report).items()
        ),
        va="top",
        fontsize="small",
    )
    path = picture_path(path)
    write_file(path, picture_of(figure, path))


def legend_place(band_hz: Sequence[float] | Array, view_hz: Sequence[float] | Array) -> float:
    """1 or 0 if a legend has room to the right or the left of the band, and else 0.5."""
    room_hz = _LEGEND_SHARE * (view_hz[1] - view_hz[0])
    if view_hz[1] - band_hz[1] > room_hz:
        return 1
    return 0 if band_hz[0] - view_hz[0] > room_hz else 0.5


def write_file(path: Path, data: bytes) -> None:
    """The error of a full disk names no file by itself."""
    try:
        path.write_bytes(data)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def axis_over(spectrum: Spectrum, unseen_hz: Sequence[Sequence[float]]) -> Array:
    """The spectrum's frequencies, and more where a mask goes on past them."""
    more = (np.linspace(low, high, 200) for low, high in unseen_hz)
    return np.asarray(np.unique(np.concatenate([spectrum.frequency_hz, *more])))


def write_csv(
    path: Path,
    spectra: Mapping[str, Spectrum],
    mask: Mask | None,
    frequency_hz: float | None,
    absolute: bool,
) -> None:
    """On the first one's frequencies. `frequency_hz` is that of the stream's centre."""
    if not spectra:
        raise ValueError("there is no spectrum to save yet")
    first, unit = next(iter(spectra.values())), "dBFS" if absolute else "dB"
    columns = {"frequency (Hz)": first.frequency_hz + first.centre_hz + (frequency_hz or 0)}
    for label, spectrum in spectra.items():
        level_db = np.interp(
            first.frequency_hz, spectrum.frequency_hz, spectrum.level_db, np.nan, np.nan
        )
        columns[f"{label} ({unit})"] = level_db + spectrum.reference_db * absolute
    if mask:
        columns[f"mask ({unit})"] = (
            mask.limit_db(first.frequency_hz, first.band_edge_hz) + first.reference_db * absolute
        )
    writer = csv.writer(table := io.StringIO(), lineterminator="\n")
    writer.writerow(columns)
    for frequency, *levels in zip(*columns.values(), strict=True):
        if not np.isnan(levels[0]):  # a hole is read back as one
            writer.writerow(
                [
                    f"{frequency:.12g}",
                    *("" if np.isnan(level) else f"{level:.2f}" for level in levels),
                ]
            )
    write_file(path, table.getvalue().encode())


def new_figure(width: float = 8, height: float = 4.8) -> Any:
    """A figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError(
            "plots need Matplotlib (on Debian: apt install python3-matplotlib)"
        ) from None
    return Figure(figsize=(width, height), dpi=110, layout="constrained")
