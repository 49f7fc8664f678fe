# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel model against theory, SciPy and GNU Radio's own blocks."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, ncgfdm
from gnuradio.ncgfdm.analysis import Impairments, Interferer
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.channel.fading import RayleighFading
from gnuradio.ncgfdm.channel.model import Channel
from scipy import special, stats

from support import flowgraphs as fg
from support.signals import EVA_DELAYS, db, error_db, noise

LINK = ncgfdm.Link.preset("hackrf")
EVERYTHING = {
    "delay": 33,
    "taps": "eva",
    "ppm": -700,
    "cfo_hz": 12345,
    "linewidth_hz": 50,
    "snr_db": 20,
    "iq_gain_db": 1,
    "dc_db": -3,
}


def passed(samples, link=LINK, seed=0, **impairments):
    return Channel(link, Impairments(**impairments), seed).process(
        np.asarray(samples, np.complex64)
    )


def tone(frequency, count):
    return np.exp(2j * np.pi * frequency * np.arange(count))


@pytest.mark.kernels
def test_noise_is_white_and_gaussian_at_the_stated_snr():
    samples = passed(np.zeros(2_000_001), snr_db=10).astype(complex)
    power = 10**-1.2 * 2 / 10  # half of it lies in the band
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(power, rel=0.003)
    for part in (samples.real, samples.imag):
        assert stats.kstest(part / np.sqrt(power / 2), "norm").pvalue > 0.001
    assert np.mean(np.abs(samples) ** 2 > 9 * power) == pytest.approx(np.exp(-9), rel=0.25)
    for series in (samples, samples**2, np.abs(samples) ** 2 - power):
        correlation = np.abs(np.fft.ifft(np.abs(np.fft.fft(series[: 1 << 20])) ** 2))
        assert correlation[1:].max() / correlation[0] < 6 / 1024
    other = passed(np.zeros(samples.size), seed=1, snr_db=10)
    assert abs(np.vdot(other, samples)) / (power * samples.size) < 0.003


@pytest.mark.kernels
@pytest.mark.parametrize("ppm", [-40, 40, 9000])
def test_clock_and_carrier_offsets(ppm):
    samples = passed(tone(0.3, 100_001), ppm=ppm, cfo_hz=-1e5)
    assert error_db(samples[20:], tone(0.3 * (1 + ppm * 1e-6) - 1e5 / 8e6, samples.size)[20:]) < -65


@pytest.mark.kernels
def test_echoes_are_a_convolution(rng):
    samples, taps = noise(rng, 5001), [0.5, 0, 0, 1j, -0.2]
    assert (
        error_db(
            fg.through(samples, ncgfdm.channel(LINK, taps=taps, delay=7)),
            np.pad(np.convolve(samples, taps), (7, 0)),
        )
        < -120
    )


def test_it_agrees_with_gnu_radios_channel_model(rng):
    samples, taps = noise(rng, 4000), [0.5, 0, 1j]
    stock = fg.through(np.pad(samples, (3, 8)), channels.channel_model(0, 0.001, 1, taps))
    ours = passed(samples, taps=taps, cfo_hz=8e3)[: stock.size]
    turn = np.vdot(ours, stock[: ours.size])
    assert error_db(ours * turn / abs(turn), stock[: ours.size]) < -60


def test_phase_noise_has_the_stated_linewidth():
    phase = np.unwrap(np.angle(passed(np.ones(2_000_000), linewidth_hz=1000)))
    assert np.var(np.diff(phase[::400])) == pytest.approx(2 * np.pi * 1000 * 400 / 8e6, rel=0.06)


@pytest.mark.kernels
def test_iq_imbalance_dc_and_converters():
    spectrum = (
        np.abs(
            np.fft.fft(passed(tone(1 / 16, 1024), iq_gain_db=1, iq_phase_deg=4, dc_db=-8)) / 1024
        )
        ** 2
    )
    gain, cosine = 10**0.05, np.cos(np.radians(4))
    assert spectrum[-64] / spectrum[64] == pytest.approx(
        (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2), rel=1e-3
    )
    assert db(spectrum[0]) == pytest.approx(-20, abs=0.01)
    assert passed([0.501 - 3j, -0.004 + 0.003j], adc_bits=8) == pytest.approx(
        [64 / 127 - 1j, -1 / 127]
    )


@pytest.mark.kernels
@pytest.mark.parametrize("most_items", [7, 3000])
def test_the_cuts_of_the_stream_change_only_the_rounding(most_items, rng):
    samples = noise(rng, 10_000, 0.06)
    whole = fg.through(samples, ncgfdm.channel(LINK, **EVERYTHING))
    assert (
        error_db(
            fg.through(samples, ncgfdm.channel(LINK, **EVERYTHING), most_items=most_items), whole
        )
        < -80
    )


@pytest.mark.kernels
def test_cuts_at_any_place_with_no_scheduler_to_join_them_again(rng):
    """On a loaded machine a source runs ahead, and the block above is handed one piece."""
    samples, channel = noise(rng, 10_000, 0.06), Channel(LINK, Impairments(**EVERYTHING))
    pieces = np.split(samples, np.sort(rng.integers(samples.size, size=40)))
    cut = np.concatenate([channel.process(piece) for piece in pieces])
    assert error_db(cut, passed(samples, **EVERYTHING)) < -80


def test_tags_follow_their_samples():
    sink = blocks.vector_sink_c()
    source = fg.source(np.arange(9000) == 8000, [fg.tag(8000, "mark", pmt.PMT_T)])
    fg.run(fg.connected(source, ncgfdm.channel(LINK, delay=100, ppm=-5000), sink))
    assert (
        [tag.offset for tag in sink.tags()]
        == [np.abs(fg.data(sink)).argmax()]
        == [round(8100 / 0.995)]
    )


def test_fading_is_rayleigh_with_the_doppler_autocorrelation(rng):
    seconds = np.linspace(0, 0.03, 31)
    gains = RayleighFading(np.ones(8000), 100, rng).gains(seconds)
    assert np.mean(gains * gains[0].conj(), axis=1) == pytest.approx(
        special.j0(2 * np.pi * 100 * seconds), abs=0.04
    )
    assert stats.kstest(np.abs(gains[-1]) ** 2, "expon").pvalue > 0.001


def test_eva_has_its_delays_and_moves_as_its_doppler_says():
    paper = ncgfdm.Link.preset("paper")
    assert tuple(np.flatnonzero(passed(np.arange(300) == 0, paper, taps="eva"))) == EVA_DELAYS
    runs = np.array(
        [passed(np.ones(20_100), seed=seed, taps="eva")[[99, -1]] for seed in range(600)]
    )
    assert np.mean(runs * runs[:, :1].conj(), axis=0) == pytest.approx(
        [1, special.j0(2 * np.pi * 100 * 20_000 / 8e6)], abs=0.12
    )


def test_a_carrier_drifts_at_the_stated_rate(rng):
    start_hz, hz_per_s = rng.uniform(-1e6, 1e6), rng.uniform(1e7, 1e8)
    samples = passed(np.zeros(40_000), interferers=[Interferer(0, start_hz, 0, hz_per_s)])
    frequency_hz = np.angle(samples[1:] * samples[:-1].conj()) * 8e6 / (2 * np.pi)
    seconds = (np.arange(frequency_hz.size) + 0.5) / 8e6
    assert np.polyfit(seconds, frequency_hz, 1) == pytest.approx([hz_per_s, start_hz], rel=1e-3)


def test_interferers_and_noise_are_independent_so_their_powers_add():
    white = Interferer(0, bandwidth_hz=8e6)
    samples = passed(np.zeros(50_000), snr_db=db(2), interferers=[white] * 3)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(4 * 10**-1.2, rel=0.02)


@pytest.mark.kernels
@pytest.mark.parametrize("period", [1 << 31, 1 << 32])
def test_noise_does_not_repeat_when_a_counter_wraps(period, rng):
    """At 8 MS/s that is within the first ten minutes."""
    key, (early, late) = int(rng.integers(1 << 63)), np.zeros((2, 10_000), np.complex64)
    kernels.add_noise(early, 1, key, 0)
    kernels.add_noise(late, 1, key, period)
    assert abs(np.vdot(early, late)) / early.size < 0.04
