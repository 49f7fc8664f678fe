# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to packets."""

import weakref
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from .._common.arrays import Samples
from .._common.checks import MAX_ANTENNAS, instance, integer
from .._common.cores import cores
from .burst import Burst
from .follower import BATCH, Frame, FrameFollower
from .observation import Diversity, FrameRecord, Observation
from .offsets import out_of_reach, spans_for
from .parts import layout_of, placement_of
from .plan import Plan
from .reader import Packet
from .settings import Link

MEASURES = ("snr_db", "cfo_hz", "rssi_db", "evm_db")
_UNHEARD_DB = -10  # the SNR at an antenna that has no part in a frame
_SHARED_BATCH = 1 << 19  # two cores do best with enough frames to share


@dataclass
class Counters:
    """Each detected frame ends as bad_header, bad_crc or good."""

    detected: int = 0
    bad_header: int = 0
    bad_crc: int = 0
    good: int = 0
    #: Real or imaginary parts that were NaN or Inf, and were read as zero.
    non_finite: int = 0


class BurstReceiver:
    """Each packet comes out as soon as its last sample is in, however the stream is cut."""

    def __init__(
        self,
        link: Link,
        max_cfo_hz: float | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dc_blocker: bool = False,
        antennas: int = 1,
    ) -> None:
        self._antennas = antennas = integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._link = instance("link", link, Link)
        #: Its arguments.
        self.settings = link, max_cfo_hz, device_rate, lo_offset_hz, dc_blocker, antennas
        placement = placement_of(link, device_rate, lo_offset_hz)
        self._spans = spans = spans_for(placement, max_cfo_hz)
        threaded = cores() > 1 and len(spans) == 1
        self._followers = [
            FrameFollower(
                link, placement, span, dc_blocker, weakref.proxy(self), threaded, antennas
            )
            for span in spans
        ]
        self._ratio, self._batch = placement.ratio, _SHARED_BATCH if threaded else BATCH
        # With several followers: the latest bursts' places and offsets.
        self._claims: deque[tuple[int, float]] = deque(maxlen=256)
        # Each follower reads a whole batch in turn, so only then do copies come far apart.
        self._delivered: deque[tuple[Packet, Plan]] = deque(maxlen=256 if len(spans) > 1 else 2)
        self._heard_alone: deque[tuple[int, Packet]] = deque(maxlen=64)
        self._finished: list[tuple[int, Packet]] = []
        self.counters = Counters()
        #: The carriers that were removed from the latest frame.
        self.tones_hz: tuple[float, ...] = ()
        #: The latest frame's snr_db, cfo_hz and rssi_db, and evm_db if it was good.
        self.measures: tuple[float, ...] = ()
        #: And what each antenna gave of it, if there are two.
        self.diversity: Diversity | None = None
        #: Called for each frame, if it is set.
        self.observer: Callable[[Observation], object] | None = None
        #: If it is a list, each frame is added to it.
        self.records: list[FrameRecord] | None = None
        #: Whether the record of a failed frame says where in it the damage lies.
        self.examines = False
        #: What it cannot do, for the user: search as far as was asked, use a whole header, or
        #: combine inputs that are out of step.
        self.unsupported = out_of_reach(placement, max_cfo_hz)
        self.error: Exception | None = None

    def process(self, samples: Samples | Sequence[Samples]) -> list[Packet]:
        """Takes one antenna's samples, or as many of each antenna's.

        An error in decoding a payload, in either thread, costs that frame alone. It is raised
        once all the samples are read, and the next call returns their packets."""
        rows = [samples] if isinstance(samples, np.ndarray) and samples.ndim == 1 else samples
        if len(rows) != self._antennas or len(rows[0]) != len(rows[-1]):
            raise ValueError(f"give as many samples for each of {self._antennas} antennas")
        batch, size = self._batch, len(rows[0])
        for start in range(0, size, batch):
            piece, more_follows = [row[start : start + batch] for row in rows], start + batch < size
            for follower in self._followers:
                non_finite = follower.process(piece, more_follows)
            self.counters.non_finite += non_finite
        if error := self.error:
            self.error = None
            raise error
        finished, self._finished = self._finished, []
        return [packet for _, packet in sorted(finished, key=itemgetter(0))]

    def abandon(self) -> None:
        """Count as lost the frames that the end of the stream cut short."""
        for follower in self._followers:
            for frame in follower.abandon():
                self.count(follower, frame, None, cut=True)

    @property
    def watches(self) -> bool:
        return self.observer is not None

    def claim(self, follower: FrameFollower, burst: Burst) -> bool:
        """A burst on the border of two spans is found in both. The first follower leaves to any
        other what that is tuned to."""
        if len(self._followers) > 1:
            position, rate = burst.lock.position, self._link.sample_rate
            cfo_hz = follower.centre_hz + burst.lock.cfo * rate
            is_first = follower is self._followers[0]
            if is_first and any(span.holds(cfo_hz / rate) for span in self._spans[1:]):
                return False
            near, period = self._link.bandwidth_hz / 2, layout_of(self._link).preamble.period
            for other, other_hz in self._claims:
                apart_hz = abs(cfo_hz - other_hz)
                apart_hz = min(apart_hz, abs(apart_hz - self._ratio * rate))  # or its alias
                if abs(position - other) < period // 2 and apart_hz < near:
                    return False
            self._claims.append((position, cfo_hz))
        self.counters.detected += 1
        return True

    def count(
        self, follower: FrameFollower, frame: Frame, packet: Packet | None, cut: bool = False
    ) -> None:
        reader, centre_hz = follower.reader, follower.centre_hz
        if packet and frame.plan and self._is_copy(packet, frame.plan):
            self.counters.detected -= 1
            return
        if packet:
            self.counters.good += 1
            if packet.diversity:
                self._check_step(packet, packet.diversity)
            tones_hz, self.diversity = packet.tones_hz, packet.diversity
            measures: tuple[float, ...] = (
                packet.snr_db,
                packet.cfo_hz,
                packet.rssi_db,
                packet.evm_db,
            )
        else:
            self.counters.bad_crc += frame.plan is not None
            self.counters.bad_header += frame.plan is None
            tones_hz, measures = reader.tones_hz(frame.burst), reader.measures(frame.burst)
            self.diversity = reader.diversity(frame.burst)
        if centre_hz:
            tones_hz = tuple(tone_hz + centre_hz for tone_hz in tones_hz)
            measures = measures[0], measures[1] + centre_hz, *measures[2:]
        self.tones_hz, self.measures = tones_hz, measures
        position = round(frame.burst.position * self._ratio)
        if packet:
            if self._ratio != 1 or centre_hz:
                packet = packet._replace(
                    sample_position=position, cfo_hz=measures[1], tones_hz=tones_hz
                )
            self._finished.append((frame.due, packet))
        outcome = "good" if packet else "bad_crc" if frame.plan else "bad_header"
        if self.observer:
            self.observer(self._observe(follower, frame, outcome, position))
        if self.records is not None:
            self.records.append(self._record(follower, frame, "cut" if cut else outcome, position))

    def _check_step(self, packet: Packet, heard: Diversity) -> None:
        """Inputs that are out of step give each packet once at either antenna."""
        if min(heard.antenna_snr_db) > _UNHEARD_DB:
            return
        for antenna, other in self._heard_alone:
            if antenna != heard.best and other.payload == packet.payload:
                apart = round(abs(packet.sample_position - other.sample_position) * self._ratio)
                self.unsupported = (
                    f"the two inputs seem to be {apart} samples out of step, so packets can come "
                    "twice: take both from one radio or recording, through the same blocks"
                )
        self._heard_alone.append((heard.best, packet))

    def _is_copy(self, packet: Packet, plan: Plan) -> bool:
        """A transmitter's converter repeats its signal at other frequencies, if faintly, and two
        antennas can read a late echo as a frame of its own."""
        for other, its_plan in self._delivered:
            if other.payload == packet.payload:
                apart = abs(other.sample_position - packet.sample_position)
                if 2 * apart < min(plan.samples, its_plan.samples):
                    return True
        self._delivered.append((packet, plan))
        return False

    def _record(
        self, follower: FrameFollower, frame: Frame, outcome: str, position: int
    ) -> FrameRecord:
        plan, (snr_db, cfo_hz, rssi_db) = frame.plan, self.measures[:3]
        end = position + round(plan.samples * self._ratio) if plan else position
        damage = None
        if self.examines and plan and outcome == "bad_crc":
            damage = follower.reader.examine(follower.segments, frame.burst, plan)
        header = plan.header if plan else None
        antenna = self.diversity.best if self.diversity else 0
        return FrameRecord(position, end, outcome, snr_db, cfo_hz, rssi_db, header, damage, antenna)

    def _observe(
        self, follower: FrameFollower, frame: Frame, outcome: str, position: int
    ) -> Observation:
        measures: dict[str, Any] = {
            "outcome": outcome,
            "sample_position": position,
            **dict(zip(MEASURES, self.measures, strict=False)),
        }
        if self.diversity:
            measures |= self.diversity._asdict()
        if frame.plan:
            header = frame.plan.header
            names = ("modulation", "code", "code_rate", "smoothing")
            measures |= {"bytes": header.length} | {name: getattr(header, name) for name in names}
        reader = follower.reader
        symbols = reader.latest_symbols(frame.plan) if frame.symbols is None else frame.symbols
        return reader.observe(follower.segments, frame.burst, symbols, measures)
