# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver that can say why it lost packets."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from .._common.arrays import Samples
from ..analysis.diagnosis import LoudestExcerpt, diagnose
from ..frontend.tuner import Tuner
from ..link.parts import placement_of
from ..link.receiver import DEFAULT_MAX_CFO
from ..link.settings import Link
from .receiver import receiver

#: Takes a stretch of the input, and gives each other format that it might have had, with the
#: samples in that format.
OtherFormats = Callable[[Samples], Iterable[tuple[str, Iterable[Samples]]]]


class DiagnosingReceiver(receiver):
    def __init__(self, link: Link, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._excerpt = LoudestExcerpt()

    def diagnosis(
        self, other_formats: OtherFormats | None = None, seconds: float | None = None
    ) -> str | None:
        """The likely cause if packets were lost and none has been of use, and else None. It
        starts no further trial after `seconds`."""
        if not self._needs_diagnosis():
            return None
        settings, samples = self._settings, self._excerpt.samples()
        placement = placement_of(
            settings["link"], settings["device_rate"], settings["lo_offset_hz"]
        )
        tuned = Tuner(placement, DEFAULT_MAX_CFO, settings["dc_blocker"]).process(samples)
        return diagnose(
            tuned,
            settings["link"],
            self.stats(),
            lambda: other_formats(samples) if other_formats else (),
            math.inf if seconds is None else time.monotonic() + seconds,
        )

    def _has_useful_packet(self) -> bool:
        return bool(self._receiver.counters.good)

    def _needs_diagnosis(self) -> bool:
        return not self._has_useful_packet()

    def _take(self, samples: Samples) -> None:
        if not self._has_useful_packet():
            self._excerpt.add(samples)
        super()._take(samples)
