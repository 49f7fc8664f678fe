# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to the samples that a radio is handed."""

from .._arrays import Samples
from .._checks import instance
from ..bindings import kernels
from ..frontend.band import Band
from ..frontend.converter import Converter
from .builder import BurstBuilder, keep_within_full_scale
from .settings import Link


def shaper_for(link: Link, converter: Converter, placed: Band | None = None) -> kernels.Shaper:
    """As deep as the link's mode can bear. `placed` is its band in another stream."""
    band = placed or link._band
    return converter.shaper(
        band, converter.depth_for(band, link._allowance.error_db - link.backoff_db)
    )


class Emitter:
    """Builds each burst, moves it to the device's rate and centre, and rounds it.

    A burst takes these steps on its own, so none of it waits for the next one.
    """

    def __init__(
        self,
        link: Link,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        converter: Converter | None = None,
    ) -> None:
        self.link = instance("link", link, Link)
        self._builder = BurstBuilder(link)
        placement = link._placed(device_rate, lo_offset_hz)
        self.sample_rate = placement.device_rate
        self._resampler, self._shift = placement.to_device(), placement.device_band.centre
        self._shaper = shaper_for(link, converter, placement.device_band) if converter else None
        #: How long a result runs before its burst proper starts.
        self.lead_seconds = self._resampler.reach / link.sample_rate if self._resampler else 0

    def emit(self, payload: bytes, room: Samples | None = None) -> Samples:
        """The burst, which may have been built at the start of `room`."""
        burst = self._builder.build(payload, None if self._resampler else room)
        if self._resampler:
            burst = self._resampler.whole(burst)
            keep_within_full_scale(burst, kernels.peak(burst))
        if self._shift:
            kernels.shift(burst, self._shift, 0)
        if self._shaper:
            self._shaper.process(burst, burst)
        return burst
