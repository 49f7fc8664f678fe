# SPDX-License-Identifier: GPL-3.0-or-later
"""What the windows are built of."""

import atexit
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets, sip

COLOURS = ("#f5d742", "#4fc3f7", "#81e07a", "#f48fb1", "#ffab40", "#b39ddb", "#80cbc4", "#e0e0e0")
GOOD, BAD, UNSURE = "#2e7d32", "#c62828", "#8d6e00"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def shortened(name: str) -> str:
    return name if len(name) <= 21 else f"{name[:10]}…{name[-10:]}"


def plot(title: str | None, x: str, y: str, x_unit: str | None = None) -> Any:
    widget = pg.PlotWidget(title=title, background="#101418")
    widget.setLabel("bottom", x, units=x_unit)
    widget.setLabel("left", y)
    widget.getAxis("left").enableAutoSIPrefix(False)
    widget.getAxis("bottom").enableAutoSIPrefix(x_unit is not None)
    widget.getAxis("left").setWidth(56)
    widget.showGrid(x=True, y=True, alpha=0.25)
    widget.getPlotItem().layout.setContentsMargins(1, 1, 8, 1)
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


def file_to_open(parent: Any, kind: str) -> Path | None:
    name = QtWidgets.QFileDialog.getOpenFileName(parent, "Load", "", _filters(kind))[0]
    return Path(name) if name else None


def file_to_save(parent: Any, stem: str, kind: str) -> Path | None:
    """With the extension `kind`, even if the user typed none, or a name such as "433.92MHz"."""
    ask, box = QtWidgets.QFileDialog.getSaveFileName, QtWidgets.QMessageBox
    if not (name := ask(parent, "Export", f"{stem}.{kind}", _filters(kind))[0]):
        return None
    if name.lower().endswith(f".{kind}"):
        return Path(name)
    path = Path(f"{name.removesuffix('.')}.{kind}")  # which the dialog has not asked about
    if path.exists() and box.question(parent, "Export", f"Replace {path.name}?") != box.Yes:
        return None
    return path


def _filters(kind: str) -> str:
    return f"{kind.upper()} files (*.{kind} *.{kind.upper()});;All files (*)"


class Badge(QtWidgets.QLabel):
    def say(self, text: str, background: str | None) -> None:
        self.setTextFormat(QtCore.Qt.PlainText)
        self.setText(text)
        style = f"background: {background}; color: white; font-weight: bold; padding: 2px 8px"
        if (style := style if background else "") != self.styleSheet():
            self.setStyleSheet(style)


class Table(QtWidgets.QTableWidget):
    """No column is narrower than its text. What does not fit is scrolled to, where a stretched
    last column would be squeezed instead."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeToContents)
        self.horizontalHeader().setDefaultAlignment(QtCore.Qt.AlignLeft)
        self.setHorizontalScrollMode(QtWidgets.QAbstractItemView.ScrollPerPixel)
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)

    def fill(self, columns: dict[str, dict[str, str]]) -> None:
        rows = list(dict.fromkeys(name for column in columns.values() for name in column))
        self.setRowCount(len(rows))
        self.setColumnCount(len(columns))
        self.setVerticalHeaderLabels(rows)
        for x, (title, column) in enumerate(columns.items()):
            heading = QtWidgets.QTableWidgetItem(shortened(title))
            heading.setToolTip(title)
            self.setHorizontalHeaderItem(x, heading)
            for y, name in enumerate(rows):
                self.setItem(y, x, QtWidgets.QTableWidgetItem(column.get(name, "")))

    def needed_width(self) -> int:
        """In pixels, to show every column."""
        header = self.horizontalHeader()
        columns = sum(
            max(self.sizeHintForColumn(x), header.sectionSizeHint(x)) for x in range(header.count())
        )
        beside = self.verticalHeader().sizeHint() + self.verticalScrollBar().sizeHint()
        return int(columns + beside.width() + 2 * self.frameWidth())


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
        needed, widget = QtCore.QSize(), self
        while widget:  # a tab may lie between
            needed = needed.expandedTo(widget.minimumSizeHint() + QtCore.QSize(40, 40))
            widget = widget.parentWidget()
        self.window().resize(self.window().size().expandedTo(needed).expandedTo(self._wanted))
