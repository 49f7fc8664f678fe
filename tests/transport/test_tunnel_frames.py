# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tunnel lets in, and its format as docs/tunnel.md gives it."""

import hashlib
import struct

import pytest
from gnuradio.ncgfdm.transport.tunnel import read_key
from hypothesis import given, settings
from hypothesis import strategies as st
from nacl.secret import Aead

from support.tunnel_air import KEY, Air, paced, udp


def busy(**options):
    air = Air(**options).run(1)
    return air.run(0.3, paced(air, 0, 0.01)[1]).run(0.1)


def frames_of(air, side):
    return [frame for frame, _ in air.sent[side]]


def let_in(end, frames, now):
    return [packet for frame in frames for packet in end.receive(frame, 30, now)]


def test_a_data_frame_is_as_documented_and_hides_its_packets():
    air = Air().run(1)
    packets = b"a secret", udp(1, 7)
    for packet in packets:
        air.ends[0].offer(packet, air.now)
    frame = max(frames_of(air.run(0.05), 0), key=len)
    assert frame[:8] == b"NT\1\1" + hashlib.sha256(b"").digest()[:4]
    assert frame[16:24] == frames_of(air, 1)[0][8:16]
    assert frames_of(air, 0).index(frame) + 1 == int.from_bytes(frame[24:32], "big")
    assert b"secret" not in frame
    body = Aead(KEY).decrypt(frame[32:], frame[:32], frame[8:32])
    kind, _, _, *rest = struct.unpack_from(">BQHhQQBQ", body)
    assert (kind, *rest) == (3, 300, 0, 0, 0, 0)
    assert body[38:] == b"".join(struct.pack(">H", len(packet)) + packet for packet in packets)


def test_no_changed_bit_gets_through():
    air = Air().run(1)
    air.loses = lambda mode: True
    air.ends[0].offer(udp(1, 0), air.now)
    frame = max(frames_of(air.run(0.02), 0), key=len)
    value = int.from_bytes(frame, "big")
    changed = [(value ^ 1 << bit).to_bytes(len(frame), "big") for bit in range(8 * len(frame))]
    cut = [frame[:size] for size in range(len(frame))]
    assert not let_in(air.ends[1], changed + cut, air.now)
    assert let_in(air.ends[1], [frame, frame], air.now) == [udp(1, 0)]


def test_a_recording_never_reaches_the_interface_before_or_after_a_restart():
    air = busy()
    recording = frames_of(air, 0)
    assert not let_in(air.ends[1], recording, air.now)
    assert not let_in(air.ends[1], recording * 2, air.now + 10)
    fresh = air.new_end()
    for now, frame in enumerate(recording * 2):
        assert not fresh.receive(frame, 30, now)
        fresh.poll(now)
    assert not fresh.is_up(now)

    air.ends[0] = air.new_end()
    offered, step = paced(air.run(2), 0, 0.01, port=2)
    before = len(air.delivered[1])
    air.run(0.5, lambda: (step(), let_in(air.ends[1], recording[:8], air.now))).run(0.1)
    assert not let_in(air.ends[1], recording, air.now + 10)
    assert air.packets(1)[before:] == offered


@pytest.mark.parametrize("key", [None, KEY])
def test_own_frames_and_other_tunnels_are_ignored(key):
    air, other = busy(key=key), busy(seed=1, key=key)
    end = air.ends[1]
    assert not let_in(end, frames_of(air, 1) + frames_of(other, 0), air.now)
    stats = end.stats(air.now)
    assert (stats["own"], stats["foreign"]) == (len(air.sent[1]), len(other.sent[0]))


@pytest.mark.parametrize("change", [{"key": bytes(32)}, {"key": None}, {"network": "next door"}])
def test_ends_that_differ_never_pair(change):
    air = Air()
    air.ends[1] = air.new_end(**change)
    air.run(2, paced(air, 0, 0.1)[1])
    assert not air.delivered[1]
    assert not any(end.is_up(air.now) for end in air.ends)


NUMBERS = st.sampled_from([0, 1, 30, 1023, 1024, 1 << 61, (1 << 64) - 1]) | st.integers(0, 2000)
BODIES = st.binary(max_size=60) | st.builds(
    lambda fields, bits, number, packet: (
        struct.pack(">BQHhQQB", *fields, len(bits)) + bits + struct.pack(">QH", number, 1) + packet
    ),
    st.tuples(
        st.just(3), NUMBERS, st.integers(0, 65535), st.integers(-32768, 32767), NUMBERS, NUMBERS
    ),
    st.binary(max_size=130),
    NUMBERS,
    st.binary(min_size=1, max_size=2),
)


@settings(max_examples=150)
@given(st.lists(st.tuples(NUMBERS, BODIES), max_size=8))
def test_no_frame_stops_an_open_end(frames):
    air = Air(key=None, adaptive=True).run(0.05)
    head = frames_of(air, 0)[-1][:24]
    for count, body in frames:
        air.ends[1].offer(udp(1, 0), air.now)
        air.ends[1].receive(head + count.to_bytes(8, "big") + body, 30, air.now)
        air.run(0.006)
    assert all(len(frame) <= 9000 for frame in frames_of(air, 1))


def test_a_key_is_the_same_however_an_editor_saved_it(tmp_path):
    text, path = "kX3n0FqPz8Lw1mB7vTc2aH9sYd4eRj6u", tmp_path / "key"
    path.touch(0o600)
    keys = set()
    for data in (text.encode(), f"{text}\r\n".encode("utf-8-sig"), f"{text}\n".encode("utf-16")):
        path.write_bytes(data)
        keys.add(read_key(path))
    assert keys == {
        hashlib.blake2b(text.encode(), digest_size=32, person=b"ncgfdm tunnel").digest()
    }
    path.chmod(0o644)
    with pytest.warns(UserWarning, match="chmod 600"):
        read_key(path)
    path.write_text("short\n")
    with pytest.raises(ValueError, match="16 to 4096 bytes"):
        read_key(path)
