# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets us see a flowgraph being connected, locked and stopped. A block itself only ever hears
"start" and "stop", and GNU Radio has no callback for the rest.

So importing the module wraps those methods of GNU Radio's own classes, once. Each wrapper calls
the method that it wraps. The user's classes and objects stay as they are, but for the attribute
that holds the record, and a flowgraph with none of our blocks is only recorded.
"""

import contextlib
import functools
import itertools
import threading
import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from . import life_cycle, wiring
from .wiring import Wiring, record_of

_Call = Callable[..., Any]
_RECORD = "_ncgfdm_wiring"
# Arguments that make no sense are for GNU Radio to refuse, in its own words.
_NONSENSE = AttributeError, LookupError, RuntimeError, TypeError, ValueError


def _record(container: Any) -> Wiring:
    own = vars(container)
    if _RECORD not in own:
        own[_RECORD] = Wiring(container, container._impl.unique_id())
        # From 3.10.6 on, a container takes its own copies of these as it is made.
        for name in ("lock", "unlock", "disconnect_all"):
            if getattr(own.get(name), "__self__", None) is container._impl:
                own[name] = getattr(container._impl, name)
    record: Wiring = own[_RECORD]
    return record


def _half(block: Any) -> Any:
    if isinstance(block, gr.hier_block2):
        _record(block)  # it may be filled later
    return block.to_basic_block()


def _stream_ends(points: tuple[Any, ...]) -> list[tuple[Any, int]]:
    pairs = [(point, 0) if hasattr(point, "to_basic_block") else point for point in points]
    return [(_half(pair[0]), int(pair[1])) for pair in pairs]


def _message_ends(
    src: Any, srcport: Any, dst: Any = None, dstport: Any = None
) -> tuple[Any, str, Any, str]:
    if dst is None and dstport is None:
        (src, srcport), (dst, dstport) = src, srcport
    return _half(src), str(srcport), _half(dst), str(dstport)


def _note_streams(points: tuple[Any, ...], whole: _Call, edge: _Call) -> None:
    ends = _stream_ends(points)
    if len(ends) == 1:
        whole(ends[0][0])
    for source, sink in itertools.pairwise(ends):
        edge(*source, *sink)


# A connection is recorded before it is made, and forgotten after it is undone. Should GNU Radio
# refuse either half-way, a block is held too long, and never too briefly.


def _connect(call: _Call, container: Any, *points: Any) -> None:
    with contextlib.suppress(*_NONSENSE):
        record = _record(container)
        _note_streams(points, record.connect_whole, record.connect)
    call(container, *points)


def _msg_connect(call: _Call, container: Any, *ends: Any, **named: Any) -> None:
    with contextlib.suppress(*_NONSENSE):
        _record(container).connect(*_message_ends(*ends, **named))
    call(container, *ends, **named)


def _disconnect(call: _Call, container: Any, *points: Any) -> None:
    call(container, *points)
    record = _record(container)
    _note_streams(points, record.disconnect_whole, record.disconnect)


def _msg_disconnect(call: _Call, container: Any, *ends: Any, **named: Any) -> None:
    call(container, *ends, **named)
    _record(container).disconnect(*_message_ends(*ends, **named))


def _disconnect_all(call: _Call, half: Any) -> None:
    record = record_of(half.unique_id())
    # GNU Radio would leave the subscriptions, and a message to a block that is gone raises.
    for edge in list(record.edges) if record else ():
        if record and isinstance(edge.output, str) and record.holds_ours(edge.sink):
            source, sink = record.halves.get(edge.source, half), record.halves[edge.sink]
            with contextlib.suppress(RuntimeError, ValueError):
                half.primitive_msg_disconnect(source, edge.output, sink, edge.input)
    call(half)
    if record:
        record.disconnect_all()


def _top_around(half: Any) -> Any:
    """The top block that a container is, or is in. None if we know of none."""
    record = record_of(half.unique_id())
    return root.container() if record and (root := record.root()).is_top else None


def _lock(call: _Call, half: Any) -> None:
    if (top := _top_around(half)) is None:
        call(half)
    else:
        life_cycle.lock(_record(top), lambda: _stock["top_block_pb.lock"](top._impl))


def _unlock(call: _Call, owner: Any) -> None:
    if (top := _top_around(getattr(owner, "_impl", owner))) is None:
        call(owner)
    else:
        # A hier block's own unlock keeps the GIL, which Python blocks need in order to restart.
        life_cycle.unlock(_record(top), lambda: _stock["top_block.unlock"](top))
        _halt_when_dropped(top)


def _halt(half: Any) -> None:
    """The destructor would wait for the threads with the GIL held, which they need to end."""
    gr.top_block_stop_unlocked(half)
    with contextlib.suppress(RuntimeError):  # which says that it is not locked, or no longer
        while True:
            gr.top_block_unlock_unlocked(half)
    gr.top_block_wait_unlocked(half)


def _halt_from_any_thread(half: Any) -> None:
    """The collector may run in one of the flowgraph's own threads, which cannot wait for itself."""
    if threading.get_ident() == threading.main_thread().ident:
        _halt(half)
    else:
        threading.Thread(target=_halt, args=[half], daemon=False).start()


def _halt_when_dropped(top: Any) -> None:
    run = _record(top).run
    if run.blocks and run.on_drop is None:
        run.on_drop = finalizer = weakref.finalize(top, _halt_from_any_thread, top._impl)
        finalizer.atexit = False


def _around(event: Callable[[Wiring, Callable[[], None]], None]) -> _Call:
    def wrapper(call: _Call, top: Any, *arguments: Any, **named: Any) -> None:
        event(_record(top), lambda: call(top, *arguments, **named))
        _halt_when_dropped(top)

    return wrapper


_WRAPPERS: dict[str, _Call] = {
    "hier_block2.connect": _connect,
    "hier_block2.msg_connect": _msg_connect,
    "hier_block2.disconnect": _disconnect,
    "hier_block2.msg_disconnect": _msg_disconnect,
    # The C++ classes' methods, since an override of `lock` can only call `self._impl.lock()`.
    "hier_block2_pb.disconnect_all": _disconnect_all,
    "hier_block2_pb.lock": _lock,
    "hier_block2_pb.unlock": _unlock,
    "top_block_pb.lock": _lock,
    "top_block_pb.unlock": _unlock,
    "top_block.unlock": _unlock,
    "top_block.start": _around(life_cycle.start),
    "top_block.stop": _around(life_cycle.stop),
    "top_block.wait": _around(life_cycle.wait),
}
_stock: dict[str, _Call] = {}


def _wrapped(wrapper: _Call, call: _Call) -> _Call:
    @functools.wraps(call)
    def method(*arguments: Any, **named: Any) -> Any:
        return wrapper(call, *arguments, **named)

    return method


def install() -> None:
    """All of them or none, since half of them would pause blocks and never resume them."""
    places = {path: path.split(".") for path in _WRAPPERS}
    if _stock or not all(hasattr(getattr(gr, kind, None), name) for kind, name in places.values()):
        return
    wiring.begin()
    _stock.update({path: getattr(getattr(gr, kind), name) for path, (kind, name) in places.items()})
    for path, (kind, name) in places.items():
        setattr(getattr(gr, kind), name, _wrapped(_WRAPPERS[path], _stock[path]))
