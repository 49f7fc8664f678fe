# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator against closed forms."""

import csv
import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.ncgfdm import NContinuous, Waveform
from gnuradio.ncgfdm.analysis import BerCase, DelayProfile, ber_sweep
from gnuradio.ncgfdm.analysis.interference import expected_powers
from gnuradio.ncgfdm.analysis.workers import process_pool
from scipy.special import erfc

from support import flowgraphs as fg
from support.dense_model import DenseModel
from support.processes import cli

# The bit error rate is Σ weight·Q(√(2·factor·Eb/N0)).
TERMS = {
    "bpsk": [(1, 1)],
    "qpsk": [(1, 1)],
    "16qam": [(3 / 4, 2 / 5), (1 / 2, 18 / 5), (-1 / 4, 10)],
    "64qam": [
        (7 / 12, 1 / 7),
        (1 / 2, 9 / 7),
        (-1 / 12, 25 / 7),
        (1 / 12, 81 / 7),
        (-1 / 12, 169 / 7),
    ],
}


def awgn(constellation, ebn0_db):
    return sum(
        weight * erfc(np.sqrt(factor * 10 ** (ebn0_db / 10))) / 2
        for weight, factor in TERMS[constellation]
    )


def rayleigh(constellation, ebn0_db):
    return sum(
        weight * (1 - (1 + 1 / (factor * 10 ** (ebn0_db / 10))) ** -0.5) / 2
        for weight, factor in TERMS[constellation]
    )


@pytest.mark.parametrize("constellation", TERMS)
def test_awgn(constellation):
    for point in ber_sweep(BerCase(constellation=constellation), [0, 4, 7], errors=4000):
        assert point.ber == pytest.approx(awgn(constellation, point.ebn0_db), rel=0.05)


def test_the_edge_window_costs_nothing_in_awgn():
    (point,) = ber_sweep(BerCase(edge_window=True), [8], errors=4000)
    assert point.ber == pytest.approx(awgn("16qam", 8), rel=0.05)


def test_rayleigh():
    for point in ber_sweep(BerCase(Waveform(subsymbols=1), channel="eva"), [10, 20], min_runs=500):
        assert point.ber == pytest.approx(rayleigh("16qam", point.ebn0_db), rel=0.1)
        assert 0.02 < (point.high - point.low) / point.ber < 0.3  # fades, not bits, set the spread


@pytest.mark.parametrize("channel", ["flat", DelayProfile([0, 3e-7, 1e-6], [0, -3, -3])])
def test_every_profile_is_rayleigh_on_each_subcarrier(channel):
    case = BerCase(Waveform(subsymbols=1), channel=channel, doppler_hz=1e5)
    (point,) = ber_sweep(case, [10], min_runs=60)
    assert point.ber == pytest.approx(rayleigh("16qam", 10), rel=0.1)


def test_the_interval_holds_the_truth_about_19_times_in_20():
    points = [ber_sweep(BerCase(), [10], seed=seed)[0] for seed in range(60)]
    assert sum(point.low <= awgn("16qam", 10) <= point.high for point in points) >= 53
    assert max(point.high / point.low for point in points) < 1.3


def test_it_stops_at_the_error_count_or_the_bit_count():
    noisy, clean = ber_sweep(BerCase(), [11, 30], errors=300, max_bits=2e6, min_runs=1)
    assert 300 <= noisy.errors < 400
    assert (clean.errors, clean.low) == (0, 0)
    assert 2e6 <= clean.bits < 2.1e6


def test_the_executor_does_not_change_the_result():
    case, calls = BerCase(smoothing=NContinuous(2)), []
    with ThreadPoolExecutor(1) as threads, process_pool() as processes:
        first = ber_sweep(case, [4, 8], executor=threads, progress=lambda *call: calls.append(call))
        second = ber_sweep(case, [4, 8], executor=processes)
    # Another process may plan another FFT, whose rounding can move a rare decision.
    assert [point.errors for point in first] == pytest.approx(
        [point.errors for point in second], abs=2
    )
    assert calls == [(1, 2), (2, 2)]


@pytest.mark.parametrize("as_printed", [False, True])
def test_expected_powers_are_eq_38_to_42(as_printed):
    wf, order = Waveform(16, 5, 1, 9, "rc", 0.9), 2
    model, identity = DenseModel(wf), np.eye(80)
    front = (
        np.linalg.inv(model.a) @ model.basis(order, model.time) @ np.linalg.inv(model.p_f(order))
    )
    p_hat, p_tilde = (
        front @ model.derivatives(order, at) @ np.fft.fft(model.a, axis=0) for at in (0, -9)
    )
    own = identity - p_tilde if as_printed else (identity - p_tilde) @ (identity - p_tilde).conj().T
    covariance, powers = 0 * identity, expected_powers(wf, order, 4, as_printed)
    for block in range(4):
        inherited = p_hat @ covariance @ p_hat.conj().T
        covariance = own + inherited
        assert powers.signal[block] == pytest.approx(np.trace(covariance).real, rel=1e-4)
        assert powers.smooth[block] == pytest.approx(
            np.trace(inherited + p_tilde @ p_tilde.conj().T).real, rel=1e-4
        )


def test_quick_figures(tmp_path):
    assert len(cli("figures", "--quick", "-o", tmp_path)["files"]) == 22
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in tmp_path.glob("*.png"))

    def rows(name):
        with (tmp_path / f"{name}.csv").open() as file:
            return list(csv.DictReader(file))

    plain = [
        row for row in rows("fig8_ber_awgn") if row["curve"] == "GFDM" and int(row["errors"]) >= 100
    ]
    assert len(plain) >= 6
    assert [float(row["ber"]) for row in plain] == pytest.approx(
        [awgn("16qam", float(row["ebn0_db"])) for row in plain], rel=0.25
    )
    assert (
        np.mean(
            [abs(float(row["theory_db"]) - float(row["simulated_db"])) for row in rows("fig6_sir")]
        )
        < 0.4
    )


def test_a_sweep_that_is_interrupted_does_not_finish_its_points():
    def interrupt(*_):
        raise KeyboardInterrupt

    # The second point has no errors, so it would run for days.
    with pytest.raises(KeyboardInterrupt):
        ber_sweep(BerCase(), [0, 60], max_bits=1e15, progress=interrupt)


def test_worker_processes_end_with_their_job():
    def stopped(how):
        with process_pool() as pool:
            pool.submit(time.sleep, 1e6)
            how(multiprocessing.active_children())
            pool.submit(time.sleep, 1e6).result()

    def interrupt(_):
        raise KeyboardInterrupt

    for how, error in ((interrupt, KeyboardInterrupt), (lambda x: x[0].kill(), ChildProcessError)):
        with pytest.raises(error):
            stopped(how)
        fg.wait_until(lambda: not multiprocessing.active_children())
