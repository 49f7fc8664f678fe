# SPDX-License-Identifier: GPL-3.0-or-later
"""What has gone wrong in a radio's stream, and what to tell the user of it."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

_SLOW_DOWN = "lower the sample rate, or free the processor and the USB bus"
# For each count: what it counts, what has happened, and what to do.
_KINDS = {
    "underruns": ("underrun", "the radio ran out of samples to send", _SLOW_DOWN),
    "late_bursts": (
        "late burst",
        "a burst reached the radio after its tx_time, and was not sent",
        "time bursts further ahead",
    ),
    "sequence_errors": (
        "sequence error",
        "samples were lost on their way to the radio",
        "check its cable and the network's buffers",
    ),
    "overflows": ("overflow", "the radio lost samples that were not fetched in time", _SLOW_DOWN),
    "clipped": (
        "clipped value",
        "the converter is clipping",
        "lower the receiver's gain, or add attenuation",
    ),
}
_RECENT_SECONDS = 3.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 60.0


class Health:
    """Any thread may count and ask. A count is None while its driver hides such faults and none
    has been inferred."""

    def __init__(self, **counts: int | None) -> None:
        self._counts = counts
        #: What ended the stream.
        self.error: OSError | None = None
        #: When it last counted a fault that a driver may have marked on standard error, with a
        #: letter or two and no end of line. The clock is `time.monotonic`.
        self.marked_at = -math.inf
        self._untold: set[str] = set()
        # For each kind, when it may next be told, and the pause after that.
        self._turns: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def counts(self) -> dict[str, int | None]:
        return self._counts.copy()

    def add(self, kind: str, count: int = 1, is_news: bool = True) -> None:
        with self._lock:
            self._counts[kind] = (self._counts[kind] or 0) + count
            if kind != "clipped":
                self.marked_at = time.monotonic()
            if is_news:
                self._untold.add(kind)

    def news(self) -> list[str]:
        """A line for each kind that has grown: the first at once, and then ever more rarely."""
        if not self._untold:
            return []
        lines, now = [], time.monotonic()
        with self._lock:
            for kind in sorted(self._untold):
                due, pause = self._turns.get(kind, (now, _FIRST_PAUSE_SECONDS))
                if now >= due:
                    self._untold.remove(kind)
                    self._turns[kind] = now + pause, min(2 * pause, _LONGEST_PAUSE_SECONDS)
                    _, what, advice = _KINDS[kind]
                    lines.append(f"{what} ({_counted(kind, self._counts[kind])} so far): {advice}")
        return lines


class Fault(NamedTuple):
    text: str
    #: Whether it is still happening.
    is_recent: bool


class FaultHistory:
    """What several blocks have reported of their radios, for a monitor."""

    def __init__(self) -> None:
        # For each kind: the highest count reported, and when it last grew. A radio and the receiver
        # behind it count the same faults.
        self._counts: dict[str, tuple[int, float]] = {}
        self._problems: dict[str, str | None] = {}

    def add(self, reporter: str, stats: Mapping[str, Any]) -> None:
        self._problems[reporter] = stats.get("problem")
        for kind in _KINDS:
            if (count := int(stats.get(kind, 0))) > self._counts.get(kind, (0, 0))[0]:
                self._counts[kind] = count, time.monotonic()

    def faults(self) -> list[Fault]:
        found = [Fault(problem, True) for problem in self._problems.copy().values() if problem]
        for kind, (count, grew_at) in self._counts.copy().items():
            is_recent = time.monotonic() - grew_at < _RECENT_SECONDS
            found.append(
                Fault(_counted(kind, count) + f": {_KINDS[kind][2]}" * is_recent, is_recent)
            )
        return found


def _counted(kind: str, count: int | None) -> str:
    return f"{count} {_KINDS[kind][0]}{'s' * (count != 1)}"
