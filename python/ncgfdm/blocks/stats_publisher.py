# SPDX-License-Identifier: GPL-3.0-or-later
"""Statistics over ZeroMQ."""

import json
import math
from pathlib import Path
from typing import Any

import pmt

from .._common.sockets import zmq_address
from .base import Block

_PORT = pmt.intern("stats")


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, and a strict reader refuses the whole message for one."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


class stats_publisher(Block):
    """Publishes each dictionary on the port "stats" as JSON, on a ZeroMQ PUB socket.

    Args:
        address: tcp://HOST:PORT to bind, or a port alone for loopback.
    """

    def __init__(self, address: str | int = 5556) -> None:
        import zmq

        address = zmq_address(str(address))
        path = Path(address.removeprefix("ipc://"))
        if address.startswith("ipc://") and path.exists() and not path.is_socket():
            raise ValueError(
                f"cannot publish statistics on {address}: ZeroMQ would delete that file"
            )
        self._socket: Any = zmq.Context.instance().socket(zmq.PUB)
        self._socket.linger = 200
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise ValueError(f"cannot publish statistics on {address}: {error}") from None
        super().__init__("stats_publisher", 0, 0)
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._on_stats)

    def _on_stats(self, message: Any) -> None:
        try:
            self._socket.send_string(json.dumps(_finite(dict(pmt.to_python(message)))))
        except Exception as error:  # one that escaped would hang the flowgraph
            self._warn(
                "message", f"dropped a message that is no dictionary of plain values: {error}"
            )
