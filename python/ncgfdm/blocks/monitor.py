# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor's block."""

import time
import weakref
from typing import Any

import numpy as np
import pmt

from ..analysis.history import SECOND, LinkHistory
from ..radios.health import FaultHistory
from .base import Block
from .observations import MONITOR


class link_monitor(Block):
    """Shows a link: its constellation, channel response and delay profile, its SNR, loss and
    throughput over time, the input's level, and the faults of the radios. Of two antennas it shows
    each, and their combined SNR.

    Connect the message port "monitor" of a receiver, a radio source or a radio transmitter to this
    block's. It takes several at once.
    """

    def __init__(self) -> None:
        super().__init__("link_monitor", 0, 0)
        self._history = LinkHistory()
        self._faults = FaultHistory()
        self._widget: Any = None
        self.message_port_register_in(MONITOR)
        self.set_msg_handler(MONITOR, self._on_message)

    def widget(self) -> Any:
        """The PyQt5 widget. A QApplication must exist."""
        from ..gui.monitor import Monitor

        if self._widget is None:
            history, block = self._history, weakref.ref(self)

            def latest() -> LinkHistory:
                if monitor := block():
                    monitor._catch_up()
                return history

            self._widget = Monitor(latest, self._faults)
        return self._widget

    def _catch_up(self) -> None:
        """The scheduler stops it when any one of its sources ends, though the others go on."""
        while self._has_run and not self._running and self.nmsgs(MONITOR):
            self._on_message(self.delete_head_nowait(MONITOR))

    def _on_message(self, message: Any) -> None:
        try:
            fields, vector = pmt.to_python(pmt.car(message)), pmt.cdr(message)
            if fields["kind"] == "frame":
                self._history.add_frame(time.monotonic(), fields)
            elif fields["kind"] == "level":
                self._history.add_level(time.monotonic(), fields)
                self._faults.add("receiver", {"overflows": fields.get("overflows", 0)})
            elif fields["kind"] == "radio":
                self._faults.add(fields["name"], fields)
            elif fields["kind"] == "symbols":
                self._history.symbols = np.nan_to_num(pmt.c32vector_elements(vector))
            else:
                values = np.array(pmt.f32vector_elements(vector))
                axis = fields["start"] + fields["step"] * np.arange(values.size)
                self._history.curves[fields["kind"] + SECOND * fields.get("antenna", 0)] = (
                    axis,
                    values,
                )
        except Exception as error:  # one that escaped would hang the flowgraph
            self._warn("message", f"dropped a message that is not from a port 'monitor': {error!r}")
