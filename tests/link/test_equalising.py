# SPDX-License-Identifier: GPL-3.0-or-later
"""The equaliser's trackers and weights, whose faults cost too little to lose a test's packets."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.bindings import kernels

from support.packets import packets_in, train
from support.signals import noise

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("axis", [0, 1], ids=["subsymbols", "subcarriers"])
def test_a_noisy_part_of_a_frame_is_trusted_as_much_less_as_it_is_noisier(axis, rng):
    symbols = np.exp(0.5j * np.pi * (rng.integers(4, size=(64, 64)) + 0.5))
    is_noisy = np.indices(symbols.shape)[axis].ravel() // 4 == rng.integers(16)
    heard = symbols.ravel() + noise(rng, symbols.size, np.repeat(np.where(is_noisy, 0.1, 0.01), 2))
    weights, known = np.full(symbols.size, 100, np.float32), np.zeros(symbols.size, np.complex64)
    assert kernels.weigh_by_noise(heard.astype("F"), known, 64, kernels.Constellation(2), weights)
    assert np.median(weights[is_noisy]) == pytest.approx(10, rel=0.2)
    assert np.median(weights[~is_noisy]) == pytest.approx(100, rel=0.2)


def test_no_burst_depends_on_the_one_before(rng):
    """An echo that turns leaves the trackers far from where they started."""
    link = ncgfdm.Link.preset("hackrf", modulation="qpsk", smoothing=ncgfdm.NContinuous(1))
    bursts = []
    for doppler_hz in (150, -150, 100, -200):
        direct = np.pad(train(link, rng, 1, 2000)[1], 5000)
        turns = rng.random() + doppler_hz / 8e6 * np.arange(direct.size)
        echo = 0.3 * np.roll(direct, 9) * np.exp(2j * np.pi * turns)
        bursts.append(direct + echo + noise(rng, direct.size, link.noise_variance(30)))
    alone = [packets_in(link, burst)[0].evm_db for burst in bursts]
    together = [packet.evm_db for packet in packets_in(link, np.concatenate(bursts))]
    assert together == pytest.approx(alone, abs=0.02)
