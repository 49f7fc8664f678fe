# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver saw of one frame, whether or not it decoded."""

from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array, Samples, decibels
from .header import Header

_FINENESS = 4  # points of the delay profile for each that the band resolves


class Damage(NamedTuple):
    """Where in time and frequency a failed frame is harmed."""

    #: For each block after the preamble, its known symbols' error power over their power.
    block_errors: Array
    #: The SNR of a flat channel that has the capacity of this one.
    flat_snr_db: float


class Diversity(NamedTuple):
    """What a preamble shows at each of two antennas. An interferer counts as noise."""

    antenna_snr_db: tuple[float, ...]
    antenna_rssi_db: tuple[float, ...]
    #: After combining them, which also rejects an interferer.
    combined_snr_db: float

    @property
    def best(self) -> int:
        return self.antenna_snr_db.index(max(self.antenna_snr_db))


class FrameRecord(NamedTuple):
    #: In the input's samples. With no header, the end is not known, and equals the start.
    start: int
    end: int
    #: "good", "bad_crc", "bad_header", or "cut" by the end of the stream.
    outcome: str
    snr_db: float
    cfo_hz: float
    rssi_db: float
    header: Header | None
    damage: Damage | None
    #: The better one, whose measures these are.
    antenna: int = 0


class Observation(NamedTuple):
    #: The outcome and the measures, and what the header said if it was read.
    measures: dict[str, Any]
    #: The data cells after equalisation.
    symbols: Samples
    #: A row for each antenna, of the channel at the preamble's bins. Its mean power is the burst's,
    #: and the frame's position is delay zero.
    response: Samples
    first_hz: float
    step_hz: float
    #: The longest echo that the link bears.
    prefix_seconds: float

    def response_db(self, antenna: int = 0) -> tuple[float, float, Array]:
        """(the first frequency, the step, the gains over their mean)."""
        power = np.abs(self.response[antenna].astype(complex)) ** 2
        return self.first_hz, self.step_hz, decibels(power / max(power.mean(), 1e-300) + 1e-12)

    def profile_db(self, antenna: int = 0) -> tuple[float, float, Array]:
        """(the first delay, the step, the powers). The strongest path is at 0 s and 0 dB."""
        response = self.response[antenna].astype(complex)
        count = response.size
        power = np.abs(np.fft.ifft(response * np.hanning(count + 2)[1:-1], _FINENESS * count)) ** 2
        step = 1 / (power.size * self.step_hz)
        reach = min(max(round(self.prefix_seconds / step), 4 * _FINENESS), power.size // 2)
        around = power.take(np.argmax(power) + np.arange(-reach, reach + 1), mode="wrap")
        return -reach * step, step, decibels(around / max(power.max(), 1e-300) + 1e-12)
