# SPDX-License-Identifier: GPL-3.0-or-later
"""Calls that may never return, such as a read from a pipe."""

import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")


class DaemonExecutor:
    """One thread, which the process does not wait for as it does for a ThreadPoolExecutor's."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_serve, args=[self._calls], daemon=True).start()
        weakref.finalize(self, self._calls.put, None).atexit = False

    def submit(self, call: Callable[[], T]) -> "Future[T]":
        future: Future[T] = Future()
        self._calls.put((call, future))
        return future


def _serve(calls: "queue.SimpleQueue[Any]") -> None:
    while job := calls.get():
        call, future = job
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)
        del job, call, future  # or they would keep the executor alive


def is_done(future: "Future[Any]", timeout: float) -> bool:
    return bool(wait([future], timeout).done)
