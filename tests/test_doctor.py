# SPDX-License-Identifier: GPL-3.0-or-later
"""`ncgfdm doctor` tries a lock for real."""

import pytest
from gnuradio.ncgfdm.system import checks


@pytest.mark.parametrize(
    ("before", "statuses", "detail"),
    [
        ("pass", ["ok"], "100 of 100 packets"),
        ("del gr.block_detail.stop_perf_counters", ["ok", "warn"], "no performance counters"),
        ("del gr.top_block_pb", ["fail", "warn"], "a lock counts as a stop"),
        ("gr.top_block.start = lambda self: 1 / 0", ["fail"], "ZeroDivisionError"),
    ],
)
def test_the_lock_is_tried(before, statuses, detail, monkeypatch):
    def spoilt(interpreter, code, run=checks._python):
        return run(interpreter, f"from gnuradio import gr\n{before}\n{code}")

    monkeypatch.setattr(checks, "_python", spoilt)
    found = list(checks._scheduler())
    assert [check.status for check in found] == statuses
    assert detail in found[-1].detail
