# SPDX-License-Identifier: GPL-3.0-or-later
"""What it takes for a Python block to be fast and safe under GNU Radio's scheduler."""

import functools
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pmt
from gnuradio import gr

from .._common.arrays import Samples
from . import hooks, internals, wiring

#: Waking a block costs as much as many thousands of samples, so buffers must hold many more.
BUFFER_ITEMS = 1 << 18
NOTHING = np.empty(0, np.complex64)
DONE = -1

_Method = TypeVar("_Method", bound=Callable[..., Any])
#: The blocks that a scheduler's thread may call, whatever has become of their flowgraphs.
_scheduled: set["Block"] = set()

hooks.install()


class Block(gr.basic_block):
    """A block that stays alive while it is connected, logs without flooding, tells a lock from
    a stop, and gets large buffers on both sides with no tuning by the user."""

    #: Its output goes on even while it is paused.
    _never_quiet = False
    #: Its inputs are antennas, of which it must always take equally many samples.
    _reads_in_step = False

    def __init__(
        self,
        name: str,
        inputs: int,
        outputs: int,
        buffer_items: int = BUFFER_ITEMS,
        kind: type = np.complex64,
    ) -> None:
        super().__init__(name=f"ncgfdm_{name}", in_sig=[kind] * inputs, out_sig=[kind] * outputs)
        self._kind: np.dtype[Any] = np.dtype(kind)
        self._ports = inputs, outputs
        self._log = internals.logger(self.alias())
        self._warnings: Counter[str] = Counter()
        self._buffer_items = buffer_items
        self._queued = NOTHING  # output that did not fit
        self._running = self._has_run = False
        self._holder: Callable[[], wiring.Wiring | None] | None = None
        # From just before a lock until the block runs again, and from the lock itself.
        self._paused, self._locked = False, threading.Event()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(outputs):
            self.set_min_output_buffer(port, buffer_items)
        self._ask_for_input_buffer()

    def _ask_for_input_buffer(self) -> None:
        # The only say that a block has in its input buffer: the flowgraph makes it twice the
        # block's decimation. start() takes the claim back before the scheduler acts on it.
        self.set_relative_rate(1, self._buffer_items // 2)

    def _before_start(self) -> None:
        """GNU Radio 3.10.5 notes the buffer that it granted as a limit. At the next start it would
        take that for the user's, and grant its small default."""
        for port in range(self._ports[1]):
            if self._has_run and self.max_output_buffer(port) >= self._buffer_items:
                self.set_max_output_buffer(port, -1)

    def set_blkd_input_timer_value(self, milliseconds: int) -> None:
        """How long the scheduler lets the block idle before it calls it again."""
        try:
            self.gateway.set_blkd_input_timer_value(milliseconds)
        except AttributeError:
            internals.fall_back("set_blkd_input_timer_value", "an idle source wakes more slowly")

    def start(self) -> bool:
        _scheduled.add(self)
        if self._flowgraph_run() is None:
            internals.fall_back(
                internals.LOCK_NOTICE, "a lock counts as a stop, and can cost packets"
            )
        self.set_relative_rate(1, 1)
        self._begin(resumed=self._paused)
        self._running, self._has_run, self._paused = True, True, False
        return True

    def stop(self) -> bool:
        self._ask_for_input_buffer()
        if not self._paused:
            self._end()
        self._running = False
        _scheduled.discard(self)
        return True

    def _flowgraph_run(self) -> wiring.Run | None:
        holder = wiring.holder_of(self)
        return top.run if holder and (top := holder.root()).is_top else None

    def _has_ended(self) -> bool:
        """For `stop`: whether its stream has run out, as against a lock or a stop by the user."""
        if internals.shows_done(self):
            return bool(self.detail().done())
        run = self._flowgraph_run()
        return not self._paused and not (run and run.is_stopped)

    def _begin(self, resumed: bool) -> None:
        """The flowgraph starts, or goes on after a lock."""

    def _end(self) -> None:
        """The block has stopped, and not for a lock."""

    def _settle(self) -> None:
        """No block is running, and the buffers are about to be emptied."""

    def _pause(self) -> None:
        self._locked.clear()
        self._paused = True

    def _resume(self) -> None:
        """After an unlock. A block that is still paused was not started again."""
        was_paused, self._paused = self._paused, False
        if was_paused and not self._running and self._has_run:
            self._end()

    def _has_sent(self) -> bool:
        return False

    def _is_drained(self) -> bool:
        return True

    def _taken(self) -> int:
        """A count that grows while its stream moves."""
        inputs, outputs = self._ports
        if outputs:
            return int(self.nitems_written(0) - self._buffer_fill()[1])
        return int(self.nitems_read(0)) if inputs else 0

    def _buffer_fill(self) -> tuple[float, int]:
        """(the share of its input buffer that it has yet to read, the most unread items of any
        output)."""
        share, unread = internals.buffer_fill(self)
        if share is not None and unread is not None and (self._ports[1] < 2 or not self._has_run):
            return share, unread
        run, key = self._flowgraph_run(), self.unique_id()
        streams = run.streams if run else []
        before = [stream.unread() for stream in streams if stream.reader.unique_id() == key]
        after = [stream.unread() for stream in streams if stream.writer.unique_id() == key]
        share = max(before, default=0) / self._buffer_items if share is None else share
        return share, max([unread or 0, *after])

    def to_basic_block(self) -> Any:
        wiring.offer(self, connectable := self._connectable())
        return connectable

    def _connectable(self) -> Any:
        return self.gateway.to_basic_block()

    def handle_general_work(self, *arguments: Any) -> Any:
        kind = self._kind
        try:
            room, counts, inputs, outputs = arguments
            input_items = [
                internals.view(item, count, kind)
                for item, count in zip(inputs, counts, strict=True)
            ]
            output_items = [internals.view(output, room, kind) for output in outputs]
        except (TypeError, ValueError):
            internals.fall_back("buffers in the form that we know", "each call costs more")
            return super().handle_general_work(*arguments)
        return self.general_work(input_items, output_items)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def _dequeue(self, room: Samples) -> int:
        count = min(room.size, self._queued.size)
        if count:
            room[:count], self._queued = self._queued[:count], self._queued[count:]
        return count

    def _tag_outputs(self, position: int, *tag: Any) -> None:
        for port in range(self._ports[1]):
            self.add_item_tag(port, position, *tag)

    def _is_heard(self, port: Any) -> bool:
        """Whether anything is connected to a message output."""
        return not pmt.is_null(self.message_subscribers(port))

    def _warn(self, kind: str, text: str) -> None:
        """Logs the first few of each kind, and then ever fewer."""
        self._warnings[kind] += 1
        count = self._warnings[kind]
        if count <= 4 or count & (count - 1) == 0:
            text = internals.escaped(text)
            self._log.warn(text if count <= 4 else f"{text} ({count} times so far)")


def never_raises(work: _Method) -> _Method:
    """For general_work: an exception would kill the thread and hang the flowgraph. This logs it
    and skips the input that caused it."""

    @functools.wraps(work)
    def guarded(self: Block, input_items: list[Any], output_items: list[Any]) -> int:
        try:
            return int(work(self, input_items, output_items))
        except Exception as error:
            self._warn("fault", f"skipped some input after an error: {error!r}")
            counts = [len(items) for items in input_items]
            for port, count in enumerate(counts):
                self.consume(port, min(counts) if self._reads_in_step else count)
            return 0

    return cast(_Method, guarded)
