# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's queue: who goes first, and who is dropped."""

import ipaddress
import itertools
import struct
from collections import Counter

import numpy as np
import pytest
from gnuradio.ncgfdm.transport.tunnel.fair_queue import FairQueue
from gnuradio.ncgfdm.transport.tunnel.ip_packets import too_big_reply

from support.tunnel_air import udp


def number_of(packet):
    return int.from_bytes(packet[24:28], "big")


def take_one(queue, now, round_trip=0):
    return queue.take(1, round_trip, now)[0]


def drained(queue):
    return queue.take(1 << 30, 0, 0)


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


def ipv4(protocol, payload, identity=0, fragment=0):
    head = struct.pack(">BxHHHBB2x", 0x45, 20 + len(payload), identity, fragment, 64, protocol)
    return head + b"aaaabbbb" + payload


def ipv6(protocol, payload, extensions=()):
    """`extensions` are (its number, its bytes after the first), as in RFC 8200."""
    for number, rest in reversed(extensions):
        protocol, payload = number, bytes([protocol]) + rest + payload
    return (
        struct.pack(">B3xHBB", 0x60, len(payload), protocol, 64) + b"a" * 16 + b"b" * 16 + payload
    )


def datagram(version, port, number, size, protocol=17):
    """Its packets, in fragments if it has over 1400 bytes. Each ends in its port and number."""
    mark = struct.pack(">HI", port, number)
    head = struct.pack(">HH", port, 9)
    if protocol == 1:
        protocol, kind = (1, 8) if version == 4 else (58, 128)
        head = struct.pack(">BxHHH", kind, number % 65536, port, number % 65536)
    data, identity, packets = (
        head.ljust(size, bytes([number % 256])),
        (port + 999 * number) % 65536,
        [],
    )
    for at in range(0, size, 1400):
        piece, more = data[at : at + 1400][:-6] + mark, at + 1400 < size
        if version == 4:
            packets.append(ipv4(protocol, piece, identity, more << 13 | at // 8))
            continue
        extensions = [(0, bytes(7)), (60, b"\1" + bytes(14)), (51, b"\1" + bytes(10))][: port % 4]
        extensions += [(44, struct.pack(">xHI", at | more, identity))] * (size > 1400)
        packets.append(ipv6(protocol, piece, extensions))
    return packets


def carried(offers, seconds, bytes_a_second):
    """Offers (time, packet) to a queue that a link empties. Gives each flow's (wait, packet)."""
    queue, offered_at, now, flows = FairQueue(), {}, 0, {}
    offers = sorted(offers, key=lambda offer: offer[0])[::-1]
    total = len(offers)
    while now < seconds:
        while offers and offers[-1][0] <= now:
            time, packet = offers.pop()
            queue.put(packet, offered_at.setdefault(packet, time))
        frame = queue.take(round(0.004 * bytes_a_second), 0.01, now)
        for packet in frame:
            port = int.from_bytes(packet[-6:-4], "big")
            flows.setdefault(port, []).append((now - offered_at[packet], packet))
        now += max(sum(map(len, frame)) / bytes_a_second, 0.001)
    assert sum(map(len, flows.values())) + queue.dropped + len(queue) + len(offers) == total
    return flows


@pytest.mark.parametrize("seed", range(12))
def test_a_sparse_flow_goes_first_beside_any_number_of_downloads(seed):
    """A frame lasts 4 ms. The downloads offer from twice to twenty times what the link carries."""
    rng = np.random.default_rng(seed)
    version, count = (4, 6)[seed % 2], (3, 64, 300, 2000)[seed % 4 if seed < 8 else seed % 3]
    size, protocol = int(rng.choice([1400, 1400, 4000])), int(rng.choice([1, 6, 17]))
    times = rng.uniform(0, 2, round(2 * 375_000 * rng.choice([2, 5, 20]) / size))
    offers = [
        (time, packet)
        for number, time in enumerate(np.sort(times))
        for packet in datagram(version, int(rng.integers(10, 10 + count)), number, size, protocol)
    ]
    # A ping, a voice and a keystroke, between the same two hosts.
    kinds = {1: (0.1, 64, 1), 2: (0.02, 172, 17), 3: (0.15, 60, 6)}
    sparse = {
        port: [
            (time, *datagram(version, port, number, *kind))
            for number, time in enumerate(np.arange(rng.uniform(0, 0.1), 1.9, apart))
        ]
        for port, (apart, *kind) in kinds.items()
    }
    flows = carried([*offers, *itertools.chain(*sparse.values())], 2, 375_000)
    for port, offered in sparse.items():
        waits, packets = zip(*flows.pop(port), strict=True)
        assert list(packets) == [packet for _, packet in offered]
        assert max(waits) < 0.015
    assert sum(len(packet) for flow in flows.values() for _, packet in flow) > 0.9 * 2 * 375_000
    for flow in flows.values():
        numbers = [packet[-4:] for _, packet in flow]
        assert numbers == sorted(numbers)


@pytest.mark.parametrize("version", [4, 6])
def test_a_sparse_datagram_goes_first_with_all_its_fragments(version, rng):
    offers = [
        (number / 1000, *datagram(version, int(rng.integers(10, 110)), number, 1400))
        for number in range(1000)
    ]
    pieces = datagram(version, 1, 0, 4000, protocol=1)
    waits, packets = zip(*carried(offers + [(0.5, p) for p in pieces], 1, 375_000)[1], strict=True)
    assert list(packets) == pieces
    assert max(waits) < 0.05  # a round of the downloads takes 0.4 s


def test_a_scan_of_sparse_flows_leaves_the_bulk_its_share_of_bytes(rng):
    """The round robin keeps half of the air, and shares it evenly whatever the packets' sizes."""
    offers = [(n / 2500, *datagram(4, 10 + n, n, 100)) for n in range(5000)]
    for port, size in ((1, 1400), (2, 300)):
        offers += [(n * size / 4e5, *datagram(4, port, n, size)) for n in range(800_000 // size)]
    flows = carried(offers, 2, 375_000)
    sent = Counter({port: sum(len(p) for _, p in flow) for port, flow in flows.items()})
    assert sent[1] == pytest.approx(sent[2], rel=0.15)
    assert sent[1] + sent[2] > 0.9 * 2 * (375_000 - 2500 * 120)


def test_a_full_queue_of_lone_packets_keeps_a_newcomer(rng):
    queue, (ping,) = FairQueue(), datagram(4, 1, 0, 64, protocol=1)
    for port in range(10, 5000):
        queue.put(*datagram(4, port, 0, int(rng.integers(20, 60))), 0)
        if port == 4500:
            queue.put(ping, 0)
    assert len(queue) <= 4096
    assert ping in drained(queue)


def test_any_bytes_come_out_as_they_went_in(rng):
    queue, packets = FairQueue(), []
    for _ in range(3000):
        data = rng.choice([0, 1, 6, 43, 44, 51, 58, 60, 128, 255], rng.integers(90)).tolist()
        packets.append(bytes([rng.choice([0x40, 0x45, 0x4F, 0x60, 0]), *data]))
        queue.put(packets[-1], 0)
    assert sorted(drained(queue)) == sorted(packets)


@pytest.mark.parametrize("text", ["10.0.0.2", "223.0.0.1", "224.0.0.1", "fd00::2", "ff02::1"])
def test_a_reply_never_bears_the_address_of_a_group(text):
    address = ipaddress.ip_address(text)
    head = {4: b"\x45" + bytes(15), 6: b"\x60" + bytes(5) + b"\x11" + bytes(17)}[address.version]
    reply = too_big_reply(head + address.packed + bytes(9000), 8784)
    assert (reply is None) == address.is_multicast
