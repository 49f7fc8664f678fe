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
from . import internals
from .life_cycle import LifeCycle

#: Waking a block costs as much as many thousands of samples, so buffers must hold many more.
BUFFER_ITEMS = 1 << 18
NOTHING = np.empty(0, np.complex64)
DONE = -1

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Block(gr.basic_block):
    """A block that stays alive while it is connected, logs without flooding, tells a lock from
    a stop, and gets large buffers on both sides with no tuning by the user."""

    #: Its output goes on even while it is paused.
    _never_quiet = False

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
        self._log = gr.logger(self.alias())
        self._warnings: Counter[str] = Counter()
        self._buffer_items = buffer_items
        self._queued = NOTHING  # output that did not fit
        self._running = False
        # From just before a lock until the block runs again, and from the lock itself.
        self._paused, self._locked = False, threading.Event()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if outputs:
            self.set_min_output_buffer(0, buffer_items)
        self._ask_for_input_buffer()

    def _ask_for_input_buffer(self) -> None:
        # The only say that a block has in its input buffer: the flowgraph makes it twice the
        # block's decimation. start() takes the claim back before the scheduler acts on it.
        self.set_relative_rate(1, self._buffer_items // 2)

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        self._begin(resumed=self._paused)
        self._running, self._paused = True, False
        return True

    def stop(self) -> bool:
        self._ask_for_input_buffer()
        if not self._paused:
            self._end()
        self._running = False
        return True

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
        if was_paused and not self._running and self.detail() is not None:
            self._end()

    def _has_sent(self) -> bool:
        return False

    def _is_drained(self) -> bool:
        return True

    def _taken(self) -> int:
        """A count that grows while its stream moves."""
        inputs, outputs = self._ports
        if outputs:
            return int(self.nitems_written(0) - internals.buffer_fill(self)[1])
        return int(self.nitems_read(0)) if inputs else 0

    def to_basic_block(self) -> Any:
        internals.tie_to_caller(self, LifeCycle())
        return self._connectable()

    def _connectable(self) -> Any:
        return self.gateway.to_basic_block()

    def handle_general_work(
        self,
        noutput_items: int,
        ninput_items: list[int],
        inputs: list[object],
        outputs: list[object],
    ) -> Any:
        kind = self._kind
        return self.general_work(
            [
                internals.view(item, count, kind)
                for item, count in zip(inputs, ninput_items, strict=True)
            ],
            [internals.view(output, noutput_items, kind) for output in outputs],
        )

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def _dequeue(self, room: Samples) -> int:
        count = min(room.size, self._queued.size)
        if count:
            room[:count], self._queued = self._queued[:count], self._queued[count:]
        return count

    def _is_heard(self, port: Any) -> bool:
        """Whether anything is connected to a message output."""
        return not pmt.is_null(self.message_subscribers(port))

    def _warn(self, kind: str, text: str) -> None:
        """Logs the first few of each kind, and then ever fewer."""
        self._warnings[kind] += 1
        count = self._warnings[kind]
        if count <= 4 or count & (count - 1) == 0:
            text = text.replace("{", "(").replace("}", ")")  # the logger reads braces as fields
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
            for port, items in enumerate(input_items):
                self.consume(port, len(items))
            return 0

    return cast(_Method, guarded)
