# SPDX-License-Identifier: GPL-3.0-or-later
"""`send --stream` and `receive --stream`: bytes or datagrams as they come, with bounded delay."""

import itertools
import os
import secrets
import select
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._common.checks import integer
from .._common.sockets import udp_socket
from .._common.stdio import open_output
from ..blocks.transmitter import transmitter
from ..transport.streams import MAX_PIECE_BYTES, StreamFollower, stream_packet
from .outcome import Outcome, say
from .reception import Reception

_GATHER_SECONDS = 0.02  # how long a piece waits to be filled
_POLL_SECONDS = 0.1
_END_COPIES = 3


def is_udp(text: str) -> bool:
    return text.startswith("udp:")


def _open_source(name: str) -> Any:
    if is_udp(name):
        return udp_socket(name, listen=True)
    return sys.stdin.buffer if name == "-" else Path(name).open("rb")


class StreamFeeder(threading.Thread):
    """A pipe is held back while the queue is full. Datagrams cannot be, and are dropped."""

    def __init__(self, name: str, piece_bytes: int) -> None:
        super().__init__(daemon=True)
        self._size = integer("packet_bytes", piece_bytes, 1, MAX_PIECE_BYTES)
        self._source = _open_source(name)
        self._stopping = threading.Event()
        self._error: OSError | None = None
        self.bytes = self.dropped = 0

    def feed(self, block: transmitter) -> None:
        self._block = block
        self.start()

    def stop(self) -> None:
        """The stream then ends as if its source had."""
        self._stopping.set()

    def run(self) -> None:
        stream, number, waits = secrets.randbits(16), 0, not isinstance(self._source, socket.socket)
        try:
            for number, piece in zip(
                itertools.count(1), self._bytes() if waits else self._datagrams()
            ):
                fits = len(piece) <= MAX_PIECE_BYTES
                if fits and self._block.send(
                    stream_packet(stream, number - 1, piece), None if waits else 0
                ):
                    self.bytes += len(piece)
                elif waits:
                    return
                else:
                    self._drop(fits)
        except OSError as error:
            self._error = error
        finally:
            for _ in range(_END_COPIES):
                self._block.send(stream_packet(stream, number, b""))
            self._block.finish()

    def finish(self) -> None:
        """Call once the flowgraph has stopped."""
        self.stop()
        self.join()
        self._source.close()
        if self._error:
            raise self._error

    def _drop(self, fits: bool) -> None:
        self.dropped += 1
        if self.dropped & (self.dropped - 1) == 0:
            reason = (
                "they come faster than the air takes them (--max-delay)"
                if fits
                else f"one has over {MAX_PIECE_BYTES} bytes"
            )
            say(f"dropped {self.dropped} datagram(s) so far: {reason}")

    def _datagrams(self) -> Iterator[bytes]:
        while not self._stopping.is_set():
            if select.select([self._source], [], [], _POLL_SECONDS)[0] and (
                data := self._source.recv(1 << 16)
            ):
                yield data

    def _bytes(self) -> Iterator[bytes]:
        piece, due, ended = b"", 0.0, False
        while not ended:
            wait = max(due - time.monotonic(), 0) if piece else _POLL_SECONDS
            ready = select.select([self._source], [], [], wait)[0]
            data = os.read(self._source.fileno(), self._size - len(piece)) if ready else b""
            due = due if piece else time.monotonic() + _GATHER_SECONDS
            piece, ended = piece + data, self._stopping.is_set() or bool(ready and not data)
            if piece and (len(piece) == self._size or not data or ended):
                yield piece
                piece = b""


class StreamDelivery:
    def __init__(self, output: str) -> None:
        self._output, self._follower, self._reception = output, StreamFollower(), Reception()
        self._target: Any = (
            udp_socket(output, listen=False) if is_udp(output) else open_output(Path(output))
        )
        self._bytes = 0
        self.error: OSError | None = None

    def __enter__(self) -> "StreamDelivery":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._target.close()
        except OSError:
            if not self.error:
                raise

    @property
    def useful(self) -> int:
        return self._follower.received

    @property
    def complete(self) -> bool:
        return self._follower.ended

    def mend(self) -> None:
        """A stream has no repair packets."""

    def on_packet(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._reception.note(metadata)
        if not (piece := self._follower.take(payload)) or self.error:
            return
        self._bytes += len(piece)
        try:
            if isinstance(self._target, socket.socket):
                self._target.send(piece)
            else:
                self._target.write(piece)
                self._target.flush()
        except ConnectionRefusedError:  # nobody listens yet, and this is the news of an earlier one
            self._bytes -= len(piece)
            self._follower.received -= 1
            self._follower.lost += 1
        except OSError as error:
            self.error = error

    def progress(self) -> str:
        return f"received {self._bytes} bytes, and lost {self._follower.lost} packets"

    def conclude(self, frames: dict[str, Any]) -> Outcome:
        follower, (result, lines) = self._follower, self._reception.report(frames)
        problem = None
        if self.error:
            problem = f"cannot write to {self._output}: {self.error.strerror}"
        elif not follower.received and not follower.ended:
            problem = "no packet of a stream from `ncgfdm send --stream` arrived"
        elif follower.lost:
            problem = f"{follower.lost} packets of the stream were lost, or sent before this began"
        elif not follower.ended:
            problem = "the stream's end did not arrive"
        result |= {
            "complete": problem is None,
            "bytes": self._bytes,
            "packets_ok": follower.received,
            "packets_missing": follower.lost,
            "packets_foreign": follower.foreign,
        }
        state = "to its end" if follower.ended else "and no end"
        return Outcome(result, [f"stream      {self._bytes} bytes, {state}", *lines], problem)
