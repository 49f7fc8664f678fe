# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum analyser's window."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from .._common.arrays import Array
from .._common.units import with_prefix
from ..analysis.estimator import RESOLUTION_BINS
from ..analysis.mask import Mask
from ..analysis.spectrum import Spectrum
from ..analysis.spectrum_plot import figures_of, write_csv
from . import parts
from .markers import Markers
from .memory import TraceMemory

_FFT_SIZES = [1 << power for power in range(8, 17)]
_RELATIVE, _ABSOLUTE = "dB over the band", "dBFS"
_DRAWN_POINTS = 2048  # more than a screen has columns


class View(NamedTuple):
    """What the block has to show."""

    spectra: dict[str, Spectrum]
    mask: Mask | None
    offsets: Sequence[float]
    frequency_hz: float | None
    sample_rate: float
    fft_size: int


def _thinned(frequency_hz: Array, level: Array) -> tuple[Array, Array]:
    """Keeps the highest of each few points, as an analyser's peak detector does."""
    starts = np.arange(0, level.size, max(level.size // _DRAWN_POINTS, 1))
    return frequency_hz[starts], np.maximum.reduceat(level, starts)


class Analyser(parts.Panel):
    """The wheel zooms, and dragging pans."""

    def __init__(
        self, source: Callable[[], View], set_fft_size: Callable[[int], object], interval: float
    ) -> None:
        super().__init__(max(interval, 0.1), (1000, 680))
        self._source, self._set_fft_size, self._view = source, set_fft_size, source()
        self._memories: dict[str, TraceMemory] = {}
        #: Stored and loaded traces, and whether each has levels in dBFS of its own.
        self._stored: dict[str, tuple[Spectrum, bool]] = {}
        self._curves: dict[str, Any] = {}
        self._fits = True  # the axes follow the signal until the user moves them
        self._make_plots()
        self._make_controls()

    def _make_plots(self) -> None:
        self.plot = parts.plot(None, "Frequency", _RELATIVE, "Hz")
        self.plot.setMinimumHeight(240)
        self.plot.addLegend(offset=(-10, 10), brush="#101418c0")
        self.plot.hideButtons()
        self.plot.getViewBox().sigRangeChangedManually.connect(
            lambda _: setattr(self, "_fits", False)
        )
        self._band = pg.LinearRegionItem(
            movable=False, brush="#ffffff10", pen=pg.mkPen("#ffffff40")
        )
        self.plot.addItem(self._band, ignoreBounds=True)
        self.markers = Markers(self.plot, self._read_markers)
        self.waterfall, self._image = (
            parts.plot(None, "Frequency", "Sweeps ago", "Hz"),
            pg.ImageItem(axisOrder="row-major"),
        )
        self._image.setColorMap(pg.colormap.get("viridis"))
        self.waterfall.addItem(self._image)
        self.waterfall.invertY()
        self.waterfall.showGrid(x=False, y=False)
        self.ccdf = parts.plot(None, "Power over the mean (dB)", "Share of the samples above")
        self.ccdf.setLogMode(y=True)
        self.ccdf.setRange(xRange=(0, 14), yRange=(-6, 0))
        self.ccdf.addLegend(offset=(-10, 10))
        above_db = np.arange(0, 12, 0.25)
        self.ccdf.plot(
            above_db,
            np.exp(-(10 ** (above_db / 10))),
            pen=pg.mkPen("#888", style=QtCore.Qt.DotLine),
            name="Gaussian",
        )
        self._ccdf_curves: dict[str, Any] = {}

    def _make_controls(self) -> None:
        self.units = parts.chooser((_RELATIVE, _ABSOLUTE), None, self.fit)
        self.resolution = QtWidgets.QComboBox()
        self.resolution.activated.connect(
            lambda _: self._set_fft_size(self.resolution.currentData())
        )
        self.average = QtWidgets.QSpinBox(minimum=1, maximum=1000)
        self.max_hold = parts.button("Max hold", self._restart_maxima, checkable=True)
        self.store = parts.button("Reference", self._store, checkable=True)
        self.marker = parts.button("Marker", lambda: self._place_marker(0), checkable=True)
        self.delta = parts.button("Delta", lambda: self._place_marker(1), checkable=True)
        self.verdict, self.reading, self.table = (
            parts.Badge(),
            QtWidgets.QLabel("Waiting for a signal…"),
            parts.Table(),
        )
        self.tabs = QtWidgets.QTabWidget()
        self.tabs.addTab(self.waterfall, "Waterfall")
        self.tabs.addTab(self.ccdf, "Peak power (CCDF)")
        self.tabs.currentChanged.connect(lambda _: self._draw())
        below = QtWidgets.QSplitter()
        below.addWidget(self.tabs)
        below.addWidget(self.table)
        below.setSizes([500, 500])
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(
            parts.row(
                self.units,
                "RBW",
                self.resolution,
                "Average",
                self.average,
                self.max_hold,
                self.store,
                self.marker,
                self.delta,
                parts.button("Fit", self.fit),
            )
        )
        layout.addWidget(self.plot, stretch=5)
        status = parts.row(self.verdict, self.reading)
        status.addWidget(
            parts.button("Load…", lambda: self._with_file(self.load_trace, "csv", saves=False))
        )
        status.addWidget(parts.button("PNG…", lambda: self._with_file(self.export_png, "png")))
        status.addWidget(parts.button("CSV…", lambda: self._with_file(self.export_csv, "csv")))
        layout.addLayout(status)
        layout.addWidget(below, stretch=3)

    def refresh(self) -> None:
        before, self._view = self._view, self._source()
        changed = before[1:] != self._view[1:]
        for label, spectrum in self._view.spectra.items():
            if label not in self._memories or not self._memories[label].suits(spectrum):
                self._memories[label] = TraceMemory(spectrum)
            elif self._memories[label].latest is spectrum:
                continue
            self._memories[label].add(spectrum, self.average.value())
            changed = True
        if before[-2:] != self._view[-2:] or not self.resolution.count():
            self.resolution.clear()
            sizes = sorted({*_FFT_SIZES, self._view.fft_size})
            for size in sizes:
                self.resolution.addItem(
                    with_prefix(RESOLUTION_BINS * self._view.sample_rate / size, "Hz", 3), size
                )
            self.resolution.setCurrentIndex(sizes.index(self._view.fft_size))
        if changed:
            self._draw()

    def fit(self) -> None:
        self._fits = True
        self._draw()

    def add_trace(self, label: str, trace: Spectrum) -> None:
        """Lays another instrument's trace over ours, band on band."""
        self._stored[label] = trace, False
        self._draw()

    def load_trace(self, path: Path) -> None:
        first = self._first()
        self.add_trace(path.name, Spectrum.read(path, 2 * first.band_edge_hz if first else None))

    def export_png(self, path: Path) -> None:
        if not self.grab().save(str(path), "PNG"):
            raise OSError(f"cannot write {path}")

    def export_csv(self, path: Path) -> None:
        spectra = {label: memory.shown for label, memory in self._memories.items()}
        write_csv(path, spectra, self._view.mask, self._view.frequency_hz, self._is_absolute)

    def _with_file(self, action: Callable[[Path], None], kind: str, saves: bool = True) -> None:
        ask = (
            QtWidgets.QFileDialog.getSaveFileName
            if saves
            else QtWidgets.QFileDialog.getOpenFileName
        )
        if name := ask(self, "", f"spectrum.{kind}" if saves else "", f"*.{kind};;*")[0]:
            try:
                action(Path(name))
            except (ValueError, OSError) as error:
                QtWidgets.QMessageBox.warning(self, "ncgfdm", str(error))

    @property
    def _is_absolute(self) -> bool:
        return bool(self.units.currentText() == _ABSOLUTE)

    def _first(self) -> Spectrum | None:
        return next((memory.shown for memory in self._memories.values()), None)

    def _points(self, spectrum: Spectrum, like: Spectrum | None = None) -> tuple[Array, Array]:
        """On the axes. `like` lends its centre and its level."""
        like = like or spectrum
        shift_hz = like.centre_hz + (self._view.frequency_hz or 0)
        return (
            spectrum.frequency_hz + shift_hz,
            spectrum.level_db + like.reference_db * self._is_absolute,
        )

    def _store(self) -> None:
        self._stored.pop("reference", None)
        if self.store.isChecked() and (first := self._first()):
            self._stored["reference"] = first, True
        self._draw()

    def _restart_maxima(self) -> None:
        for memory in self._memories.values():
            memory.restart_maximum()
        self._draw()

    def _place_marker(self, index: int) -> None:
        """The marker goes to the peak, and the delta to 1.15 band edges."""
        self.markers.lines[index].setVisible((self.marker, self.delta)[index].isChecked())
        if first := self._first():
            frequency_hz, level = self._points(first)
            place = (
                np.argmin(np.abs(first.frequency_hz - 1.15 * first.band_edge_hz))
                if index
                else np.argmax(level)
            )
            self.markers.lines[index].setValue(frequency_hz[place])
        self._read_markers()

    def _read_markers(self) -> None:
        if first := self._first():
            self.reading.setText(
                self.markers.reading(*self._points(first), "dBFS" if self._is_absolute else "dB")
            )

    def _draw(self) -> None:
        if not (first := self._first()):
            return
        lines: dict[str, tuple[tuple[Array, Array], Any]] = {}
        for index, (label, memory) in enumerate(self._memories.items()):
            points = self._points(memory.shown)
            lines[label] = points, pg.mkPen(parts.colour(index))
            if self.max_hold.isChecked():
                held = memory.highest_db - memory.shown.reference_db * (not self._is_absolute)
                lines[f"{label}, max"] = (points[0], held), pg.mkPen(parts.colour(index) + "80")
        for index, (label, (trace, own)) in enumerate(self._stored.items(), 1):
            lines[label] = (
                self._points(trace, None if own else first),
                pg.mkPen(parts.colour(-index)),
            )
        frequency_hz, level = self._points(first)
        if mask := self._view.mask:
            limit = mask.limit_db(first.frequency_hz, first.band_edge_hz) + (level - first.level_db)
            lines["mask"] = (frequency_hz, limit), pg.mkPen("#ff5252")
        for label in self._curves.keys() - lines.keys():
            self.plot.removeItem(self._curves.pop(label))
        for label, (points, pen) in lines.items():
            if label not in self._curves:
                self._curves[label] = self.plot.plot(name=label, pen=pen, connect="finite")
            self._curves[label].setData(*(_thinned(*points) if self._fits else points))
        centre_hz = frequency_hz[0] - first.frequency_hz[0]
        self._band.setRegion((centre_hz - first.band_edge_hz, centre_hz + first.band_edge_hz))
        self._frame(frequency_hz, np.concatenate([points[1] for points, _ in lines.values()]))
        self._draw_below(frequency_hz, first)
        self._read_markers()
        self._fill_table()

    def _frame(self, frequency_hz: Array, levels: Array) -> None:
        low, high = np.nanpercentile(levels[::8], 2), np.nanmax(levels)
        self._range = max(10 * np.floor(low / 10 - 0.5), high - 200), 10 * np.ceil(high / 10 + 0.2)
        if self.plot.getAxis("left").labelText != self.units.currentText():
            self.plot.setLabel("left", self.units.currentText())
        if self._fits:
            self.plot.setRange(xRange=frequency_hz[[0, -1]], yRange=self._range, padding=0)

    def _draw_below(self, frequency_hz: Array, first: Spectrum) -> None:
        if self.tabs.currentWidget() is self.waterfall:
            history = next(iter(self._memories.values())).waterfall_db
            levels = np.add(self._range, first.reference_db * (not self._is_absolute))
            self._image.setImage(history, levels=levels)
            self._image.setRect(frequency_hz[0], 0, np.ptp(frequency_hz), len(history))
            self.waterfall.setRange(
                xRange=self.plot.viewRange()[0], yRange=(0, len(history)), padding=0
            )
            return
        for index, (label, memory) in enumerate(self._memories.items()):
            if label not in self._ccdf_curves:
                self._ccdf_curves[label] = self.ccdf.plot(name=label, pen=parts.colour(index))
            if ccdf := memory.latest.ccdf:
                self._ccdf_curves[label].setData(ccdf[0][ccdf[1] > 0], ccdf[1][ccdf[1] > 0])

    def _fill_table(self) -> None:
        spectra = {label: memory.shown for label, memory in self._memories.items()}
        spectra |= {label: trace for label, (trace, _) in self._stored.items()}
        reports = {}
        for label, spectrum in spectra.items():
            try:
                reports[label] = spectrum.report(self._view.offsets, self._view.mask)
            except ValueError:  # the mask lies outside this trace
                reports[label] = spectrum.report(self._view.offsets)
        self.table.fill({label: figures_of(report) for label, report in reports.items()})
        reports.pop("reference", None)
        margins = [report.get("mask_margin_db") for report in reports.values()]
        if not self._view.mask:
            self.verdict.say("", None)
        elif any(margin is not None and margin < 0 for margin in margins):
            self.verdict.say("FAIL", parts.BAD)
        elif None in margins:
            self.verdict.say("No verdict: the band does not fit the signal", parts.UNSURE)
        else:
            self.verdict.say("PASS", parts.GOOD)
