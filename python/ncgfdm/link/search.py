# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the next burst of a stream starts."""

import numpy as np

from .acquisition import Acquirer
from .burst import Burst, Segments
from .candidates import ArrayFinder, finder_for
from .parts import layout_of
from .settings import Link

_MOST_REUSES = 32  # and then the spectrum is measured again, in case it has cleared
_MOST_RECENT = 256


class _RecentPositions:
    """Where the latest bursts start, each in the slot for its stretch of the stream."""

    def __init__(self, near: int) -> None:
        self._near = near
        self._slots: dict[int, int] = {}

    def add(self, position: int) -> None:
        self._slots[position // self._near] = position
        if len(self._slots) > _MOST_RECENT:
            del self._slots[next(iter(self._slots))]

    def has_near(self, position: int) -> bool:
        slot = position // self._near
        for seen in map(self._slots.get, (slot - 1, slot, slot + 1)):
            if seen is not None and abs(position - seen) < self._near:
                return True
        return False


class BurstSearch:
    """Goes through a stream once, and finds the same bursts however the stream is cut.

    In a train, each burst starts where the last one ended. It is looked for there first, which
    spares the search.
    """

    def __init__(self, link: Link, max_cfo: float, antennas: int, acquirer: Acquirer) -> None:
        self._acquirer, layout = acquirer, layout_of(link)
        wf, self._preamble = link.waveform, layout.preamble
        period, length = self._preamble.period, self._preamble.length
        # The whitener looks ahead by its size, and that must lie within the shortest frame.
        room = layout.header_blocks * wf.block_length - 0.6 * period - wf.cp_length
        size = 1 << max(int(min(1.1 * period, room, 1024)), 8).bit_length() - 1
        self._finder = finder_for(layout, max_cfo, size, antennas)
        self._inner = ArrayFinder(layout, max_cfo) if antennas > 1 else None
        self._inner_until = -length
        self._block_length = wf.block_length
        #: How far past a burst's start the search must see to find it.
        self.reach = acquirer.reach + period + size
        #: How far before its position it reads, to tell a carrier from a preamble.
        self.history = 5 * period if antennas > 1 else 0
        self.position = -length
        self._expected: int | None = None
        # The latest burst that was examined, and how many since have shared its mitigation.
        self._reference: Burst | None = None
        self._reuses = 0
        self._reference_was_crowded = False
        self._recent = _RecentPositions(period // 2)

    def expect(self, position: int) -> None:
        self._expected = position

    def pass_over(self, stop: int, end: int) -> None:
        """A frame that decodes is not searched up to `stop`. Two antennas can also read another
        burst within it, so up to its `end` they look for that with their joint search alone."""
        if self._inner:
            self._inner_until = max(self._inner_until, end - self._block_length // 4)
        else:
            self.position = max(self.position, stop)

    def may_have_missed(self, segments: Segments, start: int, stop: int) -> bool:
        """Whether a burst may start within a frame that decoded in spite of some damage. One
        antenna could read it only if it were the stronger, and so at least doubled the power."""
        blocks, (samples, origin) = (stop - start) // self._block_length + 1, segments[0]
        if self._inner or blocks < 2:
            return False
        parts = samples[start - origin :][: blocks * self._block_length].view(np.float32)
        rows = parts[: parts.size // blocks * blocks].reshape(blocks, -1)
        with np.errstate(over="ignore"):
            powers = np.einsum("ij,ij->i", rows, rows)
        return bool(powers.max() > 2 * powers[0])

    def next(self, segments: Segments) -> Burst | None:
        """None when it needs more samples."""
        end = segments[0].end
        while True:
            if self._inner and self.position < self._inner_until:
                part = [segment.until(self._inner_until + self.reach) for segment in segments]
                found, at, _ = self._inner.find(part, self.position)
                self.position = min(at, self._inner_until)
                if at < self._inner_until:
                    if not found or at + self._acquirer.reach > end:
                        return None
                    burst, self.position = self._acquire(segments, at, False)
                    if burst:
                        return burst
                    continue
            expected = self._expected
            is_here = expected is not None and expected + self._acquirer.reach <= end
            # Within a frame that is still unread, the search must go on: it may be cut short.
            if expected is None or not is_here or expected - self.position > 2 * self._block_length:
                found, self.position, crowded = self._finder.find(segments, self.position)
                if expected is None or self.position < expected - self._block_length // 4:
                    if not found or self.position + self._acquirer.reach > end:
                        return None
                    burst, self.position = self._acquire(segments, self.position, crowded)
                    if burst:
                        return burst
                    continue
                if not is_here:
                    return None
            self._expected = None
            if self._recent.has_near(expected):
                continue
            if burst := self._acquire_as_before(segments, expected, exact=True):
                self._recent.add(expected)
                self._reference = self._reference if burst.is_cleaned else burst
                self.position = self._after(segments, burst, expected)
                return burst

    def between(self, segments: Segments, position: int, stop: int) -> list[Burst]:
        """The bursts in a part that was skipped. The segments must reach `reach` past it."""
        bursts: list[Burst] = []
        part = [segment.until(stop + self.reach) for segment in segments]
        while True:
            found, position, crowded = self._finder.find(part, position)
            if not found or position >= stop:
                return bursts
            burst, position = self._acquire(segments, position, crowded)
            bursts += [burst] if burst else []

    def _acquire_as_before(self, segments: Segments, candidate: int, exact: bool) -> Burst | None:
        is_stale = self._reuses >= _MOST_REUSES
        if not self._reference or (is_stale and (self._reference.is_cleaned or not exact)):
            return None
        burst = self._acquirer.acquire_like(segments, candidate, self._reference, exact)
        self._reuses += burst is not None
        return burst

    def _acquire(
        self, segments: Segments, candidate: int, crowded: bool
    ) -> tuple[Burst | None, int]:
        """(the burst if it is a new one, where to search on)."""
        period = self._preamble.period
        # A tilted channel looks crowded too. What the reference needed, even nothing, holds.
        examined = self._reference and (self._reference.is_cleaned or self._reference_was_crowded)
        burst = (
            self._acquire_as_before(segments, candidate, False) if crowded and examined else None
        )
        if not burst and (burst := self._acquirer.acquire(segments, candidate, crowded)):
            self._reference, self._reuses, self._reference_was_crowded = burst, 0, crowded
        if not burst or self._recent.has_near(burst.lock.position):
            return None, candidate + period // 2
        self._recent.add(burst.lock.position)
        return burst, self._after(segments, burst, candidate)

    def _after(self, segments: Segments, burst: Burst, candidate: int) -> int:
        """Where to search on. Two antennas can lock on to a preamble in which a stronger starts."""
        period = self._preamble.period
        for samples, origin in segments if self._inner else ():
            own = samples[burst.lock.position - origin :][: 2 * period].astype(complex)
            first, later = own[: period // 2], own[3 * period // 2 :]
            if np.vdot(later, later).real > 2 * np.vdot(first, first).real:
                return candidate + period // 2
        return candidate + self._preamble.length - period
