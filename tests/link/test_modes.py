# SPDX-License-Identifier: GPL-3.0-or-later
"""Every setting comes through, and is measured rightly."""

import warnings

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm import LeastSquares, Link, LowInterference, NContinuous, Waveform, Windowed
from gnuradio.ncgfdm.link.builder import BurstBuilder

from support.packets import packets_in, payloads_in, train
from support.signals import noise

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("preset", ["hackrf", "usrp", "paper"])
def test_the_receiver_needs_only_the_preset(preset, rng):
    smoothings = [
        None,
        NContinuous(0),
        NContinuous(6),
        LowInterference(8),
        Windowed(),
        LeastSquares(),
    ]
    sent, bursts = [], []
    for modulation in ("bpsk", "qpsk", "16qam", "64qam", "256qam"):
        for code_rate in ("1/2", "2/3", "3/4", "none"):
            for size in (1, int(rng.integers(2, 2000)), 8192):
                smoothing = smoothings[len(sent) % 7 % 6]
                link = Link.preset(
                    preset, modulation=modulation, code_rate=code_rate, smoothing=smoothing
                )
                sent.append(
                    (
                        rng.bytes(size),
                        modulation,
                        code_rate,
                        smoothing.name if smoothing else "none",
                    )
                )
                bursts.append(BurstBuilder(link).build(sent[-1][0]))
                assert bursts[-1].size == link.burst_length(size)
    packets = packets_in(Link.preset(preset), np.concatenate(bursts))
    assert [(p.payload, p.modulation, p.code_rate, p.smoothing) for p in packets] == sent


@pytest.mark.parametrize(
    "wf",
    [
        Waveform(64, 5, 1, 32),
        Waveform(63, 5, 1, 16, "rc", 0.5),
        Waveform(16, 1, 2, 8),
        Waveform(64, 1, 1.25, 16),
        Waveform(32, 9, 2, 32, "rrc", 0.9),
        Waveform(64, 4, 2, 32, "rc", 0.5),
        Waveform(64, 4, 2, 0, "dirichlet"),
        Waveform(1, 63, 4, 32),
        Waveform(64, 3, 2, 300),
        Waveform(512, 15, 1.25, 64, "rc", 0.3),
    ],
    ids=repr,
)
@pytest.mark.parametrize("smoothing", [None, NContinuous(1)])
def test_a_link_on_any_waveform(wf, smoothing, rng):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ill-conditioned")
        link = Link(wf, modulation="qpsk", smoothing=smoothing)
    payloads, samples = train(link, rng, 10, 200)
    samples = samples * np.exp(2j * np.pi * 0.004 * np.arange(samples.size)) + noise(
        rng, samples.size, link.noise_variance(25)
    )
    assert payloads_in(link, samples) == payloads


@pytest.mark.parametrize("preset", ["hackrf", "usrp", "paper"])
@pytest.mark.parametrize("snr_db", [12, 30])
def test_measures(preset, snr_db, rng):
    link = ncgfdm.Link.preset(preset, modulation="qpsk")
    _, samples = train(link, rng, 30)
    power = np.mean(np.abs(samples) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-12, abs=0.2)
    samples = np.pad(samples, (777, 0)) * np.exp(
        2j * np.pi * -61e3 / link.sample_rate * np.arange(samples.size + 777)
    )
    samples += noise(rng, samples.size, power * link.waveform.oversampling / 10 ** (snr_db / 10))
    packets = packets_in(link, 0.1 * samples)
    assert [p.sample_position for p in packets] == [
        777 + i * link.burst_length(500) for i in range(30)
    ]
    assert np.mean([p.snr_db for p in packets]) == pytest.approx(snr_db, abs=0.4)
    assert np.mean([p.evm_db for p in packets]) == pytest.approx(-snr_db, abs=0.7)
    assert np.mean([p.cfo_hz for p in packets]) == pytest.approx(-61e3, abs=40)
    assert np.mean([p.rssi_db for p in packets]) == pytest.approx(
        10 * np.log10(np.mean(np.abs(0.1 * samples) ** 2)), abs=0.4
    )
