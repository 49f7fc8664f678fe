# SPDX-License-Identifier: GPL-3.0-or-later
"""A link taken out of a radio's stream."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.frontend.tuner import Tuner
from gnuradio.ncgfdm.link.parts import placement_of
from scipy import signal

from support.signals import error_db, noise

pytestmark = pytest.mark.kernels

LINK = ncgfdm.Link.preset("hackrf")


@pytest.mark.parametrize("dc_blocker", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_oscillator_and_the_dc_blocker_run_on_from_call_to_call(seed, dc_blocker):
    rng = np.random.default_rng(seed)
    offset_hz, x = rng.uniform(-1.9e6, 1.9e6), noise(rng, 60_000) + np.complex64(3 - 2j)
    tuner = Tuner(placement_of(LINK, None, offset_hz), 0.02, dc_blocker)
    pieces = np.split(x, np.sort(rng.integers(x.size, size=50)))
    blocked = signal.lfilter([1, -1], [1, -0.9999], x) if dc_blocker else x
    wanted = blocked * np.exp(2j * np.pi * offset_hz / 8e6 * np.arange(x.size))
    assert error_db(np.concatenate([tuner.process(piece) for piece in pieces]), wanted) < -100
