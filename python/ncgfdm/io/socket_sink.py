# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples to a ZeroMQ receiver, from a PUSH socket that knows what became of them."""

import contextlib
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator

from .._common.arrays import Samples
from ..blocks.base import DONE
from . import zmtp
from .adapters import Adapter, interleaved

_MESSAGE_SAMPLES = 1 << 16
_PATIENCE_SECONDS = 2.0
_MOST_PEERS = 16
_BUFFERED_SAMPLES = 1 << 17  # what a local socket holds unread, with room to spare


class SocketSink(Adapter):
    """Holds the stream back while no receiver takes it. A second receiver waits its turn, since
    half of the messages would be of no use to either. Two antennas are interleaved."""

    def __init__(self, address: str, antennas: int = 1) -> None:
        self.address, self._listener = address, zmtp.listen(address)
        super().__init__("zmq_sink", antennas, 0)
        self._antennas = antennas
        self._peers: list[zmtp.Connection] = []
        self._receiver: zmtp.Connection | None = None
        self._sending = 0  # the samples of the message that is on its way
        self._sent = 0
        #: The samples that the first receiver had surely read, once it has left.
        self.read_by_first: int | None = None
        self._waiting_since: float | None = None
        self._has_served = self._is_behind = self._has_lost = False
        self._serving, self._ended = threading.Lock(), threading.Event()

    @property
    def is_waiting(self) -> bool:
        """Whether it has samples and no receiver."""
        return self._is_behind and not self._receiver

    @property
    def was_left(self) -> bool:
        """Whether a receiver went away before the end."""
        return self._has_lost or (self.is_waiting and self._has_served)

    @property
    def problem(self) -> str | None:
        """Why not every sample so far has reached a receiver."""
        if self.was_left:
            return f"the receiver at {self.address} left before it had taken every sample"
        if self.is_waiting:
            return f"no receiver connected to {self.address}"
        if self._is_behind or self._receiver:
            return f"the receiver at {self.address} has not taken every sample"
        return None

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        with self._turn():
            count = min(items.size for items in input_items)
            taken = min(self._send(input_items), count)  # a lock may have emptied the buffer
            self._is_behind = taken < count
            self.consume_each(taken)
        return DONE if self.error else 0

    def drain(self, abandon: Callable[[], bool]) -> bool:
        """For after the flowgraph's end. Waits until the receiver has read every sample, or until
        `abandon` returns True, and closes. If it returns False, `problem` says why."""
        self._ended.set()
        with self._serving:
            self._listener.close()
        if self._receiver and not self._is_behind:
            # A peer answers our end of the stream with its own, once it has read up to it.
            with contextlib.suppress(OSError):
                self._receiver.socket.shutdown(socket.SHUT_WR)
            while receiver := self._receiver:
                self._hear(receiver)
                if abandon():
                    break
        for peer in self._peers:
            peer.socket.close()
        return not (self.error or self.problem)

    def _begin(self, resumed: bool) -> None:
        if not resumed:
            self._ended = threading.Event()
            threading.Thread(target=self._serve_idle, args=[self._ended], daemon=True).start()

    def _end(self) -> None:
        self._ended.set()

    def _serve_idle(self, ended: threading.Event) -> None:
        """The scheduler calls a sink only with samples, and a peer that gets no answer to its
        greeting or its heartbeats hangs up."""
        while not self.error and not ended.wait(zmtp.WAIT_SECONDS):
            with self._turn():
                if not ended.is_set():
                    self._serve(0)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        with self._serving:
            try:
                yield
            except Exception as error:
                self.error = error

    def _send(self, streams: list[Samples]) -> int:
        self._serve(0 if self._receiver else zmtp.WAIT_SECONDS)
        if receiver := self._receiver:
            message, self._has_served = b"", True
            if not self._sending:
                piece = interleaved(streams, _MESSAGE_SAMPLES // self._antennas)
                self._sending, message = len(piece), zmtp.frame(piece.ravel().view("u1").data)
            try:
                if receiver.send(message):
                    taken, self._sending, self._waiting_since = self._sending, 0, None
                    self._sent += taken
                    return taken
            except OSError:
                self._drop(receiver, in_order=False)
        self._wait()
        return 0

    def _wait(self) -> None:
        self._waiting_since = self._waiting_since or time.monotonic()
        if time.monotonic() - self._waiting_since < _PATIENCE_SECONDS:
            return
        self._waiting_since = None
        if self._receiver and sum(bool(peer.peer) for peer in self._peers) > 1:
            self._drop(self._receiver, in_order=False)  # it has stalled, and another waits
        elif self._has_served and not self._receiver:
            warnings.warn(
                f"the receiver at {self.address} has left: waiting for another", stacklevel=1
            )

    def _serve(self, seconds: float) -> None:
        """Takes in new peers, and notices those that have left."""
        ready = zmtp.ready([self._listener, *(peer.socket for peer in self._peers)], seconds)
        for peer in [peer for peer in self._peers if peer.socket in ready]:
            self._hear(peer)
        if self._listener in ready and (opened := zmtp.accept(self._listener)):
            self._peers.append(zmtp.Connection(opened, "PUSH", self._antennas))
            if len(self._peers) > _MOST_PEERS:
                self._drop(next(peer for peer in self._peers if peer is not self._receiver))
        if ready or not self._receiver:
            joined = [peer for peer in self._peers if peer.peer]
            if joined and not self._receiver:
                self._receiver, self._waiting_since = joined[0], None
            if len(joined) > 1:
                warnings.warn(
                    f"a second receiver at {self.address} gets nothing until the first has left",
                    stacklevel=1,
                )

    def _hear(self, peer: zmtp.Connection) -> None:
        try:
            peer.receive()
        except EOFError:  # what we sent after it had closed comes back as an error
            self._drop(peer, not peer.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        except OSError:  # a socket that is closed with bytes unread resets its peer
            self._drop(peer, in_order=False)
        except zmtp.PeerError as error:
            warnings.warn(f"a peer at {self.address} {error}", stacklevel=1)
            self._drop(peer, in_order=False)

    def _drop(self, peer: zmtp.Connection, in_order: bool = True) -> None:
        self._peers.remove(peer)
        peer.socket.close()
        if peer is self._receiver:  # the next one gets the unfinished message from its start
            if self._has_served and self.read_by_first is None:
                unread = 0 if in_order else _BUFFERED_SAMPLES // self._antennas
                self.read_by_first = self._sent - unread
            self._receiver, self._sending = None, 0
            self._has_lost |= self._has_served and not in_order
