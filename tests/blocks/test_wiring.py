# SPDX-License-Identifier: GPL-3.0-or-later
"""However a user builds a flowgraph, a lock loses nothing, and what is disconnected is freed."""

import gc
import random
import time
import weakref

import numpy as np
import pytest
from gnuradio import blocks, gr, ncgfdm
from PyQt5 import QtCore

from support import flowgraphs as fg

LINK = ncgfdm.Link.preset("hackrf")
PAYLOADS = [bytes([number]) * 1500 for number in range(60)]


def hier(inputs, outputs):
    return gr.hier_block2("users", *(gr.io_signature(n, n, 8 * n) for n in (inputs, outputs)))


def around(block, inputs, outputs):
    outer = hier(inputs, outputs)
    outer.connect(*[outer] * inputs, block, *[outer] * outputs)
    return outer


class Overriding(gr.top_block):
    def __init__(self):
        super().__init__()
        self.calls = []

    def lock(self):
        self.calls.append("lock")
        self._impl.lock()  # GNU Radio has no lock for super() to find

    def unlock(self):
        self.calls.append("unlock")
        gr.top_block.unlock(self)

    def wait(self):
        self.calls.append("wait")
        super().wait()


class Generated(gr.top_block, QtCore.QObject):
    """As GRC writes it, where the second base is a QWidget."""

    def __init__(self):
        gr.top_block.__init__(self, "generated", catch_exceptions=True)
        QtCore.QObject.__init__(self)


def flat(top, tx, throttle, rx):
    top.connect(tx, throttle, rx)
    return top


def nested(top, tx, throttle, rx):
    top.connect(around(around(tx, 0, 1), 0, 1), throttle, around(around(rx, 1, 0), 1, 0))
    return top


def locked_from_inside(top, tx, throttle, rx):
    inner = around(rx, 1, 0)
    top.connect(tx, throttle, around(inner, 1, 0))
    return inner


def filled_later(top, tx, throttle, rx):
    source, sink = hier(0, 1), hier(1, 0)
    top.connect(around(source, 0, 1), throttle, sink)
    gc.collect()
    source.connect(tx, source)
    sink.connect(sink, rx)
    return top


def behind_stock_blocks(top, tx, throttle, rx):
    """Bursts wait in a buffer that none of our blocks touches."""
    first = blocks.copy(8)
    first.set_min_output_buffer(1 << 18)
    top.connect(tx, first, throttle, rx)
    return top


@pytest.mark.parametrize(
    ("kind", "wire"),
    [
        (Overriding, flat),
        (Generated, nested),
        (gr.top_block, locked_from_inside),
        (gr.top_block, filled_later),
        (gr.top_block, behind_stock_blocks),
    ],
)
def test_a_lock_loses_nothing_and_leaves_the_users_class_alone(kind, wire):
    top, tx, heard = kind(), ncgfdm.transmitter(LINK), []
    rx = ncgfdm.receiver(LINK, on_packet=lambda data, _: heard.append(data))
    lockable = wire(top, tx, blocks.throttle(8, 4e6), rx)
    del rx
    gc.collect()
    assert all(map(tx.send, PAYLOADS[:-1]))
    top.start()
    fg.wait_until(lambda: heard)
    lockable.lock()
    assert tx.send(PAYLOADS[-1])
    lockable.unlock()
    tx.finish()
    fg.wait(top)
    assert heard == PAYLOADS
    assert type(top) is kind
    assert kind is not Overriding or top.calls == ["lock", "unlock", "wait"]


def test_a_flowgraph_that_is_older_than_the_import():
    script = """
import gc, time
from gnuradio import blocks, gr
top, throttle = gr.top_block(), blocks.throttle(8, 4e6)
sink = gr.hier_block2("sink", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
top.connect(throttle, sink)
from gnuradio import ncgfdm
link, heard = ncgfdm.Link.preset("hackrf"), []
tx = ncgfdm.transmitter(link)
top.connect(tx, throttle)
sink.connect(sink, ncgfdm.receiver(link, on_packet=lambda data, _: heard.append(data)))
del sink
gc.collect()
top.start()
top.lock()
assert tx.send(b"while locked")
top.unlock()
tx.finish()
top.wait()
print(heard)
"""
    assert fg.run_python(script).stdout.splitlines()[-1] == "[b'while locked']"


def is_freed(*references):
    gc.collect()
    return not any(reference() is not None for reference in references)


SINKS = {
    "receiver": lambda: ncgfdm.receiver(LINK),
    "hier": lambda: around(ncgfdm.receiver(LINK), 1, 0),
    "nested": lambda: around(around(ncgfdm.receiver(LINK), 1, 0), 1, 0),
}
REMOVALS = {
    "edge": lambda top, source, sink: top.disconnect(source, sink),
    "ports": lambda top, source, sink: top.disconnect((source, 0), (sink, 0)),
    "block": lambda top, source, sink: top.disconnect(sink),
    "all": lambda top, source, sink: top.disconnect_all(),
}


@pytest.mark.parametrize("removal", REMOVALS)
@pytest.mark.parametrize("kind", SINKS)
def test_what_is_disconnected_is_freed_once_the_scheduler_is_done_with_it(kind, removal):
    top, source, sink = gr.top_block(), ncgfdm.transmitter(LINK), SINKS[kind]()
    top.connect(source, sink)
    top.start()
    REMOVALS[removal](top, source, sink)  # with no lock, it runs on
    sink = weakref.ref(sink)
    assert not is_freed(sink)
    top.lock()
    top.connect(source, blocks.null_sink(8))
    top.unlock()
    assert is_freed(sink)
    assert source.send(b"the rest runs on")
    source.finish()
    fg.wait(top)


@pytest.mark.parametrize("removal", ["msg_disconnect", "disconnect_all"])
def test_a_listener_is_freed_and_gets_no_more_messages(removal):
    heard, tx, relay = [], ncgfdm.transmitter(LINK), ncgfdm.transmitter(LINK)
    rx = ncgfdm.receiver(LINK, on_packet=lambda data, _: heard.append(data))
    top, sink = fg.connected(tx, rx), blocks.null_sink(8)
    top.msg_connect(rx, "pdus", relay, "pdus")
    top.connect(relay, sink)
    top.start()
    top.lock()
    if removal == "msg_disconnect":
        top.msg_disconnect((rx, "pdus"), (relay, "pdus"))
        top.disconnect(relay, sink)
        top.disconnect(relay)  # msg_connect has also put it on GNU Radio's list of whole blocks
    else:
        top.disconnect_all()
        top.connect(tx, rx)
    relay = weakref.ref(relay)
    top.unlock()
    assert is_freed(relay)
    tx.send(b"for the callback alone")
    tx.finish()
    fg.wait(top)
    assert heard == [b"for the callback alone"]


@pytest.mark.parametrize("seed", range(4))
def test_exactly_the_blocks_that_gnu_radio_runs_are_alive(seed):
    """After random changes, GNU Radio's own lists of edges say which those are."""
    draw, top, source = random.Random(seed), gr.top_block(), ncgfdm.transmitter(LINK)
    top.connect(source, blocks.null_sink(8))
    top.start()
    made, undo = {}, []
    for step in range(6):
        top.lock()
        for _ in range(draw.randint(1, 3)):
            if undo and draw.random() < 0.5:
                method, *ends = undo.pop(draw.randrange(len(undo)))
                method(*(end() if callable(end) else end for end in ends))
                continue
            name = f"ours{step}_{len(made)}_"
            if draw.random() < 0.3:
                rx, block = ncgfdm.receiver(LINK), ncgfdm.link_monitor()
                top.connect(source, rx)
                top.msg_connect(rx, "monitor", block, "monitor")
                undo.append((top.msg_disconnect, rx, "monitor", weakref.ref(block), "monitor"))
            else:
                block = outer = ncgfdm.receiver(LINK)
                for _ in range(draw.randint(0, 2)):
                    outer = around(outer, 1, 0)
                top.connect(source, outer)
                undo.append((top.disconnect, source, weakref.ref(outer)))
            block.set_block_alias(f"{seed}{name}")
            made[name], block, outer = weakref.ref(block), None, None
        top.unlock()
        gc.collect()
        edges = top.edge_list() + top.msg_edge_list()
        assert {name for name in made if made[name]()} == {name for name in made if name in edges}
    top.stop()
    fg.wait(top)


def test_a_block_with_two_edges_lives_until_both_are_gone():
    top, source, sink = gr.top_block(), blocks.null_source(8), blocks.null_sink(8)
    block = ncgfdm.channel(LINK)
    top.connect(source, block, sink)
    block = weakref.ref(block)
    top.disconnect(source, block())
    assert not is_freed(block)
    top.disconnect(block(), sink)
    assert is_freed(block)


def test_a_flowgraph_is_freed_the_moment_that_it_is_dropped():
    """A radio or a file in it must not wait for the garbage collector."""
    top = fg.connected(fg.source([1]), around(ncgfdm.channel(LINK), 1, 1), blocks.null_sink(8))
    top.run()
    gc.disable()
    try:
        top = weakref.ref(top)
        assert top() is None
    finally:
        gc.enable()


def test_a_flowgraph_that_is_dropped_while_it_runs_stops():
    script = """
from gnuradio import blocks, gr, ncgfdm
for locks in range(3):
    top, tx = gr.top_block(), ncgfdm.transmitter(ncgfdm.Link.preset("hackrf"))
    top.connect(tx, blocks.null_sink(8))
    top.start()
    for _ in range(locks):
        top.lock()
    del top
    print("running", tx._running)
"""
    assert fg.run_python(script).stdout.count("running False") == 3


def test_a_running_flowgraph_may_be_collected_in_its_own_thread():
    script = """
import gc, time
from gnuradio import gr, ncgfdm
gc.disable()
link, top = ncgfdm.Link.preset("hackrf"), gr.top_block()
tx, rx = ncgfdm.transmitter(link), ncgfdm.receiver(link, on_packet=lambda *_: gc.collect())
top.connect(tx, rx)
top.cycle = top
top.start()
del top
while tx.send(b"until it stops"):
    time.sleep(0.05)
print("stopped")
"""
    assert "stopped" in fg.run_python(script).stdout


def test_each_run_has_a_large_buffer_and_a_stop_takes_back_what_is_unread_in_it():
    """The reader takes nothing, so the transmitter writes until its buffer is full."""

    class Stalled(gr.sync_block):
        def work(self, inputs, _):
            time.sleep(0.01)
            return 0

    tx, reader = ncgfdm.transmitter(LINK), Stalled("stalled", [np.complex64], None)
    top = fg.connected(tx, reader)
    for _ in range(50):
        tx.send(bytes(1500))
    for _ in range(2):
        top.start()
        fg.wait_until(lambda: tx.stats()["sent"] * LINK.burst_length(1500) > 200_000)
        top.stop()
        fg.wait(top)
        assert (tx.stats()["sent"], tx.stats()["queued"]) == (0, 50)


def test_gnu_radio_still_refuses_nonsense_in_its_own_words():
    top = gr.top_block()
    with pytest.raises(ValueError, match="Unable to coerce endpoints"):
        top.connect(ncgfdm.receiver(LINK), 5)
    with pytest.raises(RuntimeError, match="unpaired unlock"):
        top.unlock()
