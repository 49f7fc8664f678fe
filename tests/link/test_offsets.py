# SPDX-License-Identifier: GPL-3.0-or-later
"""Carrier offsets as far as a capture reaches, and errors while decoding."""

import itertools
import threading

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.reader import BurstReader
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import signal

from support.packets import train
from support.signals import noise

# Uncoded, so that a packet is lost if a filter takes any part of the band.
LINK = ncgfdm.Link.preset("hackrf", sample_rate=250e3, code_rate="none")
EDGE_HZ = 62.5e3


@pytest.mark.parametrize("seed", range(12))
def test_any_offset_that_the_capture_holds_is_found_once(seed):
    rng = np.random.default_rng(seed)
    up, down = [(4, 1), (6, 5), (4, 5), (1, 1), (12, 5), (8, 1)][seed % 6]
    rate = 250e3 * up / down
    room_hz = rate / 2 - EDGE_HZ
    lo_offset_hz = rng.uniform(-0.9, 0.9) * room_hz * (seed >= 6)
    # 53.75 kHz is the most that one resampler passes, so two searches meet there.
    places_hz = [-0.98 * room_hz, 0.98 * room_hz, *rng.uniform(-room_hz, room_hz, 3)]
    places_hz += [53.75e3 - lo_offset_hz] * (abs(53.75e3 - lo_offset_hz) < room_hz)
    payloads, pieces = [], []
    for place_hz in places_hz:
        sent, x = train(LINK, rng, 2, 200)
        x = signal.resample_poly(np.pad(x, 1500), up, down, window=("kaiser", 8))
        pieces.append(x * np.exp(2j * np.pi * place_hz / rate * np.arange(x.size)))
        payloads += sent
    x = np.concatenate(pieces)
    x = (x + noise(rng, x.size, LINK.noise_variance(35))).astype(np.complex64)
    receiver = BurstReceiver(LINK, room_hz + abs(lo_offset_hz), rate, lo_offset_hz)
    cuts = np.sort(rng.integers(x.size, size=6))
    packets = [packet for piece in np.split(x, cuts) for packet in receiver.process(piece)]
    assert [packet.payload for packet in packets] == payloads
    assert receiver.counters.detected == len(payloads)
    errors_hz = [p.cfo_hz for p in packets] - np.repeat(places_hz, 2) - lo_offset_hz
    assert np.abs((errors_hz + rate / 2) % rate - rate / 2).max() < 20  # an alias is as good


@pytest.mark.parametrize(("up", "down"), [(5, 8), (3, 4)])
def test_a_signal_that_overhangs_a_narrow_capture_is_still_found(up, down, rng):
    """The code makes up for a tenth of the band."""
    link, rate = LINK.replace(modulation="qpsk", code_rate="1/2"), 250e3 * up / down
    for overhang in (-0.1, -0.04, 0.04, 0.1):
        offset_hz = np.sign(overhang) * (rate / 2 - EDGE_HZ) + overhang * 2 * EDGE_HZ
        payloads, x = train(link, rng, 2, 100)
        x = np.pad(x, 1500)
        x = x * np.exp(2j * np.pi * offset_hz / 250e3 * np.arange(x.size))
        x = signal.resample_poly(x, up, down, window=("kaiser", 8))
        x = (x + noise(rng, x.size, link.noise_variance(30))).astype(np.complex64)
        receiver = BurstReceiver(link, 50e3, rate)
        assert [packet.payload for packet in receiver.process(x)] == payloads
        assert receiver.counters.detected == 2


def test_a_converters_image_is_no_second_packet(rng):
    payloads, x = train(LINK, rng, 2, 200)
    x = signal.resample_poly(np.pad(x, 1500), 4, 1, window=("kaiser", 8))
    x = x * (1 + 0.1 * 1j ** np.arange(x.size))  # one link's rate above, and 20 dB down
    x += noise(rng, x.size, LINK.noise_variance(50))
    receiver = BurstReceiver(LINK, 300e3, 1e6)
    assert [packet.payload for packet in receiver.process(x.astype(np.complex64))] == payloads
    assert (receiver.counters.detected, receiver.counters.good) == (2, 2)


def test_a_limit_beyond_the_capture_is_said():
    assert BurstReceiver(LINK, 437e3, 1e6).unsupported is None
    assert "from -437.5 kHz to 437.5 kHz" in BurstReceiver(LINK, 500e3, 1e6).unsupported
    assert "from -37.5 kHz to 837.5 kHz" in BurstReceiver(LINK, 50e3, 1e6, 400e3).unsupported
    with pytest.raises(ValueError, match="at most 500 kHz in a capture of 1 MS/s"):
        BurstReceiver(LINK, 501e3, 1e6)


@pytest.mark.parametrize("cores", [1, 2])
def test_an_error_in_decoding_is_raised_and_costs_one_frame(cores, monkeypatch, rng):
    calls, packet, failed = itertools.count(), BurstReader.packet, threading.Event()

    def faulty(*arguments):
        in_main = threading.current_thread() is threading.main_thread()
        if in_main == (cores == 1) and next(calls) == 0:
            failed.set()
            raise MemoryError("planted")
        assert failed.wait(60)  # or this thread might take every job
        return packet(*arguments)

    monkeypatch.setattr("gnuradio.ncgfdm.link.receiver.cores", lambda: cores)
    monkeypatch.setattr(BurstReader, "packet", faulty)
    payloads, x = train(LINK, rng, 8, 3000)
    receiver = BurstReceiver(LINK)
    with pytest.raises(MemoryError, match="planted"):
        receiver.process(x)
    assert [packet.payload for packet in receiver.process(x[:0])] == payloads[1:]
    assert (receiver.counters.good, receiver.counters.bad_crc) == (7, 1)
