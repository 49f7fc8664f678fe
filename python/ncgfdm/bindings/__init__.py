# SPDX-License-Identifier: GPL-3.0-or-later
"""The compiled kernels. They fill arrays that the caller owns, and release the GIL."""

from . import _kernels as kernels

__all__ = ["kernels"]
