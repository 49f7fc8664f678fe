# SPDX-License-Identifier: GPL-3.0-or-later
"""A numbered stream to a file, a pipe or a UDP port, as it comes."""

import socket
from pathlib import Path
from typing import Any

from .._common.sockets import is_udp, udp_socket
from .._common.stdio import open_output
from .delivery import Delivery
from .streams import StreamFollower


class StreamDelivery(Delivery):
    def __init__(self, output: str) -> None:
        self._output, self._follower, self._bytes = output, StreamFollower(), 0
        self._target = (
            udp_socket(output, listen=False) if is_udp(output) else open_output(Path(output))
        )

    @property
    def useful(self) -> int:
        return self._follower.received

    @property
    def finished(self) -> bool:
        return self._follower.ended

    @property
    def obstacle(self) -> str | None:
        return f"cannot write to {self._output}: {self.error.strerror}" if self.error else None

    def take(self, packet: bytes) -> None:
        if not (piece := self._follower.take(packet)) or self.error:
            return
        try:
            if isinstance(self._target, socket.socket):
                self._target.send(piece)
            else:
                self._target.write(piece)
                self._target.flush()
            self._bytes += len(piece)
        except ConnectionRefusedError:  # nobody listens yet, and this is the news of an earlier one
            self._follower.received -= 1
            self._follower.lost += 1
        except OSError as error:
            self.error = error

    def close(self) -> None:
        try:
            self._target.close()
        except OSError as error:
            self.error = self.error or error

    def progress(self) -> str:
        return f"received {self._bytes} bytes, and lost {self._follower.lost} packets"

    def report(self) -> dict[str, Any]:
        report = {**self._follower.report(), "bytes": self._bytes}
        if self.error:
            report |= {"complete": False, "problem": self.obstacle}
        return report
