# SPDX-License-Identifier: GPL-3.0-or-later
"""One way to listen to a stretch of samples, and the frames that it gives."""

import math
import time
from typing import NamedTuple

from ..._common.arrays import Samples
from ...frontend.placement import Placement
from ...link.observation import FrameRecord
from ...link.offsets import DEFAULT_MAX_CFO
from ...link.parts import placement_of
from ...link.receiver import BurstReceiver
from ...link.settings import Link

_PIECE = 1 << 16  # between looks at the clock


class Hearing(NamedTuple):
    """A receiver's settings."""

    link: Link
    max_cfo_hz: float | None = None
    device_rate: float | None = None
    lo_offset_hz: float = 0
    dc_blocker: bool = False

    @property
    def rate(self) -> float:
        return self.device_rate or self.link.sample_rate

    @property
    def ratio(self) -> float:
        return self.rate / self.link.sample_rate

    @property
    def placement(self) -> Placement:
        return placement_of(self.link, self.device_rate, self.lo_offset_hz)

    @property
    def searched_hz(self) -> float:
        default_hz = DEFAULT_MAX_CFO * self.link.sample_rate
        return default_hz if self.max_cfo_hz is None else self.max_cfo_hz

    @property
    def block_length(self) -> int:
        """In the input's samples."""
        return round(self.link.waveform.block_length * self.ratio)

    @property
    def edge(self) -> float:
        """Half the band, in cycles a sample of the input."""
        return self.link.waveform.band_edge / self.ratio

    def centre(self, cfo_hz: float = 0) -> float:
        """Of a signal that has this offset, in cycles a sample of the input."""
        return (cfo_hz - self.lo_offset_hz) / self.rate

    def frames_in(
        self, samples: Samples, deadline: float, examine: bool = False
    ) -> list[FrameRecord]:
        """In order. It reads no further once the deadline has passed."""
        receiver = BurstReceiver(*self)
        records: list[FrameRecord] = []
        receiver.records, receiver.examines = records, examine
        piece = _PIECE * min(math.ceil(self.ratio), 8)
        for start in range(0, samples.size, piece):
            receiver.process(samples[start : start + piece])
            if time.monotonic() > deadline:
                break
        receiver.abandon()
        return sorted(records, key=lambda record: record.start)
