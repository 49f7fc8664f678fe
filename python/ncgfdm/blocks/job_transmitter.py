# SPDX-License-Identifier: GPL-3.0-or-later
"""What the transmitters share that have a source of their own, and so a job to finish."""

from collections import Counter
from typing import Any

from ..link.parts import placement_of
from ..link.settings import Link
from .burst_stream import zeros
from .transmitter import transmitter


class JobTransmitter(transmitter):
    def __init__(self, link: Link, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._guard = int(settings.get("guard", 0))

    def _samples_for(self, lengths: Counter[int]) -> int:
        """Of a whole run, with so many packets of each length."""
        link, output = self._stream.emitter.link, self._stream.emitter.output
        on_air = output.link_on_air(link)
        bursts: Counter[int] = Counter()
        for length, count in lengths.items():
            bursts[on_air.burst_length(len(self._label) + length)] += count
        resampler = placement_of(link, output.device_rate, output.lo_offset_hz).to_device()
        samples = self._lead_in + self._flush + 2 * self._guard * bursts.total()
        for size, count in bursts.items():
            samples += count * (resampler.whole(zeros(size)).size if resampler else size)
        return samples

    def _packets_taken(self) -> int:
        """By the block after it."""
        return self._handed_over(self._taken())[0] if self._has_run else 0
