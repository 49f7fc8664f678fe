# SPDX-License-Identifier: GPL-3.0-or-later
"""A second core for a receiver that has fallen behind its stream."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from .decoder import FrameDecoder, Packet

Job = Callable[[FrameDecoder], Packet | None]


class Backlog:
    """Payloads that a thread decodes, with a decoder of its own, while the search goes on."""

    def __init__(self, decoder: FrameDecoder) -> None:
        self._decoder = decoder
        self._thread = ThreadPoolExecutor(1, "ncgfdm decoder")
        self._jobs: list[tuple[Job, Future[Packet | None]]] = []

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, job: Job) -> None:
        self._jobs.append((job, self._thread.submit(job, self._decoder)))

    def finish(self, decoder: FrameDecoder) -> list[Packet | None]:
        """The results in order. The caller helps, from the far end, with its own decoder."""
        jobs, self._jobs = self._jobs, []
        results = [
            job(decoder) if future.cancel() else future.result() for job, future in jobs[::-1]
        ]
        return results[::-1]
