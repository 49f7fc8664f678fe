# SPDX-License-Identifier: GPL-3.0-or-later
"""How full a driver's queue is, from the samples that it has taken and the clock."""

import math
from typing import NamedTuple

#: LimeSuite's 2²² samples are the longest queue known in a SoapySDR driver.
LONGEST_QUEUE = 6 << 20
_DRIFT = 1e-3  # more than a radio's crystal and the computer's differ by
_LONGEST_CALL = 1 << 16  # samples, which count as taken only when the driver's call returns
_PACED_STEPS = 5
# Time that a radio has lost it never makes up, so a small lag that lasts is proof too.
_LAG_SECONDS, _LASTING_SECONDS = 0.03, 0.3
# In a shorter queue than this, a slow bus can have caused underruns before any lag shows.
_AMPLE_SECONDS = 0.05
# A pause this long, after so long with no underrun, is a stall and not a slow bus.
_STALL_SECONDS, _CALM_SECONDS = 0.06, 3.0


class Queueing(NamedTuple):
    """What is known of a driver that sends."""

    #: The samples that it queues, or None if that is to be measured.
    samples: int | None = None
    #: How long a sample may take from the head of that queue to the antenna.
    latency_seconds: float = 0.1
    #: How far behind the clock the stream must fall, with the queue empty, to prove it at once.
    slack_seconds: float = 0.25
    #: The most that a measured queue is taken to hold.
    longest: int = LONGEST_QUEUE


class DriverQueue:
    """A radio plays its samples at its rate, so what it took beyond that is waiting in it."""

    def __init__(self, queueing: Queueing, rate: float) -> None:
        self._queueing, self.rate = queueing, rate
        self._taken = self._count = self._paced_steps = 0
        # Below zero, it is the samples that the radio has had to do without.
        self._level = 0.0
        # The most that it may hold, since we do not know just when it took the latest samples.
        self._held = 0.0
        # As the level, for a radio whose crystal is as fast as can be. Its highest is the depth.
        self._surplus = self._depth = 0.0
        #: How many samples have surely left the radio.
        self.played = 0
        # Since it was last full or ran dry: its lowest level below zero, and how long it has taken
        # samples after falling there.
        self._lowest = 0.0
        self._lag_seconds: float | None = None
        self._since_dry_seconds, self._pause = math.inf, 0.0
        #: Whether an underrun that is found later lies after all that it has taken so far.
        self.is_sound = True
        #: Whether such an underrun may lie among the latest samples.
        self.is_sinking = False

    @property
    def seconds(self) -> float:
        """What it has still to play."""
        return self._held / self.rate

    def advance(self, taken: int, seconds: float, pushes_back: bool) -> bool:
        """`seconds` later, it has `taken` this many in all. If it `pushes_back` on samples that
        wait for it, it is full, or its bus is slow or stalled. Returns whether it has run dry."""
        queueing, count = self._queueing, taken - self._taken
        due = seconds * self.rate if self._taken else 0  # it may only just have started
        self._surplus = max(self._surplus + count - due * (1 + _DRIFT), 0)
        self._depth = queueing.samples or min(max(self._depth, self._surplus), queueing.longest)
        spent = min(due * (1 - _DRIFT), count if pushes_back else due)
        self._held = min(max(self._held - spent, 0) + count, self._depth + count)
        self.played = max(
            self.played, int(taken - self._held - queueing.latency_seconds * self.rate)
        )
        # A radio may fill its queue long before it starts to play, so at first it owes no time.
        is_starting = self._paced_steps < _PACED_STEPS
        self._paced_steps += count > 0 and (count <= 2 * due or not self._count)
        ran_dry = self._play(count, spent if is_starting else due * (1 - _DRIFT), pushes_back)
        if is_starting and count:
            self._level = min(max(self._level, self._surplus), self._depth)
            self._lowest, self._lag_seconds = 0, None
        self._taken, self._count = taken, count
        return ran_dry

    def _play(self, count: int, spent: float, pushes_back: bool) -> bool:
        before, unbounded = self._level, self._level + count - spent
        self._level = level = min(unbounded, self._depth)
        self.is_sinking = level < self._lowest or (self.is_sinking and not self._count)
        self._lowest = min(self._lowest, level)
        lag, slack = _LAG_SECONDS * self.rate, self._queueing.slack_seconds * self.rate
        ran_dry = count > 0 and min(level, before + min(count, _LONGEST_CALL)) < -slack
        if not ran_dry and count and level + spent >= self._depth - lag:
            self._lowest, self._lag_seconds = 0, None
        elif self._lag_seconds is not None:
            self._lag_seconds += spent / self.rate
            has_lasted = count > 0 and self._lag_seconds > _LASTING_SECONDS
            ran_dry |= has_lasted and (pushes_back or level < -lag)
        elif count and self._lowest < -lag:
            self._lag_seconds = 0
        self._since_dry_seconds += spent / self.rate
        if ran_dry:
            self._level = min(level - self._lowest, self._depth)
            self._lowest, self._lag_seconds, self._since_dry_seconds = 0, None, 0
        self._pause = 0 if count else self._pause + spent
        has_stalled = (
            self._pause > _STALL_SECONDS * self.rate and self._since_dry_seconds > _CALM_SECONDS
        )
        is_ahead = unbounded >= min(self._depth, _AMPLE_SECONDS * self.rate)
        self.is_sound = self._lag_seconds is None and (
            has_stalled or (is_ahead and self._since_dry_seconds > _LASTING_SECONDS)
        )
        return ran_dry
