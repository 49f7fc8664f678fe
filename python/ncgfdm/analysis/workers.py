# SPDX-License-Identifier: GPL-3.0-or-later
"""Worker processes that never outlive the job that they were started for."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor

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
def process_pool() -> Iterator[Executor]:
    """Spawned, since a fork of a process that has threads can hang. After an error or Ctrl-C the
    jobs are ended, and not waited for."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"), _follow_parent)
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
