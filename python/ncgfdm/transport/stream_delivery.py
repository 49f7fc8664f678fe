# SPDX-License-Identifier: GPL-3.0-or-later
"""A numbered stream to a file, a pipe or a UDP port, as it comes."""

import contextlib
import errno
import socket
import threading
from collections import deque
from pathlib import Path
from typing import Any

from .._common.outputs import OutputFile
from .._common.sockets import is_udp, udp_socket
from .delivery import Delivery
from .pace import HaltedError
from .streams import StreamFollower

_MOST_WAITING_BYTES = 1 << 20
_WRITE_BYTES = 1 << 12  # so that even a slow reader is seen to move
_IDLE_SECONDS = 0.2  # after which the writing thread ends, until it is needed again


class _DatagramOutput:
    """A refusal is news of an earlier datagram, that nobody was listening for."""

    def __init__(self, name: str) -> None:
        self._port = udp_socket(name, listen=False)
        self.bytes = self.refused = 0

    def write(self, piece: bytes) -> None:
        while True:
            try:
                self.bytes += self._port.send(piece)
                return
            except (ConnectionRefusedError, ConnectionResetError):
                self.refused += 1

    def close(self) -> None:
        with contextlib.suppress(OSError), self._port as port:
            self.refused += (
                port.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ECONNREFUSED
            )


class StreamDelivery(Delivery):
    """A thread does the writing, so that a reader that stalls holds up nothing but the stream."""

    def __init__(self, output: str, takes_next: bool = False) -> None:
        self._output, self.follower = output, StreamFollower(takes_next)
        self._target = _DatagramOutput(output) if is_udp(output) else OutputFile(Path(output))
        if isinstance(self._target, OutputFile):
            self._target.check()
        self._waiting: deque[bytes] = deque()
        self._changed, self._is_writing = threading.Condition(), False
        self._released = self._written = 0  # bytes

    @property
    def useful(self) -> int:
        return self.follower.received

    @property
    def finished(self) -> bool:
        return self.follower.is_over

    @property
    def busy(self) -> bool:
        return bool(self._waiting) and not self.error

    @property
    def obstacle(self) -> str | None:
        name = "standard output" if self._output == "-" else self._output
        return f"cannot write to {name}: {self.error.strerror}" if self.error else None

    def has_room(self, timeout: float) -> bool:
        with self._changed:
            if self._is_full():
                self._changed.wait_for(lambda: not self._is_full(), timeout)
                self.follower.note_held_back()
            return not self._is_full()

    def take(self, packet: bytes) -> None:
        with self._changed:
            self._put(self.follower.take(packet))

    def tick(self) -> None:
        """From any thread."""
        with self._changed:
            self._put(self.follower.poll())

    def end_input(self) -> None:
        with self._changed:
            self._put(self.follower.hand_over())

    def settle(self) -> None:
        """A stream that is empty and whole makes an empty file."""
        if not self._released and self.follower.report()["complete"] and not is_udp(self._output):
            self._put([b""])

    def close(self) -> None:
        if self.busy:
            self.error = OSError(0, "its reader had not taken all of it")
        try:
            self._target.close()
        except OSError as error:
            self.error = self.error or error

    def progress(self) -> str:
        return f"received {self._written} bytes, and lost {self.follower.lost} packets"

    def report(self) -> dict[str, Any]:
        report = {**self.follower.report(), "bytes": self._written}
        faults = [self.obstacle or report["problem"]]
        if isinstance(self._target, _DatagramOutput) and (refused := self._target.refused):
            faults.append(f"nobody was listening on {self._output} for {refused} datagrams")
            report |= {} if faults[0] else {"error": faults[-1]}
            report["packets_ok"] -= refused
            report["packets_missing"] += refused
        problem = "; ".join(filter(None, faults)) or None
        return report | {"complete": not problem, "problem": problem}

    def _is_full(self) -> bool:
        return self.busy and self._released - self._written >= _MOST_WAITING_BYTES

    def _put(self, pieces: list[bytes]) -> None:
        if not pieces or self.error:
            return
        with self._changed:
            self._waiting += pieces
            self._released += sum(map(len, pieces))
            self._changed.notify_all()
            if not self._is_writing:
                self._is_writing = True
                threading.Thread(target=self._keep_writing, daemon=True).start()

    def _keep_writing(self) -> None:
        joins = isinstance(self._target, OutputFile)
        while True:
            with self._changed:
                self._is_writing = self._changed.wait_for(lambda: self.busy, _IDLE_SECONDS)
                if not self._is_writing:
                    return
                data, count = self._waiting[0], 1
                while joins and count < len(self._waiting) and len(data) < _WRITE_BYTES:
                    data, count = data + self._waiting[count], count + 1
            try:
                self._target.write(data)
                self._written += len(data)
                with contextlib.suppress(HaltedError):
                    self.pace.step()
            except OSError as error:
                self.error = self.error or error
            with self._changed:
                for _ in range(count):
                    self._waiting.popleft()
                self._changed.notify_all()
