# SPDX-License-Identifier: GPL-3.0-or-later
from .blocks import __getattr__  # noqa: F401
