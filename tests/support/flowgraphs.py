# SPDX-License-Identifier: GPL-3.0-or-later
"""Flowgraphs that cannot hang a test."""

import sys
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr

from .processes import ROOT, finish, start

TIMEOUT = 60


def run_python(script):
    """In a new process, for what must happen before the module is imported."""
    done = finish(start([sys.executable, "-c", script], cwd=ROOT / "tests"))
    assert done.returncode == 0, done.stderr
    return done


def wait(top):
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(TIMEOUT)
    hung = waiter.is_alive()
    top.stop()
    assert not hung, "the flowgraph did not end"


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def connected(*chain):
    top = gr.top_block()
    top.connect(*chain)
    return top


def run(top, most_items=10_000_000):
    top.start(most_items)
    wait(top)


def source(samples, tags=(), most_items=None):
    block = blocks.vector_source_c(np.asarray(samples, np.complex64), tags=list(tags))
    if most_items:
        block.set_max_noutput_items(most_items)
    return block


def data(sink):
    return np.array(sink.data(), np.complex64)


def through(samples, *chain, most_items=None):
    sink = blocks.vector_sink_c()
    run(connected(source(samples, most_items=most_items), *chain, sink))
    return data(sink)


def tag(offset, key, value):
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F}
    )


def pdu(payload, metadata=pmt.PMT_NIL):
    return pmt.cons(metadata, pmt.init_u8vector(len(payload), list(payload)))


def post(block, *messages):
    for message in messages:
        block._post(pmt.intern("pdus"), message)


def store(top, block, port):
    """Returns a function that lists what the port has published."""
    debug = blocks.message_debug()
    top.msg_connect(block, port, debug, "store")

    def messages(count):
        # The stock block can stop on "done" with messages unread, so those are read here.
        found = [debug.get_message(i) for i in range(debug.num_messages())]
        while debug.nmsgs(pmt.intern("store")):
            found.append(debug.delete_head_nowait(pmt.intern("store")))
        assert count is None or len(found) == count
        return found

    return messages
