# SPDX-License-Identifier: GPL-3.0-or-later
"""What the transmitters share that have a source of their own, and so a job to finish."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ..link.parts import placement_of
from ..link.settings import Link
from .packet_queue import Queued
from .transmitter import transmitter


class JobTransmitter(transmitter):
    def __init__(self, link: Link, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._guard = int(settings.get("guard", 0))
        #: How much of its stream a receiver needs if it loses nothing, once that has been made.
        self._needed_samples: float = math.inf

    def _samples_for(self, lengths: Counter[int]) -> int:
        """Of a whole run, with so many packets of each length."""
        link, output = self._stream.emitter.link, self._stream.emitter.output
        on_air = output.link_on_air(link)
        bursts: Counter[int] = Counter()
        for length, count in lengths.items():
            bursts[on_air.burst_length(len(self._label) + length)] += count
        resampler = placement_of(link, output.device_rate, output.lo_offset_hz).to_device()
        around = 2 * self._guard + self._stream.emitter.antenna_delay
        samples = self._lead_in + self._flush + around * bursts.total()
        for size, count in bursts.items():
            samples += count * (
                resampler.whole(np.zeros(size, np.complex64)).size if resampler else size
            )
        return samples

    def _needed_packets(self) -> float:
        """The count of `sent` at which a receiver that lost nothing has all."""
        raise NotImplementedError

    def _note(self, packet: Queued, position: int) -> None:
        super()._note(packet, position)
        if self._counts["sent"] == self._needed_packets():
            self._needed_samples = self._under_way[-1][0]
