# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to the samples that a radio is handed."""

from .._common.arrays import Samples
from .._common.checks import instance
from ..bindings import kernels
from ..frontend.converter import Converter
from .builder import BurstBuilder, keep_within_full_scale
from .modes import Mode, allowance
from .parts import mode_of, placement_of
from .settings import Link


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
        shaping: bool = True,
    ) -> None:
        self.link = instance("link", link, Link)
        self._output = device_rate, lo_offset_hz, converter, shaping
        self._others: dict[Mode, Emitter] = {}
        link = link.for_converter() if converter and shaping else link
        self._builder = BurstBuilder(link)
        placement = placement_of(link, device_rate, lo_offset_hz)
        self.sample_rate = placement.device_rate
        self._resampler, self._shift = placement.to_device(), placement.device_band.centre
        self._shaper = None
        if converter:  # as deep as the link's mode can bear
            band, noise_db = (
                placement.device_band,
                allowance(mode_of(link)).error_db - link.backoff_db,
            )
            self._shaper = converter.shaper(
                band, converter.depth_for(band, noise_db) if shaping else 0
            )
        #: How long a result runs before its burst proper starts.
        self.lead_seconds = self._resampler.reach / link.sample_rate if self._resampler else 0

    def in_mode(self, mode: Mode | None) -> "Emitter":
        """The same for another modulation and code."""
        if mode is None:
            return self
        if mode not in self._others:
            self._others[mode] = Emitter(self.link.replace(**mode._asdict()), *self._output)
        return self._others[mode]

    def emit(self, payload: bytes, room: Samples | None = None) -> Samples:
        """The burst, which may have been built at the start of `room`."""
        burst = self._builder.build(payload, None if self._resampler else room)
        if self._resampler:
            burst = self._resampler.whole(burst)
            keep_within_full_scale(burst, kernels.peak(burst))
        if self._shift:
            kernels.shift(burst, self._shift, 0)
        if self._shaper:
            self._shaper.process(burst, burst, True)
        return burst
