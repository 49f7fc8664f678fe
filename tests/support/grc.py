# SPDX-License-Identifier: GPL-3.0-or-later
"""For the blocks that GNU Radio Companion makes."""

from gnuradio import blocks

from . import flowgraphs as fg


def sent_by(transmitter, payloads):
    sink = blocks.vector_sink_c()
    for payload in payloads:
        transmitter.send(payload)
    transmitter.finish()
    fg.run(fg.connected(transmitter, sink))
    return fg.data(sink)
