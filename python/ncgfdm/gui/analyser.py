# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum analyser's window."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from .._common.arrays import Array
from .._common.units import with_prefix
from ..analysis.estimator import RESOLUTION_BINS
from ..analysis.mask import Mask, SpanLike
from ..analysis.spectrum import Spectrum
from ..analysis.spectrum_plot import axis_over, figures_of, legend_place, write_csv
from . import parts
from .markers import Markers
from .memory import TraceMemory
from .verdicts import VerdictBar

_FFT_SIZES = [1 << power for power in range(8, 17)]
_RELATIVE, _ABSOLUTE = "dB over the band", "dBFS"
_WAITING = "Waiting for a signal…"
_DRAWN_POINTS = 2048  # more than a screen has columns


class View(NamedTuple):
    """What the block has to show."""

    spectra: dict[str, Spectrum]
    labels: Sequence[str]
    mask: Mask | None
    offsets: Sequence[float]
    notches: Sequence[tuple[float, float]]
    #: Grows when a setting changes, and all that is remembered is then out of date.
    resets: int
    frequency_hz: float | None
    bandwidth_hz: float
    sample_rate: float
    fft_size: int


def _thinned(frequency_hz: Array, level: Array) -> tuple[Array, Array]:
    """Keeps the highest of each few points, as an analyser's peak detector does."""
    starts = np.arange(0, level.size, max(level.size // _DRAWN_POINTS, 1))
    return frequency_hz[starts], np.fmax.reduceat(level, starts)


def _column(report: dict[str, Any]) -> dict[str, str]:
    """Short cells, so that several traces fit side by side, and first what is compared most."""
    column = {}
    if "mask_margin_db" in report:
        margin_db, worst_hz = report["mask_margin_db"], report["mask_worst_hz"]
        column["mask margin"] = "no verdict" if margin_db is None else f"{margin_db:+.1f} dB"
        column["least margin at"] = "" if worst_hz is None else with_prefix(worst_hz, "Hz")
    figures = figures_of(report)
    for name in ("mask", "caveat"):
        figures.pop(name, None)
    if "judged in" in figures and report["mask_resolution_hz"] is None:
        figures["judged in"] = "its RBW"
    if "power" in figures:
        figures["power"] = f"{report['power_db']:.1f} dBFS"
        figures["bursts fill"] = f"{report['duty']:.1%}"
    figures = {
        name: re.sub(r" dB below, (.*) above", r" | \1", text) for name, text in figures.items()
    }
    first = {name: text for name, text in figures.items() if name.startswith(("notch", "level"))}
    return column | first | figures


class Analyser(parts.Panel):
    """The wheel zooms, and dragging pans."""

    def __init__(
        self,
        source: Callable[[], View],
        set_fft_size: Callable[[int], object],
        set_mask_span: Callable[[SpanLike], object],
        interval: float,
    ) -> None:
        super().__init__(max(interval, 0.1), (1000, 680))
        self._source, self._set_fft_size, self._view = source, set_fft_size, source()
        self._memories: dict[str, TraceMemory] = {}
        self._reference: dict[str, Spectrum] = {}  # one at most
        self._loaded: dict[str, Spectrum] = {}
        self._curves: dict[str, Any] = {}
        self._fits = True  # the axes follow the signal until the user moves them
        self.mask_bar = VerdictBar(set_mask_span)
        self.mask_bar.tell(self._view.mask, {})
        self._unseen: list[Any] = []  # the shading of what the first trace leaves of the mask
        self._make_plots()
        self._make_controls()

    def _make_plots(self) -> None:
        self.plot = parts.plot(None, "Frequency", _RELATIVE, "Hz")
        self.plot.setMinimumHeight(240)
        self._legend = self.plot.addLegend(brush="#101418c0")
        self.plot.hideButtons()
        self.plot.getViewBox().sigRangeChangedManually.connect(
            lambda _: setattr(self, "_fits", False)
        )
        self._band = pg.LinearRegionItem(
            movable=False, brush="#ffffff10", pen=pg.mkPen("#ffffff40")
        )
        self.plot.addItem(self._band, ignoreBounds=True)
        self.plot.getViewBox().sigXRangeChanged.connect(self._place_legend)
        self._band.sigRegionChanged.connect(self._place_legend)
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
        self.reading, self.table = QtWidgets.QLabel(_WAITING), parts.Table()
        #: One for each trace that is held against the mask.
        self.verdicts = self.mask_bar.badges
        self.verdict = self.verdicts[0]
        self.remove = QtWidgets.QToolButton(text="Remove ", enabled=False)
        self.remove.setMenu(QtWidgets.QMenu(self.remove))
        self.remove.setPopupMode(QtWidgets.QToolButton.InstantPopup)
        self.tabs = QtWidgets.QTabWidget()
        self.tabs.addTab(self.waterfall, "Waterfall")
        self.tabs.addTab(self.ccdf, "Peak power (CCDF)")
        for plot in (self.waterfall, self.ccdf):  # they give way to the table
            plot.setMinimumWidth(120)
        self.tabs.currentChanged.connect(lambda _: self._draw())
        self._below = below = QtWidgets.QSplitter()
        self._table_width = 0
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
        layout.addWidget(self.mask_bar)
        status = parts.row(self.reading)
        status.addWidget(parts.button("Load…", self._ask_to_load))
        status.addWidget(self.remove)
        status.addWidget(parts.button("PNG…", partial(self._ask_to_save, self.export_png, "png")))
        status.addWidget(parts.button("CSV…", partial(self._ask_to_save, self.export_csv, "csv")))
        layout.addLayout(status)
        layout.addWidget(below, stretch=3)

    def refresh(self) -> None:
        before, self._view = self._view, self._source()
        changed = before[1:] != self._view[1:] or before.spectra.keys() != self._view.spectra.keys()
        if before.resets != self._view.resets:
            self._memories.clear()
        for label in self._memories.keys() - self._view.spectra.keys():
            self._memories[label].restart_average()  # its maximum stays, for rare bursts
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
        self._loaded[self._unused(label)] = trace
        self._list_loaded()

    def remove_trace(self, label: str) -> None:
        del self._loaded[label]
        self._list_loaded()

    def load_trace(self, path: Path) -> None:
        trace = Spectrum.read(path, self._view.bandwidth_hz)
        if first := self._first():  # our own export has our axis, so its centre needs no guess
            ours, theirs = self._points(first)[0], trace.frequency_hz + trace.centre_hz
            if np.allclose(ours[[0, -1]], theirs[[0, -1]], rtol=0, atol=0.01):
                trace = trace.with_band(self._view.bandwidth_hz, ours[0] - first.frequency_hz[0])
        self.add_trace(path.name, trace)

    def export_png(self, path: Path) -> None:
        if not self.grab().save(str(path), "PNG"):
            raise OSError(f"cannot write {path}")

    def export_csv(self, path: Path) -> None:
        """Every trace that is on the screen."""
        spectra = self._spectra()
        if self.max_hold.isChecked():
            spectra |= self._maxima()
        write_csv(path, spectra, self._view.mask, self._view.frequency_hz, self._is_absolute)

    def _ask_to_load(self) -> None:
        self._with_file(self.load_trace, parts.file_to_open(self, "csv"))

    def _ask_to_save(self, export: Callable[[Path], None], kind: str) -> None:
        self._with_file(export, parts.file_to_save(self, "spectrum", kind))

    def _with_file(self, action: Callable[[Path], None], path: Path | None) -> None:
        try:
            if path:
                action(path)
        except (ValueError, OSError) as error:
            QtWidgets.QMessageBox.warning(self, "ncgfdm", str(error))

    def _unused(self, label: str) -> str:
        """A name that replaces no other trace."""
        taken = {*self._view.labels, *self._reference, *self._loaded, "mask"}
        names = (label, *(f"{label} ({number})" for number in range(2, len(taken) + 2)))
        return next(name for name in names if name not in taken)

    def _list_loaded(self) -> None:
        self.remove.setEnabled(bool(self._loaded))
        menu = self.remove.menu()
        for action in menu.actions():  # one of them may be the caller
            menu.removeAction(action)
            action.deleteLater()
        for label in self._loaded:
            menu.addAction(label.replace("&", "&&"), partial(self.remove_trace, label))
        self._draw()

    @property
    def _is_absolute(self) -> bool:
        return bool(self.units.currentText() == _ABSOLUTE)

    def _live(self) -> dict[str, TraceMemory]:
        """Of the inputs that have a signal."""
        return {
            label: self._memories[label] for label in self._view.spectra if label in self._memories
        }

    def _first(self) -> Spectrum | None:
        return next(iter(self._spectra().values()), None)

    def _spectra(self) -> dict[str, Spectrum]:
        """The inputs, the reference, and the loaded traces, which borrow the first input's centre
        and level."""
        live = {label: memory.shown for label, memory in self._live().items()}
        first = next(iter(live.values()), None)
        centre_hz, reference_db = (first.centre_hz, first.reference_db) if first else (0, 0)
        loaded = {
            label: replace(trace, centre_hz=centre_hz, reference_db=reference_db)
            for label, trace in self._loaded.items()
        }
        return live | self._reference | loaded

    def _maxima(self) -> dict[str, Spectrum]:
        return {f"{label}, max": memory.maximum for label, memory in self._memories.items()}

    def _points(self, spectrum: Spectrum) -> tuple[Array, Array]:
        """On the axes."""
        return (
            spectrum.frequency_hz + spectrum.centre_hz + (self._view.frequency_hz or 0),
            spectrum.level_db + spectrum.reference_db * self._is_absolute,
        )

    def _store(self) -> None:
        self._reference = {}
        if self.store.isChecked() and (live := self._live()):
            self._reference = {self._unused("reference"): next(iter(live.values())).shown}
        self.store.setChecked(bool(self._reference))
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
                else np.nanargmax(level)
            )
            self.markers.lines[index].setValue(frequency_hz[place])
        self._read_markers()

    def _read_markers(self) -> None:
        if first := self._first():
            self.reading.setText(
                self.markers.reading(*self._points(first), "dBFS" if self._is_absolute else "dB")
            )

    def _draw(self) -> None:
        spectra = self._spectra()
        first = next(iter(spectra.values()), None)
        colours = {label: parts.colour(index) for index, label in enumerate(self._view.labels)}
        colours |= {f"{label}, max": colour + "80" for label, colour in colours.items()}
        colours |= dict.fromkeys(self._reference, parts.colour(-1)) | {"mask": "#ff5252"}
        colours |= {label: parts.colour(-index) for index, label in enumerate(self._loaded, 2)}
        drawn = spectra | (self._maxima() if self.max_hold.isChecked() else {})
        lines = {label: self._points(spectrum) for label, spectrum in drawn.items()}
        unseen_hz = self._fill_table(spectra)
        if first and (mask := self._view.mask):
            axis_hz = axis_over(first, unseen_hz)
            limit_db = mask.limit_db(axis_hz, first.band_edge_hz)
            lines["mask"] = self._points(replace(first, frequency_hz=axis_hz, level_db=limit_db))
        for label in self._curves.keys() - lines.keys():
            self.plot.removeItem(self._curves.pop(label))
        for label, points in lines.items():
            if label not in self._curves:
                self._curves[label] = self.plot.plot(name=html.escape(label), connect="finite")
            shown = _thinned(*points) if self._fits and label != "mask" else points
            self._curves[label].setData(*shown, pen=colours[label], connect="finite")
        self._legend.setVisible(len(lines) > 1)
        centre_hz = first.centre_hz + (self._view.frequency_hz or 0) if first else 0
        self._shade([(centre_hz + low, centre_hz + high) for low, high in unseen_hz])
        if not self._live():
            self._image.clear()
        for label in self._ccdf_curves.keys() - self._live().keys():
            self._ccdf_curves[label].clear()
        if not first:
            self.reading.setText(_WAITING)
            return
        frequency_hz = self._points(first)[0]
        self._band.setRegion((centre_hz - first.band_edge_hz, centre_hz + first.band_edge_hz))
        axis_hz = lines["mask"][0] if "mask" in lines else frequency_hz
        self._frame(axis_hz, np.concatenate([level for _, level in lines.values()]))
        if self._live():
            self._draw_below(frequency_hz, first)
        self._read_markers()

    def _place_legend(self, *_: object) -> None:
        """Where it hides no trace: high up beside a narrow band, or else under the band."""
        across = legend_place(self._band.getRegion(), self.plot.viewRange()[0])
        corner = across, float(across == 0.5)
        self._legend.anchor(corner, corner, (6 - 12 * across, 6 - 12 * corner[1]))

    def _shade(self, stretches: list[tuple[float, float]]) -> None:
        while len(self._unseen) > len(stretches):
            self.plot.removeItem(self._unseen.pop())
        while len(self._unseen) < len(stretches):
            region = pg.LinearRegionItem(movable=False, brush="#ffab4030", pen=pg.mkPen(None))
            self.plot.addItem(region, ignoreBounds=True)
            self._unseen.append(region)
        for region, stretch in zip(self._unseen, stretches, strict=True):
            region.setRegion(stretch)

    def _frame(self, frequency_hz: Array, levels: Array) -> None:
        low, high = np.nanpercentile(levels[::8], 2), np.nanmax(levels)
        self._range = max(10 * np.floor(low / 10 - 0.5), high - 200), 10 * np.ceil(high / 10 + 0.2)
        if self.plot.getAxis("left").labelText != self.units.currentText():
            self.plot.setLabel("left", self.units.currentText())
        if self._fits:
            self.plot.setRange(xRange=frequency_hz[[0, -1]], yRange=self._range, padding=0)

    def _draw_below(self, frequency_hz: Array, first: Spectrum) -> None:
        if self.tabs.currentWidget() is self.waterfall:
            history = next(iter(self._live().values())).waterfall_db
            levels = np.add(self._range, first.reference_db * (not self._is_absolute))
            self._image.setImage(history, levels=levels)
            self._image.setRect(frequency_hz[0], 0, np.ptp(frequency_hz), len(history))
            self.waterfall.setRange(
                xRange=self.plot.viewRange()[0], yRange=(0, len(history)), padding=0
            )
            return
        for label, memory in self._live().items():
            if label not in self._ccdf_curves:
                self._ccdf_curves[label] = self.ccdf.plot(
                    name=html.escape(label), pen=parts.colour(self._view.labels.index(label))
                )
            if ccdf := memory.latest.ccdf:
                self._ccdf_curves[label].setData(ccdf[0][ccdf[1] > 0], ccdf[1][ccdf[1] > 0])

    def _fill_table(self, spectra: dict[str, Spectrum]) -> list[list[float]]:
        """Returns what the first trace does not show of the mask."""
        view = self._view
        reports = {
            label: spectrum.report(view.offsets, view.mask, view.notches)
            for label, spectrum in spectra.items()
        }
        self.table.fill({label: _column(report) for label, report in reports.items()})
        # The table takes room when it grows, and otherwise the divider is the user's.
        if self.isVisible() and (needed := self.table.needed_width()) > self._table_width:
            self._table_width, (left, right) = needed, self._below.sizes()
            if needed > right:
                self._below.setSizes([max(left + right - needed, 1), needed])
        judged = [label for label in reports if self._view.mask and label not in self._reference]
        self.mask_bar.tell(view.mask, {label: reports[label] for label in judged})
        return list(next(iter(reports.values()), {}).get("mask_unseen_hz", []))
