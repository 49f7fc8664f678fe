# SPDX-License-Identifier: GPL-3.0-or-later
"""Worker processes that never outlive the job that they were started for."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    InvalidStateError,
    ProcessPoolExecutor,
)
from typing import Any

from .._common.cores import cores


def _follow_parent() -> None:
    """A terminal sends Ctrl-C to the workers too, but it is for the parent to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_it, daemon=True).start()


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A process that starts in here inherits that, and so is deaf to it while it still imports."""
    mask = getattr(signal, "pthread_sigmask", None)
    before = mask(signal.SIG_BLOCK, [signal.SIGINT]) if mask else None
    try:
        yield
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)


class _Job(Future[Any]):
    def set_exception(self, exception: BaseException | None) -> None:
        """When a worker ends, older Pythons fail the cancelled jobs too, and die of that."""
        with contextlib.suppress(InvalidStateError):
            super().set_exception(exception)


class _Pool(ProcessPoolExecutor):
    def submit(self, job: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        with _ctrl_c_held():
            future = super().submit(job, *arguments, **named)
        future.__class__ = _Job
        return future


@contextlib.contextmanager
def process_pool() -> Iterator[Executor]:
    """Spawned, since a fork of a process that has threads can hang. After an error or Ctrl-C the
    jobs are ended, and not waited for."""
    others = set(multiprocessing.active_children())
    pool = _Pool(cores(), multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BaseException as error:
        workers = set(multiprocessing.active_children()) - others
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        if isinstance(error, BrokenExecutor):
            raise ChildProcessError("a worker process died, perhaps for lack of memory") from error
        raise
    pool.shutdown()
