# SPDX-License-Identifier: GPL-3.0-or-later
"""What the windows are built of."""

import atexit
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets, sip

COLOURS = ("#f5d742", "#4fc3f7", "#81e07a", "#f48fb1", "#ffab40", "#b39ddb", "#80cbc4", "#e0e0e0")
GOOD, BAD, UNSURE = "#2e7d32", "#c62828", "#8d6e00"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plot(title: str | None, x: str, y: str, x_unit: str | None = None) -> Any:
    widget = pg.PlotWidget(title=title, background="#101418")
    widget.setLabel("bottom", x, units=x_unit)
    widget.setLabel("left", y)
    widget.getAxis("left").enableAutoSIPrefix(False)
    widget.getAxis("bottom").enableAutoSIPrefix(x_unit is not None)
    widget.getAxis("left").setWidth(56)
    widget.showGrid(x=True, y=True, alpha=0.25)
    widget.setMinimumSize(220, 140)
    return widget


def button(text: str, action: Callable[[], object], checkable: bool = False) -> Any:
    widget = QtWidgets.QToolButton(text=text, checkable=checkable)
    widget.clicked.connect(lambda _: action())
    return widget


def chooser(items: Iterable[str], current: str | None, action: Callable[[], object]) -> Any:
    widget = QtWidgets.QComboBox()
    widget.addItems(list(items))
    if current is not None:
        widget.setCurrentText(current)
    widget.currentIndexChanged.connect(lambda _: action())
    return widget


def row(*items: Any) -> Any:
    """Text becomes a label."""
    layout = QtWidgets.QHBoxLayout()
    for item in items:
        layout.addWidget(QtWidgets.QLabel(item) if isinstance(item, str) else item)
    layout.addStretch(1)
    return layout


class Badge(QtWidgets.QLabel):
    def say(self, text: str, background: str | None) -> None:
        self.setText(text)
        style = f"background: {background}; color: white; font-weight: bold; padding: 2px 8px"
        if (style := style if background else "") != self.styleSheet():
            self.setStyleSheet(style)


class Table(QtWidgets.QTableWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)

    def fill(self, columns: dict[str, dict[str, str]]) -> None:
        rows = list(dict.fromkeys(name for column in columns.values() for name in column))
        self.setRowCount(len(rows))
        self.setColumnCount(len(columns))
        self.setVerticalHeaderLabels(rows)
        self.setHorizontalHeaderLabels(list(columns))
        for x, column in enumerate(columns.values()):
            for y, name in enumerate(rows):
                self.setItem(y, x, QtWidgets.QTableWidgetItem(column.get(name, "")))


_panels: "weakref.WeakSet[Panel]" = weakref.WeakSet()


@atexit.register
def _delete_panels() -> None:
    """While Qt still stands. Left to the interpreter's last sweep, they may outlive it and
    crash."""
    for panel in list(_panels):
        if QtWidgets.QApplication.instance() and not sip.isdeleted(panel):
            sip.delete(panel)


class Panel(QtWidgets.QWidget):
    """Redraws itself on a timer while it can be seen, and asks GRC's window for room."""

    def __init__(self, seconds: float, size: Sequence[int]) -> None:
        super().__init__()
        _panels.add(self)
        self._wanted = QtCore.QSize(*size)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1000 * min(seconds, 60)))

    def refresh(self) -> None:
        raise NotImplementedError

    def sizeHint(self) -> Any:  # noqa: N802
        return self._wanted

    def showEvent(self, event: object) -> None:  # noqa: N802
        """GRC's windows first open too small for what they hold."""
        needed = (self.parentWidget() or self).minimumSizeHint() + QtCore.QSize(40, 40)
        self.window().resize(self.window().size().expandedTo(needed).expandedTo(self._wanted))
