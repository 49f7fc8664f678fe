# SPDX-License-Identifier: GPL-3.0-or-later
"""What we use of GNU Radio that not every release has. Each lack is logged once."""

import contextlib
import ctypes
import logging
from typing import Any

import numpy as np
from gnuradio import gr

from .._common.arrays import Array

_WRITABLE = 0x200
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)

#: What this process has had to do without, and what it does instead.
fallbacks: dict[str, str] = {}
#: The one lack that costs packets.
LOCK_NOTICE = "notice of this flowgraph's locks"


class _PythonLogger:
    def __init__(self, name: str) -> None:
        log = logging.getLogger(name)
        self.info, self.warn = log.info, log.warning


def logger(name: str) -> Any:
    """It has `info` and `warn`."""
    if hasattr(gr, "logger"):
        return gr.logger(name)
    fall_back("gr.logger", "messages go to Python's logging")
    return _PythonLogger(name)


def escaped(text: str) -> str:
    """The logger reads braces as fields."""
    return text.replace("{", "(").replace("}", ")")


def fall_back(lacking: str, instead: str) -> None:
    if lacking not in fallbacks:
        fallbacks[lacking] = instead
        logger("ncgfdm").warn(f"GNU Radio gives us no {lacking}, so {instead}")


def view(capsule: object, count: int, kind: "np.dtype[Any]") -> Array:
    """Of a buffer that the scheduler hands over. GNU Radio's own way defines a new class for
    every array on every call, and that is most of what a call costs."""
    return np.frombuffer(
        _memory_at(_capsule_address(capsule, None), kind.itemsize * count, _WRITABLE), kind
    )


def shows_done(block: Any) -> bool:
    """Whether `block.detail().done()` will work. GNU Radio's main branch has no block_detail."""
    with contextlib.suppress(AttributeError, TypeError):
        block.detail()
        if gr.block_detail.done:
            return True
    fall_back("block_detail", "the end of a stream is inferred from how its blocks stop")
    return False


def buffer_fill(block: Any) -> tuple[float | None, int | None]:
    """(the share of its input buffer that it has yet to read, the items of its output that are
    still unread), from the performance counters. Each is None where they do not tell."""
    try:
        if (detail := block.detail()) is None:  # it has never run
            return 0, 0
        detail.stop_perf_counters(0, 0)
        waiting = detail.pc_input_buffers_full(0) if detail.ninputs() else 0
        if not detail.noutputs():
            return waiting, 0
        share, size = detail.pc_output_buffers_full(0), block.max_output_buffer(0)
    except (AttributeError, TypeError):
        fall_back("performance counters", "a buffer's fill is taken from its readers' counts")
        return None, None
    # GNU Radio 3.10.5 notes the buffer's size there, and 3.10.12 leaves it at −1.
    return waiting, max(round(share * size) - 1, 0) if size > 0 else None
