# SPDX-License-Identifier: GPL-3.0-or-later
"""What our blocks do together when their flowgraph is locked (docs/blocks.md#life-cycle).

Unlocking empties every buffer. So the transmitters first stop between two bursts, and what is on
its way is given time to arrive.
"""

import time
from collections.abc import Callable
from typing import Any

from .wiring import Run, Stream, Wiring

_POLL_SECONDS = 0.005
_STALLED_SECONDS, _MOST_SECONDS = 0.3, 3.0
_QUIET_POLLS = 6
# More than this is still being worked on, and is no remainder that waits for further input.
_BUSY_SHARE, _BUSY_ITEMS = 0.02, 2048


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


def _streams_after(senders: list[Any], streams: list[Stream]) -> list[Stream]:
    reached, found = {block.unique_id() for block in senders}, []
    while more := [stream for stream in streams if stream.writer.unique_id() in reached]:
        found += more
        streams = [stream for stream in streams if stream not in more]
        reached = {stream.reader.unique_id() for stream in more}
    return found


def _drain(blocks: list[Any], streams: list[Stream]) -> None:
    running = [block for block in blocks if block._running]
    senders = [block for block in running if block._has_sent()]
    if not senders:
        return
    _wait(
        lambda: all(block._is_drained() for block in senders),
        lambda: [block._taken() for block in senders],
    )
    streams = _streams_after(senders, streams)
    falls_quiet = not any(block._never_quiet for block in senders)
    quiet, seen, started = 0, None, time.monotonic()

    def arrived() -> bool:
        """Another source, or a continuous stream, may keep them busy for ever."""
        nonlocal quiet, seen, started
        fills = [block._buffer_fill() for block in running]
        unread = [stream.unread() for stream in streams]
        now = [block._taken() for block in running], unread
        is_empty = not any(map(any, fills)) and not any(unread)
        quiet, seen = quiet + 1 if now == seen and is_empty else 0, now
        if falls_quiet and (
            any(waiting > _BUSY_SHARE for waiting, _ in fills)
            or any(count > _BUSY_ITEMS for count in unread)
        ):
            started = time.monotonic()
        return quiet >= _QUIET_POLLS or time.monotonic() - started > _STALLED_SECONDS

    _wait(arrived, lambda: seen)


def _settle(blocks: list[Any]) -> None:
    """Before the buffers are emptied or thrown away."""
    _wait(lambda: not any(block._running and block._paused for block in blocks), time.monotonic)
    for block in blocks:
        if not block._running:
            block._settle()


def _members(top: Wiring) -> list[Any]:
    """A block that was disconnected runs on until the scheduler is next given the flowgraph."""
    return list(dict.fromkeys([*top.run.paused, *top.run.blocks, *top.blocks()]))


def _forget(run: Run) -> None:
    run.is_started, run.blocks, run.hier_blocks, run.streams = False, [], [], []


def start(top: Wiring, start_threads: Callable[[], None]) -> None:
    run = top.run
    if run.is_started or run.locks:  # which GNU Radio refuses
        start_threads()
        return
    run.is_started, run.is_stopped, run.starts = True, False, run.starts + 1
    top.survey()
    for block in run.blocks:
        block._before_start()
    try:
        start_threads()
    except Exception:
        _forget(run)
        raise


def lock(top: Wiring, stop_threads: Callable[[], None]) -> None:
    run = top.run
    with run.guard:
        blocks = [] if run.locks else _members(top)
        try:
            for block in blocks:
                block._pause()
            _drain(blocks, run.streams)
        except BaseException:  # such as Ctrl-C: the flowgraph runs on, unlocked
            for block in blocks:
                block._resume()
            raise
        else:
            stop_threads()
            run.locks, run.paused = run.locks + 1, run.paused + blocks
        finally:
            for block in blocks:
                block._locked.set()


def unlock(top: Wiring, restart: Callable[[], None]) -> None:
    run = top.run
    with run.guard:
        if run.locks > 1:
            run.locks -= 1
            restart()
            return
        # These must outlive the old threads, which only the restart waits for.
        blocks, _hier_blocks = _members(top), run.hier_blocks
        run.locks, run.paused = 0, []
        _settle(blocks)
        if run.is_started:
            top.survey()
        try:
            restart()
        except Exception:
            run.streams = []  # some have no buffer
            raise
        finally:
            for block in blocks:
                block._resume()


def stop(top: Wiring, stop_threads: Callable[[], None]) -> None:
    top.run.is_started, top.run.is_stopped = False, True
    stop_threads()


def wait(top: Wiring, join_threads: Callable[[], None]) -> None:
    starts = top.run.starts
    join_threads()
    if starts == top.run.starts:  # else another thread has started it again
        _settle(_members(top))
        _forget(top.run)
