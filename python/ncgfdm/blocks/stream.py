# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that turn complex streams into others of a different length."""

import threading
import weakref
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .._common.arrays import Samples
from . import internals
from .base import DONE, Block, never_raises

_IDLE_SECONDS = 0.05  # between chances for the scheduler to stop a block that waits


class _EndWatch(Block):
    """A second reader of a block's input, which stops when that input has run out."""

    def __init__(self, owner: Block, changed: threading.Event) -> None:
        super().__init__("end_watch", 1, 0)
        self._owner = weakref.ref(owner)
        self.has_ended, self.changed = False, changed

    def _begin(self, resumed: bool) -> None:
        self.has_ended = False

    def stop(self) -> bool:
        self.has_ended = self._has_ended()
        self.changed.set()
        return super().stop()

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        self.consume(0, input_items[0].size)
        self.changed.set()
        owner = self._owner()
        return 0 if owner is not None and owner._running else DONE  # or the source would go on


class StreamBlock(Block):
    """Queues the output that does not fit, so any block size works in any buffer.

    Its ports move in step. The stream ends with the shortest input, and every output has the tags
    of all inputs. For several outputs, the queue has a column for each.

    With `has_ending`, `_ending` is called when a finite stream runs out. The scheduler does not
    tell a Python block of that: it just stops it. So each input comes through a stock copy
    block, whose state can be read. Users see one block, since connect() is handed them all.
    Where GNU Radio hides that state, the block waits for its input itself, beside an `_EndWatch`.
    """

    _reads_in_step = True

    def __init__(self, name: str, has_ending: bool, inputs: int = 1, outputs: int = 1) -> None:
        super().__init__(name, inputs, outputs)
        size = gr.sizeof_gr_complex
        self._unfinished, self._changed = False, threading.Event()
        self._relays = [blocks.copy(size) for _ in range(inputs * has_ending)]
        self._watches: list[_EndWatch] = []
        if not has_ending:
            return
        self._whole = gr.hier_block2(
            self.name(), *(gr.io_signature(count, count, size) for count in self._ports)
        )
        for port, relay in enumerate(self._relays):
            self._whole.connect((self._whole, port), relay, (self.gateway, port))
            if not internals.shows_done(relay):
                self._watches.append(_EndWatch(self, self._changed))
                self._whole.connect(relay, self._watches[port])
        for port in range(outputs):
            self._whole.connect((self.gateway, port), (self._whole, port))

    def _begin(self, resumed: bool) -> None:
        if not resumed:  # what is left of the last stream has no place in a new one
            self._queued = self._queued[:0]

    def _connectable(self) -> Any:
        return self._whole.to_basic_block() if self._relays else super()._connectable()

    def _convert(self, inputs: list[Samples], rooms: list[Samples]) -> tuple[int, int]:
        """Returns (items used, items written). It may set `_queued` to what comes after those."""
        raise NotImplementedError

    def _ending(self) -> Samples:
        raise NotImplementedError

    def _position_of(self, index: int) -> int:
        """How far into the coming output the tags of the inputs' item at `index` belong."""
        return index

    def _ending_is_due(self) -> bool:
        return self._unfinished and any(
            (self._watches[port].has_ended if self._watches else relay.detail().done())
            and relay.nitems_written(0) == self.nitems_read(port)
            for port, relay in enumerate(self._relays)
        )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        waits_itself = self._watches and self._unfinished
        return [0 if self._queued.size or waits_itself or self._ending_is_due() else 1] * ninputs

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        written = self._write(output_items, 0)
        if self._queued.size:
            return written
        if count := min(map(len, input_items)):
            start = self.nitems_written(0) + written
            tags = [(index, self._position_of(index), tag) for index, tag in self._tags(count)]
            used, made = self._convert(
                [items[:count] for items in input_items], [room[written:] for room in output_items]
            )
            for index, position, tag in tags:
                if index < used:
                    self._tag_outputs(start + position, tag.key, tag.value, tag.srcid)
            self.consume_each(used)
            self._unfinished = True
            written += made
        elif self._ending_is_due():
            self._unfinished = False
            self._queued = self._ending()
        elif self._watches and not written:
            self._changed.wait(_IDLE_SECONDS)
            self._changed.clear()
        return written + self._write(output_items, written)

    def _tags(self, count: int) -> list[tuple[int, Any]]:
        """With their places in the input. What several inputs have alike is there once."""
        found: dict[object, tuple[int, Any]] = {}
        for port in range(self._ports[0]):
            start = self.nitems_read(port)
            for order, tag in enumerate(self.get_tags_in_window(port, 0, count)):
                name = order if self._ports[0] == 1 else (tag.offset, str(tag.key), str(tag.value))
                found.setdefault(name, (tag.offset - start, tag))
        return list(found.values())

    def _write(self, rooms: list[Samples], start: int) -> int:
        """As much of the queue as fits."""
        if count := min(rooms[0].size - start, len(self._queued)):
            for room, samples in zip(rooms, np.atleast_2d(self._queued.T), strict=True):
                room[start : start + count] = samples[:count]
            self._queued = self._queued[count:]
        return count
