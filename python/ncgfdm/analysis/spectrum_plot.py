# SPDX-License-Identifier: GPL-3.0-or-later
"""A spectrum with its mask and figures, as the file and the live window both show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._units import with_prefix
from .mask import Mask
from .spectrum import Spectrum

_FLOOR_DB = -150


def describe(report: Mapping[str, Any]) -> list[str]:
    """A report in words, a figure to a line."""
    sides = [report[f"aclr_{side}_db"] for side in ("lower", "upper")]
    lines = [
        f"occupied bandwidth {with_prefix(report['occupied_bandwidth_hz'], 'Hz')}",
        "ACLR "
        + ("out of view" if None in sides else "{:.1f} dB below, {:.1f} dB above".format(*sides)),
        f"PAPR {report['papr_db']:.1f} dB",
        "level "
        + ", ".join(
            f"{level:.0f} dB at {offset}×" for offset, level in report["levels_db"].items()
        ),
    ]
    if "mask_margin_db" in report:
        verdict = "met" if report["mask_margin_db"] >= 0 else "BROKEN"
        lines.append(
            f"mask {verdict}: margin {report['mask_margin_db']:.1f} dB at "
            f"{with_prefix(report['mask_worst_hz'], 'Hz')}"
        )
    return lines


def draw(axes: Any, spectra: Mapping[str, Spectrum], mask: Mask | None = None) -> None:
    """Onto Matplotlib axes, with the band edges marked."""
    first = next(iter(spectra.values()))
    reach = -first.frequency_hz[0]
    scale, unit = next(
        (pair for pair in ((1e6, "MHz"), (1e3, "kHz")) if reach >= pair[0]), (1, "Hz")
    )
    for label, spectrum in spectra.items():
        axes.plot(spectrum.frequency_hz / scale, spectrum.level_db, linewidth=0.9, label=label)
    if mask is not None:
        axes.plot(
            first.frequency_hz / scale,
            mask.limit_db(first.frequency_hz, first.band_edge_hz),
            "r--",
            linewidth=1.2,
            label="mask",
        )
    axes.vlines(
        np.array([-1, 1]) * first.band_edge_hz / scale,
        _FLOOR_DB,
        10,
        colors="grey",
        linestyles=":",
        linewidth=0.8,
    )
    axes.set(
        xlim=(-reach / scale, reach / scale),
        ylim=(_FLOOR_DB, 10),
        xlabel=f"Frequency ({unit})",
        ylabel="Level over the band (dB)",
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center", fontsize="small")


def new_figure(width: float = 8, height: float = 4.8) -> Any:
    """A figure that needs no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError(
            "plots need Matplotlib (on Debian: apt install python3-matplotlib)"
        ) from None
    return Figure(figsize=(width, height), dpi=110, layout="constrained")
