# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import ncgfdm
from scipy import signal

from support.packets import payloads_in, train
from support.signals import db, error_db, levels_db

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("preset", ["hackrf", "usrp", "paper"])
def test_seven_db_with_the_spectrum_unchanged(preset):
    link = ncgfdm.Link.preset(preset, smoothing=ncgfdm.LeastSquares(), backoff_db=20)
    _, plain = train(link, np.random.default_rng(1), 20, 1500)
    payloads, cut = train(link.replace(peak_db=7), np.random.default_rng(1), 20, 1500)
    power = np.abs(signal.resample(cut, 4 * cut.size)) ** 2
    assert db(power.max() / power.mean()) < 7.05
    assert error_db(cut, plain) < -27
    before, after = (levels_db(x, link.waveform, (1.05, 1.1, 1.25, 1.5)) for x in (plain, cut))
    assert np.abs(np.maximum(after, -100) - np.maximum(before, -100)).max() < 1
    assert payloads_in(ncgfdm.Link.preset(preset), cut) == payloads


def test_the_mean_power_rises_by_four_and_a_half_db(rng):
    _, samples = train(ncgfdm.Link.preset("hackrf", peak_db=7).for_converter(), rng, 20, 1500)
    assert np.abs(samples).max() <= 1
    assert db(np.mean(np.abs(samples) ** 2)) > -12 + 4.4


def test_what_was_set_by_hand_is_kept():
    link = ncgfdm.Link.preset("hackrf", peak_db=9, backoff_db=15)
    assert link.for_converter() == link
