# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as radio people type and read them."""

import math
import re

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}  # nobody tunes in millihertz
UNIT = r"([kmg]?)(?:hz|s/s|sps)?"
_QUANTITY = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*{UNIT}", re.IGNORECASE)


def parse_hertz(text: str) -> float:
    """Reads 915M, 2.4e9, 8 MHz, 10 MS/s or -100k."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-").replace("_", ""))
    value = float(match[1]) * _PREFIXES[match[2].lower()] if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not a frequency: write it like 915M, 2.4e9 or '8 MHz'")
    return value


def with_prefix(value: float, unit: str, digits: int = 4) -> str:
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"
