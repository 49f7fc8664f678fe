# SPDX-License-Identifier: GPL-3.0-or-later
"""The blanker and the IQ correction alone: a link has margin enough to hide a poor one."""

import numpy as np
import pytest
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.frontend.iq import mirror_share

from support.signals import noise

pytestmark = pytest.mark.kernels


def test_a_pulse_is_blanked_to_both_sides_of_its_peak(rng):
    """Its flanks are 8 dB over the signal, which alone is no click."""
    samples = np.exp(2j * np.pi * rng.random(3000)).astype(np.complex64)
    peak, before, after = int(rng.integers(500, 2500)), *rng.integers(2, 20, 2)
    samples[peak - before : peak + after] *= 2.5
    samples[peak] *= 10
    assert kernels.blank_clicks(samples) == before + after
    assert np.flatnonzero(samples == 0).tolist() == list(range(peak - before, peak + after))


@pytest.mark.parametrize("size", [0.03, 0.15, 0.3])
def test_the_mirror_image_is_measured_at_any_size(size, rng):
    # A signal with its quarter turn has a square of no mean, so chance adds nothing.
    sound, share = np.outer([1, 1j], noise(rng, 5000)).ravel(), size * np.exp(7j * rng.random())
    assert mirror_share(sound + share * sound.conj(), 1) == pytest.approx(share, abs=1e-4)
