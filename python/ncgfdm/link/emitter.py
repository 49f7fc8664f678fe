# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to the samples that a radio is handed."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._common.arrays import Samples
from .._common.checks import instance
from .builder import BurstBuilder
from .modes import Mode
from .output import Output, Stage
from .parts import mode_of, placement_of
from .settings import Link

_UNCHANGED = Output()
_USUAL_PEAK_DB = 9  # few bursts of a Gaussian signal stay under it


class Emitter:
    """Builds each burst, and passes it through the output's stages.

    All is designed here, for the link's own mode and for `other_modes`, so that no packet waits
    for a design while a radio runs dry. It serves one thread at a time.
    """

    def __init__(
        self, link: Link, output: Output = _UNCHANGED, other_modes: Iterable[Mode] = ()
    ) -> None:
        self.link, self.output = instance("link", link, Link), output
        placement = placement_of(link, output.device_rate, output.lo_offset_hz)
        self.sample_rate = placement.device_rate
        resampler = placement.to_device()
        #: How long a result runs before its burst proper starts.
        self.lead_seconds = resampler.reach / link.sample_rate if resampler else 0
        self._in_place = resampler is None
        #: The samples by which the second antenna is late, and so by which a burst is longer.
        self.antenna_delay = output.antenna_delay(link)

        builder = BurstBuilder(output.link_on_air(link))
        peak_db = builder.link.peak_db or _USUAL_PEAK_DB
        if builder.link.backoff_db < peak_db:
            warnings.warn(
                f"peaks of about {peak_db:g} dB do not fit in a back-off of "
                f"{builder.link.backoff_db:g} dB, so bursts are turned down: lower peak_db",
                RuntimeWarning,
                stacklevel=3,
            )
        self._chains: dict[Mode | None, tuple[BurstBuilder, list[Stage]]] = {}
        for mode in other_modes:
            other = builder.in_mode(output.link_on_air(link.replace(**mode._asdict())))
            self._chains[mode] = other, output.stages(other.link)
        self._chains[None] = self._chains[mode_of(link)] = builder, output.stages(builder.link)

    def emit(
        self, payload: bytes, room: Samples | None = None, mode: Mode | None = None
    ) -> Samples:
        """The burst that each antenna sends, which may have been built at the start of `room`."""
        builder, stages = self._chains[mode]
        burst = builder.build(payload, room if self._in_place else None)
        for stage in stages:
            burst = stage(burst)
        return burst

    def spread(self, burst: Samples) -> Samples:
        """A row for each antenna, with the burst at that antenna's time."""
        if not (delay := self.antenna_delay):
            return burst[None]
        padded = np.zeros(burst.size + 2 * delay, np.complex64)
        padded[delay:-delay] = burst
        return sliding_window_view(padded, burst.size + delay)[::-delay]
