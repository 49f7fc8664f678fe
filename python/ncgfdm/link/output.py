# SPDX-License-Identifier: GPL-3.0-or-later
"""What leaves a transmitter, and the stages that make a burst into that."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._common.arrays import Samples
from .._common.checks import MAX_ANTENNAS, integer, number, settle
from ..bindings import kernels
from ..frontend.band import Band
from ..frontend.converter import MOST_SHARED_DEPTH_DB, Converter
from ..frontend.resampler import Resampler
from .builder import keep_within_full_scale
from .modes import allowance
from .parts import mode_of, placement_of
from .settings import Link

#: Takes one whole burst, which it may overwrite, and keeps nothing of it for the next.
Stage = Callable[[Samples], Samples]

# The second antenna's delay outlasts an indoor channel's echoes, puts several notches in a narrow
# band too, and leaves most of the prefix to the channel.
_USUAL_DELAY_S, _LEAST_NOTCHES, _PREFIX_SHARE = 1e-6, 4, 0.25
_SHARED_NOISE_DB = 3


@dataclass(frozen=True)
class Output:
    """The stream that a radio or a recording is handed.

    Args:
        device_rate: its sample rate, or None for the link's.
        lo_offset_hz: how far its centre lies above the signal.
        converter: what it is rounded for, if anything.
        shaping: False only rounds for the converter.
        antennas: how many share the power. The second sends the first's samples, later.
        antenna_delay_s: by how much, or None for what suits the link.
    """

    device_rate: float | None = None
    lo_offset_hz: float = 0
    converter: Converter | None = None
    shaping: bool = True
    antennas: int = 1
    antenna_delay_s: float | None = None

    def __post_init__(self) -> None:
        settle(self, antennas=integer("antennas", self.antennas, 1, MAX_ANTENNAS))
        if self.antenna_delay_s is not None:
            number("antenna_delay_s", self.antenna_delay_s, 0)

    @classmethod
    def of(
        cls,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dac_bits: int | None = None,
        shaping: bool = True,
        dac_full_scale: float | None = None,
        antennas: int = 1,
        antenna_delay_s: float | None = None,
    ) -> "Output":
        """From the arguments of a transmitter."""
        converter = None if dac_bits is None else Converter(dac_bits, dac_full_scale)
        return cls(device_rate, lo_offset_hz, converter, bool(shaping), antennas, antenna_delay_s)

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Output":
        """From all of a transmitter's keywords."""
        names = inspect.signature(cls.of).parameters.keys() & settings.keys()
        return cls.of(**{name: settings[name] for name in names})

    def link_on_air(self, link: Link) -> Link:
        """With the peaks and the level at which it is sent."""
        return link.for_converter() if self.converter and self.shaping else link

    def antenna_delay(self, link: Link) -> int:
        """The whole samples of the stream by which the second antenna follows the first.

        To a receiver that is an echo, which turns a flat fade into notches that the code bridges.
        The delay is plain, since a cyclic one would break the smoothing.
        """
        if self.antennas == 1:
            return 0
        rate = placement_of(link, self.device_rate, self.lo_offset_hz).device_rate
        prefix_s = link.waveform.cp_length / link.sample_rate
        longest = math.floor(prefix_s * rate + 1e-6)
        if not longest:
            raise ValueError(
                "antennas=2 delays the second antenna within the prefix, and this waveform's is "
                "shorter than a sample: raise cp_length"
            )
        if self.antenna_delay_s is None:
            wanted_s = max(_USUAL_DELAY_S, _LEAST_NOTCHES / link.bandwidth_hz)
            return max(round(min(wanted_s, _PREFIX_SHARE * prefix_s) * rate), 1)
        if not 0.5 < self.antenna_delay_s * rate < longest + 0.5:
            raise ValueError(
                f"antenna_delay_s must be from one sample, {1 / rate:.3g} s, to the prefix, "
                f"{longest / rate:.3g} s, not {self.antenna_delay_s:g}"
            )
        return round(self.antenna_delay_s * rate)

    def stages(self, link: Link) -> list[Stage]:
        """For a link as it is on the air."""
        placement = placement_of(link, self.device_rate, self.lo_offset_hz)
        band = placement.device_band
        stages: list[Stage] = []
        if resampler := placement.to_device():
            stages.append(partial(_resample, resampler))
        if self.antennas > 1:
            stages.append(partial(_scale, np.float32(self.antennas**-0.5)))
        if band.centre:
            stages.append(partial(_shift, band.centre))
        if self.converter:
            depth_db = self._depth_db(self.converter, link, band) if self.shaping else 0
            shaper = self.converter.shaper(band, depth_db, MOST_SHARED_DEPTH_DB)
            stages.append(partial(_quantise, shaper))
        return stages

    def _depth_db(self, converter: Converter, link: Link, band: Band) -> float:
        """The converter's noise is shaped as deep as the link's mode can bear."""
        noise_db = allowance(mode_of(link)).error_db - link.backoff_db
        depth_db = converter.depth_for(band, noise_db)
        if self.antennas == 1 or not depth_db:
            return depth_db
        # Each antenna's signal is weaker and the steps are not. The neighbours must not pay for
        # that, so the band takes more of the noise, which costs the link tenths of a decibel.
        return converter.depth_for(band, noise_db + _SHARED_NOISE_DB, MOST_SHARED_DEPTH_DB)


def _resample(resampler: Resampler, burst: Samples) -> Samples:
    burst = resampler.whole(burst)
    keep_within_full_scale(burst, kernels.peak(burst))
    return burst


def _scale(factor: np.float32, burst: Samples) -> Samples:
    parts = burst.view(np.float32)
    parts *= factor
    return burst


def _shift(cycles_per_sample: float, burst: Samples) -> Samples:
    kernels.shift(burst, cycles_per_sample, 0)
    return burst


def _quantise(shaper: kernels.Shaper, burst: Samples) -> Samples:
    shaper.process(burst, burst, True)
    return burst
