# SPDX-License-Identifier: GPL-3.0-or-later
"""When a correlation is more than chance."""

import math

_HIGHEST = 0.6  # a tiny preamble would otherwise never be found


def correlation_threshold(independent_terms: float, false_alarm_exponent: float) -> float:
    """The correlation that chance passes once in exp(false_alarm_exponent) tries."""
    return min(math.sqrt(false_alarm_exponent / independent_terms), _HIGHEST)
