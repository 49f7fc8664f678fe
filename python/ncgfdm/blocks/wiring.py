# SPDX-License-Identifier: GPL-3.0-or-later
"""A record of what a top block or a hier block has connected, which GNU Radio does not tell.

A flowgraph holds only the C++ half of a Python block, and crashes if the rest is collected. So
the record holds our blocks, and the hier blocks around them, for as long as they are connected.
Blocks go by their `unique_id()`, which is never used twice.
"""

import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gnuradio import gr


class Edge(NamedTuple):
    """A stream port is a number, and a message port is a name."""

    source: int
    output: int | str
    sink: int
    input: int | str


class Stream(NamedTuple):
    """One reader of a buffer, with the hier blocks between it and the writer taken out."""

    writer: Any
    output: int
    reader: Any
    input: int

    def unread(self) -> int:
        taken = self.reader.nitems_read(self.input)
        return int(self.writer.nitems_written(self.output) - taken)


_ours: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
_records: "weakref.WeakValueDictionary[int, Wiring]" = weakref.WeakValueDictionary()
#: Blocks that may have been connected in a way that we did not see, and so are never freed.
_unclaimed: dict[int, Any] = {}
_first_key = 0


def begin() -> None:
    """From now on every connection is seen. An older hier block may be connected already."""
    global _first_key
    none = gr.io_signature(0, 0, 0)
    _first_key = gr.hier_block2("ncgfdm", none, none).unique_id()


def offer(block: Any, connectable: Any) -> None:
    """One of our blocks has handed out its C++ half."""
    key = connectable.unique_id()
    _ours[key] = block
    if block._holder is None:  # we have never seen it connected
        _unclaimed[key] = block


def _nobody() -> None:
    return None


def holder_of(block: Any) -> "Wiring | None":
    holder: Wiring | None = block._holder and block._holder()
    return holder


def record_of(key: int) -> "Wiring | None":
    return _records.get(key)


class Run:
    """The state of a top block's scheduler."""

    def __init__(self) -> None:
        self.guard, self.locks, self.starts = threading.RLock(), 0, 0
        self.is_started = self.is_stopped = False
        # What the scheduler was last given. The record moves ahead of it with each connection.
        self.blocks: list[Any] = []
        self.hier_blocks: list[Any] = []
        self.streams: list[Stream] = []
        self.paused: list[Any] = []
        self.on_drop: object = None


class Wiring:
    """The container holds it, and so does the record of the container's own container."""

    def __init__(self, container: Any, key: int) -> None:
        self.key, self.container = key, weakref.ref(container)
        self.is_top = isinstance(container, gr.top_block)
        self._holder: Callable[[], Wiring | None] | None = None
        self.edges: set[Edge] = set()
        # GNU Radio's list of blocks that are connected whole. msg_connect adds to it as well,
        # and a hier block goes on running for as long as it is there.
        self._whole: list[int] = []
        self.halves: dict[int, Any] = {}  # the C++ blocks that are connected
        self._inner: dict[int, Wiring] = {}
        self._blocks: dict[int, Any] = {}
        self._kept: dict[int, Any] = {}  # the hier blocks that hold blocks of ours
        self.run = Run()
        _records[key] = self

    def root(self) -> "Wiring":
        holder = holder_of(self)
        return holder.root() if holder else self

    def blocks(self) -> list[Any]:
        """Ours, at any depth."""
        found = list(self._blocks.values())
        return found + [block for inner in list(self._inner.values()) for block in inner.blocks()]

    def holds_ours(self, key: int) -> bool:
        return key in self._blocks or key in self._kept

    def connect_whole(self, half: Any) -> None:
        if (key := self._add(half)) not in self._whole:
            self._whole.append(key)

    def connect(self, source: Any, output: int | str, sink: Any, input: int | str) -> None:
        edge = Edge(self._add(source), output, self._add(sink), input)
        self.edges.add(edge)
        if isinstance(output, str) and edge.sink not in self._whole:
            self._whole += [edge.source, edge.sink]

    def disconnect(self, source: Any, output: int | str, sink: Any, input: int | str) -> None:
        self.edges.discard(Edge(source.unique_id(), output, sink.unique_id(), input))
        self._release()

    def disconnect_whole(self, half: Any) -> None:
        """As GNU Radio does it: message edges stay, and so do those to our own ports."""
        if (key := half.unique_id()) in self._whole:
            self._whole.remove(key)
        else:
            self.edges = {
                edge
                for edge in self.edges
                if isinstance(edge.output, str)
                or key not in (edge.source, edge.sink)
                or self.key in (edge.source, edge.sink)
            }
        self._release()

    def disconnect_all(self) -> None:
        self.edges, self._whole = set(), []
        self._release()

    def survey(self) -> None:
        """The scheduler is about to be given this flowgraph."""
        run, tree = self.run, list(self._tree())
        for record in tree:  # a block may have been connected elsewhere since
            for member in (*record._blocks.values(), *record._inner.values()):
                member._holder = weakref.ref(record)
        run.blocks = self.blocks()
        run.hier_blocks = [kept for record in tree for kept in record._kept.values()]
        # Those within a hier block that is written in C++ cannot be seen.
        run.streams = [
            Stream(writer, edge.output, *reader)
            for record in (tree if run.blocks else ())
            for edge in list(record.edges)
            if isinstance(edge.output, int) and (writer := record._leaf(edge.source))
            for reader in record._readers(edge)
        ]

    def _tree(self) -> Iterator["Wiring"]:
        yield self
        for inner in list(self._inner.values()):
            yield from inner._tree()

    def _leaf(self, key: int) -> Any:
        return gr.cast_to_block_sptr(self.halves[key]) if key in self.halves else None

    def _readers(self, edge: Edge) -> Iterator[tuple[Any, int]]:
        beyond = holder_of(self) if edge.sink == self.key else self._inner.get(edge.sink)
        if beyond:
            for onward in list(beyond.edges):
                if (onward.source, onward.output) == (edge.sink, edge.input):
                    yield from beyond._readers(onward)
        elif reader := self._leaf(edge.sink):
            yield reader, int(edge.input)

    def _add(self, half: Any) -> int:
        key: int = half.unique_id()
        if key != self.key:
            self.halves[key] = half
            block, inner = _ours.get(key), _records.get(key)
            if block is not None:
                self._blocks[key], block._holder = block, weakref.ref(self)
            if inner:
                self._inner[key], inner._holder = inner, weakref.ref(self)
            if block is not None or (inner and inner.blocks()):
                self._keep()
            _unclaimed.pop(key, None)
        return key

    def _release(self) -> None:
        connected = {key for edge in self.edges for key in (edge.source, edge.sink)}
        connected |= self._inner.keys() & self._whole
        for key in self.halves.keys() - connected:
            del self.halves[key]
            for members in (self._blocks, self._inner):
                member = members.pop(key, None)
                if member is not None and holder_of(member) is self:
                    member._holder = _nobody
        self._keep()

    def _keep(self) -> None:
        self._kept = {
            key: inner.container() for key, inner in self._inner.items() if inner.blocks()
        }
        if holder := holder_of(self):
            holder._keep()
        elif self.key < _first_key and not self.is_top and self.blocks():
            _unclaimed[self.key] = self.container() or self
