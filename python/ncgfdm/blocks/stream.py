# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of the blocks that turn one complex stream into another of a different length."""

from typing import Any

from gnuradio import blocks, gr

from .._common.arrays import Samples
from .base import Block, never_raises


class StreamBlock(Block):
    """Queues the output that does not fit, so any block size works in any buffer.

    With `has_ending`, `_ending` is called when a finite stream runs out. The scheduler does not
    tell a Python block of that: it just stops it. So the input comes through a stock copy
    block, whose state can be read. Users see one block, since connect() is handed both.
    """

    def __init__(self, name: str, has_ending: bool) -> None:
        super().__init__(name, 1, 1)
        self._unfinished = False
        self._relay: Any = None
        if has_ending:
            size = gr.sizeof_gr_complex
            self._relay = blocks.copy(size)
            self._pair = gr.hier_block2(
                self.name(), gr.io_signature(1, 1, size), gr.io_signature(1, 1, size)
            )
            self._pair.connect(self._pair, self._relay, self.gateway, self._pair)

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
        return self._unfinished and self._relay is not None and self._relay.detail().done()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queued.size or self._ending_is_due() else 1]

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
        return written + self._dequeue(room[written:])
