# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst, from a candidate to its packet: as it came or cleaned, and then the other way."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array, Samples, float32
from ..bindings import kernels
from ..frontend.cleaner import Cleaner, Mitigation
from ..waveform.grid import grid_of
from .decoder import FrameDecoder, Plan
from .delay_models import delay_models
from .observation import Damage, Observation
from .parts import band_of, layout_of
from .settings import Link
from .thresholds import correlation_threshold

_CLOCK_TOLERANCE = 60e-6
_NO_ERROR = float32([])
# A mirror image at −20 dB. Chance shows half as much in a preamble.
_MIRRORED = 0.2
_NEARLY = 0.7  # the SNR of one preamble and the next differ by less, unless something has changed
# Between two readings of one preamble, an SNR that differs by less tells nothing.
_PLAINLY = 1.1


class Packet(NamedTuple):
    """A packet whose CRC is right, and what was measured of its burst."""

    payload: bytes
    #: Burst power over the noise power within the occupied band.
    snr_db: float
    #: The pilots' error power after equalisation, over their power.
    evm_db: float
    #: The carrier offset: positive if the burst lies above the receiver's centre.
    cfo_hz: float
    #: The power of the burst and the noise, without any interferer, where full scale is 0.
    rssi_db: float
    #: Where the burst starts in the stream, by its strongest path.
    sample_position: int
    modulation: str
    code_rate: str
    smoothing: str
    code: str
    #: The carriers that were removed, from the receiver's centre, the strongest first.
    tones_hz: tuple[float, ...] = ()


class Segment(NamedTuple):
    samples: Samples
    #: The stream position of samples[0].
    origin: int


class Burst(NamedTuple):
    lock: kernels.Lock
    #: None if its samples are read as they came.
    mitigation: Mitigation | None
    #: Where the search found it, which a click cannot have misled as it may the lock.
    candidate: int

    @property
    def snr(self) -> float:
        return self.lock.gain / self.lock.noise_variance

    def is_better_than(self, milder: "Burst") -> bool:
        """Removing an interferer raises the preamble's SNR, and removing the strong part of a
        channel lowers it. A mitigation that leaves the band alone need only do no harm."""
        wiener = self.mitigation and self.mitigation.wiener
        margin = _PLAINLY if wiener and wiener.in_band else 1 / _PLAINLY
        return self.snr > margin * milder.snr


def _error_of(mitigation: Mitigation) -> Array:
    return mitigation.wiener.error if mitigation.wiener else _NO_ERROR


class BurstReader:
    """It serves one thread at a time."""

    def __init__(self, link: Link, max_cfo: float) -> None:
        self._link, self._layout = link, layout_of(link)
        wf, preamble = link.waveform, self._layout.preamble
        self.synchroniser = kernels.Synchroniser(
            grid_of(wf).kernel,
            kernels.Preamble(
                preamble.period, preamble.length, preamble.first_harmonic, preamble.values
            ),
            delay_models(self._layout),
            max_cfo,
            correlation_threshold(int(preamble.used.sum()), 17),
        )
        self._span_of = lru_cache(maxsize=256)(self._find_span)
        self.decoder = FrameDecoder(link)
        size = min(max(1 << int(1.1 * preamble.period).bit_length() - 1, 64), 1024)
        # The look-ahead stays within the tail, so that a last burst needs nothing after it.
        self._cleaner = Cleaner(band_of(link), max_cfo, size, 2 * self._layout.shortest_tail // 3)
        self.look_ahead = self._cleaner.look_ahead
        #: How far past a candidate `acquire` reads.
        self.reach: int = self.synchroniser.reach + self.look_ahead
        self._early = wf.cp_length  # how far before the strongest path a window may lie
        #: How far before a burst it reads.
        self.history = max(self._early + self._cleaner.history, preamble.length)

    def complete_at(self, lock: kernels.Lock, blocks: int) -> int:
        """The stream position from which so many blocks' FFT windows are there."""
        return lock.window + self._span_of(blocks)

    def _find_span(self, blocks: int) -> int:
        wf = self._layout.waveform
        span: int = blocks * wf.block_length
        return span + wf.body_length + min(int(_CLOCK_TOLERANCE * span), wf.cp_length // 4)

    def acquire_like(
        self, segment: Segment, candidate: int, reference: Burst, exact: bool
    ) -> Burst | None:
        """With the mitigation of an earlier burst, which saves designing one. None if that does
        not do as well here. `exact` says that the candidate is just where it is expected."""
        mitigation, error, synchroniser = reference.mitigation, _NO_ERROR, self.synchroniser
        start, stop, read = candidate - self._early, candidate + synchroniser.reach, segment
        if mitigation:
            read = Segment(self._cleaner.apply(mitigation, *segment, start, stop), start)
            error = _error_of(mitigation)
        lock = synchroniser.reacquire(*read, candidate, reference.lock, error) if exact else None
        if not (lock := lock or synchroniser.acquire(*read, candidate, error)):
            return None
        burst = Burst(lock, mitigation, candidate)
        if (mitigation or not exact) and burst.snr < _NEARLY * reference.snr:
            return None
        if not mitigation:
            return burst if lock.impropriety < _MIRRORED else None
        if self._cleaner.still_needs(mitigation, *segment, start, stop):
            return burst
        # An interferer has gone, or this burst is strong enough to hide it in the spectrum.
        fresh = self.acquire(segment, candidate, True)
        return burst if fresh is None or burst.snr > _PLAINLY * fresh.snr else None

    def acquire(self, segment: Segment, candidate: int, crowded: bool) -> Burst | None:
        """As it came, unless it looks disturbed and a mitigation makes its preamble clearer."""
        best = self._as_it_came(segment, candidate)
        if best and not crowded and best.lock.impropriety < _MIRRORED:
            return best
        for burst, _ in self._cleanings(segment, candidate, candidate):
            if best is None or burst.is_better_than(best):
                best = burst
        return best

    def header(self, segment: Segment, burst: Burst) -> Plan | None:
        if burst.mitigation:
            segment = self._cleaned(
                segment, burst.mitigation, burst.lock, self._layout.header_blocks
            )
        return self.decoder.header(*segment, burst.lock)

    def retry_header(self, segment: Segment, burst: Burst) -> tuple[Burst, Plan | None]:
        """After `header` has failed. It reads `look_ahead` further."""
        stop = self.complete_at(burst.lock, self._layout.header_blocks)
        for again, samples in self._other_ways(segment, burst, burst.candidate, stop):
            if plan := self.decoder.header(*samples, again.lock):
                return again, plan
        return burst, None

    def packet(self, segment: Segment, burst: Burst, plan: Plan) -> Packet | None:
        if burst.mitigation:
            segment = self._cleaned(segment, burst.mitigation, burst.lock, plan.blocks)
        return self._decode(segment, burst, plan)

    def retry_packet(self, segment: Segment, burst: Burst, plan: Plan) -> Packet | None:
        """After `packet` has failed. It reads `look_ahead` further."""
        stop = self.complete_at(burst.lock, plan.blocks)
        for again, samples in self._other_ways(segment, burst, burst.lock.position, stop):
            if again.snr < min(_NEARLY * burst.snr, plan.least_snr):
                continue  # a decoder's failure costs more than all the rest
            if packet := self._decode(samples, again, plan):
                if again.snr > burst.snr:
                    return packet
                # What spoiled the payload was not in the preamble, which the first lock read well.
                snr_db, cfo_hz, rssi_db = self.measures(burst)
                return packet._replace(snr_db=snr_db, cfo_hz=cfo_hz, rssi_db=rssi_db)
        return None

    def _as_it_came(self, segment: Segment, candidate: int) -> Burst | None:
        lock = self.synchroniser.acquire(*segment, candidate, _NO_ERROR)
        return Burst(lock, None, candidate) if lock else None

    def _other_ways(
        self, segment: Segment, failed: Burst, candidate: int, stop: int
    ) -> Iterator[tuple[Burst, Segment]]:
        """A mitigation is a guess from the preamble, and so is the lack of one."""
        if failed.mitigation and (burst := self._as_it_came(segment, failed.candidate)):
            # Its windows may lie later. What has arrived by now must not decide the outcome.
            end = stop + self.look_ahead - segment.origin
            yield burst, Segment(segment.samples[:end], segment.origin)
        yield from self._cleanings(segment, candidate, stop)

    def _cleanings(
        self, segment: Segment, candidate: int, stop: int
    ) -> Iterator[tuple[Burst, Segment]]:
        """Each way to clean the burst that finds something to remove, and then locks on to it."""
        start, stop = candidate - self._early, max(stop, candidate + self.synchroniser.reach)
        if stop + self.look_ahead > segment.origin + segment.samples.size:
            return
        for mitigation, samples in self._cleaner.mitigations(*segment, start, stop):
            if lock := self.synchroniser.acquire(samples, start, candidate, _error_of(mitigation)):
                yield Burst(lock, mitigation, candidate), Segment(samples, start)

    def _cleaned(
        self, segment: Segment, mitigation: Mitigation, lock: kernels.Lock, blocks: int
    ) -> Segment:
        start, stop = lock.position - self._early, self.complete_at(lock, blocks)
        return Segment(self._cleaner.apply(mitigation, *segment, start, stop), start)

    def _decode(self, segment: Segment, burst: Burst, plan: Plan) -> Packet | None:
        lock, mitigation = burst.lock, burst.mitigation
        decoded = self.decoder.payload(*segment, lock, plan, mitigation is not None)
        if decoded is None:
            return None
        header, (snr_db, cfo_hz, rssi_db) = plan.header, self.measures(burst)
        return Packet(
            decoded[0],
            snr_db,
            10 * math.log10(decoded[1] + 1e-15),
            cfo_hz,
            rssi_db,
            lock.position,
            header.modulation,
            header.code_rate,
            header.smoothing,
            header.code,
            self.tones_hz(burst) if mitigation else (),
        )

    def measures(self, burst: Burst) -> tuple[float, float, float]:
        """(snr_db, cfo_hz, rssi_db), which the preamble alone gives."""
        lock, layout = burst.lock, self._layout
        signal, noise = lock.gain * layout.share_in_use, lock.noise_variance
        scale = lock.scale * (burst.mitigation.scale if burst.mitigation else 1)
        power = (signal / layout.waveform.oversampling + noise) / scale**2
        return (
            10 * math.log10(signal / noise),
            lock.cfo * self._link.sample_rate,
            10 * math.log10(power),
        )

    def observe(self, burst: Burst, plan: Plan | None, measures: dict[str, Any]) -> Observation:
        """Of the frame that was read last."""
        preamble, rate = self._layout.preamble, self._link.sample_rate
        response, step_hz = np.empty(preamble.bins.size, np.complex64), rate / preamble.period
        self.synchroniser.response(burst.lock, response)
        return Observation(
            measures,
            self.decoder.latest_symbols(plan),
            response,
            preamble.first_harmonic * step_hz,
            step_hz,
            self._early / rate,
        )

    def examine(self, segment: Segment, burst: Burst, plan: Plan) -> Damage:
        if burst.mitigation:
            segment = self._cleaned(segment, burst.mitigation, burst.lock, plan.blocks)
        preamble = self._layout.preamble
        response = np.empty(preamble.bins.size, np.complex64)
        self.synchroniser.response(burst.lock, response)
        gains = np.abs(response[preamble.used].astype(complex)) ** 2 + 1e-30
        snrs = 10 ** (self.measures(burst)[0] / 10) * gains / gains.mean()
        flat_snr_db = 10 * math.log10(math.expm1(np.log1p(snrs).mean()) + 1e-30)
        return Damage(self.decoder.block_errors(*segment, burst.lock, plan), flat_snr_db)

    def tones_hz(self, burst: Burst) -> tuple[float, ...]:
        if not (burst.mitigation and burst.mitigation.wiener):
            return ()
        return tuple(tone * self._link.sample_rate for tone in burst.mitigation.wiener.tones)
