# SPDX-License-Identifier: GPL-3.0-or-later
"""What our blocks do together when their flowgraph is locked (docs/blocks.md#life-cycle).

Unlocking empties every buffer. So the transmitters first stop between two bursts, and what is on
its way is given time to arrive.
"""

import time
from collections.abc import Callable
from typing import Any

from .internals import buffer_fill

_POLL_SECONDS = 0.005
_STALLED_SECONDS, _MOST_SECONDS = 0.3, 3.0
_QUIET_POLLS = 6


def _wait(is_done: Callable[[], bool], progress: Callable[[], object]) -> None:
    """Gives up when nothing moves any more, or after a few seconds."""
    started = moved = time.monotonic()
    last = progress()
    while not is_done():
        now = time.monotonic()
        if (latest := progress()) != last:
            last, moved = latest, now
        if now - moved > _STALLED_SECONDS or now - started > _MOST_SECONDS:
            return
        time.sleep(_POLL_SECONDS)


class LifeCycle:
    def before_lock(self, blocks: list[Any]) -> None:
        for block in blocks:
            block._pause()
        running = [block for block in blocks if block._running]
        senders = [block for block in running if block._has_sent()]
        _wait(
            lambda: all(block._is_drained() for block in senders),
            lambda: [block._taken() for block in senders],
        )
        if not senders:
            return
        quiet, seen, started = 0, None, time.monotonic()

        def arrived() -> bool:
            """Another source, or a continuous stream, may keep them busy for ever."""
            nonlocal quiet, seen, started
            fills = [buffer_fill(block) for block in running]
            now = [block._taken() for block in running]
            quiet, seen = quiet + 1 if now == seen and not any(map(any, fills)) else 0, now
            if any(waiting > 0.02 for waiting, _ in fills) and not any(
                block._never_quiet for block in senders
            ):
                started = time.monotonic()
            return quiet >= _QUIET_POLLS or time.monotonic() - started > _STALLED_SECONDS

        _wait(arrived, lambda: seen)

    def after_lock(self, blocks: list[Any]) -> None:
        for block in blocks:
            block._locked.set()

    def at_rest(self, blocks: list[Any]) -> None:
        """Before the buffers are emptied or thrown away."""
        _wait(lambda: not any(block._running and block._paused for block in blocks), tuple)
        for block in blocks:
            if not block._running:
                block._settle()

    def after_unlock(self, blocks: list[Any]) -> None:
        for block in blocks:
            block._resume()
