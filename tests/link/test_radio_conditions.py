# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet loss under what radios do."""

import numpy as np
import pytest
from gnuradio import channels, ncgfdm
from gnuradio.ncgfdm import LeastSquares, Link, LowInterference, NContinuous
from gnuradio.ncgfdm.analysis import Impairments, lost_packets
from gnuradio.ncgfdm.analysis.packet_errors import lost_packets_if_ideal

from support.flowgraphs import through
from support.packets import payloads_in, train
from support.signals import EVA_DELAYS, noise

RADIOS = pytest.mark.parametrize("preset", ["hackrf", "usrp"])
SMOOTHINGS = [LowInterference(6), NContinuous(6), LeastSquares()]


def lost(link, snr_db, packets):
    return lost_packets(link, Impairments(snr_db=snr_db), packets, cfo_spread_hz=100e3)


@RADIOS
@pytest.mark.parametrize(
    ("modulation", "code_rate", "target_db", "steep_db"),
    [("qpsk", "1/2", 6.5, 3), ("16qam", "1/2", 12.5, 8.5), ("64qam", "3/4", 22, 17.25)],
)
def test_sensitivity(preset, modulation, code_rate, target_db, steep_db):
    """Comparisons are made where about one packet in eight is lost, so that the counts tell."""
    plain = Link.preset(preset, modulation=modulation, code_rate=code_rate, smoothing=None)
    plain_losses = lost(plain, steep_db, 300)
    assert lost(plain, steep_db + 0.5, 300) < lost_packets_if_ideal(plain, steep_db, 300)
    for smoothing in SMOOTHINGS:
        link = plain.replace(smoothing=smoothing)
        assert lost(link, target_db, 300) <= 3
        assert (
            lost(link, steep_db + (0.5 if isinstance(smoothing, NContinuous) else 0.25), 300)
            < plain_losses
        )


def echoes(prefix):
    taps = np.zeros(prefix, complex)
    taps[[0, 5, prefix // 3, prefix - 8]] = 0.5, 0.7j, -0.4, 0.3
    return taps


@RADIOS
@pytest.mark.parametrize("smoothing", SMOOTHINGS, ids=repr)
@pytest.mark.parametrize(("cfo_hz", "ppm"), [(100e3, -40), (-100e3, -40), (-100e3, 40)])
def test_everything_at_once(preset, smoothing, cfo_hz, ppm):
    link = Link.preset(preset, smoothing=smoothing, sample_rate=8e6)
    impairments = Impairments(
        dac_bits=8,
        taps=echoes(link.waveform.cp_length),
        ppm=ppm,
        cfo_hz=cfo_hz,
        linewidth_hz=100,
        snr_db=24,
        iq_gain_db=1,
        iq_phase_deg=4,
        dc_db=0,
        adc_bits=8,
    )
    assert lost_packets(link, impairments, 200, 500) <= 2
    assert lost_packets(link, impairments, 40, link.max_packet_bytes) == 0


@pytest.mark.kernels
@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_window_follows_the_clock_through_the_longest_burst(ppm):
    link = Link.preset("hackrf", modulation="bpsk")
    assert lost_packets(link, Impairments(ppm=ppm, snr_db=4), 5, link.max_packet_bytes) == 0


@pytest.mark.parametrize("smoothing", SMOOTHINGS, ids=repr)
@pytest.mark.parametrize(("size", "packets"), [(500, 300), (8192, 100)])
def test_the_paper_preset_over_eva(smoothing, size, packets):
    link = Link.preset("paper", smoothing=smoothing)
    assert (
        lost_packets(
            link,
            Impairments(taps="eva", doppler_hz=100, snr_db=24),
            packets,
            size,
            cfo_spread_hz=50e3,
        )
        <= packets // 100
    )


@pytest.mark.kernels
def test_the_first_path_need_not_be_the_strongest(rng):
    link, taps = Link.preset("paper", modulation="64qam"), np.zeros(271, complex)
    taps[list(EVA_DELAYS)] = 0.15, 0.1j, 0.1, -0.2, 0.1j, 0.2, -0.1, 0.3j, 1
    payloads, samples = train(link, rng, 10)
    samples = np.convolve(samples, taps)
    assert (
        payloads_in(link, samples + noise(rng, samples.size, link.noise_variance(24))) == payloads
    )


@pytest.mark.kernels
@pytest.mark.parametrize("cfo_hz", [0, 1e6])
def test_a_dc_spike_inside_or_outside_the_gap(cfo_hz):
    assert (
        lost_packets(Link.preset("paper"), Impairments(cfo_hz=cfo_hz, dc_db=6, snr_db=16), 20) == 0
    )


@RADIOS
def test_the_transmitters_own_carrier_leak(preset, rng):
    link = Link.preset(preset)
    payloads, samples = train(link, rng, 20)
    samples = (samples + 0.1) * np.exp(2j * np.pi * 0.011 * np.arange(samples.size))
    assert (
        payloads_in(link, samples + noise(rng, samples.size, link.noise_variance(20))) == payloads
    )


@RADIOS
def test_through_gnu_radios_own_channel_and_impairments(preset, rng):
    link = ncgfdm.Link.preset(preset)
    payloads, samples = train(link, rng, 60, 1500)
    model = channels.channel_model(
        np.sqrt(link.noise_variance(24)), 100e3 / link.sample_rate, 1 + 40e-6, echoes(64), 7
    )
    radio = channels.impairments(-30, 0.5, 3, 0.15, -0.15, 0, 0, 0)
    assert (
        payloads_in(link, through(samples, model, radio, ncgfdm.channel(link, adc_bits=8)))
        == payloads
    )


def test_through_gnu_radios_own_fading(rng):
    link = Link.preset("paper", modulation="qpsk")
    payloads, samples = train(link, rng, 6)
    fading = channels.selective_fading_model(
        8, 100 / link.sample_rate, False, 4, 1, [4, 7, 20, 37], [0.6, 0.5, 0.5, 0.4], 44
    )
    assert payloads_in(link, through(samples, fading)) == payloads


@RADIOS
@pytest.mark.parametrize(
    ("modulation", "impairments"),
    [
        ("16qam", Impairments(taps=[1], dac_bits=8)),
        ("256qam", Impairments(taps=[0.9, 0, 0, 0.3j, *[0] * 40, 0.2], snr_db=45)),
    ],
)
def test_a_strong_signal_has_no_error_floor(preset, modulation, impairments):
    """Noise this weak makes no error in a lifetime, and there is no code to hide the receiver's."""
    link = Link.preset(preset, modulation=modulation, code_rate="none")
    assert lost_packets(link, impairments, 1000, 1500) == 0


@RADIOS
def test_the_radio_presets_follow_fading_through_long_packets(preset):
    """Such a burst lasts longer than a fade. A tracker that lags loses over half of them."""
    fading = Impairments(taps="eva", doppler_hz=100, snr_db=35)
    assert lost_packets(Link.preset(preset), fading, 60, 9000, cfo_spread_hz=100e3) <= 6


@pytest.mark.parametrize("ppm", [0, 40])
def test_the_longest_frames_have_no_floor_of_loss(ppm):
    """2 dB over the code's own threshold. A clock that the channel's tracker misleads loses 1 %."""
    link = Link.preset("hackrf", modulation="bpsk", code_rate="2/3")
    assert lost_packets(link, Impairments(snr_db=5.5, ppm=ppm), 150, 9000, 0, 100e3) == 0
