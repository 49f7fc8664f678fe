# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's queue: who goes first, and who is dropped."""

import numpy as np
import pytest
from gnuradio.ncgfdm.transport.tunnel.fair_queue import FairQueue

from support.tunnel_air import udp


def number_of(packet):
    return int.from_bytes(packet[24:28], "big")


def take_one(queue, now, round_trip=0):
    return queue.take(1, 9000, round_trip, now)[0]


def drained(queue):
    return queue.take(1 << 30, 9000, 0, 0)


def drops_behind(backlog_ms, round_trip):
    """The milliseconds at which a flow loses a packet, if it keeps so long a queue for 2 s."""
    queue, offered, drops = FairQueue(), 0, []
    for now_ms in range(2000):
        dropped = queue.dropped
        if now_ms >= backlog_ms:
            take_one(queue, now_ms / 1000, round_trip)
        drops += [now_ms] * (queue.dropped - dropped)
        for _ in range(1 + queue.dropped - dropped):
            queue.put(udp(1, offered := offered + 1), now_ms / 1000)
    return drops


@pytest.mark.parametrize(("round_trip", "interval_ms"), [(0.01, 100), (0.2, 400)])
def test_a_standing_queue_loses_one_packet_an_interval(round_trip, interval_ms, rng):
    """CoDel's interval is 100 ms, or here two round trips. All this is far under the limit."""
    target_ms = 30 + round(500 * round_trip)
    assert not drops_behind(int(rng.integers(target_ms - 10, target_ms)), round_trip)
    backlog_ms = int(rng.integers(target_ms + 5, target_ms + 15))
    gaps = np.diff([backlog_ms, *drops_behind(backlog_ms, round_trip)])
    assert gaps.size == (2000 - backlog_ms) // interval_ms
    assert gaps == pytest.approx(interval_ms, abs=1)


def test_a_burst_that_drains_within_the_interval_loses_nothing():
    queue = FairQueue()
    for start in np.arange(0, 1, 0.125):
        for number in range(120):
            queue.put(udp(1, number), start)
        taken = [take_one(queue, start + step / 1000) for step in range(120)]
        assert list(map(number_of, taken)) == list(range(120))


def test_no_packet_waits_over_a_quarter_of_a_second():
    queue = FairQueue()
    for number, now in enumerate((0, 0.01, 0.03)):
        queue.put(udp(1, number), now)
    assert number_of(take_one(queue, 0.27, round_trip=1)) == 2


@pytest.mark.parametrize("sizes", [(28, 200), (300, 8000)], ids=["packets", "bytes"])
def test_a_queue_that_nothing_empties_is_bounded_and_the_flood_pays(sizes, rng):
    """It holds a mebibyte or 4096 packets."""
    queue, size = FairQueue(), int(rng.integers(*sizes))
    flood, ping = [udp(1, number, size) for number in range(5000)], udp(2, 0, size)
    for packet in (ping, *flood):
        queue.put(packet, 0)
    room = min(2**20 // size, 4096)
    assert queue.dropped == 5001 - room
    assert drained(queue) == [ping, *flood[1 - room :]]


def ip_packet(version, protocol, source, target, ports, options=b"", fragment=0):
    if version == 6:
        head = b"\x60" + bytes(5) + bytes([protocol, 64]) + source * 16 + target * 16
    else:
        head = bytes([0x45 + len(options) // 4]) + bytes(5) + fragment.to_bytes(2, "big")
        head += bytes([64, protocol, 0, 0]) + source * 4 + target * 4 + options
    return head + ports + bytes(20)


def take_turns(first, second):
    queue = FairQueue()
    for packet in (first, first, second):
        queue.put(packet, 0)
    return drained(queue) == [first, second, first]


@pytest.mark.parametrize("protocol", [6, 17], ids=["tcp", "udp"])
@pytest.mark.parametrize(("version", "options"), [(4, b""), (4, bytes(8)), (6, b"")])
def test_each_part_of_the_five_tuple_makes_a_flow(version, options, protocol):
    fields = {"protocol": protocol, "source": b"a", "target": b"b", "ports": b"ccdd"}
    packet = ip_packet(version, **fields, options=options)
    assert not take_turns(packet, packet[:-20] + b"other data")
    for change in (
        {"protocol": 23 - protocol},
        {"source": b"x"},
        {"target": b"x"},
        {"ports": b"xcdd"},
        {"ports": b"ccdx"},
    ):
        assert take_turns(packet, ip_packet(version, **fields | change, options=options)), change


def test_what_has_no_ports_stays_in_order():
    """The fragments of a datagram, and pings, have other bytes where the ports would be."""
    for version, protocol, fragments in ((4, 17, (0x2000, 185)), (4, 1, (0, 0)), (6, 58, (0, 0))):
        assert not take_turns(
            *(
                ip_packet(version, protocol, b"a", b"b", data, fragment=fragment)
                for data, fragment in zip((b"1111", b"2222"), fragments, strict=True)
            )
        )
