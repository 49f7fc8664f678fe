# SPDX-License-Identifier: GPL-3.0-or-later
"""Combining two antennas, against theory, with fading that is not the product's."""

import numpy as np
import pytest
from gnuradio.ncgfdm import Link, NContinuous, Waveform
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import signal

from support.fading import Air, arrives, draws_of, gaussian, lost_at, lost_over_bound, turned
from support.packets import train

LINK = Link.recommended("hackrf")
THRESHOLD_DB = 5.8  # of its mode at one antenna, which test_needed_snr.py holds against theory


def test_white_noise_gains_nearly_three_decibels(rng):
    assert lost_at(LINK, draws_of(LINK, rng, 60, None, 0, antennas=2), THRESHOLD_DB - 2.8) <= 1


@pytest.mark.parametrize(("profile", "doppler_hz"), [("epa", 5), ("eva", 70), ("etu", 300)])
def test_each_draw_decodes_near_the_bound_of_maximal_ratio_combining(profile, doppler_hz, rng):
    assert lost_over_bound(LINK, draws_of(LINK, rng, 30, profile, doppler_hz, antennas=2), 2.5) <= 1


@pytest.mark.parametrize("doppler_hz", [5, 100])
def test_a_wideband_interferer_is_rejected(doppler_hz, rng):
    """It is 4 dB stronger than the signal, and one antenna would need 34 dB."""
    draws = draws_of(LINK, rng, 80, "eva", doppler_hz, antennas=2, interferer_db=20)
    assert lost_at(LINK, draws, 16) <= 2


def test_a_preamble_that_an_interferer_hides_from_each_antenna_is_found_and_timed(rng):
    link, receiver, position = LINK.replace(modulation="qpsk"), BurstReceiver(LINK, antennas=2), 0
    for payload, air in draws_of(link, rng, 300, "epa", 5, 20, antennas=2, interferer_db=24):
        heard = air.heard(max(air.bound_db() + 9, 14))
        (packet,) = receiver.process(heard)
        assert packet.payload == payload
        assert packet.sample_position == pytest.approx(position + air.start, abs=24)
        position += heard.shape[1]
    assert receiver.counters.detected <= 302  # a lock one period early costs only a bad header


FAULTS = {
    "dead": lambda rng, air, row: 0 * row,
    "stuck": lambda rng, air, row: 0 * row + 0.3,
    "not finite": lambda rng, air, row: row * np.nan,
    "unplugged": lambda rng, air, row: gaussian(rng, row.size) * 10 ** rng.uniform(-20, 20),
    "weak": lambda rng, air, row: row - (1 - 10**-1.5) * air.signal[1],
    "clipping": lambda rng, air, row: np.clip(300 * row.view("f"), -1, 1).view("F"),
    "a copy": lambda rng, air, row: air.heard(THRESHOLD_DB + 0.3)[0],
}


@pytest.mark.kernels
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_antenna_costs_under_three_tenths_of_a_decibel(fault, rng):
    receiver = BurstReceiver(LINK, antennas=2)
    for payload, air in draws_of(LINK, rng, 12, None, 0, antennas=2):
        good, bad = air.heard(THRESHOLD_DB + 0.3)
        assert arrives(receiver, payload, rng.permutation([good, FAULTS[fault](rng, air, bad)]))


@pytest.mark.kernels
@pytest.mark.parametrize("level", [10, 1e30])
def test_an_antenna_that_is_swamped_after_the_preamble_leaves_the_other_its_frame(level, rng):
    """Its preamble is the clearer, so it leads."""
    receiver = BurstReceiver(LINK, antennas=2)
    for payload, air in draws_of(LINK, rng, 12, None, 0, antennas=2):
        good, bad = air.heard(THRESHOLD_DB + 0.7)[0], air.heard(11)[1]
        first = air.start + rng.integers(1300, 3500)
        bad[first:] += np.float32(level) * gaussian(rng, bad.size - first)
        assert arrives(receiver, payload, rng.permutation([good, bad]))


def test_carriers_that_a_filter_removes_cost_two_antennas_no_more_snr_than_one(rng):
    """A null on them would also take whatever of the signal comes from their direction."""
    receiver = BurstReceiver(LINK, antennas=2)
    for _, air in draws_of(LINK, rng, 12, None, 0, 100, antennas=2):
        turns = rng.uniform(-0.2, 0.2, (2, 1, 1)) * np.arange(air.signal.shape[1])
        tones = 3 * LINK.burst_power**0.5 * turned(turns + rng.random((2, 2, 1))).sum(axis=0)
        (packet,) = receiver.process((air.heard(25) + tones).astype("F"))
        assert 24 < packet.diversity.combined_snr_db < 29


@pytest.mark.kernels
@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(64, 1, 2, 32),
        Waveform(32, 7, 1, 24),
        Waveform(16, 9, 4, 64),
        Waveform(48, 5, 1.5, 24, "rrc", 0.4),
        Waveform(65, 5, 2, 64, "rc", 0.5),
        Waveform(128, 3, 2, 0),
        Waveform(),
    ],
    ids=str,
)
def test_any_waveform_decodes_where_neither_antenna_would(waveform, rng):
    """Each antenna has 2 dB less than the mode needs."""
    link = Link(waveform, code="ldpc", modulation="64qam", code_rate="3/4", smoothing=None)
    payload = rng.bytes(4000)
    air = Air(link, rng, BurstBuilder(link).build(payload), None, 0, 2)
    heard = air.heard(13.3)
    assert not any(arrives(BurstReceiver(link), payload, row) for row in heard)
    assert arrives(BurstReceiver(link, antennas=2), payload, heard)


def test_the_smooth_signal_is_removed_after_combining(rng):
    """One antenna alone would need 2 dB more, and so would two that left it in."""
    link = LINK.replace(
        modulation="256qam", code="convolutional", code_rate="3/4", smoothing=NContinuous(6)
    )
    assert lost_at(link, draws_of(link, rng, 4, None, 0, antennas=2), 22) == 0


@pytest.mark.parametrize("ppm", [-50, 50])
def test_the_clock_is_followed_after_combining(ppm, rng):
    link, payload = LINK.replace(modulation="bpsk"), rng.bytes(9000)
    burst = BurstBuilder(link).build(payload)
    burst = signal.resample(np.pad(burst, (0, 400_000 - burst.size)), 400_000 + ppm * 2 // 5)
    air = Air(link, rng, burst.astype("F"), None, 0, 2)
    assert lost_over_bound(link, [(payload, air)], 3) == 0


@pytest.mark.parametrize("cores", [1, 2])
def test_how_the_stream_is_cut_changes_nothing(cores, monkeypatch, rng):
    monkeypatch.setattr("gnuradio.ncgfdm.link.receiver.cores", lambda: cores)
    payloads, samples = train(LINK, rng, 8, 1500)
    air = Air(LINK, rng, samples, "eva", 70, 2, 20)
    heard, results = air.heard(24)[:, : air.start + samples.size + 32], []  # it ends with the burst
    for pieces in (1, 300):
        receiver, seen = BurstReceiver(LINK, antennas=2), []
        receiver.observer, cuts = (
            seen.append,
            np.sort(rng.integers(heard.shape[1], size=pieces - 1)),
        )
        packets = [
            p for piece in np.split(heard, cuts, axis=1) for p in receiver.process(list(piece))
        ]
        results.append((packets, [frame.symbols.tolist() for frame in seen]))
    assert [packet.payload for packet in results[0][0]] == payloads
    assert results[0] == results[1]


@pytest.mark.parametrize("delay", [400, 700, 2500])
def test_an_echo_that_the_other_antenna_reads_is_no_second_packet(delay, rng):
    """The same payload sent again still is, even in a mode that takes far longer."""
    payload, links = rng.bytes(1500), (LINK, LINK.replace(modulation="bpsk"))
    twice = np.pad(np.concatenate([BurstBuilder(link).build(payload) for link in links]), 3000)
    heard = np.array([twice, np.roll(twice, delay)]) + 0.003 * gaussian(rng, 2, twice.size)
    receiver = BurstReceiver(LINK, antennas=2)
    pieces = np.array_split(heard, 100, axis=1)
    assert sum(len(receiver.process(list(piece))) for piece in pieces) == 2
    assert receiver.counters.good == 2


def test_each_antennas_measures_and_their_sum(rng):
    receiver = BurstReceiver(LINK, antennas=2)
    for _, air in draws_of(LINK, rng, 10, None, 0, 200, antennas=2):
        snrs_db, gains_db = rng.uniform(4, 25, 2), rng.uniform(-80, 20, 2)
        rows = [air.heard(snrs_db[a])[a] * np.float32(10 ** (gains_db[a] / 20)) for a in (0, 1)]
        (packet,) = receiver.process(rows)
        levels = LINK.burst_power + np.array([*map(LINK.noise_variance, snrs_db)])
        assert packet.diversity.antenna_snr_db == pytest.approx(snrs_db, abs=1)
        assert packet.diversity.antenna_rssi_db == pytest.approx(
            10 * np.log10(levels) + gains_db, abs=0.6
        )
        assert packet.snr_db == max(packet.diversity.antenna_snr_db)
        total_db = 10 * np.log10(np.sum(10 ** (snrs_db / 10)))
        assert packet.diversity.combined_snr_db == pytest.approx(total_db, abs=1)


@pytest.mark.parametrize("own_noise", [0, 0.03])
def test_antennas_that_share_their_noise_measure_the_snr_of_one(own_noise, rng):
    """As behind a splitter, or beside an interferer that lies in the signal's direction."""
    receiver = BurstReceiver(LINK, antennas=2)
    for _, air in draws_of(LINK, rng, 5, None, 0, 20):
        shared = air.heard(7)
        own = own_noise * LINK.noise_variance(7) ** 0.5 * gaussian(rng, 2, shared.size)
        (packet,) = receiver.process((shared + own).astype("F"))
        assert (packet.snr_db, packet.diversity.combined_snr_db) == pytest.approx((7, 7), abs=1.2)


@pytest.mark.parametrize(("antennas", "level_db"), [(1, -18), (2, -18), (2, 3)])
def test_a_burst_that_starts_within_a_neighbours_frame_is_not_passed_over(antennas, level_db, rng):
    """The neighbour is a link like ours, on our channel, and its frames decode as well."""
    sent = [(*train(LINK, rng, 1, 1500), rng.integers(1000, 30_000)) for _ in range(16)]
    ours = np.concatenate([np.pad(burst, (gap, 2000)) for _, burst, gap in sent])
    theirs = train(LINK.replace(modulation="qpsk"), rng, 1 + ours.size // 17_000, 700)[1]
    theirs = theirs[: ours.size] * 10 ** (level_db / 20)
    noise = gaussian(rng, 2, ours.size) * LINK.noise_variance(32) ** 0.5
    heard = np.array([ours + theirs, ours - 1j * theirs]) + noise
    packets = BurstReceiver(LINK, antennas=antennas).process(heard[:antennas].astype("F"))
    lost = {payload for (payload,), _, _ in sent} - {packet.payload for packet in packets}
    assert len(lost) <= (0 if level_db < 0 else 2)  # two preambles can meet


def test_inputs_that_are_out_of_step_are_named(rng):
    burst, receiver = train(LINK, rng, 1, 100)[1], BurstReceiver(LINK, antennas=2)
    rows = np.array([np.pad(burst, (late, 20_000 - late)) for late in (3000, 12_000)])
    receiver.process(rows + gaussian(rng, *rows.shape) * np.float32(0.03))
    assert "9000 samples out of step" in receiver.unsupported


def test_noise_and_carriers_alone_give_no_frame(rng):
    time, receiver = np.arange(400_000), BurstReceiver(LINK, antennas=2)
    tones = sum(
        np.exp(2j * np.pi * (rng.uniform(-0.25, 0.25) * time + rng.random((2, 1))))
        for _ in range(4)
    )
    receiver.process(
        (tones + 0.03 * gaussian(rng, 2, time.size) + 0.3 * gaussian(rng, time.size)).astype("F")
    )
    assert receiver.counters.detected == 0


def test_the_antennas_must_have_as_many_samples():
    for samples in (np.zeros(9, "F"), [np.zeros(9, "F"), np.zeros(8, "F")]):
        with pytest.raises(ValueError, match="each of 2 antennas"):
            BurstReceiver(LINK, antennas=2).process(samples)
