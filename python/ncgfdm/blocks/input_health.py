# SPDX-License-Identifier: GPL-3.0-or-later
"""Clipping and overflows in a stream, as it comes from a radio or a recording."""

import contextlib
from collections import Counter
from typing import Any

import numpy as np
import pmt

from .._common.arrays import Samples
from ..radios.health import Health
from . import pdus

#: A tag with the count of values that were clipped before a resampler or a mixer smeared them.
CLIPPED = pmt.intern("rx_clipped")
#: A source sets these at its start, on a retune and after an overflow.
GAP_TAGS = ("rx_time", "rx_rate", "rx_freq")
_LIMITS = (0.98, 1.01)  # where a converter's highest step lies, as drivers scale it
_HARMFUL_SHARE, _FEWEST_HARMFUL = 1e-4, 4


class InputHealth:
    """Counts into `health`. With `is_radio`, whatever reaches full scale is clipped."""

    def __init__(self, health: Health, is_radio: bool = False) -> None:
        self.health, self._is_radio = health, is_radio
        # For either sign: the highest value yet, and how often I (0) and Q (1) have had it.
        self._rails: dict[int, tuple[float, Counter[int]]] = {}
        # The latest tags: the rate, the frequency, and the stream position with its time.
        self._tuning: dict[str, Any] = {}
        self._stamp: tuple[int, int, float] | None = None
        self._start = 0
        #: Its own share of the count in `health`, which several inputs may add to.
        self.clipped = 0

    def restart(self, position: int) -> None:
        """The tags at this position mark no loss."""
        self._start = position

    def read_samples(self, samples: Samples) -> None:
        parts = samples.view(np.float32)
        count = 0
        for sign, extreme in ((1, parts.max(initial=0)), (-1, parts.min(initial=0))):
            if self._is_radio and sign * extreme >= _LIMITS[0]:
                count += int(np.count_nonzero(sign * parts >= _LIMITS[0]))
            elif sign * extreme >= _LIMITS[0]:
                count += self._at_rail(parts, sign, float(extreme))
        if count:
            self.add_clipped(count, samples.size)

    def add_clipped(self, count: int, samples: int) -> None:
        is_harmful = count >= max(_HARMFUL_SHARE * 2 * samples, _FEWEST_HARMFUL)
        self.clipped += count
        self.health.add("clipped", count, is_harmful)

    def read_tags(self, tags: list[Any], is_retuned: bool = False) -> None:
        """A source that tags afresh, with nothing new but the time, has lost samples."""
        found: dict[int, dict[str, Any]] = {}
        for tag in tags:
            if pmt.is_symbol(tag.key) and (name := pmt.symbol_to_string(tag.key)) in GAP_TAGS:
                found.setdefault(tag.offset, {})[name] = tag.value
        for position, values in found.items():
            runs_on = self._runs_on(position, values.pop("rx_time", None))
            is_same = all(pmt.equal(self._tuning.get(name, x), x) for name, x in values.items())
            self._tuning |= values
            if is_same and not (runs_on or is_retuned or position == self._start):
                self.health.add("overflows")

    def _runs_on(self, position: int, value: Any) -> bool:
        """Whether a time follows from the one before it."""
        before, self._stamp = self._stamp, None
        if value is not None:
            with contextlib.suppress(ValueError):
                self._stamp = position, *pdus.read_time(value)
        rate = self._tuning.get("rx_rate", pmt.PMT_NIL)
        if not (before and self._stamp and pmt.is_real(rate)):
            return False
        seconds = self._stamp[1] - before[1] + (self._stamp[2] - before[2])
        return bool(abs(seconds * pmt.to_double(rate) - (position - before[0])) < 0.5)

    def _at_rail(self, parts: Any, sign: int, extreme: float) -> int:
        """A converter stops I and Q at the very same value. Floats, even those of a burst that is
        repeated, have their highest in only one of them."""
        rail, hits = self._rails.get(sign, (0.0, Counter()))
        if not abs(rail) <= abs(extreme) <= _LIMITS[1]:
            return 0
        if extreme != rail:
            self._rails[sign] = rail, hits = extreme, Counter()
        counted = hits.total() if all(hits[axis] for axis in (0, 1)) else 0
        at_rail = parts == extreme
        hits.update({axis: int(np.count_nonzero(at_rail[axis::2])) for axis in (0, 1)})
        return hits.total() - counted if all(hits[axis] for axis in (0, 1)) else 0
