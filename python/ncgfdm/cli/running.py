# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph under the user's eye."""

import gc
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from gnuradio import blocks

from ..blocks.base import Block
from ..io.ends import End
from ..radios import is_radio
from .outcome import say
from .stopping import stopping

_POLL_SECONDS, _LIVE_POLL_SECONDS = 0.05, 0.01
# Shares of the time that a command has to stop in.
_WOUND_UP, _ABANDONED, _DRIVER_STOPS = 0.55, 0.7, 0.25
_USRP_LOADS_SECONDS = 60  # it may have to load its FPGA
#: They are kept until the report is out, since closing a driver can hang.
_runs: list["_Run"] = []


class _Run(threading.Thread):
    """Starts and waits, either of which a driver can hold up for ever."""

    def __init__(self, flowgraph: Any, has_radio: bool) -> None:
        super().__init__(daemon=True)
        self._flowgraph, self.has_started = flowgraph, threading.Event()
        self._has_radio, self.ran_out = has_radio, False

    def run(self) -> None:
        try:
            self._flowgraph.start()
        finally:
            self.has_started.set()
        self._flowgraph.wait()

    def stop(self) -> None:
        def stop() -> None:
            self.has_started.wait()
            self._flowgraph.stop()

        self._stopper = threading.Thread(target=stop, daemon=True)
        self._stopper.start()

    def release(self) -> None:
        self.join()
        self._stopper.join()
        self._flowgraph = None
        if self._has_radio:  # now, while the watchdog runs, and not as Python exits
            gc.collect()


def connect(flowgraph: Any, antennas: int, *stages: Any) -> None:
    """A stage is a block with a port for each antenna, or a list with a block for each."""
    for port in range(antennas):
        flowgraph.connect(
            *((stage[port], 0) if isinstance(stage, list) else (stage, port) for stage in stages)
        )


def mirrors(antennas: int, swap_iq: bool) -> list[list[Any]]:
    """The stage that --swap-iq adds, or none."""
    return [[blocks.conjugate_cc() for _ in range(antennas)]] if swap_iq else []


def run_flowgraph(
    flowgraph: Any,
    tick: Callable[[], bool | None],
    live: bool = False,
    wind_up: Callable[[], bool | None] | None = None,
    timeout: float | None = None,
    ends: Sequence[End] = (),
    receiver: Block | None = None,
) -> bool:
    """Runs it to its end, until `tick` returns True, for `timeout` seconds, or until one of the
    `ends` fails. Returns whether Ctrl-C or a thread's error stopped it.

    With `wind_up`, Ctrl-C and the timeout give the flowgraph a while to end by itself, and call
    that until it returns True. A flowgraph that does not stop is left behind, though not before
    the `receiver` has stopped, while there is time.
    """
    is_due = stopping.after(timeout)
    run = _Run(flowgraph, any(end.radio for end in ends))

    def has_failed() -> bool:
        say(*(line for end in ends for line in end.news()))
        return any(end.error for end in ends)

    with stopping.deferred():
        stopping.blame("gave up waiting for the flowgraph: a driver or a pipe does not answer")
        stopping.expect(timeout)
        _runs.append(run)
        run.start()
        try:
            while run.is_alive() and not (has_failed() or is_due() or tick()):
                run.join(_LIVE_POLL_SECONDS if live else _POLL_SECONDS)
            if wind_up and stopping.is_hurried:
                while run.is_alive() and not (
                    wind_up()
                    or stopping.signals > 1
                    or stopping.has_spent(_WOUND_UP)
                    or has_failed()
                ):
                    run.join(_LIVE_POLL_SECONDS)
        finally:
            run.ran_out = not run.is_alive()
            _stop(run, receiver)
            stopping.expect(None)
    if not run.is_alive():
        stopping.blame("the result was not ready in time: raise NCGFDM_STOP_SECONDS")
    has_failed()
    return bool(stopping.signals or stopping.error)


def _stop(run: _Run, receiver: Block | None) -> None:
    run.stop()
    until = time.monotonic() + _DRIVER_STOPS * stopping.seconds
    while run.is_alive() and not stopping.has_spent(_ABANDONED):
        # Until every block has started, none can be told to stop.
        is_stopping = receiver and receiver._running and run.has_started.is_set()
        if time.monotonic() > until and not is_stopping:
            return
        run.join(_LIVE_POLL_SECONDS)


def ran_to_its_end() -> bool:
    """Whether the latest flowgraph ended by itself."""
    return _runs[-1].ran_out


def release_flowgraphs() -> None:
    """Waits for those that were left behind, and closes their drivers. That may never end."""
    while _runs:
        _runs.pop().release()


def opening(end: str, timeout: float | None) -> AbstractContextManager[None]:
    """Around the opening of an end."""
    if timeout is not None and is_radio(end) and end.startswith(("uhd", "usrp")):
        timeout = max(timeout, _USRP_LOADS_SECONDS)
    return stopping.waiting_for(f"{'standard input' if end == '-' else end} to open", timeout)
