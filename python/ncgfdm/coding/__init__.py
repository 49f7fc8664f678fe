# SPDX-License-Identifier: GPL-3.0-or-later
"""The error-correcting codes, behind one interface. They know cells, and nothing of frames."""

from .code import Code, Coder
from .convolutional import Convolutional
from .ldpc import Ldpc

#: Each code by its name in a Link.
CODES: dict[str, Code] = {"convolutional": Convolutional(), "ldpc": Ldpc()}

__all__ = ["CODES", "Code", "Coder"]
