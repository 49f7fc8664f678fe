# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph under the user's eye."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..io.ends import End
from .outcome import say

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
    tick: Callable[[], bool | None],
    live: bool = False,
    wind_up: Callable[[], None] | None = None,
    timeout: float | None = None,
    ends: Sequence[End] = (),
) -> bool:
    """Runs it to its end, until `tick` returns True, for `timeout` seconds, or until one of the
    `ends` fails. Returns whether Ctrl-C stopped it.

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
                say(*(line for end in ends for line in end.news()))
                if any(end.error for end in ends):
                    break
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
