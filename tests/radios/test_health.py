# SPDX-License-Identifier: GPL-3.0-or-later
"""Underruns, late bursts, overflows and clipping: counted, told, and never made up."""

import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import gr, ncgfdm
from gnuradio.ncgfdm.blocks.input_health import InputHealth
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.radios import health
from gnuradio.ncgfdm.radios.backlog import Backlog
from gnuradio.ncgfdm.radios.driver_queue import DriverQueue, Queueing

from support import flowgraphs as fg
from support.packets import payloads_in, train
from support.radios import hackrf_air, logged, virtual
from support.signals import noise

LINK = ncgfdm.Link.preset("hackrf")


def send_timed(device):
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 60))
    fg.post(radio.transmitter, *[fg.pdu(bytes(9000), pmt.to_pmt({"tx_time": 0.01}))] * 5)
    radio.transmitter.finish()
    fg.run(top)
    radio.drain()
    fg.wait_until(lambda: radio.stats()["late_bursts"] >= 5)
    return radio.stats()


def test_each_late_burst_counts_once(bench):
    stats = bench.call(send_timed, virtual("uhd", "late=1"))
    assert (stats["late_bursts"], stats["packets_spoiled"], stats["underruns"]) == (5, 5, 0)


def test_a_usrps_underruns_reach_the_user(bench, tmp_path):
    Path("in").write_bytes(bytes(300_000))
    words = "--freq", "915M", "--redundancy", 30
    result = bench.cli("send", "in", "--to", virtual("uhd", "underflow=200000"), *words)
    assert (
        result["underruns"] == result["packets_spoiled"] == len(logged(tmp_path, "underflow")) > 9
    )
    assert 1 <= result["stderr"].count("ran out of samples") <= 3
    assert "underflows occurred" not in result["stderr"]


def stall_amid_a_packet():
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, "hackrf", 915e6, 30))
    emit, built = Emitter.emit, []

    def slow(*arguments):
        built.append(None)
        time.sleep(0.6 * (len(built) == 200))  # the driver's queue lasts 0.25 s
        return emit(*arguments)

    Emitter.emit = slow
    for index in range(400):
        radio.transmitter.send(index.to_bytes(1500, "big"))
    radio.transmitter.finish()
    fg.run(top)
    return radio.stats()


def test_a_hackrfs_underrun_is_inferred_from_the_clock(bench, tmp_path):
    stats = bench.call(stall_amid_a_packet)
    assert stats["underruns"] >= 1
    assert stats["packets_spoiled"] >= 400 - len(payloads_in(LINK, hackrf_air(tmp_path))) > 0
    assert "lower the sample rate" in bench.log


def simulate_a_driver(rng, fault, rate, depth):
    """Yields (taken, seconds, pushes back, played, whether it has run dry) for a queue whose
    crystal is off, that starts late, and whose host is often held up for less than it lasts."""
    depth_seconds, true_rate = depth / rate, rate * (1 + rng.uniform(-1e-4, 1e-4))
    starts_at, begins_at = rng.choice([0, rng.uniform(0, 2)]), rng.uniform(3, 5)
    share, stall_seconds = rng.uniform(0.3, 0.95), depth_seconds + 10 ** rng.uniform(-0.9, 0)
    now = level = written = taken = held_until = 0
    is_dry = False
    while now < 14:
        now += (seconds := rng.uniform(0.02, 0.025))
        is_faulty, room = now > begins_at, depth - level + seconds * true_rate * (now > starts_at)
        if now > max(held_until + 0.2, starts_at + 0.3) and rng.random() < 0.05:
            held_until = now + rng.uniform(0, depth_seconds - 0.06)
        count = room * (now > held_until)
        if fault == "stall" and begins_at < now < begins_at + stall_seconds:
            count = 0
        elif fault in ("bus", "host") and is_faulty:
            count = min(room, share * seconds * true_rate)
        level += count - seconds * true_rate * (now > starts_at and written > 0)
        is_dry, level, written = is_dry or level < 0, min(max(level, 0), depth), written + count
        taken = int(written) // 1024 * 1024
        pushes_back = rng.random() < 0.2 if fault == "host" and is_faulty else True
        yield taken, seconds, pushes_back, written - level, is_dry


@pytest.mark.parametrize("fault", [None, "stall", "bus", "host"])
def test_the_clock_finds_an_underrun_only_if_there_was_one(fault):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rate = 10 ** rng.uniform(5.3, 7.3)
        depth = int(rng.uniform(0.06, 0.3) * rate)
        queue, found = DriverQueue(Queueing(depth if seed % 2 else None), rate), False
        for *step, played, is_dry in simulate_a_driver(rng, fault, rate, depth):
            found |= queue.advance(*step)
            assert is_dry or not found, seed
            assert queue.played <= played, seed
        assert found == bool(fault), seed


@pytest.mark.parametrize("fault", ["bus=0.8", "buffer=20000,stall=1000,after=150000"])
def test_time_that_is_lost_inside_a_drivers_call_fails_the_send(fault, bench):
    Path("in").write_bytes(bytes(30_000))
    words = "--freq", "915M", "--rate", "1M", "--gain", 60, "--redundancy", 0
    result = bench.cli("send", "in", "--to", virtual("soapy", fault), *words, status=1)
    assert result["underruns"] > 0
    assert result["packets_spoiled"] > (result["packets"] / 2 if "bus" in fault else 0)


def test_a_stall_casts_no_doubt_on_what_went_before_it():
    queue, taken = DriverQueue(Queueing(), 1e6), 0
    for count in [30_000, *[20_000] * 9, 15_000, *[20_000] * 99]:  # a queue of 30 ms, with jitter
        queue.advance(taken := taken + count, 0.02, True)
    for _ in range(20):
        queue.advance(taken, 0.02, True)
    assert queue.is_sound
    assert queue.advance(taken + 20_000, 0.02, True)


@pytest.mark.parametrize("share", [1, 0.95, 0.8, 0.3])
def test_a_receivers_backlog_is_a_loss_only_if_it_stays(share):
    """The driver hands over blocks of up to a second, and queues them while there is no room."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rate, backlog, found, given = 10 ** rng.uniform(5, 6), Backlog(), False, 0
        block, speed = 2 ** rng.integers(10, 18), rng.uniform(1.2, 9)
        for step in range(1, 1000):
            has_room = not 100 < step < 200
            ready = int(step * 0.02 * rate * share * (1 - 1e-4)) // block * block - given
            count = min(ready, int(speed * 0.02 * rate)) * has_room
            given, found = given + count, backlog.advance(count, 0.02, rate, has_room) or found
        assert found == (share < 1) or (not found and block > 0.05 * rate), seed


def listen(device, settings, samples, retunes=False):
    source = ncgfdm.radio_source(LINK, device, 915e6, **settings)
    top = fg.connected(source, rx := ncgfdm.receiver(LINK))
    top.start()
    fg.wait_until(lambda: rx.stats()["samples"])
    if retunes:
        fg.wait_until(lambda: source.stats()["overflows"])
        source.set_frequency(916e6)
        source.set_tuning("RX2", **settings)
    fg.wait_until(lambda: rx.stats()["samples"] > samples)
    top.stop()
    fg.wait(top)
    return source.stats(), rx.stats()


@pytest.mark.parametrize("driver", ["soapy", "uhd"])
def test_an_overflow_and_clipping_are_seen_through_a_resampler(driver, bench, rng):
    air = np.clip(noise(rng, 300_000, 0.5).astype(np.complex64).view("f"), -1, 127 / 128)
    air.tofile("air")
    settings = {"device_rate": 10e6, "lo_offset_hz": 1e6 * (driver == "soapy")}
    radio, rx = bench.call(listen, virtual(driver, "overflow=300000"), settings, 2e6)
    assert radio["overflows"] == rx["overflows"] == 1
    assert radio["clipped"] == rx["clipped"] == np.count_nonzero(np.abs(air) >= 0.98)
    assert bench.log.count("lost samples") == 1
    assert "lower the receiver's gain" in bench.log


def test_our_lines_do_not_follow_a_drivers_marks(bench, rng):
    noise(rng, 200_000, 1e-3).astype(np.complex64).tofile("air")
    words = "--from", virtual("soapy", "overflow=100000"), "--freq", "915M", "--samples", "2M"
    assert "sO" in bench.cli("spectrum", *words)["stderr"].splitlines()


def test_a_retune_is_no_overflow(bench):
    np.zeros(200_000, np.complex64).tofile("air")
    radio, _ = bench.call(listen, virtual("uhd", "overflow=100000"), {}, 3e6, True)
    assert radio["overflows"] == 1


def listen_to_a_pluto():
    link = LINK.replace(sample_rate=250e3)  # at which the longest queue lasts 17 s
    source = ncgfdm.radio_source(link, virtual("soapy", "model=Pluto,bus=0.5"), 915e6)
    top, before = fg.connected(source, ncgfdm.receiver(link)), source.stats()["overflows"]
    top.start()
    fg.wait_until(lambda: source.stats()["overflows"])
    top.stop()
    fg.wait(top)
    return before, source.stats()["samples"]


def test_a_loss_that_the_driver_hides_is_unknown_until_the_clock_shows_it(bench):
    before, samples = bench.call(listen_to_a_pluto)
    assert before is None
    assert samples < 2_000_000
    assert "lost samples" in bench.log


def test_a_pluto_whose_usb_is_too_slow_fails_the_send(bench):
    Path("in").write_bytes(bytes(300_000))
    pluto = virtual("soapy", "model=Pluto,bus=0.5")
    result = bench.cli("send", "in", "--to", pluto, "--freq", "915M", "--gain", 60, status=1)
    assert result["underruns"] > 0
    assert result["packets_spoiled"] > result["packets"] / 2


def clipped_in(samples, rng):
    counter = InputHealth(health.Health(clipped=0))
    for piece in np.split(samples, np.sort(rng.integers(0, samples.size, 30))):
        counter.read_samples(piece.astype(np.complex64))
    return counter.health.counts()["clipped"]


@pytest.mark.parametrize("link", [LINK, LINK.for_converter(), ncgfdm.Link.preset("usrp")])
def test_floats_are_not_clipped_at_any_level(link, rng):
    samples = np.tile(train(link, rng, 3, 40)[1], 20)
    peak = np.abs(samples.astype(np.complex64).view("f")).max()
    for level in (0.99, 1, 1.005, *10 ** rng.uniform(-3, 5, 10)):
        assert clipped_in(samples * (level / peak), rng) == 0


@pytest.mark.parametrize("limits", [(-1, 127 / 128), (-128 / 127, 1), (-1, 2047 / 2048)])
def test_every_value_at_a_converters_limit_is_counted(limits, rng):
    parts = np.clip(rng.normal(0, rng.uniform(0.28, 2), 400_000), *limits).astype("f")
    expected = np.count_nonzero(np.isin(parts, np.float32(limits)))
    assert clipped_in(parts.view(np.complex64), rng) == expected > 0


def test_a_time_that_runs_on_is_no_overflow():
    def stamp(position, seconds):
        return fg.tag(position, "rx_time", pmt.make_tuple(pmt.from_uint64(7), pmt.to_pmt(seconds)))

    tags = [fg.tag(0, "rx_rate", pmt.from_double(8e6)), stamp(0, 0.0), stamp(8000, 1e-3)]
    rx = ncgfdm.receiver(LINK)
    fg.run(fg.connected(fg.source(np.zeros(30_000), [*tags, stamp(16_000, 3e-3)]), rx))
    assert (rx.stats()["gaps"], rx.stats()["overflows"]) == (2, 1)


def test_a_fault_that_goes_on_is_told_ever_more_rarely(monkeypatch):
    radio, told = health.Health(underruns=None), []
    for tenth in range(3000):
        monkeypatch.setattr(health, "time", type("", (), {"monotonic": lambda now=tenth: now / 10}))
        radio.add("underruns")
        told += [tenth / 10] * len(radio.news())
    assert told == [0, 2, 6, 14, 30, 62, 122, 182, 242]


def test_a_packet_that_cannot_be_built_is_counted_and_the_rest_go_out(monkeypatch, capfd):
    emit, tx = Emitter.emit, ncgfdm.transmitter(LINK, guard=100, join=True)

    def faulty(emitter, payload, *rest):
        if payload == b"bad":
            raise MemoryError
        return emit(emitter, payload, *rest)

    monkeypatch.setattr(Emitter, "emit", faulty)
    for payload in (b"bad", b"one", b"bad", b"two", b"bad"):
        tx.send(payload)
    tx.finish()
    fg.run(fg.connected(tx, sink := fg.blocks.vector_sink_c()))
    assert payloads_in(LINK, fg.data(sink)) == [b"one", b"two"]
    assert [str(tag.key) for tag in sink.tags()] == ["tx_sob", "tx_eob"]
    assert (tx.stats()["sent"], tx.stats()["dropped"]) == (2, 3)
    assert "MemoryError" in "".join(capfd.readouterr())
