# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's protocol, with no radio and no clock."""

import pytest
from gnuradio.ncgfdm.transport.tunnel.frames import MAX_IP_BYTES

from support.theory import bits_of, capacity
from support.tunnel_air import LINK, Air, paced, udp

AIR_RATE = 9000 * LINK.sample_rate / LINK.burst_length(9000)  # bytes a second


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "trouble",
    [{"loss": 0.25}, {"copies": 0.5, "jitter": 0.02}, {"loss": 0.1, "copies": 0.1, "delay": 0.25}],
    ids=str,
)
def test_every_packet_comes_once_and_in_order(seed, trouble):
    air = Air(seed, **trouble).run(3)
    (up, offer_up), (down, offer_down) = paced(air, 0, 0.006, 1200), paced(air, 1, 0.01)
    air.run(3, lambda: (offer_up(), offer_down())).run(4)
    assert (air.packets(1), air.packets(0)) == (up, down)


@pytest.mark.parametrize("delay", [0.002, 0.25])
def test_only_lost_frames_are_sent_again_whatever_the_round_trip(delay):
    air, lost = Air(delay=delay).run(3), []

    def loses(mode):
        if len(air.sent[0]) % 10 == 0 and len(air.sent[0][-1][0]) > 1000:
            lost.append(air.sent[0][-1][0])
            return True
        return False

    air.loses = loses
    air.run(3, paced(air, 0, 0.01, 1200)[1]).run(3)
    stats = air.ends[0].stats(air.now)
    assert stats["frames_resent"] == len(set(lost)) > 20
    assert stats["round_trip_seconds"] == pytest.approx(2 * delay, abs=0.005)


def test_small_packets_share_a_frame():
    air = Air().run(1)
    before, (offered, step) = len(air.sent[0]), paced(air, 0, 0.0005, 60)
    air.run(1, step).run(0.1)
    assert air.packets(1) == offered
    assert len(air.sent[0]) - before < len(offered) / 8


@pytest.mark.parametrize(("loss", "share"), [(0, 0.95), (0.1, 0.83)])
def test_a_flood_fills_the_air_and_neither_builds_delay_nor_delays_others(loss, share):
    air = Air(loss=loss).run(1)
    (flood, offer_flood), (pings, offer_ping) = paced(air, 0, 5e-4, 1500), paced(air, 0, 0.1, 84, 2)
    air.run(5, lambda: (offer_flood(), offer_ping()))
    assert sum(map(len, air.packets(1))) > share * 5 * AIR_RATE

    def delays(size, apart):
        found = (item for item in air.delivered[1] if len(item[1]) == size)
        return sorted(time - 1 - int.from_bytes(p[24:28], "big") * apart for time, p in found)

    assert delays(1500, 5e-4)[-1] < 0.4
    assert delays(84, 0.1)[len(pings) // 2] < 0.03
    air.run(1)
    assert len(air.packets(1)) + air.ends[0].stats(air.now)["packets_dropped"] == len(flood + pings)


def test_a_frame_is_given_up_at_its_deadline_and_those_behind_it_go_on():
    air = Air().run(1)
    air.loses = lambda mode: len(air.sent[0][-1][0]) > 5000
    air.ends[0].offer(udp(1, 0, 6000), air.now)
    air.run(0.05).ends[0].offer(udp(1, 1), air.now)
    air.ends[0].offer(bytes(MAX_IP_BYTES + 1), air.now)
    stats = air.run(2.5).ends[0].stats(air.now)
    assert air.packets(1) == [udp(1, 1)]
    assert (stats["packets_expired"], stats["packets_dropped"]) == (1, 1)


@pytest.mark.parametrize("event", ["outage", "near restart", "far restart", "both restart"])
@pytest.mark.parametrize("delay", [0.002, 0.25])
def test_traffic_resumes(event, delay):
    air = Air(delay=delay).run(2)
    step = paced(air, 0, 0.02)[1]
    air.run(1, step)
    if event == "outage":
        usual, air.loses = air.loses, lambda mode: True
        assert not air.run(8, step).ends[0].is_up(air.now)
        air.loses = usual
    for side in {"near": [0], "far": [1], "both": [0, 1]}.get(event.split()[0], []):
        air.ends[side] = air.new_end()
    marker = air.now
    air.run(2, step)
    offered_at = [2 + 0.02 * int.from_bytes(packet[24:28], "big") for packet in air.packets(1)]
    assert offered_at == sorted(set(offered_at))
    assert offered_at[-1] > marker + 1


def bytes_through(air, seconds):
    before = len(air.delivered[1])
    air.run(seconds, paced(air, 0, 5e-4, 1500)[1])
    return sum(map(len, air.packets(1)[before:]))


@pytest.mark.parametrize(("extra_db", "floor"), [(0, 0), (0, 0.1), (5, 0)])
def test_the_mode_follows_the_snr_and_the_channel(extra_db, floor):
    """The air carries what Shannon allows 1.5 dB lower, as a good code does, and the tunnel must
    come within 4 dB of him. Echoes need `extra_db` more than the SNR tells."""
    air = Air(adaptive=True).run(1)
    air.loses = lambda mode: (
        bits_of(mode) > capacity(air.snr_db - extra_db - 1.5) or air.random.random() < floor
    )
    for air.snr_db in (20, 10, 15, 22):
        bits = capacity(air.snr_db - extra_db - 4)
        assert bytes_through(air, 2) > 0.7 * (1 - floor) * 2 * AIR_RATE * bits / 2


def test_a_fixed_mode_stays():
    air = Air().run(1)
    bytes_through(air, 1)
    assert {str(mode) for side in air.sent for _, mode in side} == {"16qam ldpc 1/2"}
