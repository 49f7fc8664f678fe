# SPDX-License-Identifier: GPL-3.0-or-later
"""The link in motion, against the outage bound, with fading that is not the product's."""

import numpy as np
import pytest
from gnuradio.ncgfdm import LeastSquares, Link, NContinuous
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import signal, special

from support.fading import Air, Fading, arrives, draws_of, lost_at, lost_over_bound, snr_needed_db
from support.packets import train
from support.signals import noise

QPSK, QAM16, QAM64 = (
    {"modulation": name, "code_rate": rate}
    for name, rate in (("qpsk", "1/2"), ("16qam", "1/2"), ("64qam", "3/4"))
)


def test_the_generator_and_the_bound_agree_with_the_textbook(rng):
    seconds = np.array([0, 1e-3, 2e-3, 4e-3])
    gains = np.array(
        [Fading(rng, "eva", 100, 4e-3).response(seconds, [0])[:, 0] for _ in range(3000)]
    )
    expected = special.j0(2 * np.pi * 100 * seconds)
    assert np.mean(gains * gains[:, :1].conj(), axis=0) == pytest.approx(expected, abs=0.06)
    # QPSK carries one bit at an Es/N0 of 0.19 dB, and 16QAM two at 5.1.
    for mode, snr_db in ((QPSK, 0.19), (QAM16, 5.1)):
        link = Link.recommended("hackrf", dc_subcarriers=0, **mode)
        assert snr_needed_db(link, np.ones(1)) == pytest.approx(snr_db, abs=0.05)


@pytest.mark.parametrize(
    ("mode", "profile", "doppler_hz", "snr_db"),
    [
        (QPSK, "eva", 70, 10.5),
        (QAM16, "eva", 70, 15.5),
        (QAM64, "eva", 70, 27),
        (QPSK, "etu", 300, 10),
        (QAM16, "etu", 300, 15.5),
    ],
)
def test_about_one_in_a_hundred_is_lost_at_the_published_snr(
    mode, profile, doppler_hz, snr_db, rng
):
    link = Link.recommended("hackrf", **mode)
    assert lost_at(link, draws_of(link, rng, 100, profile, doppler_hz), snr_db) <= 3


@pytest.mark.parametrize("seed", range(12))
def test_each_draw_decodes_a_few_decibels_over_its_own_bound(seed):
    """A draw at its own bound is as hard as the worst in a hundred is at the published SNR."""
    rng = np.random.default_rng(seed)
    mode, size = (QPSK, QAM16, QAM64)[seed % 3], 9000 if seed in (4, 5) else 1500
    smoothing = NContinuous(int(rng.integers(2, 7))) if seed % 4 == 3 else LeastSquares()
    link = Link.recommended(("hackrf", "usrp")[seed // 3 % 2], smoothing=smoothing, **mode)
    profile = ("flat", "epa", "eva", "etu")[rng.integers(4)]
    doppler_hz = rng.uniform(5, 150 if mode is QAM64 else 300) if profile[1] in "vt" else 5
    draws = draws_of(link, rng, 24 if size == 1500 else 6, profile, doppler_hz, size)
    assert lost_over_bound(link, draws, 3 if doppler_hz == 5 else 4.5) <= 1


@pytest.mark.parametrize(
    ("mode", "profile", "doppler_hz"), [(QAM16, "etu", 500), (QAM64, "epa", 50)]
)
def test_a_high_snr_has_no_floor(mode, profile, doppler_hz, rng):
    """There the change within a block is the noise, and must not be taken for none."""
    link = Link.recommended("hackrf", **mode)
    assert lost_at(link, draws_of(link, rng, 60, profile, doppler_hz), 55) == 0


def test_a_faint_late_echo_does_not_blind_the_pilots_to_fast_fading(rng):
    """They cannot resolve every delay up to it, and need not."""
    link, draws = Link.recommended("hackrf"), []
    for payload in (rng.bytes(1500) for _ in range(20)):
        burst, delay = BurstBuilder(link).build(payload), rng.integers(70, 150)
        burst = np.pad(burst, (0, delay)) + np.float32(0.04) * np.pad(burst, (delay, 0))
        draws.append((payload, Air(link, rng, burst, "eva", 400)))
    assert lost_at(link, draws, 30) == 0


def test_a_fade_is_not_taken_for_a_jump_of_the_carrier(rng):
    """In a deep fade, the pilots' noise alone fits some steep phase within a block."""
    link = Link.recommended("hackrf", **QPSK)
    receiver = BurstReceiver(link)
    for _, air in draws_of(link, rng, 60, "flat", 300):
        receiver.process(air.heard(air.bound_db() + 8))
    assert receiver.counters.good >= 50  # a fade can also take the preamble
    assert receiver.counters.bad_crc <= 1  # or half of the code


def test_the_decoders_soft_decisions_save_frames_that_the_pilots_alone_lose(monkeypatch, rng):
    link = Link.recommended("hackrf", **QAM16)
    draws = list(draws_of(link, rng, 40, "etu", 600))
    refined = lost_over_bound(link, draws, 2.2)
    monkeypatch.setattr("gnuradio.ncgfdm.link.decoder._ROUNDS", 1)
    assert lost_over_bound(link, draws, 2.2) >= refined + 8


@pytest.mark.parametrize(("ppm", "count"), [(-50, 10), (50, 3)])
def test_a_long_frame_fades_while_the_clock_drifts(ppm, count, rng):
    """The fading also misleads the clock's estimate, so that the paths wander."""
    link, payload = Link.recommended("hackrf", **QPSK), rng.bytes(9000)
    burst = BurstBuilder(link).build(payload)
    burst = signal.resample(np.pad(burst, (0, 200_000 - burst.size)), 200_000 + ppm // 5)
    draws = [(payload, Air(link, rng, burst.astype("F"), "etu", 300)) for _ in range(count)]
    assert lost_over_bound(link, draws, 3.5) == 0


def lost_after(link, rng, change, snr_db, packets=8):
    """Each burst is changed anew, and then meets white noise."""
    builder, receiver, lost = BurstBuilder(link), BurstReceiver(link), 0
    for payload in (rng.bytes(1500) for _ in range(packets)):
        air = Air(link, rng, change(builder.build(payload)).astype("F"), None, 0)
        lost += not arrives(receiver, payload, air.heard(snr_db))
    return lost


@pytest.mark.kernels
@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
@pytest.mark.parametrize(("code", "snr_db"), [("ldpc", 13), ("convolutional", 25)])
def test_an_echo_past_the_prefix_costs_decibels(preset, code, snr_db, rng):
    """Late or early, and 6 to 10 dB down. At 1.8 prefixes it spills 3 % of the signal's power."""
    link = Link.recommended(preset, code=code)

    def echoed(burst):
        delay = int(link.waveform.cp_length * rng.uniform(1.1, 1.8 if code == "ldpc" else 1.4))
        gains = rng.permutation(
            [1, 10 ** rng.uniform(-0.5, -0.3) * np.exp(2j * np.pi * rng.random())]
        )
        both = gains[0] * np.pad(burst, (0, delay)) + gains[1] * np.pad(burst, (delay, 0))
        return both / np.linalg.norm(gains)

    assert lost_after(link, rng, echoed, snr_db, 12) == 0


@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
@pytest.mark.parametrize(("mode", "snr_db"), [(QAM16, 10), (QAM64, 21)])
@pytest.mark.parametrize(
    "shape",
    [lambda t: np.exp(-t), lambda t: np.maximum(1 - t, 0), lambda t: t < 1],
    ids=["decay", "ramp", "step"],
)
def test_an_oscillator_that_settles_costs_decibels(preset, mode, snr_db, shape, rng):
    link = Link.recommended(preset, **mode)

    def pulled(burst):
        time = np.arange(burst.size) / link.sample_rate / rng.uniform(70e-6, 130e-6)
        pull_hz = rng.choice([-1, 1]) * rng.uniform(6e3, 11e3) * shape(time)
        return burst * np.exp(2j * np.pi * np.cumsum(pull_hz) / link.sample_rate)

    assert lost_after(link, rng, pulled, snr_db) == 0


@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
def test_a_gap_of_half_a_preamble_makes_no_second_frame(preset, rng):
    """Silence and a preamble's first period lie where the next burst of a train is expected."""
    link = Link.recommended(preset)
    gaps = link.waveform.body_length // 2 + np.arange(-6, 7)
    samples = np.concatenate([np.pad(train(link, rng, 1, 64)[1], (0, gap)) for gap in gaps])
    receiver = BurstReceiver(link)
    receiver.process(samples + noise(rng, samples.size, link.noise_variance(20)))
    assert receiver.counters.detected == receiver.counters.good == gaps.size
