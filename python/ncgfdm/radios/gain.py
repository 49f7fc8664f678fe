# SPDX-License-Identifier: GPL-3.0-or-later
"""A gain as users write it, and its spread over a radio's stages."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from .._common.checks import number

_ITEM = re.compile(r"(?:([a-z_][\w-]*)\s*[=:]\s*)?([-+]?\d*\.?\d+)\s*(?:db)?", re.IGNORECASE)
GainLike = float | str | Sequence[float | str | None] | None


@dataclass(frozen=True)
class Gain:
    """In dB. With neither, a transmitter takes its lowest gain and a receiver a middling one."""

    total_db: float | None = None
    stages_db: Mapping[str, float] = field(default_factory=dict)
    #: The second antenna's, if that is another.
    second: "Gain | None" = None

    @classmethod
    def of(cls, value: GainLike) -> "Gain":
        """A number, or text such as "32 dB", "LNA=24,VGA=20" or "40,AMP=14". Two antennas share
        that, or have one each, as in [30, 40] or "30/40"."""
        each = value.split("/") if isinstance(value, str) else value
        if not isinstance(each, list | tuple):
            return cls._of_one(value)
        if len(each) not in (1, 2) or (len(each) == 2 and "" in each):
            raise ValueError(f"{value!r} is not a gain: write one, or one for each of two antennas")
        first, *others = map(cls._of_one, each)
        return replace(first, second=others[0]) if others else first

    def for_each(self, antennas: int) -> list["Gain"]:
        if self.second and antennas == 1:
            raise ValueError("a gain for each of two antennas needs antennas=2, or --antennas 2")
        return [self, self.second or self][:antennas]

    @classmethod
    def _of_one(cls, value: object) -> "Gain":
        if not isinstance(value, str):
            return cls(None if value is None else number("gain", value))
        found: dict[str, float] = {}
        for item in filter(None, map(str.strip, re.split("[,;]", value.replace("−", "-")))):
            match = _ITEM.fullmatch(item)
            if not match or (match[1] or "").upper() in found:
                raise ValueError(
                    f"{value!r} is not a gain: write a number of dB, or stages like LNA=24,VGA=20"
                )
            found[(match[1] or "").upper()] = float(match[2])
        return cls(found.pop("", None), found)


def spread(
    total_db: float, steps: Mapping[str, Sequence[float]], last_resort: str
) -> dict[str, float]:
    """The setting of each stage that comes nearest to the total.

    The stage `last_resort` stays at its lowest while the others can reach the total. Of equal
    choices the most even is taken, with more in the earlier stage.
    """
    others = sum(max(values) for name, values in steps.items() if name != last_resort)
    if total_db <= others + min(steps[last_resort]):
        steps = {**steps, last_resort: [min(steps[last_resort])]}

    def cost(values: Sequence[float]) -> tuple[float, ...]:
        return abs(sum(values) - total_db), sum(values), math.hypot(*values), -values[0]

    best = min(itertools.product(*steps.values()), key=cost)
    return dict(zip(steps, best, strict=True))
