# SPDX-License-Identifier: GPL-3.0-or-later
"""A command's window, and the controls that it puts above a panel."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any

from PyQt5 import QtWidgets

from . import parts

_MARGIN = 40  # pixels


class Window:
    """It has no event loop of its own: `is_open` handles what has happened since the last call."""

    def __init__(self, title: str) -> None:
        names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        if sys.platform == "linux" and not any(map(os.environ.get, names)):
            raise ValueError("--live needs a display, and there is none")
        self._application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["ncgfdm"])
        self.widget = QtWidgets.QWidget(windowTitle=title)
        self._layout, self._row = QtWidgets.QVBoxLayout(self.widget), parts.row()
        self._layout.addLayout(self._row)
        self.controls: dict[str, Any] = {}
        self.complaint = QtWidgets.QLabel(wordWrap=True, visible=False)
        self._layout.addWidget(self.complaint)

    def add_choice(
        self, label: str, items: list[str], current: str, changed: Callable[[], object]
    ) -> None:
        """A ValueError from `changed` is shown, and the control stays as the user set it."""

        def apply() -> None:
            try:
                changed()
                self.complaint.clear()
            except ValueError as error:
                self.complaint.setText(str(error))
            self.complaint.setVisible(bool(self.complaint.text()))

        self.controls[label] = parts.chooser(dict.fromkeys([*items, current]), current, apply)
        for widget in (QtWidgets.QLabel(label), self.controls[label]):
            self._row.insertWidget(self._row.count() - 1, widget)

    def chosen(self, label: str) -> str:
        return str(self.controls[label].currentText())

    def show(self, **panels: Any) -> None:
        """Side by side, or in tabs with these names on a screen that is too narrow for that."""
        needed = sum(panel.minimumSizeHint().width() + _MARGIN for panel in panels.values())
        if len(panels) == 1 or needed <= self._application.primaryScreen().size().width():
            holder = QtWidgets.QSplitter()
            for panel in panels.values():
                holder.addWidget(panel)
        else:
            holder = QtWidgets.QTabWidget()
            for name, panel in panels.items():
                holder.addTab(panel, name.title())
        self._layout.addWidget(holder, stretch=1)
        self.widget.show()

    def is_open(self) -> bool:
        self._application.processEvents()
        return bool(self.widget.isVisible())

    def linger(self, seconds: float | None) -> None:
        """Keeps the result on the screen until the window is closed, or Ctrl-C."""
        started = time.monotonic()
        try:
            while self.is_open() and (seconds is None or time.monotonic() - started < seconds):
                time.sleep(0.02)
        except KeyboardInterrupt:
            return
