# SPDX-License-Identifier: GPL-3.0-or-later
"""What is kept of a stream, in bounded memory, to explain its losses later."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Samples
from ...link.observation import FrameRecord
from .hearing import Hearing

_SHORTEST_WINDOW, _LONGEST_WINDOW = 1 << 18, 1 << 21
_SAMPLES_OF_FAILURES = 1 << 21  # the other excerpts together hold as many again
_RECORDS = 256
_ENERGY_STRIDE = 16


class Excerpt(NamedTuple):
    #: The stream position of the first samples.
    start: int
    #: A row for each antenna.
    rows: Sequence[Samples] | Samples

    @property
    def size(self) -> int:
        return len(self.rows[0])

    def between(self, start: int, stop: int) -> list[Samples]:
        """These are stream positions."""
        first, last = max(start - self.start, 0), max(stop - self.start, 0)
        return [row[first:last] for row in self.rows]


class _Spread:
    """Keeps excerpts evenly from all that are offered, and copies only those that it takes."""

    def __init__(self, most: int) -> None:
        self.kept: list[Excerpt] = []
        self._most, self._offered, self._stride = most, 0, 1

    def offer(self, cut: Callable[[], Excerpt]) -> None:
        if self._offered % self._stride == 0 and len(self.kept) == self._most:
            self.kept, self._stride = self.kept[::2], 2 * self._stride
        if self._offered % self._stride == 0 and len(self.kept) < self._most:
            self.kept = [*self.kept, cut()]
        self._offered += 1


class Evidence:
    """The input as it came, around the frames that failed and wherever none was found.

    It copies only what follows the latest good frame, so a clean train costs next to nothing. One
    thread adds, and any other may read meanwhile, with no lock.
    """

    def __init__(self, hearing: Hearing, antennas: int = 1) -> None:
        self.hearing, self.antennas = hearing, antennas
        self._nothing = np.empty((antennas, 0), np.complex64)
        wanted = max(_SHORTEST_WINDOW, 4 * hearing.link.burst_length(1500)) * hearing.ratio
        self._window = int(min(max(wanted, _SHORTEST_WINDOW), _LONGEST_WINDOW))
        slots = max(_SAMPLES_OF_FAILURES // self._window, 2)
        self._failures, self._holes = _Spread(slots), _Spread(slots // 2)
        self._loudest: list[tuple[float, Excerpt]] = []
        self._most_loud = max(slots * 3 // 8, 1)
        self._slack = 8 * max(hearing.ratio, 1)  # of a frame's measured place
        self._held: deque[Excerpt] = deque()
        self._live = Excerpt(0, self._nothing)
        self._cursor, self._failed_at = 0, -1
        self._last_gap = self._on_time = self._out_of_time = 0
        #: How many samples there have been.
        self.end = 0
        self._opening: Excerpt | None = None
        #: The first good frame, with what came just before it.
        self.sample: Excerpt | None = None
        self.last_good: FrameRecord | None = None
        #: How many frames failed before the first good one, and since the last.
        self.failed_first = self.failed_last = 0
        #: The silence between bursts, while they come at a steady pace.
        self.usual_gap = 0
        #: The latest of each.
        self.good: deque[FrameRecord] = deque(maxlen=_RECORDS)
        self.failed: deque[FrameRecord] = deque(maxlen=_RECORDS)

    @property
    def is_train(self) -> bool:
        """Whether most bursts come at a steady pace, so that a pause is a sign of loss."""
        return self._on_time >= max(self._out_of_time, 1)

    def add(self, inputs: Sequence[Samples], records: Iterable[FrameRecord]) -> None:
        """Each antenna's samples, and the frames that ended with them."""
        self._live = live = Excerpt(self.end, inputs)
        try:
            for record in sorted(records, key=attrgetter("start")):
                self._pass(record.start)
                if record.outcome == "good":
                    self._close(record)
                elif record.outcome != "cut":
                    self.failed.append(record)
                    self.failed_last += 1
                    self._failed_at = max(record.start, self._cursor)
            self._pass(live.start + live.size)
        finally:  # the samples are the scheduler's
            self._live = Excerpt(0, self._nothing)
            held, skipped = self._held, max(self._cursor - live.start, 0)
            while held and held[0].start + held[0].size <= self._cursor:
                held.popleft()
            if skipped < live.size:
                held.append(
                    Excerpt(live.start + skipped, np.array([row[skipped:] for row in inputs]))
                )
            self.end += live.size

    def opening(self) -> Excerpt:
        """From the first sample on."""
        return self._opening or self.latest()

    def latest(self) -> Excerpt:
        """From the last good frame on, or as much of that as is held."""
        held = self._held.copy()
        pieces = [piece.rows for piece in held] or [self._nothing]
        return Excerpt(held[0].start if held else self.end, np.concatenate(pieces, axis=1))

    def excerpts(self) -> list[Excerpt]:
        """The most telling first, and those from far apart before their neighbours."""
        failures, latest = self._failures.kept, self.latest()
        last = self.last_good
        loud = [*self._loudest, (_power([latest], last.end if last else 0, self.end), latest)]
        others = [excerpt for _, excerpt in sorted(loud, key=itemgetter(0), reverse=True)]
        if self._failed_at >= latest.start:
            failures = [*failures, latest]
        ordered = [*failures[1::3], *failures[::3], *failures[2::3], *others, *self._holes.kept]
        return list({(e.start, e.size): e for e in ordered if e.size}.values())

    def _pass(self, position: int) -> None:
        """Windows with no good frame. They overlap, so that a lone burst is whole in one."""
        while (stop := self._cursor + self._window) <= position:
            start, last = self._cursor, self.last_good
            self._opening = self._opening or self._cut(start, start + self._window // 2)
            if self._failed_at >= start:
                self._failures.offer(partial(self._cut, start, stop))
            else:
                self._offer_loud(start, stop, max(start, last.end if last else 0), stop)
            self._cursor += self._window * 3 // 4

    def _close(self, frame: FrameRecord) -> None:
        """A good frame ends the stretch since the last one."""
        last, start = self.last_good, self._cursor
        stop = min(frame.end, frame.start + self._window // 4)
        if self._failed_at >= start:
            self._failures.offer(partial(self._cut, start, stop))
        elif last:
            gap = frame.start - last.end
            if gap < self._slack or abs(gap - self._last_gap) < self._slack:
                self._on_time, self.usual_gap = self._on_time + 1, max(gap, 0)
            else:
                self._offer_loud(start, stop, max(start, last.end), frame.start)
                if self._on_time >= self._out_of_time:
                    self._holes.offer(partial(self._cut, start, stop))
                self._out_of_time += 1
            self._last_gap = gap
        if not last:
            self.failed_first = self.failed_last
            self.sample = self._cut(start, stop)
            self._opening = self._opening or self.sample
        self.good.append(frame)
        # A receiver reads a little before a preamble.
        self._cursor = max(start, frame.start - int(32 * self._slack))
        self.last_good, self._failed_at, self.failed_last = frame, -1, 0

    def _offer_loud(self, start: int, stop: int, first: int, last: int) -> None:
        power, kept = _power(self._pieces(), first, last), self._loudest
        if len(kept) < self._most_loud or power > kept[-1][0]:
            kept = [*kept[: self._most_loud - 1], (power, self._cut(start, stop))]
            self._loudest = sorted(kept, key=itemgetter(0), reverse=True)

    def _pieces(self) -> list[Excerpt]:
        return [*self._held, self._live]

    def _cut(self, start: int, stop: int) -> Excerpt:
        parts = [piece.between(start, stop) for piece in self._pieces()]
        rows = np.empty((self.antennas, sum(part[0].size for part in parts)), np.complex64)
        for antenna, row in enumerate(rows):
            np.concatenate([part[antenna] for part in parts], out=row)
        return Excerpt(start, rows)


def _power(pieces: Iterable[Excerpt], start: int, stop: int) -> float:
    """Roughly."""
    parts = [row[::_ENERGY_STRIDE] for piece in pieces for row in piece.between(start, stop)]
    if not parts or not (some := np.concatenate(parts)).size:
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.nansum(np.abs(some).astype(float) ** 2) / some.size)


def loudest_window(pieces: Iterable[Samples], hearing: Hearing) -> Samples:
    """Of the first antenna, if the pieces have a row for each."""
    evidence = Evidence(hearing)
    for piece in pieces:
        evidence.add([np.atleast_2d(piece)[0]], ())
    return next((excerpt.rows[0] for excerpt in evidence.excerpts()), np.empty(0, np.complex64))
