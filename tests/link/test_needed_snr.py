# SPDX-License-Identifier: GPL-3.0-or-later
"""The table of what each mode needs, on which the tunnel, the peaks and the converter all lean."""

import itertools

import numpy as np
import pytest
from gnuradio.ncgfdm import Link
from gnuradio.ncgfdm.link.modes import ALL_MODES
from scipy.optimize import brentq

from support.packets import payloads_in, train
from support.signals import db, noise
from support.theory import bits_of, packet_loss


@pytest.mark.parametrize("mode", ALL_MODES, ids=str)
def test_the_table_agrees_with_theory(mode):
    if mode.code == "ldpc":
        # BPSK leaves half of the plane unused. Square QAM gives up as much as 1.5 dB to Shannon.
        uses = 2 if mode.modulation == "bpsk" else 1
        gap_db = mode.needed_snr_db - db((2 ** (uses * bits_of(mode)) - 1) / uses)
        # For the slowest mode the preamble and the header set the limit, and not the code.
        is_slowest = bits_of(mode) < 0.5
        assert gap_db > 0.9
        assert gap_db < 3 or is_slowest
    else:
        bound_db = brentq(
            lambda snr_db: packet_loss(mode.modulation, mode.code_rate, snr_db, 1500) - 0.01, -5, 40
        )
        # The bound is exact with no code, and loosens as a coded constellation grows.
        slack_db = 0.35 if mode.code_rate == "none" or "psk" in mode.modulation else 1
        assert bound_db - slack_db < mode.needed_snr_db < bound_db + 0.3


@pytest.mark.parametrize("mode", ALL_MODES, ids=str)
def test_packets_arrive_just_above_the_needed_snr_and_not_below_it(mode, rng):
    """LDPC's losses fall within a decibel, and the other curves take three."""
    link = Link.preset("hackrf", **mode._asdict())
    # A packet that fills its frame, since spare cells would strengthen the code.
    length = link.burst_length(1500)
    size = next(size for size in itertools.count(1500) if link.burst_length(size + 1) > length)
    samples = train(link, rng, 20, size)[1]
    hiss = noise(rng, samples.size, np.mean(np.abs(samples) ** 2) * link.waveform.oversampling)

    def lost(excess_db):
        level = 10 ** (-(mode.needed_snr_db + excess_db) / 20)
        return 20 - len(payloads_in(link, samples + level * hiss))

    assert lost(0.5) <= 2
    assert lost(-0.8 if mode.code == "ldpc" and bits_of(mode) >= 0.5 else -3) >= 8
