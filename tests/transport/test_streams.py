# SPDX-License-Identifier: GPL-3.0-or-later
"""Which stream a receiver follows, among random senders, losses and cuts."""

import os
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.ncgfdm.transport import stream_sources
from gnuradio.ncgfdm.transport.stream_delivery import StreamDelivery
from gnuradio.ncgfdm.transport.streams import StreamFollower, StreamNumbering


def stream(name, pieces, ending="end"):
    """Typed from docs/frame-format.md."""

    def packet(kind, number, piece=b""):
        return b"NS" + struct.pack(">BHI", kind, name, number) + piece

    count = len(pieces)
    marks = {"end": [packet(1, count)], "cut": [packet(2, count), packet(1, count + 1)], None: []}
    return [packet(1, n, piece) for n, piece in enumerate(pieces)] + marks[ending] * 3


class Listener:
    def __init__(self, takes_next=True):
        self.now, self.output = 0.0, []
        self.follower = StreamFollower(takes_next, lambda: self.now)

    def hear(self, packets, seconds_each=0.001):
        for packet in packets:
            self.now += seconds_each
            self.output += self.follower.take(packet)
        return self.follower.report()


def pieces_of(rng, least=1):
    return [rng.bytes(rng.integers(1, 9)) for _ in range(rng.integers(least, 30))]


@pytest.mark.parametrize("ending", ["end", "cut"])
def test_the_sender_writes_the_documented_format(ending, rng):
    numbering, pieces, packets = StreamNumbering(), pieces_of(rng), []
    for piece in pieces:
        packets.append(numbering.packet(piece))
        numbering.advance()
    packets += numbering.ending(ending == "end")
    assert packets == stream(int.from_bytes(packets[0][3:5], "big"), pieces, ending)


@pytest.mark.parametrize("seed", range(4))
def test_streams_that_overlap_are_never_mixed_and_the_counts_are_true(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        ours, ending = pieces_of(rng, 2), [None, "cut", "end", "end"][rng.integers(4)]
        lost = {n for n in range(1, len(ours) - 1) if rng.random() < 0.03}
        own = [packet for n, packet in enumerate(stream(1, ours, ending)) if n not in lost]
        timed = list(enumerate(own))
        others = range(2, rng.integers(2, 6))
        for name in others:  # each begins while ours runs
            packets = stream(name, pieces_of(rng, 0), [None, "cut", "end"][rng.integers(3)])
            first = rng.uniform(0.01, len(ours) - len(lost) - 1.01) if len(ours) > 2 else 0.5
            timed += [(first + n * 2.0 ** (name - 4), packet) for n, packet in enumerate(packets)]
        listener = Listener()
        for when, packet in sorted(timed):
            listener.hear([packet])
            assert not listener.follower.is_over or when >= len(ours) - len(lost)
        listener.output += listener.follower.hand_over()
        report = listener.follower.report()
        assert listener.output == [piece for n, piece in enumerate(ours) if n not in lost]
        assert report["complete"] == (ending == "end" and not lost)
        assert report["packets_missing"] == len(lost)
        assert report["packets_foreign"] == len(timed) - len(own)
        assert set(report["other_streams"]) == {packet[3:5].hex() for _, packet in timed} - {"0001"}
        assert ("was stopped" in (report["problem"] or "")) == (ending == "cut")


@pytest.mark.parametrize("ending", [None, "cut", "end"])
def test_a_sender_that_starts_again_is_followed_from_its_first_piece(ending, rng):
    first, second, listener = pieces_of(rng), pieces_of(rng, 20), Listener()
    listener.hear(stream(1, first, ending))
    report = listener.hear(stream(2, second), seconds_each=0.2)
    assert listener.output == first + second
    assert (report["complete"], report["ended"]) == (ending == "end", True)
    assert (report["packets_missing"], report["packets_foreign"]) == (0, 0)
    assert report["streams"] == 2


def test_a_receiver_that_wants_one_stream_takes_no_second(rng):
    listener, pieces = Listener(takes_next=False), pieces_of(rng)
    report = listener.hear(stream(1, pieces) + stream(2, pieces_of(rng)), seconds_each=1)
    assert (listener.output, report["complete"], report["streams"]) == (pieces, True, 1)
    assert listener.follower.is_over


def test_a_slow_sender_is_not_taken_for_one_that_has_gone(rng):
    slow, listener = stream(1, pieces := pieces_of(rng, 4)), Listener()
    listener.hear(slow[:2], seconds_each=10)
    listener.hear(stream(2, pieces_of(rng, 20)), seconds_each=0.5)
    assert listener.hear(slow[2:])["complete"]
    assert listener.output == pieces


def test_the_end_of_a_stream_that_was_missed_does_not_end_the_next(rng):
    listener, pieces = Listener(), pieces_of(rng)
    assert listener.hear(stream(2, [b"x"] * 7)[7:])["packets_missing"] == 7
    assert not listener.follower.is_over
    listener.now += 3
    assert listener.follower.is_over
    report = listener.hear(stream(1, pieces))
    assert (listener.output, report["complete"], report["other_streams"]) == (
        pieces,
        True,
        ["0002"],
    )


def test_a_later_stream_that_is_lost_but_for_its_end_is_counted(rng):
    listener, pieces = Listener(), pieces_of(rng)
    report = listener.hear(stream(1, pieces) + stream(2, [b"x"] * 7)[7:] + stream(3, pieces))
    assert (listener.output, report["complete"]) == (pieces * 2, False)
    assert (report["packets_missing"], report["streams"]) == (7, 3)


def test_an_empty_stream_is_whole():
    listener = Listener()
    assert listener.hear(stream(1, []))["complete"]
    assert listener.follower.is_over


@pytest.mark.parametrize(("pile", "is_whole"), [(1000, True), (40_000, False)])
def test_a_busy_sender_knows_a_live_pipe_from_one_that_it_holds_back(
    pile, is_whole, tmp_path, monkeypatch
):
    """The pipe is found empty after each pile, but no time passes while it is waited for."""
    now, piles, unread = 0.0, 10, 0
    clock = SimpleNamespace(monotonic=lambda: now, sleep=lambda _: None)
    monkeypatch.setattr(stream_sources, "time", clock)

    def is_stopped():
        nonlocal piles, unread
        if piles and not unread:
            piles, unread = piles - 1, pipe.write(bytes(pile))
        elif not unread:  # the same Ctrl-C ends the writer
            pipe.close()
        return pipe.closed

    os.mkfifo(path := tmp_path / "pipe")
    with open(path, "r+b", 0) as pipe:
        source = stream_sources.ByteSource(path, 1000)
        for piece in source.pieces(is_stopped):
            now, unread = now + 0.1 * len(piece) / pile, unread - len(piece)
    assert source.is_whole == is_whole


def test_a_stalled_reader_holds_the_stream_back_and_leaves_it_not_whole(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(path, "r+b", 0):
        delivery = StreamDelivery(str(path))
        for packet in stream(1, [bytes(8000)] * 500):
            delivery.take(packet)
        assert not delivery.has_room(0.01)
        delivery.close()
        assert "its reader had not taken all of it" in delivery.report()["problem"]
