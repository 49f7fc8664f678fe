# SPDX-License-Identifier: GPL-3.0-or-later
"""What the live analyser costs, in a window that no screen shows."""

import os
import time

from gnuradio import blocks, gr, ncgfdm

from .link import train
from .timing import Timing, once

_SECONDS = 4


def analyser() -> Timing:
    """At 8 MS/s, less what the source and the throttle cost alone. It gives its CPU time as its
    time, so its rate over 8 MS/s is how many of it one core could run."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PyQt5 import QtCore, QtWidgets

    application = QtWidgets.QApplication([])
    link = ncgfdm.Link.preset("hackrf")
    display = ncgfdm.spectrum_display(link)
    display.widget().show()

    def cost(sink: object) -> Timing:
        top, throttle = gr.top_block(), blocks.throttle(gr.sizeof_gr_complex, link.sample_rate)
        top.connect(blocks.vector_source_c(train(link, 1500, 50), True), throttle, sink)
        top.start()
        time.sleep(0.2)
        QtCore.QTimer.singleShot(1000 * _SECONDS, application.quit)
        before = throttle.nitems_written(0)
        timing = once(0, application.exec_)._replace(items=throttle.nitems_written(0) - before)
        top.stop()
        top.wait()
        return timing

    shown = cost(display)
    if shown.rate < 0.98 * link.sample_rate or not display.report():
        raise RuntimeError("the analyser held the stream back, or showed nothing")
    display.widget().hide()
    spent = shown.cpu_seconds - cost(blocks.null_sink(gr.sizeof_gr_complex)).cpu_seconds
    return Timing(shown.items, spent, spent)
