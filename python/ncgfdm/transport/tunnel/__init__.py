# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's protocol (docs/tunnel.md). It has no scheduler and no clock of its own."""

from .sealing import read_key
from .session import Session

__all__ = ["Session", "read_key"]
