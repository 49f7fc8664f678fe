# SPDX-License-Identifier: GPL-3.0-or-later
"""Test signals and measurements, made without the product."""

import numpy as np
from scipy import signal

EVA_DELAYS = (0, 3, 16, 33, 40, 76, 117, 186, 270)  # samples at 107.52 MS/s
EVA_POWERS_DB = (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9)


def qam16(rng, count):
    return (
        (rng.choice([-3, -1, 1, 3], 2 * count) / np.sqrt(10)).astype(np.float32).view(np.complex64)
    )


def noise(rng, count, power=1.0):
    return (
        (rng.standard_normal(2 * count) * np.sqrt(power / 2)).astype(np.float32).view(np.complex64)
    )


def db(power):
    return 10 * np.log10(np.asarray(power, float) + 1e-300)


def error_db(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    return db(np.sum(np.abs(actual - expected) ** 2) / np.sum(np.abs(expected) ** 2))


def welch(samples, wf):
    """(offsets in band edges, density over its mean in the band), by SciPy."""
    frequency, density = signal.welch(
        np.asarray(samples, complex),
        window=("kaiser", 22),
        nperseg=8192,
        noverlap=6144,
        detrend=False,
        return_onesided=False,
    )
    offset = np.abs(frequency) * 2 * wf.oversampling
    return offset, density / density[offset <= 0.8].mean()


def levels_db(samples, wf, offsets):
    offset, density = welch(samples, wf)
    return np.array([db(density[np.abs(offset - at) <= 0.01].mean()) for at in offsets])


def worst_db(samples, wf, start):
    """The highest level from so many band edges out, in steps of a fiftieth of one."""
    offset, density = welch(samples, wf)
    steps = ((offset[offset >= start] - start) * 50).astype(int)
    return db(np.max(np.bincount(steps, density[offset >= start]) / np.bincount(steps)))


def eva_interference_db(smoothed, plain, wf):
    added = np.abs(smoothed[: plain.size] - plain).reshape(-1, wf.block_length) ** 2
    powers = 10 ** (np.array(EVA_POWERS_DB) / 10)
    inside = [
        added[:, wf.cp_length - delay : wf.block_length - delay].mean() for delay in EVA_DELAYS
    ]
    return db(inside @ powers / powers.sum() / np.mean(np.abs(plain) ** 2))
