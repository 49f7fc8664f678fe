# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps a block's inputs in step through a lock.

Unlocking empties every buffer. The outputs of one radio then go on from the same instant, but of
two separate sources, such as two files, each has run ahead by an amount of its own.
"""

from fractions import Fraction
from typing import Any

from .wiring import Run, Stream

_FINEST_RATIO = 128


def streams_into(block: Any, run: Run) -> list[Stream]:
    """By their ports."""
    streams = [stream for stream in run.streams if stream.reader.unique_id() == block.unique_id()]
    return sorted(streams, key=lambda stream: stream.input)


def _reach(stream: Stream, run: Run) -> tuple[int, int]:
    """(the source that feeds it, how many items it would have once all before it had arrived)."""
    writer = stream.writer
    written = writer.nitems_written(stream.output)
    if not (inputs := streams_into(writer, run)):
        return writer.unique_id(), written
    before = inputs[min(stream.output, len(inputs) - 1)]
    (source, due), read = _reach(before, run), writer.nitems_read(before.input)
    # Not every block declares its rate, and the counts also hold what it delays or skips.
    ratio = Fraction(written, read).limit_denominator(_FINEST_RATIO) if read else 1
    return source, written + round(ratio * (due - read))


class InStep:
    def __init__(self, inputs: int) -> None:
        #: How many samples at the start of each input come before the others' first.
        self.leads = [0] * inputs
        # Each input's source, and how far that had come when the buffers were emptied.
        self._reached: list[tuple[int, int]] = []

    def settle(self, block: Any, run: Run) -> None:
        """No block is running, and the buffers are about to be emptied."""
        self._reached = self._positions(block, run) if any(self._read(block)) else []

    def begin(self, block: Any, run: Run, resumed: bool) -> None:
        if resumed and (any(self._read(block)) or not self._reached):
            return  # the buffers are as they were
        reached, self._reached = self._reached, []
        sources = [source for source, _ in self._positions(block, run)] if resumed else []
        self.leads = [0] * len(self.leads)
        if sources == [source for source, _ in reached] and len(set(sources)) > 1:
            furthest = max(position for _, position in reached)
            self.leads = [furthest - position for _, position in reached]

    def _read(self, block: Any) -> list[int]:
        return [block.nitems_read(port) for port in range(len(self.leads))]

    def _positions(self, block: Any, run: Run) -> list[tuple[int, int]]:
        found = []
        for stream in streams_into(block, run):
            source, due = _reach(stream, run)
            found.append((source, due - self.leads[stream.input]))
        return found if len(found) == len(self.leads) else []
