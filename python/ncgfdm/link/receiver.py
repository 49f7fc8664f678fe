# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples to packets."""

import math
from dataclasses import dataclass, replace

from .._arrays import Samples
from .._checks import instance, number
from .._cores import cores
from ..bindings import kernels
from ..frontend.tuner import Tuner
from ..waveform.grid import grid_of
from .backlog import Backlog
from .decoder import FrameDecoder, Packet
from .delay_models import delay_models
from .header import Header, UnsupportedHeaderError
from .settings import Link
from .window import SampleWindow

DEFAULT_MAX_CFO = 0.02  # of the sample rate
_CLOCK_TOLERANCE = 60e-6
_BATCH = 1 << 19
_SYMBOLS_WORTH_A_THREAD = 2000


@dataclass
class Counters:
    """Each detected frame ends as bad_header, bad_crc or good."""

    detected: int = 0
    bad_header: int = 0
    bad_crc: int = 0
    good: int = 0
    #: Real or imaginary parts that were NaN or Inf, and were read as zero.
    non_finite: int = 0


@dataclass(frozen=True)
class _Frame:
    lock: kernels.Lock
    header: Header
    #: The stream position from which all its FFT windows are there.
    complete_at: int


def _threshold(independent_terms: float, false_alarm_exponent: float) -> float:
    """The correlation that chance passes once in exp(false_alarm_exponent) tries."""
    return min(math.sqrt(false_alarm_exponent / independent_terms), 0.6)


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
    ) -> None:
        instance("link", link, Link)
        max_cfo = DEFAULT_MAX_CFO
        if max_cfo_hz is not None:
            max_cfo = number("max_cfo_hz", max_cfo_hz, 0, 0.4 * link.sample_rate) / link.sample_rate
        placement = link._placed(device_rate, lo_offset_hz)
        self._tuner, self._ratio = Tuner(placement, max_cfo), placement.ratio
        self._layout = layout = link._layout
        wf, preamble = link.waveform, layout.preamble
        products = (preamble.length - preamble.period) / wf.oversampling
        self._search = kernels.PreambleSearch(
            preamble.period, preamble.length, _threshold(products, 9)
        )
        self._synchroniser = kernels.Synchroniser(
            grid_of(wf).kernel,
            kernels.Preamble(
                preamble.period, preamble.length, preamble.first_harmonic, preamble.values
            ),
            delay_models(layout),
            max_cfo,
            _threshold(int(preamble.used.sum()), 17),
        )
        self._reach = self._synchroniser.reach
        self._decoder = FrameDecoder(link)
        self._backlog = Backlog(FrameDecoder(link)) if cores() > 1 else None
        self._window = SampleWindow(silence_before=preamble.length)
        self._position = self._window.origin  # of the search
        self._lock: kernels.Lock | None = None  # waits for its header
        self._frames: list[_Frame] = []  # wait for their payloads
        self.counters = Counters()
        #: Why the latest whole header could not be used, if one could not.
        self.unsupported: str | None = None

    def process(self, samples: Samples) -> list[Packet]:
        packets: list[Packet] = []
        window = self._window
        for start in range(0, samples.size, _BATCH):
            before = self._tuner.non_finite
            non_finite = window.append(self._tuner.process(samples[start : start + _BATCH]))
            self.counters.non_finite += non_finite + self._tuner.non_finite - before
            while self._finish_frame(packets) or self._read_header() or self._find_burst():
                pass
            if self._backlog:  # before the window moves
                for packet in self._backlog.finish(self._decoder):
                    self._count(packet, packets)
            needed = [self._position, *(frame.lock.position for frame in self._frames)]
            if self._lock is not None:
                needed.append(self._lock.position)
            window.forget_before(min(needed) - self._layout.preamble.length)
        return packets

    def abandon(self) -> None:
        """Count as lost the frames that the end of the stream cut short."""
        self.counters.bad_header += self._lock is not None
        self.counters.bad_crc += len(self._frames)
        self._lock, self._frames = None, []

    def _complete_at(self, lock: kernels.Lock, blocks: int) -> int:
        wf = self._layout.waveform
        span = blocks * wf.block_length
        return (
            lock.window
            + span
            + wf.body_length
            + min(int(_CLOCK_TOLERANCE * span), wf.cp_length // 4)
        )

    def _find_burst(self) -> bool:
        if self._lock is not None:
            return False
        window = self._window
        found, self._position = self._search.find(window.samples, window.origin, self._position)
        if not found or self._position + self._reach > window.end:
            return False
        self._lock = self._synchroniser.acquire(window.samples, window.origin, self._position)
        self.counters.detected += self._lock is not None
        preamble = self._layout.preamble
        self._position += (
            preamble.period // 2 if self._lock is None else preamble.length - preamble.period
        )
        return True

    def _read_header(self) -> bool:
        lock, window = self._lock, self._window
        if lock is None or window.end < self._complete_at(lock, self._layout.header_blocks):
            return False
        self._lock = None
        try:
            header = self._decoder.header(window.samples, window.origin, lock)
        except UnsupportedHeaderError as error:
            header, self.unsupported = None, str(error)
        if header is None:
            self.counters.bad_header += 1
        else:
            self._frames.append(
                _Frame(lock, header, self._complete_at(lock, self._layout.blocks_for(header)))
            )
        return True

    def _finish_frame(self, packets: list[Packet]) -> bool:
        window = self._window
        frame = next((frame for frame in self._frames if frame.complete_at <= window.end), None)
        if frame is None:
            return False
        self._frames.remove(frame)
        samples, origin = window.samples, window.origin

        def decode(decoder: FrameDecoder) -> Packet | None:
            return decoder.payload(samples, origin, frame.lock, frame.header)

        behind = window.end - frame.complete_at > frame.complete_at - frame.lock.position
        large = frame.header.payload_symbols >= _SYMBOLS_WORTH_A_THREAD
        if self._backlog is not None and (self._backlog or (behind and large)):
            self._backlog.add(decode)
        elif self._count(decode(self._decoder), packets):
            # A good frame holds no other burst. Its last block may: a CRC can pass without it.
            end = frame.complete_at - self._layout.waveform.block_length
            self._position = max(self._position, end)
        return True

    def _count(self, packet: Packet | None, packets: list[Packet]) -> bool:
        if packet is None:
            self.counters.bad_crc += 1
            return False
        self.counters.good += 1
        if self._ratio != 1:
            packet = replace(packet, sample_position=round(packet.sample_position * self._ratio))
        packets.append(packet)
        return True
