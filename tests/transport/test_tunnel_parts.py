# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's estimators and windows, each alone."""

import numpy as np
import pytest
from gnuradio.ncgfdm.transport.tunnel.adaptation import RateAdaptation
from gnuradio.ncgfdm.transport.tunnel.arq import RoundTripEstimator
from gnuradio.ncgfdm.transport.tunnel.frames import Status, read_body
from gnuradio.ncgfdm.transport.tunnel.sealing import ReplayWindow

from support.theory import bits_of
from support.tunnel_air import LINK, Air, udp


def test_the_round_trip_leaves_out_how_long_the_peer_held_its_answer(rng):
    estimator, round_trip = RoundTripEstimator(), rng.uniform(0.005, 0.5)
    for count, held in enumerate(rng.uniform(0, 0.15, 60), 1):
        estimator.note_sent(count, count)
        estimator.note_heard(Status(count, held, 0, 0, 0, 0), count + round_trip + held)
    assert estimator.seconds == pytest.approx(round_trip)


def test_the_replay_window_passes_a_count_once_and_none_that_it_has_forgotten(rng):
    window, seen, highest = ReplayWindow(100), set(range(101)), 100
    for _ in range(3000):
        count = max(highest + int(rng.integers(-1500, 100)), 0)
        assert window.is_new(count) == (count not in seen and count > highest - 1024)
        seen.add(count)
        highest = max(highest, count)


def test_no_more_frames_are_on_their_way_than_a_report_can_acknowledge():
    air = Air(key=None).run(1)
    numbers = set()
    for step in range(1100):
        air.ends[0].offer(udp(1, step, 1200), air.now)
        if sent := air.ends[0].poll(air.now):
            numbers.add(read_body(sent[0][32:]).number)
    assert numbers == set(range(1024))


def test_a_frame_that_keeps_failing_steps_down_to_the_safest_mode(rng):
    """One failure may be a collision, and changes nothing."""
    adaptation = RateAdaptation()
    adaptation.snr_db = rng.uniform(15, 30)
    bits = [bits_of(adaptation.attempt(LINK, 9000, failures).mode) for failures in range(12)]
    assert bits[0] == bits[1] > bits[2] > bits[3]
    assert bits[-1] == pytest.approx(2 / 3)


def test_the_reported_snr_smooths_fading_and_follows_a_step(rng):
    air = Air().run(0.2)

    def hear(snr_db):
        air.now += 0.2  # so that a report is due
        air.ends[1].receive(air.ends[0].poll(air.now)[0], snr_db, air.now)
        air.ends[0].receive(air.ends[1].poll(air.now)[0], 30, air.now)
        return air.ends[0].stats(air.now)["far_snr_db"]

    reported = [hear(snr_db) for snr_db in rng.normal(20, 2, 400)]
    assert np.mean(reported[100:]) == pytest.approx(20, abs=0.5)
    assert np.std(reported[100:]) < 1
    assert hear(5) == pytest.approx(5)
