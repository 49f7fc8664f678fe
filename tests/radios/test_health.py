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


@pytest.mark.parametrize("seed", range(30))
def test_the_clock_finds_an_underrun_only_if_there_was_one(seed):
    """Against a queue that is simulated, with a crystal that is off and a stall of any length."""
    rng = np.random.default_rng(seed)
    rate, depth_seconds, tick = rng.uniform(2e5, 2e7), rng.uniform(0.03, 0.3), 0.02
    depth, true_rate = int(depth_seconds * rate), rate * (1 + rng.uniform(-1e-4, 1e-4))
    queueing = Queueing(depth if seed % 2 else None, 0, 0.05)
    stall = (
        rng.uniform(0, depth_seconds - tick) if seed % 3 else depth_seconds + rng.uniform(0.1, 1)
    )
    queue, level, taken, found = DriverQueue(queueing, rate), 0, 0, False
    for step in range(5000):
        flows = not 90 <= step * tick < 90 + stall
        level = max(level - tick * true_rate, 0)
        count = int(depth - level) * flows
        level, taken = level + count, taken + count
        found |= queue.advance(taken, tick, flows)
        assert queue.played <= taken - level + 0.002 * rate
    assert found == (stall > depth_seconds)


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


def test_a_retune_is_no_overflow(bench):
    np.zeros(200_000, np.complex64).tofile("air")
    radio, _ = bench.call(listen, virtual("uhd", "overflow=100000"), {}, 3e6, True)
    assert radio["overflows"] == 1


def listen_to_a_pluto():
    source = ncgfdm.radio_source(LINK, virtual("soapy", "model=Pluto,hides=1"), 915e6)
    top, before = fg.connected(source, ncgfdm.receiver(LINK)), source.stats()["overflows"]
    top.start()
    fg.wait_until(lambda: source.stats()["overflows"])
    top.stop()
    fg.wait(top)
    return before


def test_a_loss_that_the_driver_hides_is_unknown_until_the_clock_shows_it(bench):
    assert bench.call(listen_to_a_pluto) is None
    assert "lost samples" in bench.log


def test_a_pluto_whose_usb_is_too_slow_fails_the_send(bench):
    Path("in").write_bytes(bytes(300_000))
    pluto = virtual("soapy", "model=Pluto,hides=1")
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
