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


def looped(samples: Any, count: int) -> list[Any]:
    """Stock blocks, with their default buffers, that play `count` samples."""
    return [blocks.vector_source_c(samples, True), blocks.head(gr.sizeof_gr_complex, count)]


def flowgraph(items: float, *chain: Any) -> Timing:
    top = gr.top_block()
    top.connect(*chain)
    return once(items, top.run)


def null_sink() -> Any:
    return blocks.null_sink(gr.sizeof_gr_complex)
