# SPDX-License-Identifier: GPL-3.0-or-later
"""What the monitor takes for clipping, and what not."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis.clipping import clipped_values
from scipy import signal, special

from support.packets import train
from support.signals import noise

LINK = ncgfdm.Link.preset("hackrf")


def at_level(samples, level_db):
    return (samples / np.std(samples) * 10 ** (level_db / 20)).astype(np.complex64)


def converted(samples, bits):
    steps = 2 ** (bits - 1)
    parts = np.clip(np.round(samples.view(np.float32) * steps), -steps, steps - 1)
    return (parts / steps).view(np.complex64)


def test_floats_of_any_size_do_not_clip(rng):
    bursts = train(LINK, rng, 8)[1]
    for level_db in rng.uniform(-10, 20, 60):
        carrier = np.exp(1j * rng.uniform(-3, 3) * np.arange(bursts.size))
        heard = bursts + noise(rng, bursts.size, LINK.noise_variance(rng.uniform(-10, 50)))
        for samples in (
            heard,
            heard + carrier,
            np.pad(heard, 50_000),
            heard[: rng.integers(9, 3000)],
        ):
            assert clipped_values(at_level(samples, level_db)) == 0


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_a_converter_that_is_overdriven_does(bits, rng):
    for level_db in rng.uniform(-7, 30, 10):
        samples = converted(at_level(noise(rng, 50_000), level_db), bits)
        gaussian_share = special.erfc(10 ** (-level_db / 20))
        for later in (samples, np.pad(samples, 100_000), 3 * samples, samples + 0.01):
            assert clipped_values(later) / 100_000 == pytest.approx(gaussian_share, rel=0.3)


def test_a_weak_signal_on_a_few_steps_does_not(rng):
    assert clipped_values(converted(at_level(noise(rng, 50_000), -48), 8)) == 0


def test_heavy_clipping_shows_behind_a_resampler_or_a_mixer(rng):
    wide = signal.resample_poly(train(LINK, rng, 8)[1], 5, 2)
    for level_db in rng.uniform(-2, 24, 10):
        samples = converted(at_level(wide, level_db), 8)
        resampled = signal.resample_poly(samples, 2, 5)
        mixed = resampled * np.exp(1j * rng.uniform(-3, 3) * np.arange(resampled.size))
        for later in (resampled, mixed):
            assert clipped_values(later.astype(np.complex64)) > 0.02 * later.size
