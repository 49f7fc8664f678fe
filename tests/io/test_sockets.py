# SPDX-License-Identifier: GPL-3.0-or-later
"""ZeroMQ ends, against GNU Radio's own blocks and libzmq."""

import contextlib
import gc
import json
import math
import socket
import struct
import threading
import warnings

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, ncgfdm, zeromq
from gnuradio.ncgfdm.io import socket_sink, zmtp
from gnuradio.ncgfdm.io.sockets import zmq_sink, zmq_source

from support.flowgraphs import TIMEOUT, connected, data, run, source, tag, wait, wait_until
from support.processes import free_port

PUSH_OPENING = b"\xff" + bytes(8) + b"\x7f\x03\x01NULL" + bytes(48)
PUSH_OPENING += b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH"


@pytest.fixture
def short_messages(monkeypatch):
    """So that few samples fill a receiver's queue, and still fit in the kernel's."""
    monkeypatch.setattr(socket_sink, "_MESSAGE_SAMPLES", 200)


@pytest.fixture(params=["tcp", "ipc"])
def address(request, tmp_path):
    return f"tcp://127.0.0.1:{free_port()}" if request.param == "tcp" else f"ipc://{tmp_path}/a"


@pytest.fixture
def tcp():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def told():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: " ".join(str(w.message) for w in caught if w.category is UserWarning)


@contextlib.contextmanager
def running(*chain):
    top = connected(*chain)
    top.start()
    try:
        yield top
    finally:
        top.stop()
        wait(top)
        top.disconnect_all()


@contextlib.contextmanager
def peer(kind, **options):
    with zmq.Context() as context, context.socket(kind) as opened:
        opened.linger, opened.rcvtimeo, opened.sndtimeo = 0, 1000 * TIMEOUT, 1000 * TIMEOUT
        for name, value in options.items():
            setattr(opened, name, value)
        yield opened


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64)


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


def after(seconds):
    expired = threading.Event()
    timer = threading.Timer(seconds, expired.set)
    timer.daemon = True
    timer.start()
    return expired.is_set


def every_kind_of_tag(count, rng):
    values = [True, None, "text", 7, 1 << 40, 0.5, 1j, (1, "a"), [1.0, 2], {"a": {"b": 1}}]
    values += [np.arange(3).astype(kind) for kind in ("u1", "f4", "f8", "c8")]
    others = [*map(pmt.to_pmt, values), pmt.from_uint64(5), pmt.init_s16vector(2, [1, 2])]
    return [tag(int(rng.integers(count)), "other", value) for value in others]


@pytest.mark.parametrize("pass_tags", [False, True])
@pytest.mark.parametrize("kind", ["push", "rep"])
def test_every_sample_of_a_sender_that_starts_later(kind, pass_tags, address, rng, told):
    samples, sink = noise(rng, 150_000), blocks.vector_sink_c()
    place = int(rng.integers(samples.size))
    stamp = tag(place, "rx_time", pmt.make_tuple(pmt.from_uint64(12), pmt.from_double(0.25)))
    tags = sorted([stamp, *every_kind_of_tag(samples.size, rng)], key=lambda t: t.offset)
    with running(zmq_source(address), sink):
        sender = getattr(zeromq, f"{kind}_sink")(8, 1, address, 10, pass_tags)
        with running(source(samples, tags), sender):
            wait_until(lambda: sink.nitems_read(0) >= samples.size)
    assert np.array_equal(data(sink), samples)
    assert tags_of(sink, "rx_time") == [(place, (12, 0.25))] * pass_tags
    assert not told()


@pytest.mark.parametrize(("pass_tags", "key"), [(0, ""), (1, ""), (0, "8 letter"), (1, "iq")])
def test_a_publisher_is_joined_in_mid_stream(pass_tags, key, tcp, told):
    ramp, sink = np.arange(5000).astype(np.complex64), blocks.vector_sink_c()
    sender = zeromq.pub_sink(8, 1, tcp, 10, bool(pass_tags), -1, key)
    chain = blocks.vector_source_c(ramp, True), blocks.throttle(8, 1e6), sender
    with running(*chain), running(zmq_source(tcp), sink):
        wait_until(lambda: sink.nitems_read(0) > 30_000)
    assert set(np.diff(data(sink).real)) == {1, -4999}
    assert not told()


def test_a_sender_may_come_back_as_another_kind(tcp, rng):
    parts, sink = noise(rng, 3000).reshape(3, -1), blocks.vector_sink_c()
    with running(zmq_source(tcp), sink):
        for index, kind in enumerate([zeromq.rep_sink, zeromq.push_sink, zeromq.rep_sink]):
            with running(source(parts[index]), kind(8, 1, tcp, 10, index == 1)) as top:
                wait_until(lambda index=index: sink.nitems_read(0) == 1000 * (index + 1))
            del top
            gc.collect(0)
    assert np.array_equal(data(sink), parts.ravel())
    assert tags_of(sink, "rx_time") == [(2000, None)]  # only a sender of tags had a time


@pytest.mark.parametrize("kind", [zmq.PUSH, zmq.REP, zmq.XPUB])
def test_a_sender_that_connects(kind, address, rng):
    samples, sink = noise(rng, 40_000), blocks.vector_sink_c()
    with running(zmq_source(f"{address},bind"), sink), peer(kind, heartbeat_ivl=5) as sender:
        sender.connect(address)
        if kind == zmq.XPUB:
            assert sender.recv() == b"\x01"
        for part in np.split(samples, sorted([5, *rng.integers(samples.size, size=20)])):
            if kind == zmq.REP:
                sender.recv()
            sender.send(part.tobytes())
        wait_until(lambda: sink.nitems_read(0) >= samples.size)
    assert np.array_equal(data(sink), samples)


@pytest.mark.parametrize(("option", "wanted"), [("", 0), (",key=right", 1)])
def test_the_streams_of_two_keys_are_not_mixed(option, wanted, tcp, rng, told):
    streams, sink = noise(rng, 600).reshape(3, 2, -1), blocks.vector_sink_c()
    with running(zmq_source(tcp + option), sink), peer(zmq.XPUB) as sender:
        sender.bind(tcp)
        sender.recv()
        for pair in streams:
            for key, part in zip((b"left", b"right"), pair, strict=True):
                sender.send_multipart([key, part.tobytes()])
        wait_until(lambda: sink.nitems_read(0) >= 300)
    assert np.array_equal(data(sink), streams[:, wanted].ravel())
    assert ("several keys" in told()) == (not option)


def test_dropped_messages_are_counted_and_tagged(tcp, rng, told):
    block, sink = zmq_source(tcp), blocks.vector_sink_c()
    lookalike = b"\xf0\x5f\x01" + rng.bytes(77)
    with running(block, sink), peer(zmq.PUSH) as sender:
        sender.bind(tcp)
        for offset in (500, 600, 950):
            sender.send(struct.pack("<HBQQ", 0x5FF0, 1, offset, 0) + bytes(800))
        sender.send(lookalike)
        wait_until(lambda: sink.nitems_read(0) == 310)
    assert (block.samples_lost, tags_of(sink, "rx_time")) == (250, [(200, None)])
    assert "drops samples" in told()


@pytest.mark.parametrize(
    ("option", "kind", "options", "text"),
    [
        (",push", zmq.PUB, {}, "'PUB' socket, which our PULL"),
        ("", zmq.PULL, {}, "'PULL' socket, and samples come from"),
        ("", zmq.PUSH, {"plain_server": True}, "password"),
    ],
)
def test_a_wrong_peer_is_named(option, kind, options, text, tcp, told):
    with running(zmq_source(tcp + option), blocks.null_sink(8)), peer(kind, **options) as sender:
        sender.bind(tcp)
        wait_until(told)
    assert text in told()
    assert tcp in told()


def test_a_server_that_is_not_zeromq_is_named(told):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(TIMEOUT)
        block = zmq_source(str(server.getsockname()[1]))
        with running(block, blocks.null_sink(8)), server.accept()[0] as client:
            client.sendall(b"RTL0" + bytes(8))
            wait_until(told)
    assert "does not speak ZeroMQ" in told()


def test_gnu_radios_pull_source_gets_every_sample_before_the_drain_ends(address, rng):
    samples, block, sink = noise(rng, 300_000), zmq_sink(address), blocks.vector_sink_c()
    top = connected(source(samples), block)
    top.start()
    wait_until(lambda: block.is_waiting)
    with running(zeromq.pull_source(8, 1, address, 10, False, 1), sink):
        wait(top)
        assert block.drain(after(TIMEOUT))
        wait_until(lambda: sink.nitems_read(0) >= samples.size)
    assert np.array_equal(data(sink), samples)


def test_a_slow_receiver_gets_the_tail(address, rng, short_messages):
    samples, block, drained = noise(rng, 8000), zmq_sink(address), []
    with peer(zmq.PULL, rcvhwm=1) as receiver:
        receiver.connect(address)
        run(connected(source(samples), block))
        thread = threading.Thread(target=lambda: drained.append(block.drain(after(TIMEOUT))))
        thread.start()
        thread.join(0.1)
        received = b""
        while len(received) < samples.nbytes:
            received += receiver.recv()
    thread.join()
    assert (received, drained) == (samples.tobytes(), [True])


def test_with_no_receiver_it_stops_and_says_so(address):
    with running(source(np.ones(10)), block := zmq_sink(address)):
        wait_until(lambda: block.is_waiting)
    assert not block.drain(lambda: False)
    assert block.problem == f"no receiver connected to {address}"


@pytest.mark.parametrize("leaves", [False, True])
def test_a_receiver_that_stalls_or_leaves_is_no_success(leaves, address, short_messages):
    block = zmq_sink(address)
    with peer(zmq.PULL, rcvhwm=1) as receiver:
        receiver.connect(address)
        run(connected(source(np.ones(8000)), block))
        assert receiver.poll(1000 * TIMEOUT)
        if not leaves:
            assert not block.drain(after(0.1))
    assert not block.drain(after(TIMEOUT)) if leaves else "has not taken" in block.problem
    assert ("left before" in block.problem) == leaves


def test_a_receiver_is_answered_while_there_is_nothing_to_send(address):
    """Or one that has heartbeats would take a quiet stream for a dead one."""
    link = ncgfdm.Link.recommended("hackrf")
    with (
        running(ncgfdm.transmitter(link), zmq_sink(address)),
        peer(zmq.PULL) as receiver,
        receiver.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as events,
    ):
        receiver.connect(address)
        assert events.poll(1000 * TIMEOUT)
        receiver.disable_monitor()


def test_a_receiver_that_left_before_the_first_sample_was_not_served(tcp):
    tx, block = ncgfdm.transmitter(ncgfdm.Link.recommended("hackrf")), zmq_sink(tcp)
    with running(tx, block):
        with peer(zmq.PULL) as receiver:
            receiver.connect(tcp)
            wait_until(lambda: "has not taken" in str(block.problem))
        wait_until(lambda: not block.problem)
        tx.send(b"late")
        wait_until(lambda: block.is_waiting)
    assert block.problem == f"no receiver connected to {tcp}"


@pytest.mark.parametrize("seed", range(4))
def test_any_frames_give_their_messages_or_a_peer_error(seed, monkeypatch):
    """The frames are laid out here, by RFC 23."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(zmtp, "_READ_BYTES", [1, 7, 300, 1 << 16][seed])
    for is_damaged in [False, *[True] * 30]:
        sizes = [rng.choice([0, 1, 255, 256, 3000], rng.integers(1, 4)) for _ in range(6)]
        sent, wire = [[rng.bytes(int(size)) for size in parts] for parts in sizes], b""
        for parts in sent:
            for number, part in enumerate(parts, 1):
                is_long = len(part) > 255 or rng.random() < 0.3
                flags = (number < len(parts)) + 2 * is_long
                wire += bytes([flags]) + len(part).to_bytes(8 if is_long else 1, "big") + part
            wire += b"\x04\x09\x04PING\0\0hi"
        wire = bytearray(PUSH_OPENING + wire)
        if is_damaged:
            wire[rng.integers(len(PUSH_OPENING) + 12)] = rng.integers(256)
        (ours, theirs), got = socket.socketpair(), []
        with ours, theirs, contextlib.suppress(*[zmtp.PeerError] * is_damaged):
            connection = zmtp.Connection(ours, None)
            theirs.sendall(wire)
            theirs.shutdown(socket.SHUT_WR)
            with pytest.raises(EOFError):  # noqa: PT012
                while True:
                    got += [list(map(bytes, frames)) for frames in connection.receive()]
            if not is_damaged:
                assert (got, connection.is_inside_message) == (sent, False)
                assert theirs.recv(999).endswith(b"\x04\x07\x04PONGhi" * 6)


def test_a_subscriber_is_told_from_a_receiver(tcp, told):
    with running(source(np.ones(10)), block := zmq_sink(tcp)), peer(zmq.SUB) as receiver:
        receiver.connect(tcp)
        wait_until(told)
    assert "'SUB' socket" in told()
    assert not block.drain(lambda: False)


def test_a_second_receiver_takes_nothing_from_the_first(tcp, rng, told):
    samples, block = noise(rng, 100_000), zmq_sink(tcp)
    with peer(zmq.PULL) as one, peer(zmq.PULL) as other:
        for receiver in (one, other):
            receiver.connect(tcp)
        run(connected(source(samples, most_items=1000), block))
        assert block.drain(after(TIMEOUT))
        wait_until(lambda: one.poll(0) or other.poll(0))
        first, received = one if one.poll(0) else other, b""
        while len(received) < samples.nbytes:
            received += first.recv()
    assert received == samples.tobytes()


def test_a_second_receiver_takes_over_from_one_that_has_stalled(tmp_path, told, monkeypatch):
    monkeypatch.setattr(socket_sink, "_PATIENCE_SECONDS", 0.05)
    block = zmq_sink(address := f"ipc://{tmp_path}/a")
    with running(blocks.null_source(8), block), peer(zmq.PULL, rcvhwm=1) as stalled:
        stalled.connect(address)
        assert stalled.poll(1000 * TIMEOUT)
        with peer(zmq.PULL, rcvhwm=1) as other:
            other.connect(address)
            assert other.recv()
            assert "left before" in block.problem
    assert "a second receiver" in told()


def test_a_sender_that_breaks_off_in_a_message_is_told_of(told):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(TIMEOUT)
        block = zmq_source(str(server.getsockname()[1]))
        with running(block, blocks.null_sink(8)), server.accept()[0] as client:
            client.sendall(PUSH_OPENING + b"\0\x10" + bytes(8))
            client.shutdown(socket.SHUT_WR)
            wait_until(told)
    assert "left in the middle of a message" in told()


def test_an_address_that_cannot_be_used_is_named(tcp, tmp_path):
    (tmp_path / "mine").write_text("kept")
    held = zmq_sink(tcp)
    for opener, address in [
        (zmq_sink, tcp),
        (zmq_source, f"{tcp},bind"),
        (zmq_sink, f"ipc://{tmp_path}/mine"),
        (ncgfdm.stats_publisher, f"ipc://{tmp_path}/mine"),
        (zmq_sink, f"ipc://{tmp_path}/no/folder"),
        (zmq_sink, "5555,pub"),
        (zmq_source, "5555,push,key=a"),
        (zmq_source, "5555,puhs"),
    ]:
        with pytest.raises(ValueError, match=address.removesuffix(",bind")):
            opener(address)
    assert (tmp_path / "mine").read_text() == "kept"
    assert held.drain(lambda: False)


def test_an_interfaces_name_stands_for_its_address():
    name, port = socket.if_indextoname(1), free_port()  # loopback
    with peer(zmq.PULL) as receiver:
        receiver.connect(f"tcp://127.0.0.1:{port}")
        run(connected(source([1j]), zmq_sink(f"tcp://{name}:{port}")))
        assert receiver.recv() == np.complex64(1j).tobytes()


def test_statistics_are_strict_json(tcp):
    values = {"a": math.nan, "b": -math.inf, "c": [1.5, math.inf]}
    strobe, publisher = blocks.message_strobe(pmt.to_pmt(values), 5), ncgfdm.stats_publisher(tcp)
    top = gr.top_block()
    top.msg_connect(strobe, "strobe", publisher, "stats")
    with peer(zmq.SUB, subscribe=b"") as reader:
        reader.connect(tcp)
        top.start()
        try:
            assert json.loads(reader.recv()) == {"a": None, "b": None, "c": [1.5, None]}
        finally:
            top.stop()
            wait(top)
