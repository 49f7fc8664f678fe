# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver among neighbours, tones and clicks."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Impairments, Interferer, lost_packets
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.channel.model import Channel
from gnuradio.ncgfdm.frontend.cleaner import Cleaner
from gnuradio.ncgfdm.link.burst import Branch
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import linalg, signal

from support import flowgraphs as fg
from support.packets import packets_in, payloads_in, train
from support.signals import db, error_db, noise

LINK = ncgfdm.Link.preset("hackrf")
RADIOS = pytest.mark.parametrize("preset", ["hackrf", "usrp"])


def crowds(link):
    edge, rate = link.bandwidth_hz / 2, link.sample_rate
    skirt = 1.15 * edge + 100e3
    return {
        "tone beside": [Interferer(50, -skirt)],
        "noise beside": [Interferer(50, (skirt + rate / 2) / 2, rate / 2 - skirt)],
        "four tones": [Interferer(20, at * edge, 0, 1e5) for at in (-0.83, -0.31, 0.2, 0.57)],
        "weak tones": [Interferer(-12, at * edge) for at in (-0.5, -0.25, 0.25, 0.5)],
        "clicks": [Interferer(30, 0, rate, 0, 1 / rate, 170e-6)],
        "pulses": [Interferer(30, 0, rate, 0, 10e-6, 710e-6)],
        "a tenth of the band": [Interferer(0, edge / 2, edge / 5)],
        "a tenth, too weak to filter": [Interferer(-5, -edge / 2, edge / 5)],
    }


@RADIOS
@pytest.mark.parametrize("crowd", crowds(LINK))
def test_one_percent_or_less(preset, crowd):
    link = ncgfdm.Link.preset(preset)
    impairments = Impairments(snr_db=18, interferers=crowds(link)[crowd])
    assert lost_packets(link, impairments, 200, cfo_spread_hz=100e3) <= 2


@RADIOS
def test_iq_imbalance_is_corrected(preset):
    link = ncgfdm.Link.preset(preset, modulation="64qam", code_rate="3/4")
    impairments = Impairments(snr_db=24, iq_gain_db=2, iq_phase_deg=10)
    assert lost_packets(link, impairments, 200, cfo_spread_hz=100e3) <= 2


def noisy_train(rng, count):
    payloads, samples = train(LINK, rng, count)
    return payloads, samples + noise(rng, samples.size, LINK.noise_variance(18))


def tone(power_db, frequency_hz, count):
    amplitude = np.sqrt(LINK.burst_power * 10 ** (power_db / 10))
    return (amplitude * np.exp(2j * np.pi * frequency_hz / 8e6 * np.arange(count))).astype("F")


@pytest.mark.parametrize(("power_db", "frequency_hz"), [(20, 0.7e6), (50, 2.5e6)])
def test_a_carrier_that_switches_costs_only_the_packet_that_it_touches(power_db, frequency_hz, rng):
    payloads, samples = noisy_train(rng, 7)
    n = samples.size // 7
    for into in range(300, n - 300, 601):
        other = tone(power_db, frequency_hz, samples.size)
        other[: n + into] = other[4 * n + into :] = 0
        assert set(payloads_in(LINK, samples + other)) >= {payloads[i] for i in (0, 2, 3, 5, 6)}


@pytest.mark.kernels
def test_the_measures_the_tones_and_the_last_burst(rng):
    payloads, samples = noisy_train(rng, 10)
    samples += tone(50, 3.013e6, samples.size) + tone(15, -1.2e6, samples.size)
    packets = packets_in(LINK, samples)
    assert [packet.payload for packet in packets] == payloads
    assert [p.sample_position for p in packets] == [i * samples.size // 10 for i in range(10)]
    assert np.mean([p.snr_db for p in packets]) == pytest.approx(18, abs=0.7)
    assert np.mean([p.rssi_db for p in packets]) == pytest.approx(-11.9, abs=0.5)
    rx = ncgfdm.receiver(LINK)
    fg.run(fg.connected(fg.source(samples), rx))
    assert rx.stats()["tones_hz"] == pytest.approx([3.013e6, -1.2e6], abs=1e3)


@pytest.mark.kernels
@pytest.mark.parametrize("crowd", ["four tones", "pulses"])
def test_the_cuts_of_the_stream_do_not_matter(crowd, rng):
    impairments = Impairments(snr_db=12, interferers=crowds(LINK)[crowd])
    samples, outcomes = Channel(LINK, impairments).process(train(LINK, rng, 40)[1]), []
    for pieces in (1, 9, 3000):
        receiver, cuts = BurstReceiver(LINK), np.sort(rng.integers(samples.size, size=pieces - 1))
        outcomes.append([p for piece in np.split(samples, cuts) for p in receiver.process(piece)])
    assert outcomes[0]
    assert outcomes[0] == outcomes[1] == outcomes[2]


FAST = LINK.replace(modulation="64qam", code_rate="3/4")


def tilted_train(rng, count, snr_db=45, gap=0):
    """(payloads, their bursts) through random paths that lift part of the band 10 dB over its
    median. The subcarriers in use keep their power."""
    frequencies = (np.r_[-48:-3, 4:48] / 192)[:, None]
    while True:
        taps = noise(rng, rng.integers(2, 6))
        gains = np.abs(np.exp(-2j * np.pi * frequencies * np.arange(taps.size)) @ taps) ** 2
        if gains.max() > 10 * np.median(gains):
            break
    payloads, samples = train(FAST, rng, count, 1500)
    samples = np.pad(samples.reshape(count, -1), ((0, 0), (0, gap))).ravel()
    samples = np.convolve(samples, taps / np.sqrt(gains.mean()))
    return payloads, samples + noise(rng, samples.size, LINK.noise_variance(snr_db))


@pytest.mark.parametrize("gap", [0, 1500])
def test_the_strong_end_of_a_channel_is_no_interferer(gap, rng):
    for _ in range(15):
        payloads, samples = tilted_train(rng, 4, gap=gap)
        packets = packets_in(LINK, samples)
        assert [packet.payload for packet in packets] == payloads
        assert [packet.tones_hz for packet in packets] == [()] * 4
        assert np.mean([packet.snr_db for packet in packets]) == pytest.approx(45, abs=1)
        assert np.mean([packet.rssi_db for packet in packets]) == pytest.approx(-12, abs=0.7)


def test_a_tone_is_removed_from_a_tilted_channel_and_nothing_else(rng):
    for _ in range(10):
        payloads, samples = tilted_train(rng, 4, snr_db=40)
        frequency_hz = rng.choice([-1, 1]) * rng.uniform(2.5e6, 3.9e6)
        packets = packets_in(LINK, samples + tone(20, frequency_hz, samples.size))
        assert [packet.payload for packet in packets] == payloads
        assert [packet.tones_hz for packet in packets] == [
            pytest.approx((frequency_hz,), abs=2e3)
        ] * 4
        assert np.mean([packet.snr_db for packet in packets]) == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("spoiled", ["header", "payload"])
def test_a_burst_that_cleaning_spoils_is_read_as_it_came(spoiled, cores, rng, monkeypatch):
    mitigations, apply = Cleaner.mitigations, Cleaner.apply
    sound = {"header": 1650, "payload": 2400}[spoiled]  # samples, from the burst's start

    def spoil(samples):
        return np.pad(samples[:sound], (0, max(samples.size - sound, 0)))

    def spoiled_mitigations(*arguments):
        return ((how, spoil(samples)) for how, samples in mitigations(*arguments))

    monkeypatch.setattr("gnuradio.ncgfdm.link.receiver.cores", lambda: cores)
    monkeypatch.setattr("gnuradio.ncgfdm.link.follower._CELLS_WORTH_A_THREAD", 0)
    monkeypatch.setattr(Branch, "is_better_than", lambda *_: True)
    monkeypatch.setattr(Cleaner, "mitigations", spoiled_mitigations)
    monkeypatch.setattr(Cleaner, "apply", lambda *arguments: spoil(apply(*arguments)))
    payloads, samples = tilted_train(rng, 8)
    assert payloads_in(LINK, samples) == payloads


@pytest.mark.parametrize("frequency_hz", [-0.9e6, 3.1e6])
def test_a_tone_that_has_stopped_is_no_longer_removed(frequency_hz, rng):
    payloads, samples = noisy_train(rng, 8)
    half = samples.size // 2 - 40
    samples[:half] += tone(15, frequency_hz, half)
    packets = packets_in(LINK, samples)
    assert [packet.payload for packet in packets] == payloads
    assert [len(packet.tones_hz) for packet in packets] == [1] * 4 + [0] * 4


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("changes", "cfo"),
    [({"dc_subcarriers": 47}, 0.001), ({"waveform": ncgfdm.Waveform(48, 5, 8, 96)}, -0.21)],
)
def test_a_signal_that_leaves_most_of_the_band_empty_is_found(changes, cfo, rng):
    link = LINK.replace(**changes)
    payloads, samples = train(link, rng, 6, 100)
    samples = np.pad(samples.reshape(6, -1), ((0, 0), (700, 0))).ravel()
    samples = samples * np.exp(2j * np.pi * cfo * np.arange(samples.size)).astype("F")
    samples += noise(rng, samples.size, link.noise_variance(30))
    outcomes = []
    for pieces in (1, 500):
        receiver = BurstReceiver(link, 1.2 * abs(cfo) * link.sample_rate)
        cuts = np.sort(rng.integers(samples.size, size=pieces - 1))
        outcomes.append([p for piece in np.split(samples, cuts) for p in receiver.process(piece)])
    assert [packet.payload for packet in outcomes[0]] == payloads
    assert outcomes[0] == outcomes[1]


def test_less_noise_loses_no_packet_behind_a_filter(rng):
    """The notch's ringing then outweighs the noise, and the preamble does not show it."""
    link = LINK.replace(modulation="bpsk", code="ldpc", code_rate="3/4")
    for _ in range(20):
        payloads, samples = train(link, rng, 4, 12)
        taps = np.zeros(70, np.complex64)
        taps[rng.integers(70, size=6)] = noise(rng, 6, 1 / 6)
        samples = np.convolve(samples, taps) + tone(20, rng.uniform(-2e6, 2e6), samples.size + 69)
        samples += noise(rng, samples.size, link.noise_variance(50))
        assert payloads_in(link, samples) == payloads


def test_another_link_60_db_stronger_in_a_wide_capture(rng):
    clean = LINK.replace(smoothing=ncgfdm.LeastSquares())
    payloads, ours = train(clean, rng, 50)
    ours = signal.resample_poly(ours + noise(rng, ours.size, LINK.noise_variance(18)), 5, 2)
    emitter = Emitter(clean, Output(20e6))
    theirs = np.concatenate([np.pad(emitter.emit(rng.bytes(700)), (0, 9000)) for _ in range(50)])
    turns = 2j * np.pi * np.arange(ours.size) / 20e6
    capture = ours * np.exp(-3e6 * turns) + 1000 * theirs[: ours.size] * np.exp(1.6e6 * turns)
    packets = BurstReceiver(LINK, None, 20e6, 3e6).process(capture.astype("F"))
    assert [packet.payload for packet in packets] == payloads


@pytest.mark.kernels
def test_the_filter_and_the_solver_against_scipy(rng):
    taps, x, out = noise(rng, 100), noise(rng, 3000), np.empty(2901, np.complex64)
    kernels.Fir(100).filter(taps, x, out)
    assert error_db(out, np.convolve(x, taps, "valid")) < -120
    lags, right = np.fft.ifft(1 + 1e6 * rng.random(256) ** 40)[:100].copy(), taps.astype(complex)
    kernels.solve_toeplitz(lags, right, out[:100])
    assert error_db(out[:100], linalg.solve_toeplitz(lags, right)) < -120


def test_the_channels_interferers_have_their_power_and_place():
    source = Interferer(10, 1e6, 0.5e6, pulse_seconds=2e-3, period_seconds=4e-3)
    block = ncgfdm.channel(LINK, interferers=[source])
    out = fg.through(np.zeros(640_000), block)
    assert np.mean(out != 0) == pytest.approx(0.5, abs=1e-3)
    assert db(np.mean(np.abs(out[out != 0]) ** 2)) == pytest.approx(-2, abs=0.2)
    frequency, density = signal.welch(out, 8e6, nperseg=1024, return_onesided=False)
    assert density[np.abs(frequency - 1e6) < 0.25e6].sum() > 0.999 * density.sum()
