# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that turn one complex stream into another of a different length."""

import threading
import weakref
from typing import Any

from gnuradio import blocks, gr

from .._common.arrays import Samples
from . import internals
from .base import DONE, Block, never_raises

_IDLE_SECONDS = 0.05  # between chances for the scheduler to stop a block that waits


class _EndWatch(Block):
    """A second reader of a block's input, which stops when that input has run out."""

    def __init__(self, owner: Block) -> None:
        super().__init__("end_watch", 1, 0)
        self._owner = weakref.ref(owner)
        self.has_ended, self.changed = False, threading.Event()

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

    With `has_ending`, `_ending` is called when a finite stream runs out. The scheduler does not
    tell a Python block of that: it just stops it. So the input comes through a stock copy
    block, whose state can be read. Users see one block, since connect() is handed both.
    Where GNU Radio hides that state, the block waits for its input itself, beside an `_EndWatch`.
    """

    def __init__(self, name: str, has_ending: bool) -> None:
        super().__init__(name, 1, 1)
        self._unfinished = False
        self._relay: Any = None
        self._watch: _EndWatch | None = None
        if has_ending:
            size = gr.sizeof_gr_complex
            self._relay = blocks.copy(size)
            self._pair = gr.hier_block2(
                self.name(), gr.io_signature(1, 1, size), gr.io_signature(1, 1, size)
            )
            self._pair.connect(self._pair, self._relay, self.gateway, self._pair)
            if not internals.shows_done(self._relay):
                self._watch = _EndWatch(self)
                self._pair.connect(self._relay, self._watch)

    def _begin(self, resumed: bool) -> None:
        if not resumed:  # what is left of the last stream has no place in a new one
            self._queued = self._queued[:0]

    def _connectable(self) -> Any:
        return self._pair.to_basic_block() if self._relay else super()._connectable()

    def _convert(self, items: Samples, room: Samples) -> tuple[int, int]:
        """Returns (items used, items written). It may set `_queued` to what comes after those."""
        raise NotImplementedError

    def _ending(self) -> Samples:
        raise NotImplementedError

    def _position_of(self, index: int) -> int:
        """How far into the coming output the tags of items[index] belong."""
        return index

    def _value_of(self, tag: Any) -> Any:
        return tag.value

    def _ending_is_due(self) -> bool:
        if not self._unfinished or self._relay is None:
            return False
        return self._watch.has_ended if self._watch else bool(self._relay.detail().done())

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        waits_itself = self._watch is not None and self._unfinished
        return [0 if self._queued.size or waits_itself or self._ending_is_due() else 1]

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        items, room = input_items[0], output_items[0]
        written = self._dequeue(room)
        if self._queued.size:
            return written
        if items.size:
            start, out_start = self.nitems_read(0), self.nitems_written(0) + written
            tags = [
                (tag, self._position_of(tag.offset - start))
                for tag in self.get_tags_in_window(0, 0, items.size)
            ]
            used, made = self._convert(items, room[written:])
            for tag, position in tags:
                if tag.offset < start + used:
                    self.add_item_tag(
                        0, out_start + position, tag.key, self._value_of(tag), tag.srcid
                    )
            self.consume(0, used)
            self._unfinished = True
            written += made
        elif self._ending_is_due() and self._relay.nitems_written(0) == self.nitems_read(0):
            self._unfinished = False
            self._queued = self._ending()
        elif self._watch and not written:
            self._watch.changed.wait(_IDLE_SECONDS)
            self._watch.changed.clear()
        return written + self._dequeue(room[written:])
