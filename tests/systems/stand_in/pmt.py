# SPDX-License-Identifier: GPL-3.0-or-later
from gnuradio.blocks import __getattr__  # noqa: F401

intern = str
