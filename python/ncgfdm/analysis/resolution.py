# SPDX-License-Identifier: GPL-3.0-or-later
"""The line in which a trace or a mask states its resolution bandwidth."""

import re

from .._common.units import parse_hertz

#: For lower-case text.
RESOLUTION_WORDS = r"rbw|res(?:olution|\.)? ?(?:bw|bandwidth)"
_STATED = re.compile(
    rf"(?:^\W*|[,;\t]\s*)(?:{RESOLUTION_WORDS})(?:\W+(?:in )?([kmg]?hz))?\W+"
    r"(\d+(?:\.\d+|,(?!\d{3}\b)\d+)?(?:e[-+]?\d+)?)(?![,.]?\d)"
    r"(?:\W*([kmg](?:hz)?|hz)\b)?(?:\W*$|\s*[,;\t])"
)


def stated_resolution_hz(line: str) -> float | None:
    """Of a line such as "RBW,100000" or "Resolution bandwidth: 100 kHz"."""
    found = _STATED.search(line.lower())
    return (
        found and parse_hertz(found[2].replace(",", ".") + (found[3] or found[1] or ""))
    ) or None
