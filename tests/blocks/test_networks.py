# SPDX-License-Identifier: GPL-3.0-or-later
"""Links that share a channel, and are kept apart by their names."""

import numpy as np
import pytest
from gnuradio import blocks, ncgfdm

from support.flowgraphs import connected, data, run, source

LINK = ncgfdm.Link.preset("hackrf")
NAMES = ["", "a", "ab", "Küche 2", "x" * 32]


def air_of(payloads, network):
    tx, sink = ncgfdm.transmitter(LINK, network=network), blocks.vector_sink_c()
    for payload in payloads:
        tx.send(payload)
    tx.finish()
    run(connected(tx, sink))
    return data(sink)


def heard(air, network):
    packets = []
    rx = ncgfdm.receiver(
        LINK, on_packet=lambda payload, _: packets.append(payload), network=network
    )
    run(connected(source(air), rx))
    return packets, rx


def test_each_network_hears_only_its_own_and_names_the_others(rng):
    sent = {name: [rng.bytes(rng.integers(1, 200)) for _ in range(3)] for name in NAMES}
    air = np.concatenate([air_of(sent[name], name) for name in rng.permutation(NAMES).tolist()])
    for name in NAMES[1:]:
        packets, rx = heard(air, name)
        assert packets == sent[name]
        assert rx.stats()["other_network"] == 3 * (len(NAMES) - 1)
        assert sorted(rx.other_networks()) == sorted(set(NAMES) - {name})


def test_a_receiver_with_no_name_takes_every_packet_as_it_is():
    lookalikes = [b"NL\1", b"NL\1\5ab", b"NL\1\2\xff\xfe.", b"NL\1\0x"]
    packets, rx = heard(np.concatenate([air_of([b"hi"], "ab"), air_of(lookalikes, "")]), "")
    assert packets == [b"NL\1\2abhi", *lookalikes]
    assert rx.other_networks() == ["ab"]


def test_the_name_takes_room_in_the_packet(rng):
    longest = rng.bytes(9000 - 4 - 2)
    assert heard(air_of([longest], "ab"), "ab")[0] == [longest]
    with pytest.raises(ValueError, match="at most 8994 bytes"):
        air_of([longest + b"."], "ab")


@pytest.mark.parametrize("name", ["x" * 33, "ü" * 17, "two\nlines", "\udc80"])
@pytest.mark.parametrize("block", [ncgfdm.transmitter, ncgfdm.receiver])
def test_a_name_that_cannot_go_is_refused(block, name):
    with pytest.raises(ValueError, match="network must be printable"):
        block(LINK, network=name)
