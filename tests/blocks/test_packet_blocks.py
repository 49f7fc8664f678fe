# SPDX-License-Identifier: GPL-3.0-or-later
import resource
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, channels, gr, ncgfdm, pdu

from support import flowgraphs as fg
from support.packets import packets_in, payloads_in, train
from support.processes import free_port
from support.signals import noise

LINK = ncgfdm.Link.preset("hackrf")


def transmitted(block, *messages, most_items=10_000_000):
    sink = blocks.vector_sink_c()
    fg.post(block, *messages)
    block.finish()
    fg.run(fg.connected(block, sink), most_items)
    return fg.data(sink), [
        (tag.offset, pmt.to_python(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()
    ]


def test_pdus_cross_gnu_radios_channel_and_the_flowgraph_ends(rng):
    payloads = [rng.bytes(300) for _ in range(40)]
    tx, rx, cutter = (
        ncgfdm.transmitter(LINK),
        ncgfdm.receiver(LINK),
        pdu.tagged_stream_to_pdu(gr.types.byte_t, "length"),
    )
    top = fg.connected(tx, channels.channel_model(np.sqrt(LINK.noise_variance(20)), 0.005), rx)
    top.connect(
        blocks.vector_source_b(list(b"".join(payloads))),
        blocks.stream_to_tagged_stream(1, 1, 300, "length"),
        cutter,
    )
    top.msg_connect(cutter, "pdus", tx, "pdus")
    received, stats = fg.store(top, rx, "pdus"), fg.store(top, rx, "stats")
    fg.run(top)
    pdus = [pmt.to_python(message) for message in received(40)]
    assert [vector.tobytes() for _, vector in pdus] == payloads
    metadata = pdus[1][0]
    assert metadata["sample_position"] == LINK.burst_length(300) - 3  # the model is 3 samples early
    assert metadata["snr_db"] == pytest.approx(20, abs=1.5)
    assert metadata["evm_db"] == pytest.approx(-20, abs=1.5)
    assert metadata["cfo_hz"] == pytest.approx(40e3, abs=200)
    assert pmt.to_python(stats(None)[-1])["good"] == rx.stats()["detected"] == 40


@pytest.mark.parametrize("most_items", [13, 4096])
def test_neither_end_depends_on_how_the_stream_is_cut(most_items, rng):
    payloads, expected = train(LINK, rng, 3, 100)
    samples, _ = transmitted(
        ncgfdm.transmitter(LINK), *map(fg.pdu, payloads), most_items=most_items
    )
    assert np.array_equal(samples, expected)
    received = []
    fg.run(
        fg.connected(
            fg.source(samples, most_items=most_items),
            ncgfdm.receiver(LINK, on_packet=lambda data, _: received.append(data)),
        )
    )
    assert received == payloads


def test_a_burst_longer_than_the_buffer(rng):
    link, payload = ncgfdm.Link.preset("paper", modulation="bpsk"), rng.bytes(9000)
    assert payloads_in(link, transmitted(ncgfdm.transmitter(link), fg.pdu(payload))[0]) == [payload]


def test_bad_messages_are_logged_and_the_next_goes_out(capfd):
    def timed(value):
        return fg.pdu(b"x", pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), value))

    bad = [
        fg.pdu(b""),
        fg.pdu(bytes(9001)),
        pmt.intern("{hello}"),
        pmt.PMT_NIL,
        pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0])),
    ]
    bad += [
        timed(value)
        for value in (pmt.intern("soon"), pmt.from_double(float("nan")), pmt.from_double(-1))
    ]
    block = ncgfdm.transmitter(LINK)
    samples, _ = transmitted(
        block, *bad, fg.pdu(b"good"), fg.pdu(b"odd metadata", pmt.cons(pmt.PMT_T, pmt.PMT_T))
    )
    assert payloads_in(LINK, samples) == [b"good", b"odd metadata"]
    assert block.stats() == {"sent": 2, "rejected": 8, "dropped": 0, "queued": 0}
    assert "1 to 9000 bytes, not 9001" in "".join(capfd.readouterr())


def test_burst_tags_as_uhd_wants_them():
    times = [
        pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25)),
        pmt.from_double(7.5),
    ]
    messages = [
        fg.pdu(b"x", pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), time)) for time in times
    ]
    samples, tags = transmitted(ncgfdm.transmitter(LINK), *messages, most_items=1000)
    n = samples.size // 2
    assert sorted(tags) == [
        (0, "tx_sob", True),
        (0, "tx_time", (1_700_000_000, 0.25)),
        (n - 1, "tx_eob", True),
        (n, "tx_sob", True),
        (n, "tx_time", (7, 0.5)),
        (2 * n - 1, "tx_eob", True),
    ]
    assert transmitted(ncgfdm.transmitter(LINK, length_tag="length"), fg.pdu(b"x"), fg.pdu(b"y"))[
        1
    ] == [(0, "length", n), (n, "length", n)]


@pytest.mark.parametrize("most_items", [7, 100_000])
@pytest.mark.parametrize("guard", [0, 600])
def test_waiting_packets_share_a_guarded_burst_and_timed_ones_do_not(guard, most_items):
    timed = fg.pdu(b"t", pmt.to_pmt({"tx_time": 2.0}))
    block, n = ncgfdm.transmitter(LINK, guard=guard, join=True), LINK.burst_length(1)
    samples, tags = transmitted(block, fg.pdu(b"a"), fg.pdu(b"b"), timed, most_items=most_items)
    second = 2 * n + 2 * guard
    assert sorted(tags) == [
        (0, "tx_sob", True),
        (second - 1, "tx_eob", True),
        (second, "tx_sob", True),
        (second, "tx_time", (1, pytest.approx(1 - guard / 8e6, abs=1e-12)) if guard else (2, 0)),
        (3 * n + 4 * guard - 1, "tx_eob", True),
    ]
    positions = [packet.sample_position for packet in packets_in(LINK, samples)]
    assert (positions, samples.size) == ([guard, guard + n, second + guard], 3 * n + 4 * guard)


def test_a_lone_burst_does_not_wait_for_another():
    received, tx = [], ncgfdm.transmitter(LINK)
    top = fg.connected(tx, ncgfdm.receiver(LINK, on_packet=lambda data, _: received.append(data)))
    top.start()
    for count in (1, 2):
        tx.send(b"alone")
        fg.wait_until(lambda count=count: len(received) == count)
    assert tx.nitems_written(0) == 2 * LINK.burst_length(5)
    tx.finish()
    fg.wait(top)


def test_continuous_mode_leads_in_idles_and_flushes():
    tx, sink, buffer = ncgfdm.transmitter(LINK, "continuous"), blocks.vector_sink_c(), 131072
    top = fg.connected(tx, blocks.throttle(gr.sizeof_gr_complex, 8e6), sink)
    tx.send(b"first")
    top.start()
    fg.wait_until(lambda: tx.nitems_written(0) > 7 * buffer)
    tx.send(b"second")
    tx.finish()
    fg.wait(top)
    first, second = packets_in(LINK, fg.data(sink))
    assert (first.payload, second.payload, sink.tags()) == (b"first", b"second", [])
    assert 4 * buffer <= first.sample_position < 7 * buffer <= second.sample_position
    assert not fg.data(sink)[-buffer:].any()


def test_settings_change_at_the_next_burst():
    seen, tx = [], ncgfdm.transmitter(LINK)
    top = fg.connected(
        tx,
        ncgfdm.receiver(
            LINK, on_packet=lambda _, meta: seen.append((meta["smoothing"], meta["modulation"]))
        ),
    )
    top.start()
    changes = [
        lambda: tx.set_smoothing(ncgfdm.NContinuous(2)),
        lambda: tx.set_order(5),
        lambda: tx.set_link(LINK.replace(modulation="qpsk", smoothing=None)),
    ]
    for count, change in enumerate(changes, 1):
        change()
        tx.send(bytes(700))
        fg.wait_until(lambda count=count: len(seen) == count)
    tx.finish()
    fg.wait(top)
    assert seen == [("nc", "16qam"), ("nc", "16qam"), ("none", "qpsk")]


def test_a_full_queue_drops_and_counts(capfd):
    block = ncgfdm.transmitter(LINK, queue_bytes=10 * (500 + 128))
    payloads = [bytes([i]) * 500 for i in range(25)]
    assert payloads_in(LINK, transmitted(block, *map(fg.pdu, payloads))[0]) == payloads[:10]
    assert block.stats()["dropped"] == 15
    assert "queue_bytes" in "".join(capfd.readouterr())


def test_send_waits_for_room_and_gives_up_when_the_flowgraph_stops():
    block, results = ncgfdm.transmitter(LINK, queue_bytes=1), []
    assert [block.send(b"a"), block.send(b"b", timeout=0.01)] == [True, False]
    sender = threading.Thread(
        target=lambda: results.extend(block.send(bytes(9000)) for _ in range(50))
    )
    sender.start()
    fg.run(
        fg.connected(
            block,
            blocks.head(gr.sizeof_gr_complex, 200_000),
            blocks.null_sink(gr.sizeof_gr_complex),
        )
    )
    sender.join(fg.TIMEOUT)
    assert (results[0], results[-1]) == (True, False)


def test_a_hundred_thousand_bursts_lose_none_in_flat_memory():
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()

    expected = iter(range(100_001))
    in_order = [0]

    def check(payload, _):
        in_order[0] += int.from_bytes(payload, "big") == next(expected)

    tx = ncgfdm.transmitter(LINK, queue_bytes=1 << 16)
    top = fg.connected(tx, ncgfdm.receiver(LINK, on_packet=check))
    top.start()
    for index in range(100_000):
        assert tx.send(index.to_bytes(4, "big"), fg.TIMEOUT)
        if index == 10_000:
            early = resident()
    tx.finish()
    fg.wait(top)
    assert in_order == [100_000]
    assert resident() - early < 4 << 20


def test_tagged_gaps_restart_the_clock(rng, capfd):
    payloads, samples = train(LINK, rng, 4)
    n, seen = samples.size // 4, []

    def time(seconds):
        return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(0.5))

    tags = [
        fg.tag(0, "rx_time", time(10)),
        fg.tag(0, "rx_rate", pmt.from_double(7.9e6)),
        fg.tag(2 * n, "rx_freq", pmt.from_double(1e9)),
    ]
    tags += [fg.tag(3 * n, "rx_time", time(20)), fg.tag(3 * n, "rx_rate", pmt.intern("junk"))]
    rx = ncgfdm.receiver(
        LINK, on_packet=lambda data, meta: seen.append((data, meta.get("rx_time")))
    )
    fg.run(fg.connected(fg.source(samples, tags), rx))
    assert seen == list(
        zip(payloads, [(10, 0.5), (10, 0.5 + n / 8e6), None, (20, 0.5)], strict=True)
    )
    assert rx.stats()["gaps"] == 2
    assert "7.9 MS/s, but the link is set to 8 MS/s" in "".join(capfd.readouterr())


def test_bad_samples_and_a_failing_callback_do_not_stop_it(rng):
    _, samples = train(LINK, rng, 3)
    rx = ncgfdm.receiver(LINK, on_packet=lambda *_: 1 / 0)
    fg.run(fg.connected(fg.source(np.concatenate([np.full(99, np.nan), samples])), rx))
    assert (rx.stats()["good"], rx.stats()["non_finite"]) == (3, 99)


def test_statistics_over_zeromq(rng):
    port, (_, samples) = free_port(), train(LINK, rng, 2)
    rx, publisher = ncgfdm.receiver(LINK), ncgfdm.stats_publisher(port)
    assert publisher._socket.last_endpoint == f"tcp://127.0.0.1:{port}".encode()
    top = fg.connected(
        blocks.vector_source_c(samples + noise(rng, samples.size, 1e-4), True),
        blocks.throttle(8, 1e6),
        rx,
    )
    top.msg_connect(rx, "stats", publisher, "stats")
    publisher._post(pmt.intern("stats"), pmt.intern("not a dictionary"))
    with zmq.Context.instance().socket(zmq.SUB) as reader:
        reader.rcvtimeo, reader.subscribe = 1000 * fg.TIMEOUT, b""
        reader.connect(f"tcp://127.0.0.1:{port}")
        top.start()
        stats = [reader.recv_json() for _ in range(3)][-1]
    top.stop()
    fg.wait(top)
    assert stats["good"] >= 1
    assert stats["snr_db"] == pytest.approx(31, abs=1.5)
