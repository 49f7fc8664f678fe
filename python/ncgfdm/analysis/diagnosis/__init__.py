# SPDX-License-Identifier: GPL-3.0-or-later
"""Why packets were lost: what is kept of a stream, and what can be told from it."""

from .causes import Cause, Diagnosis
from .evidence import Evidence
from .hearing import Hearing
from .inquiry import Circumstances, OtherFormats, clipping_of, diagnose

__all__ = [
    "Cause",
    "Circumstances",
    "Diagnosis",
    "Evidence",
    "Hearing",
    "OtherFormats",
    "clipping_of",
    "diagnose",
]
