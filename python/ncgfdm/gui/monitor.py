# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor's window."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtWidgets

from .._common.arrays import Array
from .._common.units import with_prefix
from ..analysis.antennas import NAMES, is_deaf
from ..analysis.history import SECOND, SPAN_SECONDS, LinkHistory
from ..radios.health import FaultHistory
from . import parts

_CLIPPED_SHARE = 1e-4
_LABEL_PIXELS = 20
_PADDING = 0.1  # a number that does not fit beside the end of its axis is left out
_OF_EACH_ANTENNA = ("response", "profile", "snr_db")
_COLOURS = parts.colour(1), parts.colour(3), parts.colour(7)  # the first, the second, combined


def _whole(value: object) -> str:
    text = f"{value:.0f}"
    return "0" if text == "-0" else text


def _tick_spacing(low: float, high: float, pixels: float) -> list[tuple[float, float]]:
    """As close as their numbers fit. On a short axis, pyqtgraph's own may have no number at all."""
    if not (least := abs(high - low) * max(_LABEL_PIXELS / max(pixels, 1), 1 / 8)):
        return []
    decade = 10.0 ** math.floor(math.log10(least))
    return [(next((n * decade for n in (1, 2, 5) if n * decade >= least), 10 * decade), 0)]


class Monitor(parts.Panel):
    def __init__(
        self, source: Callable[[], LinkHistory], faults: FaultHistory | None = None
    ) -> None:
        super().__init__(0.2, (1000, 560))
        self._source, self._faults = source, faults or FaultHistory()
        self.radios = parts.Badge(wordWrap=True)
        self.state, self.clipping, self.summary = parts.Badge(), parts.Badge(), QtWidgets.QLabel()
        self.summary.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.levels = [QtWidgets.QProgressBar(minimum=-100, maximum=0) for _ in NAMES]
        self.level, self.antenna = self.levels[0], parts.Badge(wordWrap=True)
        self.level.setMinimumWidth(190)
        self._antennas, self._both = 1, QtWidgets.QHBoxLayout()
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
        self.plots["loss"].setYRange(0, 100, padding=_PADDING)
        for plot in self.plots.values():
            plot.getAxis("left").tickSpacing = _tick_spacing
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
        layout.addLayout(self._both)
        for badge in (self.antenna, self.radios):
            layout.addWidget(badge)
            badge.hide()
        layout.addLayout(grid, stretch=1)

    def hasHeightForWidth(self) -> bool:  # noqa: N802
        """A badge that wraps would else make GRC's window give each plot its preferred height."""
        return False

    def _add_second_antenna(self) -> None:
        """Each antenna takes one colour, in every plot and on its level."""
        self._antennas = 2
        for name in _OF_EACH_ANTENNA:
            self.curves[name].setPen(_COLOURS[0])
            self.curves[name + SECOND] = self.plots[name].plot(pen=_COLOURS[1], connect="finite")
        plot = self.plots["snr_db"]
        self.curves["combined_snr_db"] = plot.plot(pen=_COLOURS[2], connect="finite")
        named = zip(("1st", "2nd", "both"), _COLOURS, strict=True)
        plot.setTitle("SNR " + " ".join(f"<font color={c}>{name}</font>" for name, c in named))
        for bar, colour in zip(self.levels, _COLOURS, strict=False):
            bar.setStyleSheet(
                "QProgressBar {border: 1px solid gray; background: white; color: black; "
                f"text-align: center}} QProgressBar::chunk {{background: {colour}}}"
            )
            self._both.addWidget(bar)

    def refresh(self) -> None:
        history, now = self._source(), time.monotonic()
        if history.antennas > self._antennas:
            self._add_second_antenna()
        seconds, series = history.series(now)
        for name in series.keys() & self.curves.keys():
            self._set(name, seconds, series[name])
        for name, least in (("snr_db", 10), ("throughput", 0.001)):
            shown = np.concatenate([values for key, values in series.items() if name in key])
            known = np.append(shown[np.isfinite(shown)], [0, least])
            self.plots[name].setYRange(known.min(), 1.1 * known.max(), padding=_PADDING)
        frame = history.recent_frame(now)
        symbols = history.symbols if frame else np.empty(0, complex)
        self._cloud.setData(symbols.real, symbols.imag)
        for antenna in range(self._antennas):
            # What an antenna with no signal shows is noise, though it looks like a channel.
            hears = frame and not is_deaf(frame.get("antenna_snr_db", [0, 0]), antenna)
            for name in ("response" + SECOND * antenna, "profile" + SECOND * antenna):
                curve = history.curves.get(name) if hears else None
                self._set(name, *(curve or np.empty((2, 0))))
        self._describe(frame, series["throughput"])
        self._show_levels(
            [history.recent_level(now, index) for index in range(self._antennas)], frame
        )
        fault = history.comparison.fault() if frame else None
        self.antenna.say(
            *((fault.text[0].upper() + fault.text[1:], parts.UNSURE) if fault else ("", None))
        )
        self.antenna.setVisible(bool(fault))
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
        snr = f"SNR {frame['snr_db']:.1f}"
        if "combined_snr_db" in frame:
            snr = f"combined SNR {frame['combined_snr_db']:.1f}"
        self.summary.setText(
            f"{mode}{snr} dB, offset {offset} Hz, "
            f"{with_prefix(1e6 * throughput[-2:].mean(), 'bit/s', 3)}"
        )

    def _show_levels(
        self, levels: list[dict[str, float] | None], frame: dict[str, Any] | None
    ) -> None:
        for antenna, level in enumerate(levels):
            bar, heard = (
                self.levels[antenna],
                level if level and level["peak_dbfs"] > -200 else None,
            )
            bar.setValue(int(np.clip(level["level_dbfs"], -100, 0)) if level else -100)
            text = (
                heard and f"{_whole(heard['level_dbfs'])} dBFS, peak {_whole(heard['peak_dbfs'])}"
            )
            if len(levels) == 1:
                bar.setFormat(f"Input {text}" if text else "No input")
                continue
            if text and frame and "antenna_snr_db" in frame:
                text += f", SNR {_whole(frame['antenna_snr_db'][antenna])} dB"
            bar.setFormat(f"{NAMES[antenna].capitalize()} antenna: {text or 'no input'}")
        clips = [bool(level and level["clipped"] > _CLIPPED_SHARE) for level in levels]
        whose = "the" if all(clips) else f"the {NAMES[int(np.argmax(clips))]} antenna's"
        self.clipping.say(
            *((f"CLIPPING: lower {whose} gain", parts.BAD) if any(clips) else ("", None))
        )
