# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames within one span of carrier offsets, each from its preamble to its end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from .._common.arrays import Samples
from ..frontend.placement import Placement
from ..frontend.tuner import Tuner
from .burst import Burst, Segment, Segments
from .decoder_thread import DecoderThread
from .header import UnsupportedHeaderError
from .offsets import Span
from .parts import layout_of
from .plan import Plan
from .reader import BurstReader, Packet
from .search import BurstSearch
from .settings import Link
from .window import SampleWindow

BATCH = 1 << 16  # one core does best with what its cache holds
_CELLS_WORTH_A_THREAD = 3000
_DAMAGED_DB = 2  # how much more error a frame's pilots show than its preamble's noise explains


@dataclass(slots=True, eq=False)
class Frame:
    """It waits for its header, and then for its payload."""

    burst: Burst
    plan: Plan | None = None
    #: The stream position that it waits for.
    due: int = 0
    #: Its first try has failed, and it waits for what the cleaner must see.
    failed: bool = False
    #: The part of it that the search left out, trusting that it would decode.
    skipped: tuple[int, int] | None = None
    #: Its equalised data cells, if someone watches and other frames were read before it is counted.
    symbols: Samples | None = None


class Listener(Protocol):
    unsupported: str | None
    error: Exception | None

    @property
    def watches(self) -> bool:
        """Whether it wants each frame's symbols."""

    def claim(self, follower: "FrameFollower", burst: Burst) -> bool:
        """False if another follower has this burst already."""

    def count(self, follower: "FrameFollower", frame: Frame, packet: Packet | None) -> None: ...


def _read_every_way(
    frame: Frame, segments: Segments, is_watched: bool, reader: BurstReader
) -> Packet | None:
    burst, plan = frame.burst, frame.plan
    assert plan is not None
    packet = reader.packet(segments, burst, plan) or reader.retry_packet(segments, burst, plan)
    if is_watched:
        frame.symbols = reader.latest_symbols(plan)
    return packet


class FrameFollower:
    """The search goes on while a frame waits for its samples. So a frame that was cut short
    cannot hide the bursts that follow it."""

    def __init__(
        self,
        link: Link,
        placement: Placement,
        span: Span,
        dc_blocker: bool,
        listener: Listener,
        threaded: bool,
        antennas: int,
    ) -> None:
        #: The carrier offset that it tunes to, which its reader does not see.
        self.centre_hz = span.centre * link.sample_rate
        placement = replace(placement, lo_offset_hz=placement.lo_offset_hz - self.centre_hz)
        # Off the centre, a DC spike would lie where the reader does not look for one.
        blocks_dc = dc_blocker or bool(span.centre)
        self._tuners = [Tuner(placement, span.reach, blocks_dc) for _ in range(antennas)]
        self._layout, self._listener = layout_of(link), listener
        self.reader = BurstReader(link, span.reach, antennas)
        self._search = BurstSearch(link, span.reach, antennas, self.reader.acquirer)
        self._decoder_thread: DecoderThread[Frame] | None = (
            DecoderThread(BurstReader(link, span.reach, antennas)) if threaded else None
        )
        self._history = max(self.reader.acquirer.history + self._search.reach, self._search.history)
        silence = self._history - self._search.position
        self._windows = [SampleWindow(silence) for _ in range(antennas)]
        self._frames: list[Frame] = []

    @property
    def segments(self) -> Segments:
        return [Segment(window.samples, window.origin) for window in self._windows]

    def process(self, samples: Sequence[Samples], more_follows: bool) -> int:
        """Takes each antenna's. Returns how many real and imaginary parts were not finite."""
        non_finite = 0
        for own, tuner, window in zip(samples, self._tuners, self._windows, strict=True):
            before = tuner.non_finite
            non_finite += window.append(tuner.process(own)) + tuner.non_finite - before
        self._read(self.segments, self._windows[0].end, more_follows)
        needed = min([self._search.position, *(frame.burst.candidate for frame in self._frames)])
        for window in self._windows:
            window.forget_before(needed - self._history)
        return non_finite

    def abandon(self) -> list[Frame]:
        """The frames that still waited."""
        frames, self._frames = self._frames, []
        return frames

    def _read(self, segments: Segments, end: int, more_follows: bool) -> None:
        frames = self._frames
        while True:
            waiting = False
            for frame in frames:
                if frame.due <= end:
                    frames.remove(frame)
                    (self._read_payload if frame.plan else self._read_header)(frame, segments, end)
                    break
                # A header says where the next burst is expected, and a good frame needs no search.
                waiting |= frame.plan is None or (more_follows and frame.due - end < BATCH)
            else:
                if not waiting and (burst := self._search.next(segments)):
                    self._detect(burst)
                elif self._decoder_thread:  # before the window moves
                    self._collect(self._decoder_thread, segments)
                else:
                    return

    def _detect(self, burst: Burst) -> None:
        if self._listener.claim(self, burst):
            self._wait(Frame(burst), self._layout.header_blocks)

    def _wait(self, frame: Frame, blocks: int) -> None:
        frame.due = self.reader.complete_at(frame.burst, blocks)
        if frame.failed or frame.burst.is_cleaned:
            frame.due += self.reader.acquirer.look_ahead
        self._frames.append(frame)

    def _read_header(self, frame: Frame, segments: Segments, end: int) -> None:
        layout = self._layout
        try:
            if frame.failed:
                frame.burst, frame.plan = self.reader.retry_header(segments, frame.burst)
            else:
                frame.plan = self.reader.header(segments, frame.burst)
        except UnsupportedHeaderError as error:
            self._listener.unsupported, frame.failed = str(error), True
        if frame.plan:
            frame.failed = False
            self._wait(frame, frame.plan.blocks)
            start = frame.burst.lock.position
            if start + self._search.reach > self._search.position:
                self._search.expect(start + frame.plan.samples)
        elif frame.failed:
            self._count(frame, None, segments)
        else:
            frame.failed = True
            self._wait(frame, layout.header_blocks)

    def _read_payload(self, frame: Frame, segments: Segments, end: int) -> None:
        burst, plan, search = frame.burst, frame.plan, self._search
        assert plan is not None
        # A CRC can pass without a frame's last block, so the search goes on from there.
        skipped = search.position, frame.due - self._layout.waveform.block_length
        frame_end = burst.lock.position + plan.samples
        behind = end - frame.due > max(frame.due - burst.lock.position, search.reach)
        large = plan.known.size >= _CELLS_WORTH_A_THREAD
        if (
            self._decoder_thread is not None
            and behind
            and (large or self._decoder_thread)
            and not frame.failed
        ):
            frame.skipped = skipped
            search.pass_over(skipped[1], frame_end)
            job = partial(_read_every_way, frame, segments, self._listener.watches)
            self._decoder_thread.add(frame, job)
            return
        read = self.reader.retry_packet if frame.failed else self.reader.packet
        try:
            packet = read(segments, burst, plan)
        except Exception as error:  # it costs this frame alone, as it would in the other thread
            packet, frame.failed, self._listener.error = None, True, error
        if packet:
            frame.skipped = skipped
            search.pass_over(skipped[1], frame_end)
        if packet or frame.failed:
            self._count(frame, packet, segments)
            self._look_back(frame, packet, segments)
        else:
            frame.failed = True
            self._wait(frame, plan.blocks)

    def _count(self, frame: Frame, packet: Packet | None, segments: Segments) -> None:
        """Whoever watches gets the frames in order, so those with the other thread come first."""
        if self._decoder_thread and self._listener.watches:
            frame.symbols = self.reader.latest_symbols(frame.plan)
            self._collect(self._decoder_thread, segments)
        self._listener.count(self, frame, packet)

    def _collect(self, thread: DecoderThread[Frame], segments: Segments) -> None:
        for frame, result in thread.finish(self.reader):
            packet = None if isinstance(result, Exception) else result
            if isinstance(result, Exception):
                self._listener.error = result
            self._listener.count(self, frame, packet)
            self._look_back(frame, packet, segments)

    def _look_back(self, frame: Frame, packet: Packet | None, segments: Segments) -> None:
        """Searches what was skipped, if the frame has failed or a stronger burst has hit it."""
        if not frame.skipped or frame.skipped[0] >= frame.skipped[1]:
            return
        start, stop = frame.burst.lock.position, frame.skipped[1]
        if not packet or (
            packet.evm_db + packet.snr_db > _DAMAGED_DB
            and self._search.may_have_missed(segments, start, stop)
        ):
            for burst in self._search.between(segments, *frame.skipped):
                self._detect(burst)
