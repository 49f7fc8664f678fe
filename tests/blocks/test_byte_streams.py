# SPDX-License-Identifier: GPL-3.0-or-later

import itertools
import socket
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks.stream_sender import StreamSender
from gnuradio.ncgfdm.io.adapters import FunctionSink, IteratorSource
from gnuradio.ncgfdm.transport.streams import StreamFollower

from support import flowgraphs as fg
from support.packets import packets_in, restarted_stream
from support.processes import free_port

LINK = ncgfdm.Link.preset("hackrf", code="ldpc")


def bytes_source(data, tags=()):
    return blocks.vector_source_b(list(data), tags=list(tags))


@pytest.mark.parametrize("size", [1, 1500, 3_000_001])
def test_a_file_comes_out_whole_and_the_flowgraph_ends(size, rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(size))
    tx, rx = ncgfdm.stream_transmitter(LINK), ncgfdm.stream_receiver(LINK)
    sink = blocks.file_sink(1, str(tmp_path / "out"))
    source = blocks.file_source(1, str(tmp_path / "in"))
    fg.run(fg.connected(source, tx, ncgfdm.channel(LINK, snr_db=20), rx, sink))
    sink.close()
    assert (tmp_path / "out").read_bytes() == data
    assert tx.stats()["sent"] == rx.stats()["good"] >= -(-size // 1500)
    assert tx.stats()["dropped"] == 0


def test_a_slow_reader_holds_back_the_source():
    source, sink = blocks.null_source(1), blocks.null_sink(1)
    tx, rx = ncgfdm.stream_transmitter(LINK), ncgfdm.stream_receiver(LINK)
    top = fg.connected(source, tx, rx, blocks.throttle(1, 2e5), sink)
    top.start()
    fg.wait_until(lambda: sink.nitems_read(0) > 2e5)
    ahead = source.nitems_written(0) - sink.nitems_read(0)
    top.stop()
    fg.wait(top)
    assert ahead < 1 << 20
    assert tx.stats()["dropped"] == 0


@pytest.mark.parametrize("tag", [None, "size"])
def test_a_lock_in_mid_stream_loses_no_byte(tag, rng):
    tx, rx = ncgfdm.stream_transmitter(LINK, input_tag=tag), ncgfdm.stream_receiver(LINK)
    sink, data = blocks.vector_sink_b(), rng.bytes(600_000)
    tags = [fg.tag(at, "size", pmt.from_long(6000)) for at in range(0, len(data), 6000)]
    top = fg.connected(bytes_source(data, tags), tx, blocks.throttle(8, 8e6), rx, sink)
    top.start()
    fg.wait_until(lambda: sink.nitems_read(0) > 100_000)
    top.lock()
    top.unlock()
    fg.wait(top)
    assert bytes(sink.data()) == data


@pytest.mark.parametrize("seed", range(12))
def test_a_lock_or_a_stop_leaves_the_stream_whole_or_says_that_it_is_not(seed):
    rng = np.random.default_rng(seed)
    data, sink = rng.bytes(600_000), blocks.vector_sink_b()
    stops, in_front, slow_reader = seed % 2, seed % 4 // 2, seed // 4 == 2
    tx = ncgfdm.stream_transmitter(LINK, numbered=True)
    rx = ncgfdm.stream_receiver(LINK, numbered=True)
    pace = [rx, blocks.throttle(1, 1e6)] if slow_reader else [blocks.throttle(8, 16e6), rx]
    top = fg.connected(bytes_source(data), *[blocks.copy(1)] * in_front, tx, *pace, sink)
    top.start()
    fg.wait_until(lambda: sink.nitems_read(0) > rng.integers(1000, 50_000))
    for step in (top.stop, top.wait, top.start) if stops else (top.lock, top.unlock):
        step()
    fg.wait(top)
    got, stats = bytes(sink.data()), rx.stats()
    assert (stats["ended"], got[-1000:]) == (True, data[-1000:])
    assert stats["complete"] == (got == data)
    assert got == data or stops or tx.stats()["holes"] == stats["packets_missing"] == in_front == 1


def test_tagged_packets_keep_their_bounds_and_bad_tags_are_counted(rng):
    sizes = [1, 9000, 77, 9001, 300]
    starts, data = np.cumsum([0, *sizes]).tolist(), rng.bytes(sum(sizes))
    tags = [
        fg.tag(at, "size", pmt.from_long(size)) for at, size in zip(starts, sizes, strict=False)
    ]
    tx = ncgfdm.stream_transmitter(LINK, input_tag="size")
    sink = blocks.vector_sink_b()
    fg.run(fg.connected(bytes_source(data, tags), tx, ncgfdm.stream_receiver(LINK, "length"), sink))
    assert bytes(sink.data()) == data[: starts[3]] + data[starts[4] :]
    found = [(tag.offset, str(tag.key), pmt.to_long(tag.value)) for tag in sink.tags()]
    assert found == [
        (0, "length", 1),
        (1, "length", 9000),
        (9001, "length", 77),
        (9078, "length", 300),
    ]
    assert tx.stats()["rejected"] == 1


def test_a_tagged_packet_that_the_end_cuts_short_is_counted():
    tx = ncgfdm.stream_transmitter(LINK, input_tag="size")
    source = bytes_source(bytes(50), [fg.tag(0, "size", pmt.from_long(100))])
    fg.run(fg.connected(source, tx, blocks.null_sink(gr.sizeof_gr_complex)))
    assert tx.stats()["rejected"] == 1


def test_a_reader_that_has_had_enough_ends_the_flowgraph():
    sink = blocks.vector_sink_b()
    ends = ncgfdm.stream_transmitter(LINK), ncgfdm.stream_receiver(LINK)
    fg.run(fg.connected(blocks.null_source(1), *ends, blocks.head(1, 5000), sink))
    assert bytes(sink.data()) == bytes(5000)


def test_max_delay_bounds_the_queue_in_air_time():
    tx = ncgfdm.transmitter(LINK, max_delay=0.05)
    top = fg.connected(tx, blocks.throttle(8, 1e5), blocks.null_sink(8))
    top.start()
    fg.post(tx, *[fg.pdu(bytes(1500))] * 200)
    fg.wait_until(lambda: sum(tx.stats().values()) == 200)
    stats, delay = tx.stats(), tx.delay()
    top.stop()
    fg.wait(top)
    assert delay == pytest.approx(stats["queued"] * LINK.burst_length(1500) / 8e6, rel=0.01)
    assert 0 < delay <= 0.05
    assert stats["dropped"] > 100


def test_a_pdu_can_name_its_own_mode():
    tx, sink = ncgfdm.transmitter(LINK), blocks.vector_sink_c()
    for mode in ("qpsk convolutional 3/4", "9qam ldpc 1/2"):
        fg.post(tx, fg.pdu(b"x", pmt.to_pmt({"tx_mode": mode})))
    fg.post(tx, fg.pdu(b"y"))
    tx.finish()
    fg.run(fg.connected(tx, sink))
    found = [(p.modulation, p.code, p.code_rate) for p in packets_in(LINK, fg.data(sink))]
    assert found == [("qpsk", "convolutional", "3/4"), ("16qam", "ldpc", "1/2")]
    assert tx.stats()["rejected"] == 1


def test_a_short_stream_takes_over_from_a_sender_that_died(monkeypatch):
    monkeypatch.setattr("gnuradio.ncgfdm.transport.streams._PATIENCE_SECONDS", 0.3)
    pieces = itertools.chain([restarted_stream(LINK)], itertools.repeat(np.zeros(0, np.complex64)))
    rx, sink = ncgfdm.stream_receiver(LINK, numbered=True), blocks.vector_sink_b()
    top = fg.connected(IteratorSource(pieces), rx, sink)
    top.start()
    try:
        fg.wait_until(lambda: bytes(sink.data()) == b"oldnew")
    finally:
        top.stop()
        fg.wait(top)
    assert (rx.stats()["ended"], rx.stats()["complete"]) == (True, False)


@pytest.mark.parametrize("kind", ["long", "stopped"])
def test_both_ends_count_what_a_sender_drops(kind, tmp_path):
    (path := tmp_path / "in").write_bytes(bytes(1_500_000))
    port, air, is_free = free_port(), [], threading.Event()
    tx = StreamSender(LINK, f"udp:127.0.0.1:{port}" if kind == "long" else str(path), 1500)
    sink = FunctionSink(lambda samples: is_free.wait() and air.append(samples), may_stall=True)
    (top := fg.connected(tx, sink)).start()
    if kind == "long":
        with socket.socket(type=socket.SOCK_DGRAM) as end:
            for size in (1500, 8992, 1500):
                end.sendto(bytes(size), ("127.0.0.1", port))
    fg.wait_until(lambda: tx.bytes == (3000 if kind == "long" else 1_500_000))
    tx.wind_up(fg.TIMEOUT if kind == "long" else 0)
    fg.wait_until(lambda: tx.report()["packets_dropped"])
    is_free.set()
    fg.wait(top)
    follower, sent = StreamFollower(), tx.report()
    for packet in packets_in(LINK, np.pad(np.concatenate(air), 50_000)):
        follower.take(packet.payload)
    assert (1500 * follower.received, follower.lost) == (sent["bytes"], sent["packets_dropped"])
    assert follower.received + follower.lost == (3 if kind == "long" else 1000)
    assert sent["problem"]
