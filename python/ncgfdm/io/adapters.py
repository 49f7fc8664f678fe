# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks between a flowgraph and plain Python, for the ends that stock blocks do not cover."""

from collections.abc import Callable, Iterator

from .._common.arrays import Samples
from ..blocks.base import DONE, Block


class Adapter(Block):
    #: What ended the stream early, for the program to raise.
    error: Exception | None = None


class IteratorSource(Adapter):
    """Streams the arrays of an iterator. An empty one means that nothing has come yet."""

    def __init__(self, pieces: Iterator[Samples]) -> None:
        super().__init__("source", 0, 1)
        self._pieces = pieces
        self.set_blkd_input_timer_value(1)  # the iterator does the waiting

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if not self._queued.size:
            try:
                self._queued = next(self._pieces)
            except StopIteration:
                return DONE
            except Exception as error:
                self.error = error
                return DONE
        return self._dequeue(output_items[0])


class FunctionSink(Adapter):
    """Hands each piece of a stream to a function, which must not keep the array."""

    def __init__(self, function: Callable[[Samples], None]) -> None:
        super().__init__("sink", 1, 0)
        self._function = function

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        try:
            self._function(input_items[0])
        except Exception as error:
            self.error = error
            return DONE
        self.consume(0, input_items[0].size)
        return 0
