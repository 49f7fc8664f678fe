# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading profiles and several antennas, against theory."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.analysis import DelayProfile, Impairments, Interferer, doppler_hz
from gnuradio.ncgfdm.channel.model import Channel
from scipy import signal, special, stats

from support import flowgraphs as fg
from support.signals import db, error_db, noise

LINK = ncgfdm.Link.preset("hackrf")
RATE = LINK.sample_rate
COMPLEX = {"detrend": False, "return_onesided": False}
EVERYTHING = {
    "delay": 33,
    "taps": "etu",
    "doppler_hz": 3000,
    "rician_k_db": 3,
    "correlation": (0.3, 0.6),
    "amplifier_backoff_db": 8,
    "ppm": -700,
    "cfo_hz": 12345,
    "linewidth_hz": 50,
    "snr_db": 20,
    "interferers": [Interferer(-3, 1e5, 4e6)],
    "antenna_gain_db": [0, -3],
}


def passed(samples, outputs=1, seed=0, **impairments):
    samples = np.array(samples, np.complex64, ndmin=2)
    return Channel(LINK, Impairments(**impairments), seed, len(samples), outputs).process(samples)


def impulse(count):
    return np.arange(count) == 0


@pytest.mark.parametrize(
    ("name", "paths", "ns"), [("epa", 7, 43), ("eva", 9, 357), ("etu", 9, 991)]
)
def test_the_tables_have_the_standards_delay_spreads(name, paths, ns):
    profile = DelayProfile.preset(name)
    variance = np.cov(profile.delays_s, aweights=10 ** (np.array(profile.powers_db) / 10), ddof=0)
    assert (len(profile.delays_s), round(np.sqrt(variance) * 1e9)) == (paths, ns)


def test_a_delay_between_samples_is_exact(rng):
    """Each path is a straight line of phase over frequency, so the lines fit with no remainder."""
    frequencies = np.fft.fftfreq(256)
    kept = np.abs(frequencies) < 0.42
    for seed in range(10):
        delays = np.r_[rng.uniform(0, 60, 3), rng.integers(60)]
        settings = Impairments(taps=DelayProfile(delays / RATE, [0] * 4), doppler_hz=0)
        channel = Channel(LINK, settings, seed)
        start = channel.position_of(0)
        response = np.fft.fft(channel.process(impulse(256).astype(np.complex64)))[kept]
        lines = np.exp(-2j * np.pi * np.outer(frequencies[kept], start + delays))
        assert error_db(lines @ np.linalg.lstsq(lines, response, rcond=None)[0], response) < -60


@pytest.mark.parametrize("name", ["flat", "epa", "etu"])
def test_subcarriers_are_correlated_as_the_profile_says(name):
    runs = np.concatenate([passed(impulse(128), 8, seed, taps=name) for seed in range(150)])
    responses = np.abs(np.fft.fft(runs)[:, [0, 4, 16, 48]]) ** 2
    profile = DelayProfile.preset(name)
    powers = 10 ** (np.array(profile.powers_db) / 10)
    lines = np.exp(2j * np.pi * np.outer(np.array([0, 4, 16, 48]) / 128 * RATE, profile.delays_s))
    expected = np.abs(lines @ powers / powers.sum()) ** 2
    assert responses.mean(axis=0) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(responses.T)[0] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("taps", ["flat", "eva"])
@pytest.mark.parametrize("hertz", [600, 5000, 40_000])
def test_fast_fading_stays_within_its_doppler_and_keeps_its_autocorrelation(taps, hertz):
    lag = round(0.25 * RATE / hertz)
    gains = passed(np.ones(100 + 60 * lag), 8, taps=taps, doppler_hz=hertz)[:, 100:]
    frequencies, density = signal.periodogram(gains, RATE, ("kaiser", 12), **COMPLEX)
    assert db(density[:, np.abs(frequencies) > 1.3 * hertz].sum() / density.sum()) < -50
    likeness = np.vdot(gains[:, lag:], gains[:, :-lag]) / np.vdot(gains[:, lag:], gains[:, lag:])
    assert likeness == pytest.approx(special.j0(np.pi / 2), abs=0.15)


def test_the_earliest_path_is_rician_and_the_others_are_not(rng):
    k = rng.uniform(2, 10)
    settings = {"taps": DelayProfile([1e-6, 0], [0, 0]), "rician_k_db": float(db(k))}
    runs = np.concatenate([passed(impulse(9), 8, seed, **settings) for seed in range(150)])
    first = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.25 / (k + 1)))
    assert stats.kstest(np.abs(runs[:, 0]), first.cdf).pvalue > 0.001
    assert stats.kstest(2 * np.abs(runs[:, 8]) ** 2, "expon").pvalue > 0.001
    sight = passed(np.ones(5000), rician_k_db=80, doppler_hz=1000)
    turning = np.exp(2j * np.pi * 1000 * np.cos(np.pi / 4) / RATE * np.arange(5000))
    assert sight * sight[0].conj() == pytest.approx(turning, abs=0.01)


def test_the_correlation_is_the_kronecker_product_of_both_ends(rng):
    sending, receiving = rng.uniform(0.3, 0.9, 2)
    settings = {"taps": "flat", "correlation": (sending, receiving)}
    gains = np.array([passed(np.eye(2), 3, seed, **settings).ravel() for seed in range(1000)])
    apart = np.abs(np.subtract.outer(range(3), range(3)))
    expected = np.kron(receiving**apart, sending ** apart[:2, :2])
    assert gains.T @ gains.conj() / len(gains) == pytest.approx(expected, abs=0.11)


def test_a_seed_gives_the_fading_that_release_1_1_gave():
    samples = passed(np.ones(50_000), seed=7, taps="eva", doppler_hz=300)
    released = [-0.2411527 + 0.2293697j, -0.8819619 - 0.8413540j, -0.4809879 - 0.9261497j]
    assert samples[[5, 20_000, -1]] == pytest.approx(released, abs=1e-6)


@pytest.mark.parametrize("taps", ["eva", "etu", None])
def test_more_antennas_leave_the_first_as_it_was(taps, rng):
    settings = EVERYTHING | {"taps": taps, "interferers": [], "antenna_gain_db": 0}
    samples = noise(rng, 5000, 0.06)
    assert error_db(passed(samples, 3, **settings)[0], passed(samples, **settings)) < -100


def test_antennas_share_their_oscillators_and_not_their_noise(rng):
    first, second = passed(noise(rng, 5000), 2, ppm=300, cfo_hz=1e4, linewidth_hz=1e3)
    assert np.array_equal(first, second)
    noises = passed(np.zeros(50_000), 3, snr_db=0) / np.sqrt(2 * LINK.burst_power)
    assert np.cov(noises) == pytest.approx(np.eye(3), abs=0.02)


def test_each_antenna_has_a_gain_before_its_noise_and_one_after():
    settings = {"snr_db": 10, "interferers": [Interferer(0, 1e6)]}
    gains = {"antenna_gain_db": [0, -10, None, 0], "gain_db": [0, 0, 6, None]}
    heard = passed(np.full(40_000, np.sqrt(LINK.burst_power)), 4, **settings, **gains)
    expected = [2 + 0.2, 0.2 + 0.2, 0.2 * 10**0.6, 0]
    assert np.mean(np.abs(heard) ** 2, 1) / LINK.burst_power == pytest.approx(expected, rel=0.03)


def test_each_amplifier_is_backed_off_from_its_share_of_the_power(rng):
    samples = noise(rng, 2000, LINK.burst_power)
    both = passed([samples / np.sqrt(2)] * 2, amplifier_backoff_db=2)
    assert error_db(both / np.sqrt(2), passed(samples, amplifier_backoff_db=2)) < -80


def test_each_pair_of_antennas_has_its_own_fixed_taps(rng):
    taps = [[noise(rng, rng.integers(1, 9)) for _ in range(2)] for _ in range(3)]
    sent = noise(rng, 1000).reshape(2, -1)
    expected = [
        sum(np.convolve(x, h)[:500] for x, h in zip(sent, row, strict=True)) for row in taps
    ]
    assert error_db(passed(sent, 3, taps=taps), np.array(expected)) < -120
    assert passed([1, 0], 2, taps=[[1], [0, 2j]]).tolist() == [[1, 0], [0, 2j]]
    assert passed([[1, 0], [3, 0]], taps=[[1], [0, 2j]]).tolist() == [1, 6j]


@pytest.mark.parametrize("taps", [None, [1, 0.5], "flat", "etu"])
def test_an_interferer_is_one_source_in_space_and_not_where_the_link_is(taps):
    settings = {"taps": taps, "doppler_hz": 0}
    ratios, source = [], [Interferer(0, bandwidth_hz=LINK.bandwidth_hz)]
    for seed in range(3):
        first, second = passed(np.zeros(40_000), 2, seed, interferers=source, **settings)
        (frequencies, both), (_, one), (_, other) = (
            signal.csd(x, y, nperseg=2048, **COMPLEX)
            for x, y in ((first, second), (first, first), (second, second))
        )
        coherence = np.abs(both**2 / (one * other))
        assert np.median(coherence[np.abs(frequencies) < 0.2]) > 0.99
        carrier = passed(np.zeros(100), 2, seed, interferers=[Interferer(0)], **settings)[:, -1]
        own = passed(np.ones(100), 2, seed, **settings)[:, -1]
        assert abs(carrier[1] / carrier[0] - own[1] / own[0]) > 0.01
        ratios.append(carrier[1] / carrier[0])
    assert len(set(np.round(ratios, 2))) == 3
    assert (np.abs(ratios) == pytest.approx(1, abs=1e-5)) == (not isinstance(taps, str))


@pytest.mark.parametrize("taps", ["eva", "epa"])
def test_sliders_make_no_jump(taps, rng):
    settings = {"taps": taps, "interferers": [Interferer(0)]}
    channel, pieces = Channel(LINK, Impairments(**settings), outputs=2), []
    for _ in range(40):
        settings["doppler_hz"] = rng.choice([0, 5, 70, 150])
        settings["correlation"], settings["rician_k_db"] = rng.random(), rng.uniform(-10, 10)
        channel.impairments = Impairments(**settings)
        pieces.append(channel.process(np.ones(rng.integers(1, 9000), np.complex64)))
    steps = np.abs(np.diff(np.concatenate(pieces, axis=1)[:, 100:]))
    assert steps.max() < 0.01


def test_a_new_correlation_is_reached_and_a_new_speed_is_taken_up():
    channel, ones = Channel(LINK, Impairments(taps="flat"), outputs=2), np.ones(10**5, np.complex64)
    channel.process(ones)
    channel.impairments = Impairments(taps="flat", correlation=1, doppler_hz=0)
    *_, last = (channel.process(ones) for _ in range(10))
    assert last == pytest.approx(last[0, 0], abs=1e-5)


def test_the_doppler_of_a_speed():
    assert doppler_hz(108, 299_792_458 / 0.125) == pytest.approx(30 / 0.125)


@pytest.mark.parametrize("most_items", [11, 3000])
def test_the_block_has_a_port_for_each_antenna(most_items, rng):
    """It ends with its shorter input, and each tag reaches each output once."""
    sent = noise(rng, 90_000 if most_items > 100 else 4000, 0.03).reshape(2, -1)
    block = ncgfdm.channel(LINK, inputs=2, outputs=2, seed=3, **EVERYTHING)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in sent]
    late = sent.shape[1] - 100
    for port, sink in enumerate(sinks):
        tags = [fg.tag(late, "both", pmt.PMT_T), fg.tag(port, "own", pmt.PMT_T)]
        relay = blocks.copy(gr.sizeof_gr_complex)
        relay.set_max_noutput_items(most_items + port)
        top.connect(fg.source(np.pad(sent[port], (0, 500 * port)), tags), relay, (block, port))
        top.connect((block, port), sink)
    fg.run(top)
    channel = Channel(LINK, Impairments(**EVERYTHING), 3, 2, 2)
    places = [channel.position_of(index) for index in (0, 1, late)]
    expected = np.concatenate([channel.process(sent), channel.finish()], axis=1)
    assert error_db(np.array([fg.data(sink) for sink in sinks]), expected) < -80
    for sink in sinks:
        assert [tag.offset for tag in sink.tags()] == places


def test_tags_stay_on_the_first_path_of_a_profile():
    sink, profile = blocks.vector_sink_c(), DelayProfile([0, 3.3e-7], [0, -60])
    source = fg.source(np.arange(900) == 899, [fg.tag(899, "mark", pmt.PMT_T)])
    fg.run(fg.connected(source, ncgfdm.channel(LINK, taps=profile), sink))
    assert [tag.offset for tag in sink.tags()] == [np.abs(fg.data(sink)).argmax()]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"taps": "tdl"}, "one of flat, epa, eva, etu"),
        ({"taps": {"delays": 1}}, "an impulse response, a name or a DelayProfile"),
        ({"taps": [[1], [1], [1]]}, "3 impulse response.* 2 output"),
        ({"taps": [[[1], [1]], [[1]]]}, "for each pair"),
        ({"taps": [[0], [0]]}, "not zero"),
        ({"taps": [[1], [np.nan]]}, "NaN"),
        ({"taps": [1], "rician_k_db": 3}, "taps that fade"),
        ({"correlation": 1.1}, "from 0 to 1"),
        ({"correlation": [0.1]}, "transmitting, receiving"),
        ({"antenna_gain_db": [0, 0, 0]}, "3 gain.* 2 output"),
        ({"gain_db": [0, np.nan]}, "finite"),
    ],
)
def test_what_does_not_suit_is_refused_and_changes_nothing(settings, message):
    block = ncgfdm.channel(LINK, outputs=2)
    with pytest.raises((TypeError, ValueError), match=message):
        block.update(**settings)
    block.update(snr_db=10)


@pytest.mark.parametrize(
    ("delays", "powers", "message"),
    [([0, 30], [0, 0], "in seconds"), ([0], [0, 0], "each path"), ([], [], "1 to"), (0, 0, "list")],
)
def test_a_bad_profile_is_refused(delays, powers, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DelayProfile(delays, powers)


def test_slips_in_the_fading_are_told():
    with pytest.warns(UserWarning, match="the shift and not the carrier"):
        Channel(LINK, Impairments(taps="eva", doppler_hz=1e7))
    for carrier, meant in ((2.4, "2.4e9"), (915, "915e6"), (5800, "5800e6")):
        with pytest.raises(ValueError, match=meant):
            doppler_hz(30, carrier)
    with pytest.raises(ValueError, match="rician_k_db"):
        Impairments(taps="Rician")
