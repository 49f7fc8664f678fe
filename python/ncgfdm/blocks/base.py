# SPDX-License-Identifier: GPL-3.0-or-later
"""What it takes for a Python block to be fast and safe under GNU Radio's scheduler."""

import ctypes
import functools
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pmt
from gnuradio import gr

from .._arrays import Samples

#: Waking a block costs as much as many thousands of samples, so buffers must hold many more.
BUFFER_ITEMS = 1 << 18
NOTHING = np.empty(0, np.complex64)

_Method = TypeVar("_Method", bound=Callable[..., Any])
_ownerless: set[object] = set()

_WRITABLE = 0x200
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)


def _view(capsule: object, count: int) -> Samples:
    return np.frombuffer(
        _memory_at(_capsule_address(capsule, None), 8 * count, _WRITABLE), np.complex64
    )


class Block(gr.basic_block):
    """A block of complex streams that stays alive while it is connected, logs without flooding,
    and gets large buffers on both sides with no tuning by the user."""

    def __init__(
        self, name: str, inputs: int, outputs: int, buffer_items: int = BUFFER_ITEMS
    ) -> None:
        super().__init__(
            name=f"ncgfdm_{name}", in_sig=[np.complex64] * inputs, out_sig=[np.complex64] * outputs
        )
        self._log = gr.logger(self.alias())
        self._warnings: Counter[str] = Counter()
        self._buffer_items = buffer_items
        self._queued = NOTHING  # output that did not fit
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
        return True

    def stop(self) -> bool:
        self._ask_for_input_buffer()
        return True

    def to_basic_block(self) -> Any:
        """A flowgraph holds only the C++ half of a Python block, and crashes if the rest is
        collected. connect() calls this, so the block can tie itself to the caller's life."""
        frame: Any = sys._getframe(1)
        while frame and not isinstance(frame.f_locals.get("self"), gr.hier_block2):
            frame = frame.f_back
        if (
            frame
            and frame.f_code.co_name == "wrapped"
            and isinstance(frame.f_locals["self"], gr.top_block)
        ):
            vars(frame.f_locals["self"]).setdefault("_ncgfdm_blocks", set()).add(self)
        else:  # a hier block's own Python half may be collected too
            _ownerless.add(self)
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
        """GNU Radio's own version defines a new class for every array on every call. That, and
        collecting those classes, is most of what a call costs."""
        return self.general_work(
            list(map(_view, inputs, ninput_items)),
            [_view(output, noutput_items) for output in outputs],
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
