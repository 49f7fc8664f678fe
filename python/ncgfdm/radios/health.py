# SPDX-License-Identifier: GPL-3.0-or-later
"""What has gone wrong in a radio's stream, and what to tell the user of it."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from .antennas import ORDINALS

_SLOW_DOWN = "lower the sample rate, or free the processor and the USB bus"
# For each count: what it counts, what has happened, and what to do.
_KINDS = {
    "underruns": ("underrun", "the radio ran out of samples to send", _SLOW_DOWN),
    "late_bursts": (
        "late burst",
        "a burst reached the radio after its tx_time, and was not sent",
        "time bursts further ahead, or free the processor",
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
_SILENCE = (
    "the {} antenna hears next to nothing, so the other works alone: check its cable, its port and "
    "its gain"
)
_RECENT_SECONDS = 3.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 60.0


class Health:
    """Any thread may count and ask. A count is None while its driver hides such faults and none
    has been inferred.

    With two `antennas` it tells their clipping and their silence apart. An overflow takes the same
    samples from both."""

    def __init__(self, antennas: int = 1, /, **counts: int | None) -> None:
        self._counts = counts
        self._clipped, self._silent = [0] * antennas, [False] * antennas
        #: What ended the stream.
        self.error: OSError | None = None
        #: When it last counted a fault that a driver may have marked on standard error, with a
        #: letter or two and no end of line. The clock is `time.monotonic`.
        self.marked_at = -math.inf
        self._untold: set[tuple[str, int]] = set()
        # For each kind and antenna, when it may next be told, and the pause after that.
        self._turns: dict[tuple[str, int], tuple[float, float]] = {}
        self._lock = threading.Lock()

    def counts(self) -> dict[str, int | None]:
        return self._counts.copy()

    def of_each_antenna(self) -> dict[str, list[int] | list[bool]]:
        """Nothing for one antenna."""
        if len(self._silent) == 1:
            return {}
        return {"antenna_clipped": self._clipped.copy(), "antenna_silent": self._silent.copy()}

    def clipped(self) -> list[int]:
        """For each antenna."""
        return self._clipped.copy()

    def add(self, kind: str, count: int = 1, is_news: bool = True, antenna: int = 0) -> None:
        with self._lock:
            self._counts[kind] = (self._counts[kind] or 0) + count
            if kind == "clipped":
                self._clipped[antenna] += count
            else:
                self.marked_at = time.monotonic()
            if is_news:
                self._untold.add((kind, antenna))

    def set_silent(self, antenna: int, is_silent: bool) -> None:
        with self._lock:
            if is_silent != self._silent[antenna]:
                self._silent[antenna] = is_silent
                (self._untold.add if is_silent else self._untold.discard)(("silent", antenna))

    def news(self) -> list[str]:
        """A line for each kind that has grown: the first at once, and then ever more rarely."""
        if not self._untold:
            return []
        lines, now = [], time.monotonic()
        with self._lock:
            for topic in sorted(self._untold):
                due, pause = self._turns.get(topic, (now, _FIRST_PAUSE_SECONDS))
                if now >= due:
                    self._untold.remove(topic)
                    self._turns[topic] = now + pause, min(2 * pause, _LONGEST_PAUSE_SECONDS)
                    lines.append(self._line(*topic))
        return lines

    def _line(self, kind: str, antenna: int) -> str:
        if kind == "silent":
            return _SILENCE.format(ORDINALS[antenna])
        (_, what, advice), count = _KINDS[kind], self._counts[kind]
        if kind == "clipped" and len(self._clipped) > 1:
            what, count = f"{what} at the {ORDINALS[antenna]} antenna", self._clipped[antenna]
        return f"{what} ({_counted(kind, count)} so far): {advice}"


class AntennaHealth(Health):
    """For whatever counts the faults of one antenna. They go to the radio's `Health`."""

    def __init__(self, whole: Health, antenna: int) -> None:
        super().__init__()
        self._whole, self._antenna = whole, antenna

    def add(self, kind: str, count: int = 1, is_news: bool = True, antenna: int = 0) -> None:
        self._whole.add(kind, count, is_news, self._antenna)


class Fault(NamedTuple):
    text: str
    #: Whether it is still happening.
    is_recent: bool


def flattened(stats: Mapping[str, Any]) -> dict[str, Any]:
    """A radio's stats as a monitor's message holds them, with no list and no None."""
    fields: dict[str, Any] = {}
    for name, value in stats.items():
        if isinstance(value, list):
            fields |= {f"{name}_{antenna}": int(item) for antenna, item in enumerate(value)}
        elif value is not None:
            fields[name] = value
    return fields


class FaultHistory:
    """What several blocks have reported of their radios, for a monitor."""

    def __init__(self) -> None:
        # For each kind: the highest count reported, and when it last grew. A radio and the receiver
        # behind it count the same faults.
        self._counts: dict[str, tuple[int, float]] = {}
        self._problems: dict[str, list[str]] = {}
        self._clipping_at = ""

    def add(self, reporter: str, stats: Mapping[str, Any]) -> None:
        def antennas_with(name: str) -> list[str]:
            return [word for index, word in enumerate(ORDINALS) if stats.get(f"{name}_{index}")]

        silences = map(_SILENCE.format, antennas_with("antenna_silent"))
        self._problems[reporter] = list(filter(None, [stats.get("problem"), *silences]))
        if clipping := antennas_with("antenna_clipped"):
            self._clipping_at = (
                " at both antennas" if clipping[1:] else f" at the {clipping[0]} antenna"
            )
        for kind in _KINDS:
            if (count := int(stats.get(kind, 0))) > self._counts.get(kind, (0, 0))[0]:
                self._counts[kind] = count, time.monotonic()

    def faults(self) -> list[Fault]:
        found = [Fault(text, True) for texts in self._problems.copy().values() for text in texts]
        for kind, (count, grew_at) in self._counts.copy().items():
            is_recent = time.monotonic() - grew_at < _RECENT_SECONDS
            what = _counted(kind, count) + self._clipping_at * (kind == "clipped")
            found.append(Fault(what + f": {_KINDS[kind][2]}" * is_recent, is_recent))
        return found


def _counted(kind: str, count: int | None) -> str:
    return f"{count} {_KINDS[kind][0]}{'s' * (count != 1)}"
