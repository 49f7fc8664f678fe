# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's Figs. 5–10 and our own, each as a PNG with its numbers as CSV."""

from collections.abc import Callable, Iterator
from pathlib import Path

from .error_rates import error_rate_sheets
from .introduction import boundary_sheet, overview_sheet
from .neighbours import neighbours_sheet
from .powers import power_sheet, sir_sheet
from .spectra import spectrum_sheet, trade_off_sheet
from .stages import stages_sheet


def draw_all(folder: Path, quick: bool, progress: Callable[[str], object]) -> Iterator[Path]:
    """Yields each file as it is written."""
    folder.mkdir(parents=True, exist_ok=True)
    for make in (
        overview_sheet,
        boundary_sheet,
        power_sheet,
        sir_sheet,
        spectrum_sheet,
        trade_off_sheet,
        stages_sheet,
        neighbours_sheet,
    ):
        progress(f"drawing {make.__doc__}")
        yield from make(quick).save(folder)
    for sheet in error_rate_sheets(quick, progress):
        yield from sheet.save(folder)
