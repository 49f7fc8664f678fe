# SPDX-License-Identifier: GPL-3.0-or-later
"""From a candidate to a lock on its preamble, at each antenna: as it came, or cleaned."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, Samples, float32
from ..bindings import kernels
from ..frontend.cleaner import Cleaner, Mitigation
from ..waveform.grid import grid_of
from .burst import Branch, Burst, Segment, Segments, branches_for_kernel
from .candidates import array_search
from .delay_models import delay_models
from .parts import band_of, layout_of
from .settings import Link
from .thresholds import correlation_threshold

_CLOCK_TOLERANCE = 60e-6
_NO_ERROR = float32([])
# A mirror image at −20 dB. Chance shows half as much in a preamble.
_MIRRORED = 0.2
NEARLY = 0.7  # the SNR of one preamble and the next differ by less, unless something has changed
# A burst that is expected, and is this much weaker than the last, is left to the search. After
# a gap of one period, the silence and half a preamble would pass for it.
_FADED = 0.2
_EXPECTED_WITHIN = 8  # samples
# Combining has rejected an interferer if it gives this SNR, and this many times one antenna's.
_REJECTED_SNR, _REJECTED_GAIN = 8, 5


class _Reading(NamedTuple):
    """One antenna's samples as a branch reads them."""

    branch: Branch | None
    segment: Segment


def _error_of(mitigation: Mitigation) -> Array:
    return mitigation.wiener.error if mitigation.wiener else _NO_ERROR


class Acquirer:
    """Each antenna locks by itself if it can, and the clearest leads. If none can, they lock
    together, through a beam."""

    def __init__(
        self, link: Link, max_cfo: float, antennas: int, equaliser: kernels.FrameEqualiser
    ) -> None:
        layout, self._waveform, self._equaliser = layout_of(link), link.waveform, equaliser
        wf, preamble = link.waveform, layout.preamble
        self.synchroniser = kernels.Synchroniser(
            grid_of(wf).kernel,
            kernels.Preamble(
                preamble.period, preamble.length, preamble.first_harmonic, preamble.values
            ),
            delay_models(layout),
            max_cfo,
            correlation_threshold(int(preamble.used.sum()), 17),
        )
        self._period = preamble.period
        self._array = array_search(layout, max_cfo) if antennas > 1 else None
        size = min(max(1 << int(1.1 * preamble.period).bit_length() - 1, 64), 1024)
        # The look-ahead stays within the tail, so that a last burst needs nothing after it.
        self._cleaner = Cleaner(band_of(link), max_cfo, size, 2 * layout.shortest_tail // 3)
        self.look_ahead = self._cleaner.look_ahead
        #: How far past a candidate `acquire` reads.
        self.reach: int = self.synchroniser.reach + self.look_ahead
        self._early = wf.cp_length  # how far before the strongest path a window may lie
        # How far after the leading antenna's own the window for several may lie.
        self._slack = wf.cp_length // 4 if antennas > 1 else 0
        #: How far before a burst it reads.
        self.history = max(self._early + self._cleaner.history, preamble.length)

    def span_of(self, blocks: int) -> int:
        """From a lock's window to the end of the last of so many blocks' windows."""
        wf = self._waveform
        span: int = blocks * wf.block_length
        drift = min(int(_CLOCK_TOLERANCE * span), wf.cp_length // 4)
        return span + wf.body_length + max(drift, self._slack)

    def acquire(self, segments: Segments, candidate: int, crowded: bool) -> Burst | None:
        """As it came, unless it looks disturbed and a mitigation makes its preamble clearer."""
        raw = [_Reading(self._as_it_came(segment, candidate), segment) for segment in segments]
        burst = self._joined(raw, candidate)
        if self._array:
            burst = self._timed_by_beams(segments, candidate, burst)
        mirrored = any(branch and branch.lock.impropriety >= _MIRRORED for branch, _ in raw)
        if burst and not mirrored and not crowded:
            return burst
        best = [self._clearest(reading, candidate) for reading in raw]
        if not any(branch and branch.mitigation for branch, _ in best):
            return burst
        cleaned = self._joined(best, candidate)
        # A filter at one antenna can spoil the null that two would put on an interferer.
        if burst and burst.sounding and cleaned and cleaned.snr < burst.snr and not mirrored:
            return burst
        return cleaned

    def acquire_like(
        self, segments: Segments, candidate: int, reference: Burst, exact: bool
    ) -> Burst | None:
        """With the mitigations of an earlier burst, which saves designing them. None if that does
        not do as well here. `exact` says that the candidate is just where it is expected."""
        if self._array and (
            reference.lead is None or (_has_rejected(reference) and not reference.is_cleaned)
        ):
            burst = self._through_a_beam(segments, candidate, candidate) if exact else None
            if not burst or abs(burst.position - candidate) > _EXPECTED_WITHIN:
                return None
            is_needed = burst.combining_gain > _REJECTED_GAIN / 2
            return burst if is_needed and burst.snr > _FADED * reference.snr else None
        readings = []
        for segment, earlier in zip(segments, reference.branches, strict=True):
            if not earlier:  # it counts all the same
                readings.append(_Reading(None, segment))
            elif reading := self._like(segment, candidate, earlier, exact):
                readings.append(reading)
            else:
                return None
        return self._joined(readings, candidate)

    def other_ways(
        self, segments: Segments, failed: Burst, candidate: int, stop: int
    ) -> Iterator[tuple[Burst, Segments]]:
        """A mitigation is a guess from the preamble, and so is the lack of one."""
        # Its windows may lie later. What has arrived by now must not decide the outcome.
        cut = [segment.until(stop + self.look_ahead) for segment in segments]
        raw = [
            _Reading(
                self._as_it_came(segment, failed.candidate) if had and had.mitigation else had,
                segment,
            )
            for segment, had in zip(cut, failed.branches, strict=True)
        ]
        if failed.is_cleaned and (burst := self._joined(raw, failed.candidate)):
            yield burst, cut
        for ways in zip_longest(*(self._cleanings(one, candidate, stop) for one in segments)):
            readings = [way or plain for way, plain in zip(ways, raw, strict=True)]
            if burst := self._joined(readings, candidate):
                yield burst, [segment for _, segment in readings]

    def cleaned(self, segments: Segments, burst: Burst, stop: int) -> Segments:
        """As the burst's branches read them, up to that position."""
        start = burst.lock.position - self._early
        return [
            Segment(self._cleaner.apply(branch.mitigation, *segment, start, stop), start)
            if branch and branch.mitigation
            else segment
            for segment, branch in zip(segments, burst.branches, strict=True)
        ]

    def sound(self, segments: Segments, burst: Burst) -> kernels.Sounding:
        """`segments` are cleaned."""
        heard = branches_for_kernel(segments, burst, burst.lock.window + self.span_of(0))
        return burst.sounding or self._equaliser.sound(heard, burst.lock, self._slack)

    def _joined(self, readings: Sequence[_Reading], candidate: int) -> Burst | None:
        if len(readings) == 1:
            branch = readings[0].branch
            return Burst(branch.lock, (branch,), 0, candidate) if branch else None
        locked = [(branch.snr, a, branch.lock) for a, (branch, _) in enumerate(readings) if branch]
        if not locked:
            return None
        _, lead, lock = max(locked)
        return self._sounded(readings, lock, lead, candidate)

    def _timed_by_beams(
        self, segments: Segments, candidate: int, own: Burst | None
    ) -> Burst | None:
        """Under an interferer a candidate can be half a period out, and a lock then a whole one.
        So unless the two agree, the clearest of the locks from either side is taken."""
        burst, half = own or self._through_a_beam(segments, candidate, candidate), self._period // 2
        if burst and abs(burst.lock.position - candidate) < half // 2:
            return burst
        for start in (candidate - half, candidate + half):
            other = self._through_a_beam(segments, candidate, start)
            is_elsewhere = other and burst and abs(other.position - burst.position) > half
            if other and (not burst or (is_elsewhere and other.snr > burst.snr)):
                burst = other
        return burst

    def _through_a_beam(self, segments: Segments, candidate: int, start: int) -> Burst | None:
        """It looks at `start`, but reads no further than for the candidate."""
        assert self._array is not None
        reach = self.synchroniser.reach
        (first, origin), (second, _) = (segment.until(candidate + reach) for segment in segments)
        beam: Samples = np.empty(reach, np.complex64)
        self._array.beam(first, second, origin, start, beam)
        lock = self.synchroniser.acquire(beam, start, start, _NO_ERROR)
        if not lock or lock.window + self.span_of(0) > candidate + reach:
            return None
        return self._sounded([_Reading(None, one) for one in segments], lock, None, candidate)

    def _sounded(
        self, readings: Sequence[_Reading], lock: kernels.Lock, lead: int | None, candidate: int
    ) -> Burst:
        burst = Burst(lock, tuple(branch for branch, _ in readings), lead, candidate)
        return burst._replace(sounding=self.sound([segment for _, segment in readings], burst))

    def _as_it_came(self, segment: Segment, candidate: int) -> Branch | None:
        lock = self.synchroniser.acquire(*segment, candidate, _NO_ERROR)
        return Branch(lock, None) if lock else None

    def _clearest(self, raw: _Reading, candidate: int) -> _Reading:
        best = raw
        for reading in self._cleanings(raw.segment, candidate, candidate):
            if reading.branch and (not best.branch or reading.branch.is_better_than(best.branch)):
                best = reading
        return best

    def _like(
        self, segment: Segment, candidate: int, earlier: Branch, exact: bool
    ) -> _Reading | None:
        mitigation, error, synchroniser = earlier.mitigation, _NO_ERROR, self.synchroniser
        start, stop, read = candidate - self._early, candidate + synchroniser.reach, segment
        if mitigation:
            read = Segment(self._cleaner.apply(mitigation, *segment, start, stop), start)
            error = _error_of(mitigation)
        lock = synchroniser.reacquire(*read, candidate, earlier.lock, error) if exact else None
        if not lock and (mitigation or not exact):
            lock = synchroniser.acquire(*read, candidate, error)
        if not lock or (exact and abs(lock.position - candidate) > _EXPECTED_WITHIN):
            return None
        branch = Branch(lock, mitigation)
        if branch.snr < (NEARLY if mitigation or not exact else _FADED) * earlier.snr:
            return None
        if not mitigation:
            return _Reading(branch, read) if lock.impropriety < _MIRRORED else None
        if not self._cleaner.still_needs(mitigation, *segment, start, stop):
            # An interferer has gone, or this burst is strong enough to hide it in the spectrum.
            raw = _Reading(self._as_it_came(segment, candidate), segment)
            fresh = self._clearest(raw, candidate).branch
            if fresh and not branch.is_plainly_over(fresh):
                return None
        return _Reading(branch, read)

    def _cleanings(self, segment: Segment, candidate: int, stop: int) -> Iterator[_Reading]:
        """Each way to clean the burst that finds something to remove, and then locks on to it."""
        start, stop = candidate - self._early, max(stop, candidate + self.synchroniser.reach)
        if stop + self.look_ahead > segment.end:
            return
        for mitigation, samples in self._cleaner.mitigations(*segment, start, stop):
            if lock := self.synchroniser.acquire(samples, start, candidate, _error_of(mitigation)):
                yield _Reading(Branch(lock, mitigation), Segment(samples, start))


def _has_rejected(burst: Burst) -> bool:
    return burst.snr > _REJECTED_SNR and burst.combining_gain > _REJECTED_GAIN
