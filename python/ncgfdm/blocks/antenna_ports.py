# SPDX-License-Identifier: GPL-3.0-or-later
"""Any `Block` may have a stream port for each antenna."""

from .base import Block

AntennaBlock = Block
