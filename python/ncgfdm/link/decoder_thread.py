# SPDX-License-Identifier: GPL-3.0-or-later
"""A second core for a receiver that has fallen behind its stream."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from .reader import BurstReader, Packet

Job = Callable[[BurstReader], Packet | None]
Result = Packet | Exception | None
Label = TypeVar("Label")


def _run(job: Job, reader: BurstReader) -> Result:
    """An error is a result too, so that the other jobs are still waited for and counted."""
    try:
        return job(reader)
    except Exception as error:
        return error


class DecoderThread(Generic[Label]):
    """Payloads that a thread decodes, with a reader of its own, while the search goes on."""

    def __init__(self, reader: BurstReader) -> None:
        self._reader = reader
        self._thread = ThreadPoolExecutor(1, "ncgfdm decoder")
        self._jobs: list[tuple[Label, Job, Future[Result]]] = []

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, label: Label, job: Job) -> None:
        self._jobs.append((label, job, self._thread.submit(_run, job, self._reader)))

    def finish(self, reader: BurstReader) -> list[tuple[Label, Result]]:
        """The results in order. The caller helps, from the far end, with its own reader."""
        jobs, self._jobs = self._jobs, []
        results = [
            (label, _run(job, reader) if future.cancel() else future.result())
            for label, job, future in jobs[::-1]
        ]
        return results[::-1]
