# SPDX-License-Identifier: GPL-3.0-or-later
"""A pipe or a UDP port to a transmitter, as a numbered stream with bounded delay."""

import contextlib
import os
import queue
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Protocol

from .._common.checks import integer
from .._common.sockets import is_udp, udp_socket
from .._common.stdio import open_input
from .streams import MAX_PIECE_BYTES, StreamNumbering

_GATHER_SECONDS = 0.02  # how long a piece waits to be filled
_POLL_SECONDS = 0.1


class Transmitter(Protocol):
    def send(self, payload: bytes, timeout: float | None = None) -> bool: ...
    def finish(self) -> None: ...


class StreamFeeder:
    """A pipe is held back while the transmitter's queue is full. Datagrams cannot be, so they are
    dropped, and `warn` is told."""

    def __init__(self, name: str, piece_bytes: int, warn: Callable[[str], object]) -> None:
        self._size = integer("packet_bytes", piece_bytes, 1, MAX_PIECE_BYTES)
        self._source = udp_socket(name, listen=True) if is_udp(name) else open_input(Path(name))
        self._warn, self._stopping = warn, threading.Event()
        self._error: OSError | None = None
        self.bytes = self.dropped = 0

    def start(self, transmitter: Transmitter) -> None:
        self._thread = threading.Thread(target=self._feed, args=[transmitter], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """The stream then ends as if its source had."""
        self._stopping.set()

    def finish(self) -> None:
        """Call once the flowgraph has stopped."""
        self.stop()
        self._thread.join()
        if self._error:
            raise self._error

    def _feed(self, transmitter: Transmitter) -> None:
        numbering, source = StreamNumbering(), self._source
        waits = not isinstance(source, socket.socket)
        pieces = (
            self._datagrams(source) if isinstance(source, socket.socket) else self._bytes(source)
        )
        try:
            for piece in pieces:
                fits = len(piece) <= MAX_PIECE_BYTES
                if fits and transmitter.send(numbering.packet(piece), None if waits else 0):
                    self.bytes += len(piece)
                elif waits:
                    return
                else:
                    self._drop(fits)
                numbering.advance()
        except OSError as error:
            self._error = error
        finally:
            for packet in numbering.ending():
                transmitter.send(packet)
            transmitter.finish()

    def _drop(self, fits: bool) -> None:
        self.dropped += 1
        if self.dropped & (self.dropped - 1) == 0:
            reason = (
                "they come faster than the air takes them (--max-delay)"
                if fits
                else f"one has over {MAX_PIECE_BYTES} bytes"
            )
            self._warn(f"dropped {self.dropped} datagram(s) so far: {reason}")

    def _datagrams(self, port: socket.socket) -> Iterator[bytes]:
        with port:
            port.settimeout(_POLL_SECONDS)
            while not self._stopping.is_set():
                with contextlib.suppress(TimeoutError):
                    if data := port.recv(1 << 16):
                        yield data

    def _bytes(self, file: BinaryIO) -> Iterator[bytes]:
        """Not every system can wait on a pipe with a timeout, so a thread does the reading. It
        reads only when it is asked to, and takes no more from the pipe than can be sent."""
        asked: queue.SimpleQueue[int] = queue.SimpleQueue()
        answers: queue.SimpleQueue[bytes | OSError] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(file, asked, answers), daemon=True).start()
        piece, due, ended = b"", 0.0, False
        asked.put(self._size)
        try:
            while not ended:
                wait = max(due - time.monotonic(), 0) if piece else _POLL_SECONDS
                try:
                    data = answers.get(timeout=wait)
                except queue.Empty:
                    data = None
                if isinstance(data, OSError):
                    raise data
                due = due if piece else time.monotonic() + _GATHER_SECONDS
                piece, ended = piece + (data or b""), self._stopping.is_set() or data == b""
                if piece and (len(piece) == self._size or not data or ended):
                    yield piece
                    piece = b""
                if data and not ended:
                    asked.put(self._size - len(piece))
        finally:
            asked.put(0)


def _read(
    file: BinaryIO, asked: "queue.SimpleQueue[int]", answers: "queue.SimpleQueue[bytes | OSError]"
) -> None:
    with file:
        try:
            while count := asked.get():
                answers.put(os.read(file.fileno(), count))
        except OSError as error:
            answers.put(error)
