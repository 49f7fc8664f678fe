# SPDX-License-Identifier: GPL-3.0-or-later
"""How full a driver's queue is, from the samples that it has taken and the clock."""

from typing import NamedTuple

#: LimeSuite's 2²² samples are the longest queue known in a SoapySDR driver.
LONGEST_QUEUE = 6 << 20
_DRIFT = 1e-3  # more than a radio's crystal and the computer's differ by


class Queueing(NamedTuple):
    """What is known of a driver that sends."""

    #: The samples that it queues, or None if that is to be measured.
    samples: int | None = None
    #: How long a sample may take from the head of that queue to the antenna.
    latency_seconds: float = 0.1
    #: How far behind the clock the stream must fall, with the queue empty, to prove an underrun.
    slack_seconds: float = 0.25
    #: False if its bus can be too slow, so that it holds samples back and runs dry all the same.
    keeps_pace: bool = True
    #: The most that a measured queue is taken to hold.
    longest: int = LONGEST_QUEUE


class DriverQueue:
    """A radio plays its samples at its rate, so what it took beyond that is waiting in it."""

    def __init__(self, queueing: Queueing, rate: float) -> None:
        self._queueing, self.rate = queueing, rate
        self._taken = 0
        # Below zero, it is the samples that the radio has had to do without.
        self._level = 0.0
        # The most that it may hold, since we do not know just when it took the latest samples.
        self._held = 0.0
        # As the level, for a radio whose crystal is as fast as can be. Its highest is the depth.
        self._surplus = self._depth = 0.0
        #: How many samples have surely left the radio.
        self.played = 0

    @property
    def is_empty(self) -> bool:
        return self._level < 0

    @property
    def seconds(self) -> float:
        """What it has still to play."""
        return self._held / self.rate

    def advance(self, taken: int, seconds: float, pushes_back: bool) -> bool:
        """`seconds` later, it has `taken` this many in all. If it `pushes_back` on samples that
        wait for it, it is full. Returns whether it has surely run dry."""
        queueing, count = self._queueing, taken - self._taken
        due = seconds * self.rate if self._taken else 0  # it may only just have started
        self._taken = taken
        self._surplus = max(self._surplus + count - due * (1 + _DRIFT), 0)
        self._depth = queueing.samples or min(max(self._depth, self._surplus), queueing.longest)
        is_full = pushes_back and queueing.keeps_pace
        spent = min(due * (1 - _DRIFT), count if is_full else due)
        level = min(self._level + count - spent, self._depth)
        ran_dry = count > 0 and min(level, self._level) < -queueing.slack_seconds * self.rate
        self._level = max(level, 0) if ran_dry or (is_full and count) else level
        self._held = min(max(self._held - spent, 0) + count, self._depth + count)
        self.played = max(
            self.played, int(taken - self._held - queueing.latency_seconds * self.rate)
        )
        return ran_dry
