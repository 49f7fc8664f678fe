# SPDX-License-Identifier: GPL-3.0-or-later
"""Locks a flowgraph while packets are under way, and counts what arrives."""

import json
import threading

from gnuradio import blocks, gr

from ..blocks import internals
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..link.settings import Link

_PACKETS = 100


def main() -> None:
    """Prints the result as one line of JSON."""
    link, heard, under_way = Link.preset("hackrf"), set(), threading.Event()

    def on_packet(payload: bytes, _: object) -> None:
        heard.add(payload)
        under_way.set()

    top, sender = gr.top_block(), transmitter(link)
    throttle = blocks.throttle(gr.sizeof_gr_complex, link.sample_rate)
    top.connect(sender, throttle, receiver(link, on_packet=on_packet))
    payloads = [bytes([number]) * 1500 for number in range(_PACKETS)]
    for payload in payloads[:-1]:
        sender.send(payload)
    top.start()
    under_way.wait()
    top.lock()
    sender.send(payloads[-1])
    top.unlock()
    sender.finish()
    top.wait()
    result = {"offered": _PACKETS, "heard": len(heard.intersection(payloads))}
    print(json.dumps({**result, "fallbacks": internals.fallbacks}))
