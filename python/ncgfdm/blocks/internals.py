# SPDX-License-Identifier: GPL-3.0-or-later
"""All that leans on GNU Radio's internals. Where a release differs, the stock path is taken."""

import contextlib
import ctypes
import functools
import sys
import weakref
from typing import Any, Protocol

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
_ownerless: set[object] = set()


def view(capsule: object, count: int, kind: "np.dtype[Any]") -> Array:
    """Of a buffer that the scheduler hands over. GNU Radio's own way defines a new class for
    every array on every call, and that is most of what a call costs."""
    return np.frombuffer(
        _memory_at(_capsule_address(capsule, None), kind.itemsize * count, _WRITABLE), kind
    )


def buffer_fill(block: Any) -> tuple[float, int]:
    """(the share of its input buffer that it has yet to read, the items of its output that are
    still unread). Only the performance counters tell Python these. Without them both are 0."""
    with contextlib.suppress(AttributeError, TypeError):
        detail = block.detail()
        detail.stop_perf_counters(0, 0)
        waiting = detail.pc_input_buffers_full(0) if detail.ninputs() else 0
        unread = (
            detail.pc_output_buffers_full(0) * block.max_output_buffer(0)
            if detail.noutputs()
            else 0
        )
        return waiting, max(round(unread) - 1, 0)
    return 0, 0


class Watcher(Protocol):
    """Is told what happens to a flowgraph. A block itself only hears "stop" and "start"."""

    def before_lock(self, blocks: list[Any]) -> None: ...
    def after_lock(self, blocks: list[Any]) -> None: ...
    def at_rest(self, blocks: list[Any]) -> None: ...
    def after_unlock(self, blocks: list[Any]) -> None: ...


class _Family:
    """What a top block or a hier block holds of ours."""

    def __init__(self, watcher: Watcher) -> None:
        self.watcher, self.locks = watcher, 0
        self.members: set[Any] = set()
        self.parent: weakref.ref[_Family] | None = None

    def root(self) -> "_Family":
        parent = self.parent() if self.parent else None
        return parent.root() if parent else self

    def blocks(self) -> list[Any]:
        found: list[Any] = []
        for member in list(self.members):
            inner = vars(member).get("_ncgfdm")
            found += inner.blocks() if inner else [member]
        return found


@functools.cache
def _watched(kind: type) -> type:
    """A subclass that reports to its family. Unlike wrappers on the instance, it makes no cycle,
    so a flowgraph is still freed the moment that it is dropped."""

    def call(self: Any, name: str, *arguments: Any, **keywords: Any) -> Any:
        own = getattr(kind, name, None)
        return (
            own(self, *arguments, **keywords)
            if own
            else getattr(self._impl, name)(*arguments, **keywords)
        )

    def lock(self: Any) -> None:
        root = self._ncgfdm.root()
        root.locks += 1
        if root.locks == 1:
            root.watcher.before_lock(root.blocks())
        try:
            call(self, "lock")
        finally:
            root.watcher.after_lock(root.blocks())

    def unlock(self: Any) -> None:
        root = self._ncgfdm.root()
        last, root.locks = root.locks == 1, max(root.locks - 1, 0)
        if last:
            root.watcher.at_rest(root.blocks())
        try:
            call(self, "unlock")
        finally:
            if last:
                root.watcher.after_unlock(root.blocks())

    def wait(self: Any) -> Any:
        result = call(self, "wait")
        self._ncgfdm.watcher.at_rest(self._ncgfdm.blocks())
        return result

    def to_basic_block(self: Any) -> Any:
        tie_to_caller(self, self._ncgfdm.watcher)
        return call(self, "to_basic_block")

    last: Any = wait if issubclass(kind, gr.top_block) else to_basic_block
    methods = {method.__name__: method for method in (lock, unlock, last)}
    return type(kind.__name__, (kind,), {**methods, "__module__": kind.__module__})


def _family_of(container: Any, watcher: Watcher) -> _Family:
    if "_ncgfdm" not in vars(container):
        vars(container)["_ncgfdm"] = _Family(watcher)
        with contextlib.suppress(TypeError):
            container.__class__ = _watched(container.__class__)
        if not isinstance(container, gr.top_block):
            _ownerless.add(container)  # until it is seen to be connected: it may be already
    family: _Family = vars(container)["_ncgfdm"]
    return family


def tie_to_caller(member: Any, watcher: Watcher) -> None:
    """A flowgraph holds only the C++ half of a Python block, and crashes if the rest is collected.
    connect() calls to_basic_block(), so from there a block can tie itself to the caller's life."""
    frame: Any = sys._getframe(1)
    while frame and not (
        frame.f_code.co_name == "wrapped" and isinstance(frame.f_locals.get("self"), gr.hier_block2)
    ):
        frame = frame.f_back
    if frame is None:
        _ownerless.add(member)
    elif (container := frame.f_locals["self"]) is not member:
        family = _family_of(container, watcher)
        family.members.add(member)
        if inner := vars(member).get("_ncgfdm"):
            inner.parent = weakref.ref(family)
            _ownerless.discard(member)
