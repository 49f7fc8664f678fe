# SPDX-License-Identifier: GPL-3.0-or-later
"""What an earlier release decodes with 3 dB to spare, we decode."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.ncgfdm.link.receiver import BurstReceiver

from support.processes import ROOT
from support.random_recordings import link_of
from support.releases import VERSIONS, environment_of

SEEDS = 110


def recordings_of(version, first_seed, count=SEEDS):
    command = [sys.executable, "-m", "support.random_recordings", str(first_seed), str(count)]
    output = subprocess.check_output(command, cwd=ROOT / "tests", env=environment_of(version))
    pickles = io.BytesIO(output)
    assert pickle.load(pickles) == version
    return [pickle.load(pickles) for _ in range(count)]


@pytest.mark.timeout(1200)  # the first test on a machine builds the release
@pytest.mark.parametrize("part", range(2))
@pytest.mark.parametrize("version", VERSIONS)
def test_what_a_release_decodes_with_3_db_to_spare(version, part):
    recordings = recordings_of(version, 1000 * VERSIONS.index(version) + part * SEEDS)
    assert sum(bool(recording["promised"]) for recording in recordings) > SEEDS / 2
    assert not broken_among(recordings)


@pytest.mark.timeout(1200)
def test_tiny_packets_far_under_the_snr_of_their_mode():
    (recording,) = recordings_of("1.0.0", 500490, 1)
    assert recording["promised"]
    assert not broken_among([recording])


@pytest.mark.timeout(1200)
def test_a_strong_frame_whose_soft_bits_are_too_sure_of_themselves():
    """A filter's ringing reaches from block to block, and the preamble does not show it."""
    (recording,) = recordings_of("1.0.0", 500079, 1)
    assert not broken_among([recording | {"promised": recording["sent"]}])


def broken_among(recordings):
    broken = []
    for recording in recordings:
        receiver = BurstReceiver(link_of(**recording["link"]), recording["max_cfo_hz"])
        packets = receiver.process(np.frombuffer(recording["samples"], np.complex64))
        payloads = [packet.payload for packet in packets]
        assert payloads == [sent for sent in recording["sent"] if sent in payloads]
        if not set(recording["promised"]) <= set(payloads):
            broken.append(recording["about"])
    return broken
