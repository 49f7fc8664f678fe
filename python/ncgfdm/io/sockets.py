# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples over ZeroMQ: raw cf32 from a PUSH socket that binds to a PULL socket that connects."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from .._common.arrays import Samples
from .._common.sockets import zmq_address
from ..blocks.base import NOTHING
from .adapters import IteratorSource

_QUEUED_MESSAGES = 4  # a short queue gives back-pressure, and little to wait for at the end
_WAIT_MS = 100


def zmq_sink(address: str) -> Any:
    from gnuradio import zeromq

    address = zmq_address(address)
    try:
        return zeromq.push_sink(gr.sizeof_gr_complex, 1, address, _WAIT_MS, False, _QUEUED_MESSAGES)
    except RuntimeError as error:
        raise ValueError(f"cannot bind {address}: {error}") from None


def zmq_source(address: str) -> IteratorSource:
    """Not GNU Radio's pull source, which dies on a message that is not whole samples."""
    import zmq

    address = zmq_address(address)
    socket: Any = zmq.Context.instance().socket(zmq.PULL)
    socket.linger, socket.rcvhwm = 0, _QUEUED_MESSAGES
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise ValueError(f"cannot connect to {address}: {error}") from None
    return IteratorSource(_messages(socket))


def _messages(socket: Any) -> Iterator[Samples]:
    warned = False
    with socket:
        while True:
            data = socket.recv() if socket.poll(_WAIT_MS) else b""
            count, extra = divmod(len(data), gr.sizeof_gr_complex)
            if extra and not warned:
                warned = True
                print(
                    "ncgfdm: a ZeroMQ message is not whole cf32 samples: does its sender "
                    "pass tags?",
                    file=sys.stderr,
                )
            yield np.frombuffer(data, np.complex64, count) if count else NOTHING
