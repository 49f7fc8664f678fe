# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the next burst of a stream starts."""

from collections import deque

from .candidates import finder_for
from .parts import layout_of
from .reader import Burst, BurstReader, Stretch
from .settings import Link

_MOST_FOLLOWERS = 32  # and then the band is surveyed again, in case it has cleared
_EXPECTED_WITHIN = 8  # samples


class BurstSearch:
    """Goes through a stream once, and finds the same bursts however the stream is cut.

    In a train, each burst starts where the last one ended. It is looked for there first, which
    spares the search.
    """

    def __init__(self, link: Link, max_cfo: float, reader: BurstReader) -> None:
        self._reader, layout = reader, layout_of(link)
        wf, self._preamble = link.waveform, layout.preamble
        period, length = self._preamble.period, self._preamble.length
        # The sieve looks ahead by its size, and that must lie within the shortest frame.
        room = layout.header_blocks * wf.block_length - 0.6 * period - wf.cp_length
        size = 1 << max(int(min(1.1 * period, room, 1024)), 8).bit_length() - 1
        self._finder = finder_for(layout, max_cfo, size)
        self._block_length = wf.block_length
        #: How far past a burst's start the search must see to find it.
        self.reach = reader.reach + period + size
        self.position = -length
        self._expected: int | None = None
        # The latest burst that was examined, and how many since have shared its treatment.
        self._model: Burst | None = None
        self._followers = 0
        self._model_was_crowded = False
        self._recent: deque[int] = deque(maxlen=256)

    def expect(self, position: int) -> None:
        self._expected = position

    def next(self, stretch: Stretch) -> Burst | None:
        """None when it needs more samples."""
        end = stretch.origin + stretch.samples.size
        while True:
            expected = self._expected
            is_here = expected is not None and expected + self._reader.reach <= end
            # Within a frame that is still unread, the search must go on: it may be cut short.
            if expected is None or not is_here or expected - self.position > 2 * self._block_length:
                found, self.position, crowded = self._finder.find(*stretch, self.position)
                if expected is None or self.position < expected - self._block_length // 4:
                    if not found or self.position + self._reader.reach > end:
                        return None
                    burst, self.position = self._acquire(stretch, self.position, crowded)
                    if burst:
                        return burst
                    continue
                if not is_here:
                    return None
            self._expected = None
            burst = self._acquire_as_before(stretch, expected, exact=True)
            if burst and abs(burst.lock.position - expected) <= _EXPECTED_WITHIN:
                self._recent.append(expected)
                self._model = self._model if burst.treatment else burst
                self.position = expected + self._preamble.length - self._preamble.period
                return burst

    def between(self, stretch: Stretch, position: int, stop: int) -> list[Burst]:
        """The bursts in a part that was skipped. The stretch must reach `reach` past it."""
        bursts: list[Burst] = []
        part = Stretch(stretch.samples[: stop + self.reach - stretch.origin], stretch.origin)
        while True:
            found, position, crowded = self._finder.find(*part, position)
            if not found or position >= stop:
                return bursts
            burst, position = self._acquire(stretch, position, crowded)
            bursts += [burst] if burst else []

    def _acquire_as_before(self, stretch: Stretch, candidate: int, exact: bool) -> Burst | None:
        is_stale = self._followers >= _MOST_FOLLOWERS
        if not self._model or (is_stale and (self._model.treatment or not exact)):
            return None
        burst = self._reader.acquire_like(stretch, candidate, self._model, exact)
        self._followers += burst is not None
        return burst

    def _acquire(self, stretch: Stretch, candidate: int, crowded: bool) -> tuple[Burst | None, int]:
        """(the burst if it is a new one, where to search on)."""
        period = self._preamble.period
        # A tilted channel looks crowded too. What the model's survey found, even nothing, holds.
        surveyed = self._model and (self._model.treatment or self._model_was_crowded)
        burst = self._acquire_as_before(stretch, candidate, False) if crowded and surveyed else None
        if not burst and (burst := self._reader.acquire(stretch, candidate, crowded)):
            self._model, self._followers, self._model_was_crowded = burst, 0, crowded
        if not burst or any(abs(burst.lock.position - seen) < period // 2 for seen in self._recent):
            return None, candidate + period // 2
        self._recent.append(burst.lock.position)
        return burst, candidate + self._preamble.length - period
