# SPDX-License-Identifier: GPL-3.0-or-later
"""The thread that does a delivery's slow work, and how long anyone waits for it."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from .delivery import Delivery
from .pace import HaltedError

Announce = Callable[[list[Path]], None]

_POLL_SECONDS = 0.01
_GRACE_SECONDS = 1.0  # after a stop, for a file that is whole by its packets
_HALT_SECONDS = 0.25  # for the step that is under way


class Mender:
    """Its thread outlives a stop for as long as there is work, so that no stop has to wait.

    Only the thread holds `announce`, so an idle mender keeps no block alive.
    """

    def __init__(self, delivery: Delivery) -> None:
        self._delivery, self._changed = delivery, threading.Condition()
        self._thread: threading.Thread | None = None
        self._running = False
        # Calls for mending, and how many of them it has answered.
        self._due = self._done = 0
        self._last_step: Callable[[], None] | None = None
        self._grace_ends: float | None = None
        #: An error that the delivery did not expect, in words.
        self.fault: str | None = None

    @property
    def is_behind(self) -> bool:
        return self._done < self._due

    def start(self, announce: Announce) -> None:
        with self._changed:
            self._running, self._last_step, self._grace_ends = True, None, None
            self._delivery.pace.halted = False
            self._start_thread(announce)

    def note_packet(self) -> None:
        self._due += 1

    def keep_up(self, may_wait: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.notify_all()
            while self.is_behind and self._running and may_wait():
                self._changed.wait(_POLL_SECONDS / 2)

    def stop(
        self, announce: Announce, last_step: Callable[[], None], hurry: Callable[[], bool]
    ) -> None:
        """Waits for the mending until a moment after `hurry()`, and only a moment for a pipe."""
        with self._changed:
            self._wind_up(last_step)
            self._start_thread(announce)
        self._wait(lambda: hurry() or not self.is_behind)

    def close(self, abandon: Callable[[], bool] | None = None) -> None:
        with self._changed:
            if self._running:
                self._wind_up(self._delivery.settle)
        if not self._wait(abandon or (lambda: False)):
            self._delivery.pace.halted = True
            if thread := self._thread:
                thread.join(_HALT_SECONDS)
        with self._changed:
            if self._thread:  # it may hold what closing needs
                self._wind_up(self._delivery.close)
                return
        self.guard(self._delivery.close)

    def guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except HaltedError:
            pass
        except Exception as error:  # one that escaped would leave everyone waiting
            self.fault = self.fault or f"could not deliver what arrived: {error!r}"

    def _wind_up(self, last_step: Callable[[], None]) -> None:
        self._running, self._last_step = False, last_step
        self._due += 1
        self._changed.notify_all()

    def _wait(self, hurry: Callable[[], bool]) -> bool:
        """Whether the thread has ended. A stop and a close share one grace."""
        while (thread := self._thread) and not self._delivery.pace.halted:
            if hurry():
                self._grace_ends = self._grace_ends or time.monotonic() + _GRACE_SECONDS
                if time.monotonic() > self._grace_ends:
                    break
            thread.join(_POLL_SECONDS)
        return self._thread is None

    def _start_thread(self, announce: Announce) -> None:
        if not self._thread:
            thread = threading.Thread(target=self._run, args=[announce], daemon=True)
            thread.start()
            self._thread = thread

    def _run(self, announce: Announce) -> None:
        delivery = self._delivery
        while True:
            with self._changed:
                while not self.is_behind:
                    if not self._running and (delivery.pace.halted or not delivery.busy):
                        self._thread = None
                        return
                    self._changed.wait(None if self._running else _POLL_SECONDS)
                due, last_step, self._last_step = self._due, self._last_step, None
            self.guard(lambda: announce(delivery.mend()))
            if last_step:
                self.guard(last_step)
            with self._changed:
                self._done = due
                self._changed.notify_all()
