# SPDX-License-Identifier: GPL-3.0-or-later
"""What leaves a transmitter, and the stages that make a burst into that."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._common.arrays import Samples
from ..bindings import kernels
from ..frontend.converter import Converter
from ..frontend.resampler import Resampler
from .builder import keep_within_full_scale
from .modes import allowance
from .parts import mode_of, placement_of
from .settings import Link

#: Takes one whole burst, which it may overwrite, and keeps nothing of it for the next.
Stage = Callable[[Samples], Samples]


@dataclass(frozen=True)
class Output:
    """The stream that a radio or a recording is handed.

    Args:
        device_rate: its sample rate, or None for the link's.
        lo_offset_hz: how far its centre lies above the signal.
        converter: what it is rounded for, if anything.
        shaping: False only rounds for the converter.
    """

    device_rate: float | None = None
    lo_offset_hz: float = 0
    converter: Converter | None = None
    shaping: bool = True

    @classmethod
    def of(
        cls,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dac_bits: int | None = None,
        shaping: bool = True,
        dac_full_scale: float | None = None,
    ) -> "Output":
        """From the arguments of a transmitter."""
        converter = None if dac_bits is None else Converter(dac_bits, dac_full_scale)
        return cls(device_rate, lo_offset_hz, converter, bool(shaping))

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Output":
        """From all of a transmitter's keywords."""
        names = inspect.signature(cls.of).parameters.keys() & settings.keys()
        return cls.of(**{name: settings[name] for name in names})

    def link_on_air(self, link: Link) -> Link:
        """With the peaks and the level at which it is sent."""
        return link.for_converter() if self.converter and self.shaping else link

    def stages(self, link: Link) -> list[Stage]:
        """For a link as it is on the air."""
        placement = placement_of(link, self.device_rate, self.lo_offset_hz)
        band = placement.device_band
        stages: list[Stage] = []
        if resampler := placement.to_device():
            stages.append(partial(_resample, resampler))
        if band.centre:
            stages.append(partial(_shift, band.centre))
        if self.converter:  # shaped as deep as the link's mode can bear
            noise_db = allowance(mode_of(link)).error_db - link.backoff_db
            depth_db = self.converter.depth_for(band, noise_db) if self.shaping else 0
            stages.append(partial(_quantise, self.converter.shaper(band, depth_db)))
        return stages


def _resample(resampler: Resampler, burst: Samples) -> Samples:
    burst = resampler.whole(burst)
    keep_within_full_scale(burst, kernels.peak(burst))
    return burst


def _shift(cycles_per_sample: float, burst: Samples) -> Samples:
    kernels.shift(burst, cycles_per_sample, 0)
    return burst


def _quantise(shaper: kernels.Shaper, burst: Samples) -> Samples:
    shaper.process(burst, burst, True)
    return burst
