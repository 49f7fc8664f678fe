# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor's window."""

import time
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtWidgets

from .._common.arrays import Array
from .._common.units import with_prefix
from ..analysis.history import SPAN_SECONDS, LinkHistory
from ..radios.health import FaultHistory
from . import parts

_CLIPPED_SHARE = 1e-4


def _whole(value: object) -> str:
    text = f"{value:.0f}"
    return "0" if text == "-0" else text


class Monitor(parts.Panel):
    def __init__(
        self, source: Callable[[], LinkHistory], faults: FaultHistory | None = None
    ) -> None:
        super().__init__(0.2, (1000, 560))
        self._source, self._faults = source, faults or FaultHistory()
        self.radios = parts.Badge(wordWrap=True)
        self.state, self.clipping, self.summary = parts.Badge(), parts.Badge(), QtWidgets.QLabel()
        self.summary.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.level = QtWidgets.QProgressBar(minimum=-100, maximum=0)
        self.level.setMinimumWidth(190)
        self.plots = {
            "constellation": parts.plot("Constellation", "I", "Q"),
            "response": parts.plot("Channel response", "Frequency", "dB", "Hz"),
            "profile": parts.plot("Delay profile", "Delay", "dB", "s"),
            "snr_db": parts.plot("SNR", "Seconds", "dB"),
            "loss": parts.plot("Frames lost", "Seconds", "%"),
            "throughput": parts.plot("Throughput", "Seconds", "Mbit/s"),
        }
        self.curves = {
            name: plot.plot(pen=parts.colour(index), connect="finite")
            for index, (name, plot) in enumerate(self.plots.items())
            if name != "constellation"
        }
        self.curves["constellation"] = self._cloud = pg.ScatterPlotItem(
            pen=None, size=2, symbol="s", brush=parts.colour(0)
        )
        self.plots["constellation"].addItem(self._cloud)
        self.plots["constellation"].setAspectLocked()
        self.plots["constellation"].setRange(xRange=(-1.5, 1.5), yRange=(-1.5, 1.5))
        self.plots["response"].setYRange(-25, 10)
        self.plots["profile"].setYRange(-50, 2)
        self.plots["loss"].setYRange(0, 100)
        for name in ("snr_db", "loss", "throughput"):
            self.plots[name].setXRange(-SPAN_SECONDS, 0, padding=0)
        grid, layout, top = (
            QtWidgets.QGridLayout(),
            QtWidgets.QVBoxLayout(self),
            QtWidgets.QHBoxLayout(),
        )
        for index, plot in enumerate(self.plots.values()):
            grid.addWidget(plot, *divmod(index, 3))
        for widget, stretch in (
            (self.state, 0),
            (self.summary, 1),
            (self.clipping, 0),
            (self.level, 0),
        ):
            top.addWidget(widget, stretch)
        layout.addLayout(top)
        layout.addWidget(self.radios)
        self.radios.hide()
        layout.addLayout(grid, stretch=1)

    def refresh(self) -> None:
        history, now = self._source(), time.monotonic()
        seconds, series = history.series(now)
        for name, values in series.items():
            self._set(name, seconds, values)
        for name, least in (("snr_db", 10), ("throughput", 0.001)):
            known = np.append(series[name][np.isfinite(series[name])], [0, least])
            self.plots[name].setYRange(known.min(), 1.1 * known.max())
        frame = history.recent_frame(now)
        symbols = history.symbols if frame else np.empty(0, complex)
        self._cloud.setData(symbols.real, symbols.imag)
        for name in ("response", "profile"):
            self._set(
                name,
                *(history.curves[name] if frame and name in history.curves else np.empty((2, 0))),
            )
        self._describe(frame, series["throughput"])
        self._show_level(history.recent_level(now))
        self._show_faults()

    def _show_faults(self) -> None:
        faults = self._faults.faults()
        colour = parts.BAD if any(fault.is_recent for fault in faults) else parts.UNSURE
        self.radios.say("\n".join(fault.text for fault in faults), colour if faults else None)
        self.radios.setVisible(bool(faults))

    def _set(self, name: str, x: Array, y: Array) -> None:
        self.curves[name].setData(*((x, y) if np.isfinite(y).any() else ([], [])))

    def _describe(self, frame: dict[str, object] | None, throughput: Array) -> None:
        if frame is None:
            self.state.say("NO SIGNAL", parts.UNSURE)
            self.summary.setText("")
            return
        self.state.say(
            *(("LINK UP", parts.GOOD) if frame["outcome"] == "good" else ("DAMAGED", parts.BAD))
        )
        mode = (
            f"{frame['modulation']} {frame['code_rate']} {frame['code']}, "
            if "code" in frame
            else ""
        )
        offset = _whole(frame["cfo_hz"])
        self.summary.setText(
            f"{mode}SNR {frame['snr_db']:.1f} dB, offset {offset} Hz, "
            f"{with_prefix(1e6 * throughput[-2:].mean(), 'bit/s', 3)}"
        )

    def _show_level(self, level: dict[str, float] | None) -> None:
        self.level.setValue(int(np.clip(level["level_dbfs"], -100, 0)) if level else -100)
        self.level.setFormat(
            f"Input {_whole(level['level_dbfs'])} dBFS, peak {_whole(level['peak_dbfs'])}"
            if level and level["peak_dbfs"] > -200
            else "No input"
        )
        clips = level and level["clipped"] > _CLIPPED_SHARE
        self.clipping.say(*(("CLIPPING: lower the gain", parts.BAD) if clips else ("", None)))
