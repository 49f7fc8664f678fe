# SPDX-License-Identifier: GPL-3.0-or-later
"""What a source's tags say of each place in its stream."""

import bisect
import contextlib
from collections import deque
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import pmt

from . import pdus
from .input_health import GAP_TAGS


class Timeline:
    """Nothing carries over between bursts, so a gap only restarts the clock."""

    def __init__(self) -> None:
        self.gaps = 0
        # Where each unbroken run of samples starts, with its rx_time and rx_freq if they are known.
        self._runs: deque[tuple[int, dict[str, Any]]] = deque(maxlen=64)
        #: The same from a recording's metadata, in order. As tags they would count as gaps.
        self.recorded: Sequence[tuple[int, dict[str, Any]]] = ()

    def read(self, position: int, tag: Any) -> None:
        """In the order of their positions."""
        if not pmt.is_symbol(tag.key) or (name := pmt.symbol_to_string(tag.key)) not in GAP_TAGS:
            return
        known: dict[str, Any]
        start, known = self._runs[-1] if self._runs else (None, {})
        if start != position:
            known = {"rx_freq": known["rx_freq"]} if "rx_freq" in known else {}
            self._runs.append((position, known))
            self.gaps += position > 0
        if name == "rx_time":
            with contextlib.suppress(ValueError):
                known[name] = pdus.read_time(tag.value)
        elif name == "rx_freq" and pmt.is_real(tag.value):
            known[name] = pmt.to_double(tag.value)

    def at(self, position: int, sample_rate: float) -> dict[str, Any]:
        """Its rx_time and rx_freq, as far as they are known."""
        position = max(position, 0)
        known: dict[str, Any]
        index = bisect.bisect_right(self.recorded, position, key=itemgetter(0))
        for start, known in reversed(self._runs or self.recorded[max(index - 1, 0) : index]):
            if start <= position:
                if not (stamp := known.get("rx_time")):
                    return known.copy()
                seconds, fraction = divmod(stamp[1] + (position - start) / sample_rate, 1)
                return known | {"rx_time": (stamp[0] + int(seconds), fraction)}
        return {}
