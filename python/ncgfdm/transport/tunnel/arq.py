# SPDX-License-Identifier: GPL-3.0-or-later
"""Selective-repeat ARQ: the sender's window, the receiver's reorder buffer, and their timer.

Every frame carries a cumulative acknowledgement and a bitmap of selective ones. Unlike textbook
ARQ, the sender gives a frame up at a deadline, since IP prefers a loss to an endless wait.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from .adaptation import Attempt
from .frames import WINDOW, Status

_LEAST_DEADLINE_SECONDS, _DEADLINE_TIMEOUTS = 1.0, 5
_FIRST_ROUND_TRIP_SECONDS, _MOST_TIMEOUT_SECONDS = 0.2, 3.0
_SLACK_SECONDS = 0.01


class RoundTripEstimator:
    """Jacobson and Karels's estimator, as in TCP: running means of the round trip and of its
    deviation, with gains of 1/8 and 1/4.

    A frame that is sent again has a new count, so no sample is ambiguous, and the time that the
    peer held its acknowledgement is taken off. Unlike TCP's, the timeout has no floor of a second
    and never backs off: it only sends a small probe. It assumes a delay that changes slowly. A
    sample includes the time on the air, so it reads low for a long frame that follows short ones,
    and it keeps its last value through an outage.
    """

    def __init__(self) -> None:
        self.seconds = self._deviation_seconds = _FIRST_ROUND_TRIP_SECONDS
        self._known = False
        self._sent: deque[tuple[int, float]] = deque(maxlen=4 * WINDOW)

    def note_sent(self, count: int, now: float) -> None:
        self._sent.append((count, now))

    def note_heard(self, status: Status, now: float) -> None:
        while self._sent and self._sent[0][0] <= status.heard:
            count, sent = self._sent.popleft()
            if count == status.heard and (sample := now - sent - status.ack_delay_seconds) > -1e-3:
                if not self._known:
                    self.seconds, self._deviation_seconds, self._known = sample, sample / 2, True
                self._deviation_seconds += (
                    abs(sample - self.seconds) - self._deviation_seconds
                ) / 4
                self.seconds += (sample - self.seconds) / 8

    @property
    def timeout(self) -> float:
        return min(
            1.25 * self.seconds + 4 * self._deviation_seconds + _SLACK_SECONDS,
            _MOST_TIMEOUT_SECONDS,
        )

    @property
    def deadline(self) -> float:
        """How long a frame is worth sending again."""
        return max(_LEAST_DEADLINE_SECONDS, _DEADLINE_TIMEOUTS * self.timeout)


@dataclass
class OutstandingFrame:
    number: int
    packets: tuple[bytes, ...]
    first_sent: float
    #: Of its latest sending.
    count: int = 0
    attempt: Attempt | None = None
    lost: bool = False
    failures: int = 0


class SendWindow:
    """The frames that are not yet acknowledged, by their sequence numbers."""

    def __init__(self) -> None:
        self._frames: dict[int, OutstandingFrame] = {}
        self._next = 0
        self.expired = 0

    def __bool__(self) -> bool:
        return bool(self._frames)

    @property
    def oldest(self) -> int:
        return next(iter(self._frames), self._next)

    @property
    def has_room(self) -> bool:
        return self._next - self.oldest < WINDOW

    def add(self, packets: list[bytes], now: float) -> OutstandingFrame:
        frame = self._frames[self._next] = OutstandingFrame(self._next, tuple(packets), now)
        self._next += 1
        return frame

    def first_lost(self) -> OutstandingFrame | None:
        return next((frame for frame in self._frames.values() if frame.lost), None)

    def acknowledge(self, status: Status) -> Iterator[tuple[Attempt | None, bool]]:
        """Yields (how it was sent, whether it arrived) of each frame whose fate this tells.

        The air keeps frames in order, so one that is missing when a later one was heard is lost.
        A path that reorders them causes needless repeats, which the receiver discards.
        """
        for frame in list(self._frames.values()):
            ahead = frame.number - status.expected
            if ahead < 0 or status.sack_bitmap >> ahead & 1:
                del self._frames[frame.number]
                yield frame.attempt, True
            elif frame.count <= status.heard and not frame.lost:
                frame.lost, frame.failures = True, frame.failures + 1
                yield frame.attempt, False

    def expire(self, before: float) -> None:
        while self._frames and (frame := self._frames[self.oldest]).first_sent < before:
            self.expired += len(frame.packets)
            del self._frames[frame.number]


class ReorderBuffer:
    """Hands packets on in order, each at most once."""

    def __init__(self) -> None:
        self.expected = 0
        self._held: dict[int, tuple[float, tuple[bytes, ...]]] = {}

    @property
    def sack_bitmap(self) -> int:
        return sum(1 << number - self.expected for number in self._held)

    def take(self, status: Status, now: float) -> list[bytes]:
        packets = self._release(status.oldest)
        if status.packets and 0 <= status.number - self.expected < WINDOW:
            self._held.setdefault(status.number, (now, status.packets))
        return packets + self._release(0)

    def expire(self, before: float) -> list[bytes]:
        """Stops waiting for what lies before any frame that came earlier than that."""
        overdue = [number for number, (came, _) in self._held.items() if came < before]
        return self._release(max(overdue)) if overdue else []

    def _release(self, oldest: int) -> list[bytes]:
        numbers = (
            sorted(number for number in self._held if number < oldest)
            if oldest > self.expected
            else []
        )
        self.expected = max(self.expected, oldest)
        while self.expected in self._held:
            numbers.append(self.expected)
            self.expected += 1
        return [packet for number in numbers for packet in self._held.pop(number)[1]]
