# SPDX-License-Identifier: GPL-3.0-or-later
"""The window of the spectrum display. Of the blocks, only this file needs Qt."""

import html
from collections.abc import Callable, Sequence

from PyQt5 import QtCore, QtWidgets

# isort: split
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg  # takes the Qt already loaded

from ..analysis.mask import Mask
from ..analysis.spectrum import Spectrum
from ..analysis.spectrum_plot import describe, draw, new_figure

_ROOM_FOR_FIGURES = (160, 200)  # pixels


class SpectrumWidget(QtWidgets.QWidget):
    def __init__(
        self,
        source: Callable[[], dict[str, Spectrum]],
        mask: Mask | None,
        offsets: Sequence[float],
        interval: float,
    ) -> None:
        super().__init__()
        self._source, self._mask, self._offsets = source, mask, offsets
        self._shown: dict[str, Spectrum] = {}
        self._canvas = FigureCanvasQTAgg(new_figure())
        self._canvas.setMinimumSize(560, 320)
        self._axes = self._canvas.figure.add_subplot()
        self._figures = QtWidgets.QLabel("Waiting for a signal…")
        self._figures.setWordWrap(True)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(self._canvas, stretch=1)
        layout.addWidget(self._figures)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(round(1000 * max(interval, 0.1)))

    def _refresh(self) -> None:
        spectra = self._source()
        if spectra == self._shown:
            return
        if list(spectra) == list(self._shown):
            # Laying the figure out again would take the interpreter from the blocks for long.
            self._canvas.figure.set_layout_engine("none")
            for line, spectrum in zip(self._axes.lines, spectra.values(), strict=False):
                line.set_ydata(spectrum.level_db)
        else:
            self._axes.clear()
            draw(self._axes, spectra, self._mask)
        self._shown = spectra
        self._canvas.draw_idle()
        self._figures.setText(
            "<br>".join(self._caption(label, spectrum) for label, spectrum in spectra.items())
        )
        self._figures.setMinimumHeight(self._figures.heightForWidth(self._figures.width()))

    def _caption(self, label: str, spectrum: Spectrum) -> str:
        figures = " · ".join(describe(spectrum.report(self._offsets, self._mask)))
        return f"<b>{html.escape(label)}</b>: " + figures.replace(
            "BROKEN", "<b style='color:red'>BROKEN</b>"
        )

    def hasHeightForWidth(self) -> bool:  # noqa: N802
        """The wrapped text would make a flowgraph's window scroll, and not shrink the plot."""
        return False

    def showEvent(self, event: object) -> None:  # noqa: N802
        """GRC's windows first open too small for what they hold."""
        needed = (self.parentWidget() or self).minimumSizeHint() + QtCore.QSize(*_ROOM_FOR_FIGURES)
        self.window().resize(self.window().size().expandedTo(needed))

    def resizeEvent(self, event: object) -> None:  # noqa: N802
        self._canvas.figure.set_layout_engine("constrained")
        self._shown = {}
