# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks between a flowgraph and plain Python, for the ends that stock blocks do not cover."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from .._common.arrays import Samples
from .._common.threads import DaemonExecutor, is_done
from ..blocks.base import DONE, NOTHING, Block

_WAIT_SECONDS = 0.05  # between chances for the scheduler to stop a block that waits
_PENDING = object()


class Adapter(Block):
    """With `may_stall` its calls are made in a thread of their own, so that it can stop while one
    waits, as for a pipe. With a port for each of two antennas, a sample is a row of an array."""

    #: What ended the stream early, for the program to raise.
    error: Exception | None = None

    def __init__(self, name: str, inputs: int, outputs: int, may_stall: bool = False) -> None:
        super().__init__(name, inputs, outputs)
        self._executor = DaemonExecutor() if may_stall else None
        self._future: Future[Any] | None = None

    def _attempt(self, call: Callable[[], Any]) -> Any:
        """Its result, or _PENDING. The call that is pending stands for the next."""
        if not self._executor:
            return call()
        self._future = future = self._future or self._executor.submit(call)
        if not is_done(future, _WAIT_SECONDS):
            return _PENDING
        self._future = None
        return future.result()


class IteratorSource(Adapter):
    """Streams the arrays of an iterator. An empty one means that nothing has come yet."""

    def __init__(
        self, pieces: Iterator[Samples], may_stall: bool = False, antennas: int = 1
    ) -> None:
        super().__init__("source", 0, antennas, may_stall)
        self._pieces = pieces
        self.set_blkd_input_timer_value(1)  # it does its own waiting

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if not self._queued.size:
            try:
                piece = self._attempt(partial(next, self._pieces, None))
            except Exception as error:
                self.error, piece = error, None
            if piece is None:
                return DONE
            if piece is not _PENDING:
                self._queued = piece
        if len(output_items) == 1 or not self._queued.size:
            return self._dequeue(output_items[0])
        count = min(len(self._queued), output_items[0].size)
        for room, samples in zip(output_items, self._queued.T, strict=True):
            room[:count] = samples[:count]
        self._queued = self._queued[count:]
        return count


class FunctionSink(Adapter):
    """Hands each piece of a stream to a function, which must not keep the array."""

    def __init__(
        self, function: Callable[[Samples], None], may_stall: bool = False, antennas: int = 1
    ) -> None:
        super().__init__("sink", antennas, 0, may_stall)
        self._function = function

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples = NOTHING if self._future else interleaved(input_items)
        if self._executor and samples.ndim == 1:  # a call that stalls can outlive the buffer
            samples = samples.copy()
        try:
            count = self._attempt(partial(_hand_over, self._function, samples))
        except Exception as error:
            self.error = error
            return DONE
        if count is not _PENDING:
            self.consume_each(count)
        return 0


def _hand_over(function: Callable[[Samples], None], samples: Samples) -> int:
    function(samples)
    return len(samples)


def interleaved(streams: list[Samples], most: int | None = None) -> Samples:
    """What all of the streams have, with a row for each sample if there are several."""
    count = min(stream[:most].size for stream in streams)
    if len(streams) == 1:
        return streams[0][:count]
    return np.stack([stream[:count] for stream in streams], axis=1)
