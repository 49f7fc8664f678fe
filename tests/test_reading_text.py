# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as people type them, and text as editors save it."""

import pytest
from gnuradio.ncgfdm._common.text import decode_text
from gnuradio.ncgfdm._common.units import parse_hertz


@pytest.mark.parametrize(("prefix", "scale"), [("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9)])
def test_a_prefix_has_its_si_value_with_any_unit(prefix, scale, rng):
    for form in ("{}{}", "{} {}Hz", "{}{}S/s", " {} {}sps "):
        value = round(rng.uniform(-999, 999), 3)
        text = form.format(value, prefix)
        assert parse_hertz(text) == parse_hertz(text.lower()) == pytest.approx(value * scale)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_of_any_width_and_order(encoding):
    text = "1.1×\t−45 dB\r\n"
    assert decode_text(f"\ufeff{text}".encode(encoding)) == text
    if "32" not in encoding:  # which no editor saves without its mark
        assert decode_text(text.encode(encoding)) == text
