# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels against the paper's equations, typed as matrices."""

import warnings

import numpy as np
import pytest
from gnuradio import ncgfdm
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from support.dense_model import DenseModel
from support.signals import error_db, noise, qam16

pytestmark = pytest.mark.kernels
LIMIT_DB = -90


@st.composite
def waveforms(draw, fewest_subcarriers=1, least_prefix=0.0):
    k, m = draw(st.integers(fewest_subcarriers, 20)), draw(st.integers(1, 6))
    period = draw(st.sampled_from([k, k + 1, k + k // 4, 2 * k, 3 * k]))
    prefix = round(draw(st.floats(least_prefix, 1)) * period * m)
    pulse, rolloff = (
        draw(st.sampled_from(["rc", "rrc", "dirichlet"])),
        draw(st.sampled_from([0, 0.1, 0.5, 0.9, 1])),
    )
    return ncgfdm.Waveform(k, m, period / k, prefix, pulse, rolloff)


def symbols_for(wf, seed, blocks=3):
    return qam16(np.random.default_rng(seed), blocks * wf.symbols_per_block)


@given(waveforms(), st.integers(0, 99))
@example(ncgfdm.Waveform(21, 19, 2, 9, "rrc", 0.5), 0)  # tall enough to be transformed in strips
def test_plain_gfdm(wf, seed):
    symbols = symbols_for(wf, seed)
    assert error_db(ncgfdm.modulate(symbols, wf), DenseModel(wf).plain(symbols)) < LIMIT_DB


@given(waveforms(12), st.integers(0, 8), st.integers(0, 99))
@example(ncgfdm.Waveform(12, 1, 3, 0), 8, 0)  # hardly more bins than derivatives
def test_n_continuous(wf, order, seed):
    symbols = symbols_for(wf, seed)
    expected, actual = (
        DenseModel(wf).n_continuous(symbols, order),
        ncgfdm.modulate(symbols, wf, ncgfdm.NContinuous(order)),
    )
    assert error_db(actual[: expected.size], expected) < LIMIT_DB
    assert 0 < actual.size - expected.size < wf.block_length


@given(
    waveforms(12),
    st.integers(0, 8),
    st.sampled_from(["hann", "blackman", "triangular"]),
    st.floats(0.5, 0.95),
)
def test_low_interference_with_its_tail(wf, order, window, share):
    symbols, length = symbols_for(wf, order), int(share * wf.block_length)
    actual = ncgfdm.modulate(symbols, wf, ncgfdm.LowInterference(order, length, window))
    assert (
        error_db(actual, DenseModel(wf).low_interference(symbols, order, length, window)) < LIMIT_DB
    )


@given(waveforms(4, least_prefix=0.3), st.floats(0, 1))
def test_overlap_window(wf, share):
    symbols, length = symbols_for(wf, 1), max(int(share * wf.cp_length), 1)
    assert (
        error_db(
            ncgfdm.modulate(symbols, wf, ncgfdm.Windowed(length)),
            DenseModel(wf).overlapped(symbols, length),
        )
        < LIMIT_DB
    )


@settings(max_examples=200)
@given(waveforms(), st.sampled_from(["mf", "zf", "mmse"]), st.sampled_from(["none", "one", "each"]))
@example(ncgfdm.Waveform(21, 19, 2, 9, "rrc", 0.5), "zf", "one")
@example(ncgfdm.Waveform(1, 5, 1, 0, "rc", 0.9), "mmse", "one")
@example(ncgfdm.Waveform(2, 5, 1, 0, "rc", 0.9), "mmse", "each")
def test_linear_receivers(wf, detector, channels):
    model, rng = DenseModel(wf), np.random.default_rng(3)
    assume(detector != "zf" or np.linalg.cond(model.a) < 1e6)
    samples = noise(rng, 2 * wf.block_length)
    taps = np.array([[1, 0.4j, -0.2], [0.9j, 0.1, 0.3]])[:, : model.n]
    channel, rows = {
        "none": (None, [[1], [1]]),
        "one": (taps[0], taps[[0, 0]]),
        "each": (taps, taps),
    }[channels]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ill-conditioned")
        actual = ncgfdm.demodulate(
            samples, wf, detector=detector, channel=channel, noise_variance=0.05
        )
    bodies = samples.reshape(2, -1)[:, wf.cp_length :]
    expected = [
        model.detect(body, detector, row, 0.05) for body, row in zip(bodies, rows, strict=True)
    ]
    assert error_db(actual, np.concatenate(expected)) < LIMIT_DB


@pytest.mark.parametrize("iterations", [1, 2, 3, 8])
@pytest.mark.parametrize(
    "wf",
    [
        ncgfdm.Waveform(32, 5, 1, 11, "rc", 0.5),
        ncgfdm.Waveform(33, 7, 1, 20, "rrc", 0.9),
        ncgfdm.Waveform(32, 5, 2, 24, "dirichlet"),
        ncgfdm.Waveform(128, 1, 1.25, 16),
    ],
    ids=repr,
)
def test_iterative_receiver(wf, iterations, rng):
    model, points = DenseModel(wf), np.unique(qam16(rng, 999))
    samples = model.n_continuous(symbols_for(wf, 4), 3) + noise(rng, 3 * wf.block_length, 0.01)
    expected = [
        model.recover(block[wf.cp_length :], 3, points, iterations)
        for block in samples.reshape(3, -1)
    ]
    actual = ncgfdm.demodulate(samples, wf, ncgfdm.NContinuous(3), iterations=iterations)
    assert error_db(actual, np.concatenate(expected)) < LIMIT_DB


@pytest.mark.parametrize("order", range(9))
@pytest.mark.parametrize("kind", [ncgfdm.NContinuous, ncgfdm.LowInterference])
def test_derivatives_are_continuous_from_silence_to_silence(kind, order):
    """Read off the samples: a body is a sum of sinusoids, and the rest a sum of Q̃'s columns."""
    wf = ncgfdm.Waveform(32, 5, 2, 140, "rc", 0.5)
    model, samples = DenseModel(wf), ncgfdm.modulate(symbols_for(wf, order, 4), wf, kind(order))
    q, p_f = model.windowed_basis(order, wf.cp_length, "hann")
    previous = np.zeros(model.n)
    for block in np.pad(samples, (0, model.n)).reshape(5, -1).astype(complex):
        body = block[wf.cp_length :]
        added = (block - model.with_prefix(body))[: wf.cp_length]
        mended = p_f @ np.linalg.lstsq(q, added, rcond=None)[0]
        assert np.abs(model.jump(order, previous, body) - mended).max() < 1e-4
        previous = body


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "16qam", "64qam", "256qam"])
@pytest.mark.parametrize(("detector", "rolloff"), [("zf", 0.9), ("mmse", 0.5), ("mf", 0.1)])
def test_recovery_returns_the_symbols(constellation, detector, rolloff, rng):
    wf, smoothing = ncgfdm.Waveform(1024, 7, 1.25, 80, rolloff=rolloff), ncgfdm.NContinuous(1)
    symbols = rng.choice(ncgfdm.constellation(constellation), 3 * wf.symbols_per_block)
    samples = ncgfdm.modulate(symbols, wf, smoothing)
    assert (
        error_db(
            ncgfdm.demodulate(
                samples, wf, smoothing, detector, constellation, 50, noise_variance=1e-9
            ),
            symbols,
        )
        < LIMIT_DB
    )


def test_arrays_need_no_alignment_or_type(rng):
    wf = ncgfdm.Waveform(9, 3, 1, 4)
    symbols = qam16(rng, 55)[1:]
    expected = DenseModel(wf).plain(symbols)
    for form in (symbols, list(symbols), symbols.astype(complex), np.repeat(symbols, 2)[::2]):
        assert error_db(ncgfdm.modulate(form, wf), expected) < LIMIT_DB
