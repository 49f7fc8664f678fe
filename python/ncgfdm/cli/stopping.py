# SPDX-License-Identifier: GPL-3.0-or-later
"""How a command ends in time, whatever it is waiting for (docs/cli.md#stopping)."""

import contextlib
import json
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._common.clock import deadline
from ..bindings import kernels

_USUAL_SECONDS = 2.0
_LAST_SHARE = 0.92  # of those, after which the watchdog ends the process
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopping:
    """Once the command has been told to end, each step that is left waits only for its share of
    `seconds`. If one hangs all the same, a native thread says so and ends the process."""

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self.seconds = _USUAL_SECONDS
        self.signals = 0
        self._error: str | None = None
        self._since: float | None = None
        self._defers = False
        self._watchdog: kernels.Watchdog | None = None
        #: Where a JSON report goes, if one was asked for.
        self.json_descriptor: int | None = None

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Around a whole command."""
        with contextlib.suppress(KeyError, ValueError):
            self.seconds = max(_USUAL_SECONDS, float(os.environ["NCGFDM_STOP_SECONDS"]))
        # Set even if they were ignored: a shell starts background jobs deaf to SIGINT.
        handlers = {name: signal.signal(name, self._on_signal) for name in _SIGNALS}
        hook, threading.excepthook = threading.excepthook, self._on_thread_error
        self._watchdog = kernels.Watchdog(_LAST_SHARE * self.seconds)
        if hasattr(signal, "siginterrupt"):  # the watchdog's own handler would resume a read
            for name in _SIGNALS:
                signal.siginterrupt(name, True)
        self.blame("interrupted")
        try:
            yield
        finally:
            self._watchdog.close()
            threading.excepthook = hook
            for name, handler in handlers.items():
                signal.signal(name, handler)
            self._reset()

    def _on_signal(self, *_: object) -> None:
        self.signals += 1
        self.hurry()
        if self.signals == 1 and not self._defers:
            raise KeyboardInterrupt

    def _on_thread_error(self, failure: Any) -> None:
        self._fail(f"a thread failed: {failure.exc_value!r}")

    def _fail(self, error: str) -> None:
        self._error = self._error or error
        self.blame(self._error)
        self.hurry()  # whoever waits for that thread would wait for ever

    @property
    def error(self) -> str | None:
        """What a thread died of, be it ours or a driver's."""
        if not self._error and self._watchdog and (raised := self._watchdog.uncaught()):
            text = " ".join(raised.decode(errors="replace").split())
            self._fail(f"a driver failed ({text}): check the radio's cable and its power")
        return self._error

    @contextlib.contextmanager
    def deferred(self, defers: bool = True) -> Iterator[None]:
        """Counts Ctrl-C in place of raising it. An exception in the middle of starting or stopping
        would leave the blocks' threads running, and they abort the process as it exits."""
        before, self._defers = self._defers, defers
        try:
            yield
        finally:
            self._defers = before

    @property
    def is_hurried(self) -> bool:
        return self._since is not None

    def hurry(self) -> None:
        """The command is to end, as after a signal."""
        if self._since is None:
            self._since = time.monotonic()
            if self._watchdog:
                self._watchdog.allow(_LAST_SHARE * self.seconds)

    def after(self, seconds: float | None) -> Callable[[], bool]:
        """Gives a test of whether the command is to end, as it is after so long."""
        until = deadline(seconds)

        def is_due() -> bool:
            if self.error or time.monotonic() > until:
                self.hurry()
            return self.is_hurried

        return is_due

    def has_spent(self, share: float) -> bool:
        """Whether it was told to end, this share of its time ago."""
        return self._since is not None and time.monotonic() - self._since >= share * self.seconds

    def expect(self, seconds: float | None) -> None:
        """The command is to end after this long, unless it calls again."""
        if self._watchdog and not self.is_hurried:
            self._watchdog.allow(
                math.inf if seconds is None else seconds + _LAST_SHARE * self.seconds
            )

    def blame(self, problem: str | None, status: int = 1) -> None:
        """What the watchdog is to say, should it end the process."""
        if self._watchdog:
            problem = problem and (self.error or problem)
            has_report = problem and self.json_descriptor is not None
            self._watchdog.set_last_words(
                status,
                self.json_descriptor or 1,
                f"{json.dumps({'error': problem})}\n" if has_report else "",
                f"ncgfdm: {problem}\n".encode(errors="replace") if problem else "",
            )

    @contextlib.contextmanager
    def waiting_for(self, what: str, timeout: float | None) -> Iterator[None]:
        """Around a call that may never return."""
        self.blame(f"gave up waiting for {what}")
        self.expect(timeout)
        try:
            yield
        finally:
            self.expect(None)
            self.blame("interrupted")


#: Signals belong to the process, so there is one.
stopping = Stopping()
