# SPDX-License-Identifier: GPL-3.0-or-later
"""Corners of the blocks that an ordinary run does not reach."""

import math

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks.packet_queue import PacketQueue, Queued
from gnuradio.ncgfdm.channel.model import Channel
from gnuradio.ncgfdm.link import header
from scipy import signal

from support import flowgraphs as fg
from support.packets import packets_in, train
from support.processes import free_port
from support.signals import noise

LINK = ncgfdm.Link.preset("hackrf")


@pytest.mark.parametrize("rate", [8e6, 10e6, 20e6])
def test_a_timed_burst_has_its_preamble_at_that_time_at_any_rate(rate, rng):
    tx, sink = ncgfdm.transmitter(LINK, device_rate=rate, guard=300), blocks.vector_sink_c()
    metadata = pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), pmt.from_double(5.25))
    fg.post(tx, fg.pdu(payload := rng.bytes(100), metadata))
    top = fg.connected(tx, sink)
    top.start()
    fg.wait_until(lambda: len(sink.tags()) == 3)
    tx.finish()
    fg.wait(top)
    (time,) = (tag for tag in sink.tags() if pmt.to_python(tag.key) == "tx_time")
    samples = np.pad(fg.data(sink), (0, -len(sink.data()) % 20))
    (packet,) = packets_in(LINK, signal.resample(samples, round(samples.size * 8e6 / rate)))
    assert (packet.payload, time.offset) == (payload, 0)
    start = sum(pmt.to_python(time.value)) + packet.sample_position / 8e6
    assert start == pytest.approx(5.25, abs=1 / 8e6)


def test_packets_that_are_put_back_go_first_and_in_their_order():
    queue, packets = PacketQueue(1 << 20), [Queued(bytes([n]), None, None, 0) for n in range(5)]
    for packet in packets:
        queue.put(packet, 0)
    queue.put_back([queue.get() for _ in range(3)])
    assert list(iter(queue.get, None)) == packets


def test_a_measure_that_is_unknown_is_published_as_null_since_json_has_no_nan():
    publisher = ncgfdm.stats_publisher(port := free_port())
    stats = pmt.to_pmt({"good": 0, "snr_db": math.nan})
    top = gr.top_block()
    top.msg_connect(blocks.message_strobe(stats, 10), "strobe", publisher, "stats")
    with zmq.Context.instance().socket(zmq.SUB) as reader:
        reader.rcvtimeo, reader.subscribe = 1000 * fg.TIMEOUT, b""
        reader.connect(f"tcp://127.0.0.1:{port}")
        top.start()
        heard = reader.recv_json()
    top.stop()
    fg.wait(top)
    assert heard == {"good": 0, "snr_db": None}


def test_an_error_inside_work_costs_only_the_input_that_caused_it(rng, monkeypatch, capfd):
    process, refused = Channel.process, []

    def fragile(channel, samples):
        if np.any(np.equal(samples, 7)):
            refused.append(np.size(samples))
            raise ArithmeticError("a seven")
        return process(channel, samples)

    monkeypatch.setattr(Channel, "process", fragile)
    samples = noise(rng, 5000)
    samples[2500] = 7
    assert fg.through(samples, ncgfdm.channel(LINK), most_items=100).size == 5000 - sum(refused)
    assert len(refused) == 1
    assert "a seven" in "".join(capfd.readouterr())


def test_a_frame_of_a_later_release_is_named_in_the_log(rng, monkeypatch, capfd):
    with monkeypatch.context() as patch:
        patch.setattr(header, "FORMAT_VERSION", 2)
        samples = train(LINK, rng, 1)[1]
    rx = ncgfdm.receiver(LINK)
    fg.run(fg.connected(fg.source(samples), rx))
    assert (rx.stats()["good"], rx.stats()["bad_header"]) == (0, 1)
    assert "format version 2, unknown to this release" in "".join(capfd.readouterr())


def test_tunnels_with_no_interface_carry_pdus_and_outlive_bad_messages(rng):
    top, ends = gr.top_block(), [ncgfdm.tunnel(LINK, simulated=True) for _ in range(2)]
    for near, far in (ends, ends[::-1]):
        top.msg_connect(near, "pdus", far, "pdus")
    top.msg_connect(ends[1], "ip", heard := blocks.message_debug(), "store")
    for port in ("ip", "pdus"):
        ends[0]._post(pmt.intern(port), pmt.PMT_T)
    packet = rng.bytes(300)

    def has_crossed():  # a packet that waits for the far end's answer may be dropped, as IP may
        ends[0]._post(pmt.intern("ip"), fg.pdu(packet))
        return heard.num_messages()

    top.start()
    try:
        fg.wait_until(has_crossed)
    finally:
        top.stop()
    fg.wait(top)
    assert bytes(pmt.u8vector_elements(pmt.cdr(heard.get_message(0)))) == packet
