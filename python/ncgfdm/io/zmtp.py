# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ's wire protocol with no security: ZMTP 3.0, by RFC 23 of rfc.zeromq.org.

libzmq hides the two things that a stream of samples needs: which kind of socket the peer is, and
whether the last messages reached it or were dropped as it left.
"""

import contextlib
import errno
import os
import selectors
import socket
import struct
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

#: The longest that any call here waits.
WAIT_SECONDS = 0.05
#: Our kind of socket, for each kind of sender.
RECEIVER_OF = {"PUSH": "PULL", "PUB": "SUB", "XPUB": "SUB", "REP": "REQ"}

_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_MORE, _LONG, _COMMAND = 1, 2, 4
_READY, _PING, _PONG, _SOCKET_TYPE = b"\x05READY", b"\x04PING", b"\x04PONG", b"\x0bSocket-Type"
#: A property of our own, which libzmq ignores: how many antennas a sender interleaves.
_ANTENNAS = b"\x0aX-Antennas\0\0\0\x01"
_READ_BYTES, _MOST_MESSAGE_BYTES = 1 << 16, 1 << 32
_QUEUED_BYTES = 1 << 20  # a few messages, so that neither end waits for the other at each
_IS_POSIX = os.name == "posix"
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class PeerError(Exception):
    """The peer is of no use to us. The text follows "the peer at ADDRESS"."""


def frame(body: bytes | memoryview, flags: int = 0) -> bytes:
    if len(body) < 256:
        return bytes([flags, len(body)]) + body
    return struct.pack(">BQ", flags | _LONG, len(body)) + body


def request(body: bytes) -> bytes:
    """What a REQ socket sends."""
    return frame(b"", _MORE) + frame(body)


def ready(
    sockets: Iterable[socket.socket], seconds: float, event: int = selectors.EVENT_READ
) -> list[Any]:
    with _Selector() as selector:
        for each in sockets:
            selector.register(each, event)
        return [key.fileobj for key, _ in selector.select(seconds)]


def _resolved(address: str) -> tuple[int, Any]:
    """(the family, the address as a socket takes it)."""
    kind, _, place = address.partition("://")
    if kind == "ipc":
        if not hasattr(socket, "AF_UNIX"):
            raise OSError(errno.EAFNOSUPPORT, "this system has no ipc://, so use tcp://")
        return socket.AF_UNIX, "\0" + place[1:] if place.startswith("@") else place
    host, _, port = place.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    host = "0.0.0.0" if host == "*" else host.strip("[]")
    return family, socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]


def _by_number(address: str) -> str:
    """ZeroMQ lets a network interface's name stand for its address."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    try:
        socket.if_nametoindex(host)
    except OSError:
        return address
    import zmq

    probe: Any = zmq.Context.instance().socket(zmq.PULL)
    with probe, contextlib.suppress(zmq.ZMQError):
        probe.bind(f"tcp://{host}:*")
        return f"{probe.last_endpoint.decode().rpartition(':')[0]}:{port}"
    return address


def listen(address: str) -> socket.socket:
    try:
        family, place = _resolved(_by_number(address))
        if isinstance(place, str) and Path(place).is_socket():  # left by an earlier run
            os.unlink(place)
        listener = socket.create_server(place, family=family)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise ValueError(f"cannot bind {address}: {reason}") from None
    listener.setblocking(False)
    return listener


def accept(listener: socket.socket) -> socket.socket | None:
    try:
        return listener.accept()[0]
    except (BlockingIOError, ConnectionError):  # it left while it waited
        return None


def dial(address: str) -> socket.socket:
    """Starts to connect. The socket becomes writable when that has worked or failed."""
    family, place = _resolved(address)
    opened = socket.socket(family)
    opened.setblocking(False)
    try:
        with contextlib.suppress(BlockingIOError):
            opened.connect(place)
    except OSError:
        opened.close()
        raise
    return opened


class Connection:
    """One peer. With no `kind` of our own, we become whatever receives from it. A sender
    tells its peer how many `antennas` it has.

    Its methods raise EOFError once the peer has closed in good order, and OSError if it broke off.
    """

    def __init__(
        self, opened: socket.socket, kind: str | None, antennas: int | None = None
    ) -> None:
        self.socket, self.opened_at = opened, time.monotonic()
        self.kind = kind
        #: The peer's kind of socket, once it has said.
        self.peer: str | None = None
        #: Only a sender of ours says.
        self.peer_antennas: int | None = None
        self._properties = _ANTENNAS + b"%d" % antennas if antennas else b""
        self.is_greeted = False
        self._unparsed, self._unsent = bytearray(), memoryview(b"")
        self._frames: list[memoryview] = []
        # A frame that is on its way: its flags, its room, and how much of that is filled.
        self._flags, self._body, self._filled = 0, memoryview(b""), 0
        if _IS_POSIX:  # the kernel's own timeouts move a whole message for one release of the GIL
            opened.setblocking(True)
            # A 32-bit system may have a time of either width.
            is_wide = len(opened.getsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, 16)) == 16
            wait = struct.pack("qq" if is_wide else "ii", 0, round(1e6 * WAIT_SECONDS))
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                opened.setsockopt(socket.SOL_SOCKET, option, wait)
        else:
            opened.settimeout(WAIT_SECONDS)
        if opened.family in (socket.AF_INET, socket.AF_INET6):
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:  # TCP sizes its own buffers
            with contextlib.suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _QUEUED_BYTES)
        self.tell(_GREETING)

    def become(self, kind: str) -> None:
        self.kind = kind
        value = struct.pack(">I", len(kind)) + kind.encode()
        self.tell(frame(_READY + _SOCKET_TYPE + value + self._properties, _COMMAND))

    def send(self, data: bytes = b"") -> bool:
        """Returns whether all that it was ever given has gone. Call it again for the rest."""
        if data:
            self._unsent = memoryview(bytes(self._unsent) + data if self._unsent else data)
        if self._unsent:
            with contextlib.suppress(BlockingIOError, TimeoutError):
                self._unsent = self._unsent[self.socket.send(self._unsent) :]
        return not self._unsent

    def tell(self, data: bytes) -> None:
        """A few bytes of protocol. If the peer has gone, what it sent can still be read."""
        with contextlib.suppress(OSError):
            self.send(data)

    def receive(self) -> list[list[memoryview]]:
        """Reads once, and returns the messages that this completes, each as its frames."""
        messages: list[list[memoryview]] = []
        try:
            if self._filled < len(self._body):
                room = self._body[self._filled :]
                count = self.socket.recv_into(room, 0, socket.MSG_WAITALL if _IS_POSIX else 0)
                self._filled += count
                if self._filled == len(self._body):
                    self._finish_frame(messages)
            else:
                data = self.socket.recv(_READ_BYTES)
                count = len(data)
                self._unparsed += data
        except (BlockingIOError, TimeoutError) as error:
            if error.errno == errno.ETIMEDOUT:  # the connection's, and not that of this call
                raise
            return messages
        if not count:
            raise EOFError
        while self._parse(messages):
            pass
        return messages

    @property
    def is_inside_message(self) -> bool:
        return bool(self._frames or self._unparsed or self._filled < len(self._body))

    def _parse(self, messages: list[list[memoryview]]) -> bool:
        data = self._unparsed
        if not self.is_greeted:
            return self._read_greeting()
        start = 9 if data and data[0] & _LONG else 2
        if len(data) < start:
            return False
        size = int.from_bytes(data[1:start], "big")
        if data[0] > _MORE | _LONG | _COMMAND or size > _MOST_MESSAGE_BYTES:
            raise PeerError("sends what is no ZeroMQ message")
        have = data[start : start + size]
        self._flags, self._body, self._filled = data[0], np.empty(size, np.uint8).data, len(have)
        self._body[: len(have)] = have
        del data[: start + size]
        if len(have) == size:
            self._finish_frame(messages)
        return bool(data)

    def _read_greeting(self) -> bool:
        data = self._unparsed
        if (data and data[0] != _GREETING[0]) or (len(data) > 10 and data[10] < 3):
            raise PeerError("does not speak ZeroMQ, or only that of libzmq 3 and before")
        if len(data) < len(_GREETING):
            return False
        if data[12:32] != _GREETING[12:32]:
            raise PeerError("wants a password or a key")
        del data[: len(_GREETING)]
        self.is_greeted = True
        if self.kind:  # any sooner, and a peer of the wrong kind hangs up before it names itself
            self.become(self.kind)
        return True

    def _finish_frame(self, messages: list[list[memoryview]]) -> None:
        if self._flags & _COMMAND:
            self._obey(bytes(self._body))
        elif not self.peer:
            raise PeerError("does not say which kind of socket it is")
        else:
            self._frames.append(self._body)
            if not self._flags & _MORE:
                messages.append(self._frames)
                self._frames = []

    def _obey(self, command: bytes) -> None:
        if command.startswith(_PING):
            self.tell(frame(_PONG + command[len(_PING) + 2 :], _COMMAND))
        elif command.startswith(_READY):
            value = command.upper().partition(_SOCKET_TYPE.upper())[2]
            peer = value[4 : 4 + min(int.from_bytes(value[:4], "big"), 16)].decode("latin-1")
            if not self.kind and peer in RECEIVER_OF:
                self.become(RECEIVER_OF[peer])
            if not self.kind:
                raise PeerError(f"is a {peer!a} socket, and samples come from PUSH, PUB or REP")
            if RECEIVER_OF.get(peer) != self.kind and RECEIVER_OF.get(self.kind) != peer:
                raise PeerError(f"is a {peer!a} socket, which our {self.kind} socket cannot join")
            self.peer = peer
            self.peer_antennas = {b"1": 1, b"2": 2}.get(command.partition(_ANTENNAS)[2][:1])
