# SPDX-License-Identifier: GPL-3.0-or-later
"""The window of `spectrum --live`."""

import os
import signal
import sys
from typing import Any

from PyQt5 import QtCore, QtWidgets

from ..blocks.spectrum import spectrum_display
from ..waveform.smoothing import BY_NAME
from ..waveform.smoothing.derivatives import MAX_ORDER
from .options import smoothing_named
from .random_packets import RandomPackets


class LiveWindow(QtWidgets.QWidget):
    """The display, with a choice of converter, and of smoothing if the signal is our own."""

    def __init__(
        self, display: spectrum_display, packets: RandomPackets | None, dac_bits: int | None
    ) -> None:
        super().__init__()
        self.setWindowTitle("ncgfdm spectrum")
        self.resize(960, 620)
        self._packets = packets
        controls = QtWidgets.QHBoxLayout()
        self._complaint = QtWidgets.QLabel(wordWrap=True)
        if packets:
            smoothing = packets.link.smoothing
            self._smoothing = QtWidgets.QComboBox()
            self._smoothing.addItems(["none", *BY_NAME])
            self._smoothing.setCurrentText(smoothing.name if smoothing else "none")
            self._order = QtWidgets.QSpinBox(
                maximum=MAX_ORDER, value=getattr(smoothing, "order", 6)
            )
            self._order.setEnabled(hasattr(smoothing, "order"))
            self._smoothing.currentTextChanged.connect(self._switch)
            self._order.valueChanged.connect(self._switch)
            _add_control(controls, "Smoothing", self._smoothing)
            _add_control(controls, "Order", self._order)
        converter = QtWidgets.QComboBox()
        for bits in dict.fromkeys([dac_bits, None, 8, 12, 14, 16]):
            converter.addItem(f"{bits} bits" if bits else "ideal", bits)
        converter.currentIndexChanged.connect(lambda: display.set_dac_bits(converter.currentData()))
        _add_control(controls, "Converter", converter)
        controls.addWidget(self._complaint, stretch=1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(controls)
        layout.addWidget(display.widget(), stretch=1)

    def _switch(self) -> None:
        name = self._smoothing.currentText()
        self._order.setEnabled(hasattr(BY_NAME.get(name), "order"))
        try:
            if self._packets:
                smoothing = smoothing_named(
                    name, self._order.value() if self._order.isEnabled() else None
                )
                self._packets.link = self._packets.link.replace(smoothing=smoothing)
            self._complaint.clear()
        except ValueError as error:
            self._complaint.setText(str(error))


def _add_control(row: Any, label: str, control: Any) -> None:
    row.addWidget(QtWidgets.QLabel(label))
    row.addWidget(control)


def show(
    flowgraph: Any,
    display: spectrum_display,
    packets: RandomPackets | None,
    dac_bits: int | None,
    timeout: float | None,
) -> None:
    """Runs the flowgraph until the window is closed."""
    if sys.platform == "linux" and not any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    ):
        raise ValueError("--live needs a display, and there is none: use --plot PNG")
    application = QtWidgets.QApplication(["ncgfdm"])
    window = LiveWindow(display, packets, dac_bits)
    window.show()
    for name in (signal.SIGINT, signal.SIGTERM):  # the display's timer lets Python see them
        signal.signal(name, lambda *_: QtCore.QTimer.singleShot(0, application.quit))
    if timeout is not None:
        QtCore.QTimer.singleShot(round(1000 * timeout), application.quit)
    flowgraph.start()
    try:
        application.exec_()
    finally:
        flowgraph.stop()
        flowgraph.wait()
