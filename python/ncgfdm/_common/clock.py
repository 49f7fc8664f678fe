# SPDX-License-Identifier: GPL-3.0-or-later
"""Limits in time."""

import math
import time


def deadline(seconds: float | None) -> float:
    """By `time.monotonic`. None is no limit."""
    return time.monotonic() + (math.inf if seconds is None else seconds)
