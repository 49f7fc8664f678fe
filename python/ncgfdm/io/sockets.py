# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ addresses as ends, which carry raw cf32."""

import re

from .._common.sockets import zmq_address
from .socket_sink import SocketSink
from .socket_source import SocketSource
from .zmtp import RECEIVER_OF

_OPTION = re.compile(r",(push|pull|pub|sub|rep|req|bind|key=[^,]*)$", re.IGNORECASE)


def zmq_sink(address: str, antennas: int = 1) -> SocketSink:
    if address.startswith("ipc://") or not _OPTION.search(address):
        return SocketSink(_checked(address), antennas)
    raise ValueError(f"{address}: samples are sent from a PUSH socket that binds, with no options")


def zmq_source(address: str, antennas: int = 1) -> SocketSource:
    """After the address may come ,push ,pub or ,rep for the sender's kind, ,key=KEY and ,bind."""
    place, kinds, key, binds = address, set(), "", False
    while match := _OPTION.search(place):
        place, name = place[: match.start()], match[1].upper().partition("=")[0]
        if name == "BIND":
            binds = True
        elif name == "KEY":
            key = match[1][len("key=") :]
            kinds.add("SUB")
        else:
            kinds.add(RECEIVER_OF.get(name, name))
    if len(kinds) > 1:
        raise ValueError(f"{address}: a sender is of one kind, and only pub has a key")
    place = _checked(place)
    binds = binds or place.startswith("tcp://*:")
    return SocketSource(place, next(iter(kinds), None), key.encode(), binds, antennas)


def _checked(address: str) -> str:
    if address == "ipc://":
        raise ValueError("'ipc://' is not a ZeroMQ address: write ipc://PATH")
    return zmq_address(address)
