# SPDX-License-Identifier: GPL-3.0-or-later
"""FFTW's planner and its wisdom file are shared with GNU Radio's own blocks."""

import sys

from support.processes import finish, start

PROGRAM = """
import threading
import numpy as np
from gnuradio import fft, ncgfdm

errors = []

def round_trips(sizes):
    for size in sizes:
        wf, symbols = ncgfdm.Waveform(size, 3, 2, 8), np.exp(1j * np.arange(3 * size) ** 2)
        errors.append(np.abs(ncgfdm.demodulate(ncgfdm.modulate(symbols, wf), wf) - symbols).max())

threads = [threading.Thread(target=round_trips, args=(range(k, 60, 2),)) for k in (20, 21)]
for thread in threads:
    thread.start()
for size in {stock_sizes}:
    fft.fft_vcc(size, True, [])
for thread in threads:
    thread.join()
assert len(errors) == 40 and max(errors) < 1e-4
"""


def run(stock_sizes, home):
    environment = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    program = PROGRAM.format(stock_sizes=stock_sizes)
    done = finish(start([sys.executable, "-c", program], environment))
    assert done.returncode == 0, done.stderr
    return list(home.rglob("*wisdom"))


def test_we_leave_gnu_radios_wisdom_alone(tmp_path):
    assert run(range(0), tmp_path) == []


def test_we_can_plan_while_gnu_radio_does(tmp_path):
    assert len(run(range(40, 120, 2), tmp_path)) == 1  # which shows that it did
