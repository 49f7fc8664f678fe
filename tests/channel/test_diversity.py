# SPDX-License-Identifier: GPL-3.0-or-later
"""What a second antenna gains, against the outage of Rayleigh fading in theory."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Impairments, Interferer, lost_packets
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from scipy import optimize, stats

from support.packets import payloads_in
from support.signals import noise

LINK = ncgfdm.Link.recommended("hackrf")


def least_snr_db(emitter, gains, rng):
    """At which one packet still arrives, by bisection."""
    payload = rng.bytes(1500)
    samples = np.pad(gains @ emitter.spread(emitter.emit(payload)), (rng.integers(999), 3000))
    hiss, low, high = noise(rng, samples.size), 0, 32
    for _ in range(7):
        snr_db = (low + high) / 2
        arrived = payloads_in(LINK, samples + hiss * np.sqrt(LINK.noise_variance(snr_db)))
        low, high = (low, snr_db) if arrived == [payload] else (snr_db, high)
    return high


def snr_for_one_percent(thresholds_db, antennas):
    power = stats.gamma(antennas, scale=1 / antennas)
    return optimize.brentq(
        lambda snr_db: power.cdf(10 ** ((np.array(thresholds_db) - snr_db) / 10)).mean() - 0.01,
        0,
        99,
    )


def test_a_second_transmit_antenna_gains_6_db_in_flat_fading(rng):
    """Two Rayleigh gains have a total power that is gamma distributed. Its split and their phases
    are uniform and independent of it, so only those need to be tried."""
    one = [least_snr_db(Emitter(LINK), np.ones(1), rng) for _ in range(4)]
    emitter, two = Emitter(LINK, Output(antennas=2)), []
    for share in (np.arange(12) + 0.5) / 12:
        gains = np.sqrt([2 * share, 2 - 2 * share]) * np.exp(2j * np.pi * rng.random(2))
        two.append(least_snr_db(emitter, gains, rng))
    assert snr_for_one_percent(one, 1) - snr_for_one_percent(two, 2) > 6


@pytest.mark.parametrize(
    ("antennas", "impairments"),
    [
        ({"transmit_antennas": 2}, {"taps": [[0], [1]]}),
        ({"transmit_antennas": 2}, {"rician_k_db": 20}),
        ({"antennas": 2}, {"antenna_gain_db": [None, 0]}),
        ({"antennas": 2, "transmit_antennas": 2}, {"taps": "etu", "doppler_hz": 5}),
        ({"antennas": 2}, {"taps": "eva", "interferers": Interferer(-5, bandwidth_hz=4e6)}),
    ],
)
def test_lost_packets_uses_every_antenna(antennas, impairments):
    assert lost_packets(LINK, Impairments(snr_db=25, **impairments), 20, **antennas) == 0
