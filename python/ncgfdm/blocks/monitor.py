# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor's block."""

import time
from typing import Any

import numpy as np
import pmt

from ..analysis.history import LinkHistory
from .base import Block
from .observations import MONITOR


class link_monitor(Block):
    """Shows a link: its constellation, channel response and delay profile, its SNR, loss and
    throughput over time, and the input's level.

    Connect a receiver's message port "monitor" to this block's.
    """

    def __init__(self) -> None:
        super().__init__("link_monitor", 0, 0)
        self._history = LinkHistory()
        self._widget: Any = None
        self.message_port_register_in(MONITOR)
        self.set_msg_handler(MONITOR, self._on_message)

    def widget(self) -> Any:
        """The PyQt5 widget. A QApplication must exist."""
        from ..gui.monitor import Monitor

        if self._widget is None:
            history = self._history
            self._widget = Monitor(lambda: history)
        return self._widget

    def _on_message(self, message: Any) -> None:
        try:
            fields, vector = pmt.to_python(pmt.car(message)), pmt.cdr(message)
            if fields["kind"] == "frame":
                self._history.add_frame(time.monotonic(), fields)
            elif fields["kind"] == "level":
                self._history.add_level(time.monotonic(), fields)
            elif fields["kind"] == "symbols":
                self._history.symbols = np.nan_to_num(pmt.c32vector_elements(vector))
            else:
                values = np.array(pmt.f32vector_elements(vector))
                axis = fields["start"] + fields["step"] * np.arange(values.size)
                self._history.curves[fields["kind"]] = axis, values
        except Exception as error:  # one that escaped would hang the flowgraph
            self._warn("message", f"dropped a message that is not from a port 'monitor': {error!r}")
