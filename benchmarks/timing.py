# SPDX-License-Identifier: GPL-3.0-or-later
"""The stopwatches."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gnuradio import blocks, gr


class Timing(NamedTuple):
    items: float
    seconds: float
    cpu_seconds: float
    #: For a link: the payload bits that each sample carries.
    bits_per_item: float = 0

    @property
    def rate(self) -> float:
        return self.items / self.seconds


def once(items: float, action: Callable[[], object]) -> Timing:
    start, cpu = time.perf_counter(), time.process_time()
    action()
    return Timing(items, time.perf_counter() - start, time.process_time() - cpu)


def repeated(items: float, action: Callable[[], object], seconds: float = 0.5) -> Timing:
    action()
    total = Timing(0, 0, 0)
    while total.seconds < seconds:
        total = Timing(*map(sum, zip(total, once(items, action), strict=True)))
    return total


def streamed(samples: Any, chain: list[Any], done: Callable[[], float]) -> Timing:
    """A stock source, with its default buffer, plays the samples in a loop into the chain.
    `done` says how many samples have come through."""
    top = gr.top_block()
    top.connect(blocks.vector_source_c(samples, True), *chain)
    return for_a_while(top)._replace(items=done())


def for_a_while(top: Any, seconds: float = 1.5) -> Timing:
    def run() -> None:
        top.start()
        time.sleep(seconds)
        top.stop()
        top.wait()

    return once(0, run)


def through(samples: Any, block: Any, samples_per_output: float = 1) -> Timing:
    """A block between a stock source and a stock sink."""
    sink = null_sink()
    return streamed(samples, [block, sink], lambda: sink.nitems_read(0) * samples_per_output)


def flowgraph(items: float, *chain: Any) -> Timing:
    top = gr.top_block()
    top.connect(*chain)
    return once(items, top.run)


def null_sink() -> Any:
    return blocks.null_sink(gr.sizeof_gr_complex)
