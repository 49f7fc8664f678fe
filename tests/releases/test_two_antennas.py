# SPDX-License-Identifier: GPL-3.0-or-later
"""A released receiver decodes what two antennas send."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output

from support.releases import VERSIONS, environment_of
from support.signals import noise

RECEIVE = """
import pickle, sys
import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.receiver import BurstReceiver

decoded = [
    [packet.payload for packet in
     BurstReceiver(ncgfdm.Link.preset(name)).process(np.frombuffer(samples, np.complex64))]
    for name, samples in pickle.load(sys.stdin.buffer)
]
pickle.dump((ncgfdm.__version__, decoded), sys.stdout.buffer)
"""


@pytest.mark.timeout(1200)  # the first test on a machine builds the release
@pytest.mark.parametrize("version", VERSIONS)
def test_through_any_two_gains(version, rng):
    """Equal gains dig the deepest notches, and either antenna may fade away."""
    make = ncgfdm.Link.preset if version == "1.0.0" else ncgfdm.Link.recommended
    recordings, sent = [], []
    for name in ("hackrf", "usrp", "paper"):
        for modulation, bits in (("qpsk", 8), ("16qam", None), ("64qam", None)):
            link, output = make(name, modulation=modulation), Output.of(dac_bits=bits, antennas=2)
            emitter, bursts = Emitter(link, output), []
            sent.append([rng.bytes(size) for size in rng.integers(1, 1500, 6)])
            for payload, share in zip(sent[-1], [0, 1, 0.5, 0.5, *rng.random(2)], strict=True):
                gains = np.sqrt([2 * share, 2 - 2 * share]) * np.exp(2j * np.pi * rng.random(2))
                bursts.append(gains @ emitter.spread(emitter.emit(payload)))
            samples = np.pad(np.concatenate(bursts), 20_000)
            samples += noise(rng, samples.size, link.noise_variance(28))
            recordings.append((name, samples.astype(np.complex64).tobytes()))
    answer = subprocess.check_output(
        [sys.executable, "-c", RECEIVE], input=pickle.dumps(recordings), env=environment_of(version)
    )
    assert pickle.loads(answer) == (version, sent)
