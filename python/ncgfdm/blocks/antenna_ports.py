# SPDX-License-Identifier: GPL-3.0-or-later
"""The bases of the blocks that have a stream port for each antenna."""

from typing import Any

from gnuradio import blocks, gr

from .._common.arrays import Samples
from . import internals
from .base import BUFFER_ITEMS, Block, never_raises
from .stream import _IDLE_SECONDS, StreamBlock, _EndWatch


class AntennaBlock(Block):
    """Each output gets a large buffer, and counts as read only as far as all of them are."""

    def __init__(
        self, name: str, inputs: int, outputs: int, buffer_items: int = BUFFER_ITEMS
    ) -> None:
        Block.__init__(self, name, inputs, outputs, buffer_items)
        for port in range(1, outputs):
            self.set_min_output_buffer(port, buffer_items)

    def _before_start(self) -> None:
        super()._before_start()
        for port in range(1, self._ports[1]):
            if self._has_run and self.max_output_buffer(port) >= self._buffer_items:
                self.set_max_output_buffer(port, -1)

    def _buffer_fill(self) -> tuple[float, int]:
        share, unread = super()._buffer_fill()
        if self._ports[1] > 1 and self._has_run and (run := self._flowgraph_run()):
            key = self.unique_id()
            others = [out for out in run.streams if out.output and out.writer.unique_id() == key]
            unread = max([unread, *(stream.unread() for stream in others)])
        return share, unread

    def _tag(self, position: int, *tag: Any) -> None:
        for port in range(self._ports[1]):
            self.add_item_tag(port, position, *tag)


class AntennaStreamBlock(AntennaBlock, StreamBlock):
    """A `StreamBlock` whose ports move in step. Its stream ends with its shortest input, and
    every output has the tags of all inputs. Its queue has a column for each output."""

    _reads_in_step = True

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__(name, inputs, outputs)
        size = gr.sizeof_gr_complex
        self._unfinished = False
        self._relays = [blocks.copy(size) for _ in range(inputs)]
        self._pair = gr.hier_block2(
            self.name(), *(gr.io_signature(count, count, size) for count in (inputs, outputs))
        )
        self._watches: list[_EndWatch] = []
        for port, relay in enumerate(self._relays):
            self._pair.connect((self._pair, port), relay, (self.gateway, port))
            if not internals.shows_done(relay):
                self._watches.append(watch := _EndWatch(self))
                watch.changed = self._watches[0].changed
                self._pair.connect(relay, watch)
        for port in range(outputs):
            self._pair.connect((self.gateway, port), (self._pair, port))

    def _connectable(self) -> Any:
        return self._pair.to_basic_block()

    def _convert_rows(self, rows: list[Samples]) -> tuple[int, Samples]:
        """Returns (the items that it used of each input, what they gave)."""
        raise NotImplementedError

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
        count, used = min(items.size for items in input_items), 0
        written = self._write(output_items, 0)
        if not count and not self._queued.size:
            if self._ending_is_due():
                self._unfinished, self._queued = False, self._ending()
                return written + self._write(output_items, written)
            if self._watches and not written:
                self._watches[0].changed.wait(_IDLE_SECONDS)
                self._watches[0].changed.clear()
        tags = self._tags_among(count) if count and not self._queued.size else []
        while used < count and not self._queued.size:
            places = [self._position_of(index - used) for index, _ in tags]
            taken, self._queued = self._convert_rows([items[used:count] for items in input_items])
            used, start = used + taken, self.nitems_written(0) + written
            for (index, tag), place in zip(tags, places, strict=True):
                if index < used:
                    self._tag(start + place, tag.key, tag.value, tag.srcid)
            tags = [(index, tag) for index, tag in tags if index >= used]
            self._unfinished = True
            written += self._write(output_items, written)
        self.consume_each(used)
        return written

    def _tags_among(self, count: int) -> list[tuple[int, Any]]:
        """With their places in the input. What several inputs have alike is there once."""
        found: dict[object, tuple[int, Any]] = {}
        for port in range(self._ports[0]):
            for order, tag in enumerate(self.get_tags_in_window(port, 0, count)):
                index = tag.offset - self.nitems_read(port)
                name = order if self._ports[0] == 1 else (index, str(tag.key), str(tag.value))
                found.setdefault(name, (index, tag))
        return list(found.values())

    def _write(self, rooms: list[Samples], start: int) -> int:
        count = min(rooms[0].size - start, len(self._queued))
        if count:
            for room, samples in zip(rooms, self._queued.T, strict=True):
                room[start : start + count] = samples[:count]
            self._queued = self._queued[count:]
        return count
