# SPDX-License-Identifier: GPL-3.0-or-later
import re

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm import LeastSquares, Waveform

from support.packets import train
from support.signals import db, error_db, eva_interference_db, levels_db, qam16, welch


def highest_db(samples, wf, start):
    offset, density = welch(samples, wf)
    return db(density[offset >= start].max())


def test_defaults_on_the_papers_waveform(rng):
    wf, symbols = Waveform(), qam16(rng, 300 * 1792)
    samples = ncgfdm.modulate(symbols, wf, LeastSquares())
    assert levels_db(samples, wf, [1.05]) <= -65
    assert highest_db(samples, wf, 1.1) <= -100
    assert eva_interference_db(samples, ncgfdm.modulate(symbols, wf), wf) <= -50
    assert error_db(ncgfdm.demodulate(samples, wf), symbols) < -120  # a receiver need not know


def test_packet_trains_stay_within_6_db(rng):
    link = ncgfdm.Link.preset("paper", smoothing=LeastSquares())
    _, samples = train(link, rng, 100)
    assert levels_db(samples, link.waveform, [1.05]) <= -59
    assert highest_db(samples, link.waveform, 1.1) <= -94


@pytest.mark.parametrize(
    ("wf", "stop_band", "depth_db", "length"),
    [
        (Waveform(), 1.05, 70, None),
        (Waveform(), 1.2, 115, 150),
        (Waveform(subsymbols=1), 1.1, 100, None),
        (Waveform(rolloff=0.9), 1.15, 90, None),
        (Waveform(63, 5, 2, 48, "rrc", 0.5), 1.3, 80, None),
        (Waveform(256, 3, 1.25, 80), 1.1, 60, None),
    ],
)
def test_it_meets_what_is_asked(wf, stop_band, depth_db, length, rng):
    samples = ncgfdm.modulate(
        qam16(rng, 2_000_000 // wf.block_length * wf.symbols_per_block),
        wf,
        LeastSquares(stop_band, depth_db, length),
    )
    assert -depth_db - 6 <= highest_db(samples, wf, stop_band) <= -depth_db


def test_asking_for_less_interferes_less(rng):
    wf, symbols = Waveform(), qam16(rng, 100 * 1792)
    plain = ncgfdm.modulate(symbols, wf)
    costs = [
        eva_interference_db(ncgfdm.modulate(symbols, wf, LeastSquares(1.1, depth)), plain, wf)
        for depth in (60, 90, 120)
    ]
    assert np.all(np.diff(costs) > 2)


@pytest.mark.parametrize(("stop_band", "length"), [(1.03, None), (1.02, 200), (1.1, 40), (1.3, 12)])
def test_it_says_what_it_can_reach_and_then_reaches_it(stop_band, length, rng):
    wf, symbols = Waveform(), qam16(rng, 200 * 1792)
    with pytest.raises(ValueError, match="out of reach") as refusal:
        ncgfdm.modulate(symbols, wf, LeastSquares(stop_band, 120, length))
    offered = int(re.search(r"reach (\d+) dB", str(refusal.value))[1])
    assert (
        highest_db(
            ncgfdm.modulate(symbols, wf, LeastSquares(stop_band, offered, length)), wf, stop_band
        )
        <= -offered
    )
