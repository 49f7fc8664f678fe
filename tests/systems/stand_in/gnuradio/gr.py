# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets the module import where no GNU Radio can be had. A test that needs the real one skips."""

STAND_IN = "GNU Radio is only a stand-in here"
sizeof_char, sizeof_float, sizeof_gr_complex = 1, 4, 8


def io_signature(*_):
    return None


def absent(*_, **__):
    import pytest

    pytest.skip(STAND_IN)


class basic_block:  # noqa: N801
    __new__ = absent


hier_block2 = top_block = sync_block = basic_block
