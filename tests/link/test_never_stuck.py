# SPDX-License-Identifier: GPL-3.0-or-later
"""Damage costs only the packets that it touches."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.receiver import BurstReceiver

from support.packets import payloads_in, train
from support.signals import noise

pytestmark = pytest.mark.kernels
LINK = ncgfdm.Link.preset("hackrf")
BURST = LINK.burst_length(500)


@pytest.mark.parametrize("gain", [1e-30, 1e-9, 1, 32767, 1e30])
def test_any_level(gain, rng):
    payloads, samples = train(LINK, rng, 4)
    assert (
        payloads_in(LINK, (samples + 0.2 + noise(rng, samples.size, 1e-3)) * np.float32(gain))
        == payloads
    )


def overwrite(value):
    def damage(samples, at, rng):
        samples[at : at + 150] = value
        return samples

    return damage


DAMAGE = {
    "nan": overwrite(np.nan),
    "inf": overwrite(complex(np.inf, -np.inf)),
    "huge": overwrite(3e38),
    "zeros": overwrite(0),
    "one dropped": lambda x, at, rng: np.delete(x, at),
    "many dropped": lambda x, at, rng: np.delete(x, slice(at, at + 150)),
    "inserted": lambda x, at, rng: np.insert(x, at, noise(rng, 3000, 0.06)),
    "clipped": lambda x, at, rng: np.concatenate(
        [x[:at], np.sign(x[at : at + 150].view(np.float32)).view(np.complex64), x[at + 150 :]]
    ),
    "gain up": lambda x, at, rng: np.concatenate([x[:at], 1e4 * x[at:]]),
    "gain down": lambda x, at, rng: np.concatenate([x[:at], 1e-4 * x[at:]]),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("smoothing", [ncgfdm.LowInterference(), ncgfdm.NContinuous()], ids=repr)
def test_damage_anywhere_in_a_burst_spares_its_neighbours(kind, smoothing, rng):
    payloads, clean = train(LINK.replace(smoothing=smoothing), rng, 3)
    clean += 0.05 + noise(rng, clean.size, LINK.noise_variance(25))
    for at in [*range(BURST, 2 * BURST - 150, 173), 2 * BURST - 150]:
        received = payloads_in(LINK, DAMAGE[kind](clean.copy(), at, rng))
        assert received in (payloads, payloads[::2]), at


@pytest.mark.parametrize("value", [100, 1e10, 3e38])
def test_a_huge_sample_just_before_a_lone_burst(value, rng):
    payloads, burst = train(LINK, rng, 1)
    for gap in range(1, 600, 37):
        samples = np.concatenate([np.zeros(3000), [value], np.zeros(gap), burst])
        assert payloads_in(LINK, samples + noise(rng, samples.size, 1e-3)) == payloads, gap


def test_a_burst_cut_anywhere_does_not_hide_the_last_one(rng):
    (_,), long = train(LINK, rng, 1, 9000)
    payloads, short = train(LINK, rng, 1, 10)
    for cut in [*range(50, 3000, 37), 20_000]:
        assert payloads_in(LINK, np.concatenate([long[:cut], short])) == payloads, cut


@pytest.mark.parametrize("preset", ["hackrf", "paper"])
def test_the_cuts_of_the_stream_do_not_matter(preset, rng):
    link = ncgfdm.Link.preset(preset)
    _, samples = train(link, rng, 12)
    samples += noise(rng, samples.size, link.noise_variance(8.3))
    outcomes = []
    for pieces in (1, 7, 300, 5000):
        receiver = BurstReceiver(link)
        cuts = np.sort(rng.integers(samples.size, size=pieces - 1))
        outcomes.append(
            (
                [p for piece in np.split(samples, cuts) for p in receiver.process(piece)],
                receiver.counters,
            )
        )
    assert outcomes[0][1].detected == 12
    assert all(outcome == outcomes[0] for outcome in outcomes)


@pytest.mark.parametrize("smoothing", [None, ncgfdm.NContinuous()])
def test_a_packet_comes_out_before_its_tail_ends(smoothing, rng):
    payloads, samples = train(LINK.replace(smoothing=smoothing), rng, 1, 1)
    assert payloads_in(LINK, samples[3:-64]) == payloads


class CountingSynchroniser:
    def __init__(self, inner):
        self.inner, self.calls = inner, 0
        self.reach = inner.reach

    def acquire(self, *arguments):
        self.calls += 1
        return self.inner.acquire(*arguments)


@pytest.mark.parametrize("kind", ["noise", "zeros", "dc", "tone", "tone in noise", "dc in noise"])
def test_no_signal_gives_no_packet_and_almost_no_work(kind, rng):
    count = 1_000_000
    tone = np.exp(2j * np.pi * 0.0371 * np.arange(count))
    samples = (
        ("noise" in kind) * noise(rng, count, 0.1)
        + ("dc" in kind) * (0.3 - 0.7j)
        + ("tone" in kind) * tone
    )
    receiver = BurstReceiver(LINK)
    reader = receiver._followers[0].reader.acquirer
    reader.synchroniser = counter = CountingSynchroniser(reader.synchroniser)
    assert receiver.process(samples.astype(np.complex64)) == []
    assert receiver.counters.detected == 0
    assert counter.calls <= 3


def test_every_detected_frame_is_accounted_for(rng):
    _, samples = train(LINK, rng, 4)
    samples[BURST + 1100 : BURST + 2100] = noise(rng, 1000, 0.06)  # a header
    samples[2 * BURST + 3000 : 2 * BURST + 7000] = 0  # a payload
    receiver = BurstReceiver(LINK)
    receiver.process(samples[:-3000])
    receiver.abandon()
    assert vars(receiver.counters) == {
        "detected": 4,
        "bad_header": 1,
        "bad_crc": 2,
        "good": 1,
        "non_finite": 0,
    }


@pytest.mark.parametrize("cores", [1, 2])
def test_a_backlog_keeps_its_order_and_its_counts(cores, rng, monkeypatch):
    monkeypatch.setattr("gnuradio.ncgfdm.link.receiver.cores", lambda: cores)
    sent = [train(LINK, rng, 1, size) for size in (1500, 20, 9000, 3000, 1500, 64, 1500) * 6]
    cut = [index % 7 == 2 for index in range(len(sent))]  # these hide the bursts after them
    samples = np.concatenate(
        [burst[:9000] if short else burst for (_, burst), short in zip(sent, cut, strict=True)]
    )
    receiver = BurstReceiver(LINK)
    packets = receiver.process(samples + noise(rng, samples.size, 1e-4))
    receiver.abandon()
    assert [packet.payload for packet in packets] == [
        payloads[0] for (payloads, _), short in zip(sent, cut, strict=True) if not short
    ]
    assert (receiver.counters.detected, receiver.counters.bad_crc) == (42, 6)
