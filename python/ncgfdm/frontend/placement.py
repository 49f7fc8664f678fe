# SPDX-License-Identifier: GPL-3.0-or-later
"""A link within a radio's stream, which may have another rate and another centre."""

from dataclasses import dataclass

from .._common.checks import number
from .._common.units import with_prefix
from .band import SKIRT, Band
from .resampler import Resampler

_MOST_RATIO = 1000
_WIDEST_PASSBAND = 0.93  # of half the lower rate
_KEPT = 1.06  # band edges: the outermost subcarriers, under a carrier offset too


def least_device_rate(bandwidth_hz: float, lo_offset_hz: float = 0) -> float:
    """The lowest rate that holds a signal with its skirts."""
    return SKIRT * bandwidth_hz + 2 * abs(lo_offset_hz)


@dataclass(frozen=True)
class Placement:
    """Where a link lies in a device's stream.

    Args:
        band: the link's, at its own rate.
        lo_offset_hz: how far the stream's centre lies above the link's.
    """

    band: Band
    link_rate: float
    device_rate: float
    lo_offset_hz: float = 0

    def __post_init__(self) -> None:
        rate = number("device_rate", self.device_rate, 1, _MOST_RATIO * self.link_rate)
        bandwidth_hz = 2 * self.band.edge * self.link_rate
        if self.ratio != 1 and SKIRT * self.band.edge > 0.5:
            raise ValueError(
                f"a change of rate needs room beside the band: raise oversampling to {SKIRT}"
            )
        if self.ratio != 1 and rate < least_device_rate(bandwidth_hz):
            raise ValueError(
                f"{with_prefix(rate, 'S/s', 7)} cannot hold a band of "
                f"{with_prefix(bandwidth_hz, 'Hz')}: raise device_rate to "
                f"{with_prefix(least_device_rate(bandwidth_hz), 'S/s')}, or lower sample_rate at "
                f"both ends to {with_prefix(0.999 * rate / (2 * SKIRT * self.band.edge), 'S/s')}"
            )
        room = (rate - bandwidth_hz) / 2
        if abs(number("lo_offset_hz", self.lo_offset_hz)) > room:
            raise ValueError(
                "lo_offset_hz would push the signal past half the sample rate: use "
                f"{with_prefix(room, 'Hz')} or less, or a higher device_rate"
            )

    @property
    def ratio(self) -> float:
        """The device's samples for each of the link's."""
        return self.device_rate / self.link_rate

    @property
    def device_band(self) -> Band:
        return self.band.at_rate(self.ratio, -self.lo_offset_hz / self.device_rate)

    @property
    def held_offsets_hz(self) -> tuple[float, float]:
        """The lowest and the highest carrier offset that leave the band within the stream."""
        room = self.device_rate / 2 - self.band.edge * self.link_rate
        return self.lo_offset_hz - room, self.lo_offset_hz + room

    @property
    def passed_offset(self) -> float:
        """The largest carrier offset that `to_link` can pass whole, in cycles a sample of the
        link."""
        if self.ratio == 1:
            return 0.5
        return _WIDEST_PASSBAND * 0.5 * min(self.ratio, 1) - self.band.edge

    def to_device(self) -> Resampler | None:
        if self.ratio == 1:
            return None
        return Resampler(self.ratio, _KEPT * self.band.edge, 0.5 * min(self.ratio, 1))

    def to_link(self, max_cfo: float) -> Resampler | None:
        """`max_cfo` is in cycles a sample of the link."""
        if self.ratio == 1:
            return None
        stopband = 0.5 * min(self.ratio, 1)
        # The filter may fall where its aliases land outside the band, which keeps it short.
        passband = min(self.band.edge + max_cfo, _WIDEST_PASSBAND * stopband)
        stopband += (stopband - passband) / 2
        return Resampler(1 / self.ratio, passband / self.ratio, stopband / self.ratio)
