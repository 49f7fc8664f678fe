# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to packets."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from .._common.arrays import Samples
from .._common.checks import instance, number
from .._common.cores import cores
from ..frontend.tuner import Tuner
from .decoder import Plan
from .decoder_thread import DecoderThread
from .header import UnsupportedHeaderError
from .observation import Observation
from .parts import layout_of, placement_of
from .reader import Burst, BurstReader, Packet, Segment
from .search import BurstSearch
from .settings import Link
from .window import SampleWindow

DEFAULT_MAX_CFO = 0.02  # of the sample rate
MEASURES = ("snr_db", "cfo_hz", "rssi_db", "evm_db")
# One core does best with what its cache holds, and two with enough frames to share.
_BATCH, _SHARED_BATCH = 1 << 16, 1 << 19
_CELLS_WORTH_A_THREAD = 3000


@dataclass
class Counters:
    """Each detected frame ends as bad_header, bad_crc or good."""

    detected: int = 0
    bad_header: int = 0
    bad_crc: int = 0
    good: int = 0
    #: Real or imaginary parts that were NaN or Inf, and were read as zero.
    non_finite: int = 0


@dataclass(slots=True, eq=False)
class _Frame:
    """It waits for its header, and then for its payload."""

    burst: Burst
    plan: Plan | None = None
    #: The stream position that it waits for.
    due: int = 0
    #: Its first try has failed, and it waits for what the cleaner must see.
    failed: bool = False
    #: The part of it that the search left out, trusting that it would decode.
    skipped: tuple[int, int] | None = None


class BurstReceiver:
    """Each packet comes out as soon as its last sample is in, however the stream is cut.

    The search goes on while a frame waits for its samples. So a frame that was cut short
    cannot hide the bursts that follow it.
    """

    def __init__(
        self,
        link: Link,
        max_cfo_hz: float | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dc_blocker: bool = False,
    ) -> None:
        instance("link", link, Link)
        max_cfo = DEFAULT_MAX_CFO
        if max_cfo_hz is not None:
            max_cfo = number("max_cfo_hz", max_cfo_hz, 0, 0.4 * link.sample_rate) / link.sample_rate
        placement = placement_of(link, device_rate, lo_offset_hz)
        self._tuner, self._ratio = Tuner(placement, max_cfo, dc_blocker), placement.ratio
        self._layout = layout_of(link)
        self._reader = BurstReader(link, max_cfo)
        self._search = BurstSearch(link, max_cfo, self._reader)
        self._decoder_thread: DecoderThread[_Frame] | None = (
            DecoderThread(BurstReader(link, max_cfo)) if cores() > 1 else None
        )
        self._history = self._reader.history + self._search.reach
        self._window = SampleWindow(silence_before=self._history - self._search.position)
        self._frames: list[_Frame] = []
        self._finished: list[tuple[int, Packet]] = []
        self.counters = Counters()
        #: The carriers that were removed from the latest frame.
        self.tones_hz: tuple[float, ...] = ()
        #: The latest frame's snr_db, cfo_hz and rssi_db, and evm_db if it was good.
        self.measures: tuple[float, ...] = ()
        #: Called for each frame, if it is set. Frames are then decoded one at a time.
        self.observer: Callable[[Observation], object] | None = None
        #: Why the latest whole header could not be used, if one could not.
        self.unsupported: str | None = None

    def process(self, samples: Samples) -> list[Packet]:
        window, tuner = self._window, self._tuner
        batch = _BATCH if self._decoder_thread is None else _SHARED_BATCH
        for start in range(0, samples.size, batch):
            before = tuner.non_finite
            non_finite = window.append(tuner.process(samples[start : start + batch]))
            self.counters.non_finite += non_finite + tuner.non_finite - before
            self._read(
                Segment(window.samples, window.origin), window.end, start + batch < samples.size
            )
            needed = (frame.burst.candidate for frame in self._frames)
            window.forget_before(min([self._search.position, *needed]) - self._history)
        finished, self._finished = self._finished, []
        return [packet for _, packet in sorted(finished, key=itemgetter(0))]

    def abandon(self) -> None:
        """Count as lost the frames that the end of the stream cut short."""
        for frame in self._frames:
            self._count(frame, None)
        self._frames = []

    def _read(self, segment: Segment, end: int, more_follows: bool) -> None:
        frames = self._frames
        while True:
            waiting = False
            for frame in frames:
                if frame.due <= end:
                    frames.remove(frame)
                    (self._read_payload if frame.plan else self._read_header)(frame, segment, end)
                    break
                # A header says where the next burst is expected, and a good frame needs no search.
                waiting |= frame.plan is None or (more_follows and frame.due - end < _BATCH)
            else:
                if not waiting and (burst := self._search.next(segment)):
                    self._detect(burst)
                elif self._decoder_thread:  # before the window moves
                    self._collect(self._decoder_thread, segment)
                else:
                    return

    def _detect(self, burst: Burst) -> None:
        self.counters.detected += 1
        self._wait(_Frame(burst), self._layout.header_blocks)

    def _wait(self, frame: _Frame, blocks: int) -> None:
        frame.due = self._reader.complete_at(frame.burst.lock, blocks)
        if frame.failed or frame.burst.mitigation:
            frame.due += self._reader.look_ahead
        self._frames.append(frame)

    def _read_header(self, frame: _Frame, segment: Segment, end: int) -> None:
        layout = self._layout
        try:
            if frame.failed:
                frame.burst, frame.plan = self._reader.retry_header(segment, frame.burst)
            else:
                frame.plan = self._reader.header(segment, frame.burst)
        except UnsupportedHeaderError as error:
            self.unsupported, frame.failed = str(error), True
        if frame.plan:
            frame.failed = False
            self._wait(frame, frame.plan.blocks)
            start = frame.burst.lock.position
            if start + self._search.reach > self._search.position:
                self._search.expect(start + frame.plan.samples)
        elif frame.failed:
            self._count(frame, None)
        else:
            frame.failed = True
            self._wait(frame, layout.header_blocks)

    def _read_payload(self, frame: _Frame, segment: Segment, end: int) -> None:
        burst, plan, search = frame.burst, frame.plan, self._search
        assert plan is not None
        # A good frame holds no other burst. Its last block may: a CRC can pass without it.
        passed = frame.due - self._layout.waveform.block_length
        behind = end - frame.due > max(frame.due - burst.lock.position, search.reach)
        large = plan.known.size >= _CELLS_WORTH_A_THREAD
        if (
            self._decoder_thread is not None
            and behind
            and (large or self._decoder_thread)
            and not (frame.failed or self.observer)
        ):
            if search.position < passed:
                frame.skipped, search.position = (search.position, passed), passed
            self._decoder_thread.add(
                frame,
                lambda reader: (
                    reader.packet(segment, burst, plan) or reader.retry_packet(segment, burst, plan)
                ),
            )
            return
        packet = (self._reader.retry_packet if frame.failed else self._reader.packet)(
            segment, burst, plan
        )
        if packet:
            search.position = max(search.position, passed)
        if packet or frame.failed:
            self._count(frame, packet)
        else:
            frame.failed = True
            self._wait(frame, plan.blocks)

    def _collect(self, thread: DecoderThread[_Frame], segment: Segment) -> None:
        for frame, packet in thread.finish(self._reader):
            self._count(frame, packet)
            if not packet and frame.skipped:
                for burst in self._search.between(segment, *frame.skipped):
                    self._detect(burst)

    def _count(self, frame: _Frame, packet: Packet | None) -> None:
        if packet:
            self.counters.good += 1
            self.tones_hz = packet.tones_hz
            self.measures = packet.snr_db, packet.cfo_hz, packet.rssi_db, packet.evm_db
            if self._ratio != 1:
                packet = packet._replace(
                    sample_position=round(packet.sample_position * self._ratio)
                )
            self._finished.append((frame.due, packet))
        else:
            self.counters.bad_crc += frame.plan is not None
            self.counters.bad_header += frame.plan is None
            self.tones_hz = self._reader.tones_hz(frame.burst)
            self.measures = self._reader.measures(frame.burst)
        if self.observer:
            self.observer(self._observe(frame, packet))

    def _observe(self, frame: _Frame, packet: Packet | None) -> Observation:
        measures: dict[str, Any] = {
            "outcome": "good" if packet else "bad_crc" if frame.plan else "bad_header",
            "sample_position": round(frame.burst.lock.position * self._ratio),
            **dict(zip(MEASURES, self.measures, strict=False)),
        }
        if frame.plan:
            header = frame.plan.header
            names = ("modulation", "code", "code_rate", "smoothing")
            measures |= {"bytes": header.length} | {name: getattr(header, name) for name in names}
        return self._reader.observe(frame.burst, frame.plan, measures)
