# SPDX-License-Identifier: GPL-3.0-or-later
"""One way to listen to a stretch of samples, and the frames that it gives."""

import math
import time
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Samples, decibels
from ...frontend.placement import Placement
from ...link.observation import FrameRecord, Observation
from ...link.offsets import DEFAULT_MAX_CFO
from ...link.parts import placement_of
from ...link.receiver import BurstReceiver
from ...link.settings import Link

_PIECE = 1 << 16  # between looks at the clock


class Hearing(NamedTuple):
    """A receiver's settings. It has as many antennas as the samples that it is given have rows."""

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
        """In order. It reads no further once the deadline has passed.

        With two antennas, a frame's snr_db is that after combining, which decides its fate, and its
        rssi_db has the first row's signal, with as much noise as gives that SNR.
        """
        rows = np.atleast_2d(samples)
        receiver = BurstReceiver(*self, len(rows))
        records: list[FrameRecord] = []
        seen: list[Observation] = []
        receiver.records, receiver.examines = records, examine
        if len(rows) > 1:
            receiver.observer = seen.append
        piece = _PIECE * min(math.ceil(self.ratio), 8)
        for start in range(0, rows.shape[1], piece):
            pieces = [row[start : start + piece] for row in rows]
            receiver.process(pieces if len(rows) > 1 else pieces[0])
            if time.monotonic() > deadline:
                break
        receiver.abandon()
        if seen:
            oversampling = self.link.waveform.oversampling
            records = [
                _as_combined(*pair, oversampling) for pair in zip(records, seen, strict=True)
            ]
        return sorted(records, key=lambda record: record.start)


def _as_combined(record: FrameRecord, seen: Observation, oversampling: float) -> FrameRecord:
    snr_db, damage = seen.measures["combined_snr_db"], record.damage
    first_snr_db = seen.measures["antenna_snr_db"][0]
    if damage:  # one antenna fills the holes that echoes cut at the other
        gains = np.abs(seen.response.astype(complex)) ** 2 + 1e-300
        weights = 10 ** (np.array(seen.measures["antenna_snr_db"]) / 10) / gains.mean(axis=1)
        snrs = weights @ gains
        capacity = np.log1p(10 ** (snr_db / 10) * snrs / snrs.mean()).mean()
        damage = damage._replace(flat_snr_db=float(decibels(math.expm1(capacity))))
    before, after = (1 + oversampling * 10 ** (-db / 10) for db in (first_snr_db, snr_db))
    rssi_db = seen.measures["antenna_rssi_db"][0] + float(decibels(after / before))
    return record._replace(snr_db=snr_db, rssi_db=rssi_db, damage=damage)
