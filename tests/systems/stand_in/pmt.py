# SPDX-License-Identifier: GPL-3.0-or-later
from gnuradio.blocks import __getattr__  # noqa: F401

intern = str
# Enough for the constants that modules make as they are imported.
from_long, serialize_str = int, str.encode


def cons(*pair):
    return pair
