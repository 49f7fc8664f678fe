# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph under the user's eye."""

import contextlib
import itertools
import math
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..blocks.monitor import link_monitor
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from .outcome import say

#: Enough to keep a radio busy. The file stays on disk.
SEND_QUEUE_BYTES = 1 << 20
_POLL_SECONDS, _LIVE_POLL_SECONDS = 0.05, 0.01
_WIND_UP_SECONDS = 5
_SIGNALS_TO_KILL = 3  # the way out, should a driver refuse to stop


@contextlib.contextmanager
def _interruptions() -> Iterator[list[int]]:
    """Notes Ctrl-C in place of raising it. An exception in the middle of starting or stopping
    would leave the blocks' threads running, and they abort the process as it exits."""
    noted: list[int] = []

    def note(number: int, _: object) -> None:
        noted.append(number)
        if len(noted) == _SIGNALS_TO_KILL:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    before = {name: signal.signal(name, note) for name in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield noted
    finally:
        for name, handler in before.items():
            signal.signal(name, handler)


def run_flowgraph(
    flowgraph: Any,
    tick: Callable[[], bool],
    live: bool = False,
    wind_up: Callable[[], None] | None = None,
    timeout: float | None = None,
) -> bool:
    """Runs it to its end, until `tick` returns True, or for `timeout` seconds. Returns whether
    Ctrl-C stopped it.

    With `wind_up`, the first Ctrl-C calls that, and gives the flowgraph a while to end by itself.
    """
    until = time.monotonic() + (math.inf if timeout is None else timeout)
    with _interruptions() as interrupted:
        flowgraph.start()
        waiter = threading.Thread(target=flowgraph.wait, daemon=True)
        waiter.start()
        try:
            while (
                waiter.is_alive() and not interrupted and not tick() and time.monotonic() <= until
            ):
                waiter.join(_LIVE_POLL_SECONDS if live else _POLL_SECONDS)
            if wind_up and interrupted:
                wind_up()
                deadline = time.monotonic() + _WIND_UP_SECONDS
                while waiter.is_alive() and len(interrupted) < 2 and time.monotonic() < deadline:
                    waiter.join(_POLL_SECONDS)
        finally:
            flowgraph.stop()
            waiter.join()
    return bool(interrupted)


def monitor_window(title: str, flowgraph: Any, block: receiver) -> Any:
    """A `gui.Window` that shows a receiver's link."""
    from ..gui.window import Window

    window, monitor = Window(title), link_monitor()
    flowgraph.msg_connect(block, "monitor", monitor, "monitor")
    window.show(monitor.widget())
    return window


@contextlib.contextmanager
def open_to_send(name: str) -> Iterator[BinaryIO]:
    """A file is read once for its checksum and again to be sent, so a pipe is first stored."""
    with sys.stdin.buffer if name == "-" else Path(name).open("rb") as file:
        if name != "-" and Path(name).is_file():
            yield file
            return
        source = "standard input" if name == "-" else name
        say(
            f"{source} must end before sending starts, as each packet names the "
            "file's checksum. Use --stream to send it as it comes"
        )
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield copy


class Feeder(threading.Thread):
    """Hands packets to the transmitter as fast as it takes them."""

    def __init__(self, packets: Iterable[bytes], block: transmitter) -> None:
        super().__init__(daemon=True)
        self._packets, self._block = iter(packets), block
        self._error: OSError | None = None

    def prime_and_start(self) -> None:
        """Fills the queue first, so that the opening packets already share one burst."""
        for packet in self._packets:
            if not self._block.send(packet, 0):
                self._packets = itertools.chain([packet], self._packets)
                break
        self.start()

    def run(self) -> None:
        try:
            all(map(self._block.send, self._packets))
        except OSError as error:
            self._error = error
        finally:
            self._block.finish()

    def finish(self) -> None:
        """Call once the flowgraph has stopped."""
        self.join()
        if self._error:
            raise self._error
