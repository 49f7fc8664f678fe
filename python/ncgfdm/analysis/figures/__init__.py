# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's Figs. 5–10 and our own, each as a PNG with its numbers as CSV."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ..._common.paths import refuse_overwriting
from ..spectrum_plot import write_file
from .error_rates import error_rate_sheets
from .introduction import boundary_sheet, overview_sheet
from .neighbours import neighbours_sheet
from .powers import power_sheet, sir_sheet
from .sheet import Sheet
from .spectra import spectrum_sheet, trade_off_sheet
from .stages import stages_sheet


def draw_all(folder: Path, quick: bool, progress: Callable[[str], object]) -> Iterator[Path]:
    """Yields each file as it is written."""
    written: list[tuple[str, Path]] = []
    for sheet in _sheets(quick, progress):
        files = sheet.files(folder)
        written += [("the figure", path) for path in files]
        refuse_overwriting(written, [])  # two of the names may be links to one file
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            write_file(path, content)
            yield path


def _sheets(quick: bool, progress: Callable[[str], object]) -> Iterator[Sheet]:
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
        yield make(quick)
    yield from error_rate_sheets(quick, progress)
