# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts with no scheduler."""

import numpy as np
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.receiver import BurstReceiver


def train(link, rng, count, size=500):
    """(payloads, their bursts back to back)."""
    builder, payloads = BurstBuilder(link), [rng.bytes(size) for _ in range(count)]
    return payloads, np.concatenate([builder.build(payload) for payload in payloads])


def restarted_stream(link):
    """A numbered stream, "old", that has no end, and then a whole one, "new"."""
    payloads = [b"NS\1aa\0\0\0\0old", b"NS\1bb\0\0\0\0new", b"NS\1bb\0\0\0\1"]
    return np.pad(np.concatenate([*map(BurstBuilder(link).build, payloads)]), 50_000)


def packets_in(link, samples):
    return BurstReceiver(link).process(np.ascontiguousarray(samples, np.complex64))


def payloads_in(link, samples):
    return [packet.payload for packet in packets_in(link, samples)]
