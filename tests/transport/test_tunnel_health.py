# SPDX-License-Identifier: GPL-3.0-or-later
"""What a tunnel says is wrong, with no radio and no clock."""

import pytest
from gnuradio.ncgfdm.transport.tunnel.health import Explanation

from support.tunnel_air import KEY, Air, paced, udp

OTHER_KEY = bytes(32)


class Listener:
    """Runs the air, and keeps what each end says."""

    def __init__(self, air):
        self.air, self.lines, self._due = air, ([], []), 0

    def run(self, seconds, each_step=lambda: None):
        def step():
            each_step()
            if self.air.now >= self._due:
                self._due = self.air.now + 0.05
                for end, lines in zip(self.air.ends, self.lines, strict=True):
                    lines += end.health.news(self.air.now)

        self.air.run(seconds, step)
        return self

    def state(self, side):
        return self.air.ends[side].stats(self.air.now)["state"]

    def verdict(self, side):
        return self.air.ends[side].health.verdict(self.air.now)


def assert_says(lines, *parts):
    assert len(lines) == len(parts), lines
    assert all(part in line for part, line in zip(parts, lines, strict=True)), lines


def beside(air, station, side=0):
    """A step that lets one end hear a further station."""

    def step():
        if air.now >= station.due(air.now) and (sent := station.poll(air.now)):
            air.ends[side].receive(sent[0], 30, air.now)

    return step


DIFFERENCES = [
    ({"key": OTHER_KEY}, ["wrong_key"] * 2, ["another key"] * 2),
    ({"key": None}, ["no_key_there", "no_key_here"], ["far end has no key", "this end has none"]),
    ({"network": "next door"}, ["other_network"] * 2, ["same network name"] * 2),
    ({"network": "b", "key": OTHER_KEY}, ["other_network"] * 2, ["Also, the far end has anot"] * 2),
]


@pytest.mark.parametrize("worked", [False, True], ids=["from the start", "after a restart"])
@pytest.mark.parametrize(("change", "states", "causes"), DIFFERENCES, ids=str)
def test_each_end_names_the_difference_once(change, states, causes, worked):
    heard = Listener(air := Air()).run(1 * worked)
    air.ends[1] = air.new_end(**change)
    for lines in heard.lines:
        lines.clear()
    heard.run(4)
    for side in (0, 1):
        assert heard.state(side) == states[side]
        assert_says([line for line in heard.lines[side] if "silent" not in line], causes[side])
        assert causes[side] in heard.verdict(side)
        assert ("no longer" if worked and side == 0 else "never came up") in heard.verdict(side)


def test_the_verdict_remembers_a_far_end_that_gave_up():
    heard = Listener(air := Air())
    air.ends[1] = air.new_end(key=OTHER_KEY)
    heard.run(1)
    air.loses = lambda mode: True
    assert heard.run(4).state(0) == "waiting"
    assert "another key" in heard.verdict(0)


@pytest.mark.parametrize("worked", [False, True])
def test_another_preset_fails_the_run_and_mere_noise_only_one_that_never_worked(worked):
    heard = Listener(air := Air()).run(1 * worked)
    air.deaf = {0, 1}
    for level in (-12, -13):
        air.ends[0].health.note_explanation(Explanation(f"{level} dB of another preset", True))
        assert heard.run(1).state(0) == "other_settings"
    assert_says(heard.lines[0][worked:], "another preset")
    assert "another preset" in heard.verdict(0)
    air.ends[0].health.note_explanation(Explanation("only noise"))
    assert heard.verdict(0) is None if worked else "another preset" in heard.verdict(0)


@pytest.mark.parametrize("delay", [0.002, 0.5])
@pytest.mark.parametrize("seed", range(2))
def test_a_sound_tunnel_says_only_that_it_is_up(seed, delay):
    heard = Listener(Air(seed, loss=0.1, delay=delay)).run(5)
    assert heard.lines == (["the far end answers"],) * 2
    assert (heard.verdict(0), heard.verdict(1)) == (None, None)


@pytest.mark.parametrize("worked", [False, True])
@pytest.mark.parametrize("delay", [0.002, 0.25])
def test_an_end_that_is_not_heard_is_not_up(worked, delay):
    heard = Listener(air := Air(delay=delay)).run(2 * worked)
    air.deaf = {1}
    heard.run(4)
    assert [heard.state(0), heard.state(1)] == ["unheard", "silent" if worked else "waiting"]
    assert not air.ends[0].stats(air.now)["up"]
    assert "does not hear us" in heard.verdict(0)
    assert (heard.verdict(1) is None) == worked
    air.deaf = set()
    assert heard.run(2).verdict(0) is None
    assert_says(heard.lines[0], *["answers"] * worked, "does not hear us", "answers")


@pytest.mark.parametrize(
    ("state", "cause", "frame"),
    [
        ("own_frames", "only itself", None),
        ("no_tunnel", "not a tunnel's", b"a piece of a file" * 9),
        ("other_format", "same release", b"NT\2" + bytes(60)),
    ],
)
def test_frames_of_no_far_end(state, cause, frame):
    end, lines = Air().ends[0], []
    for now in range(20):
        own = end.poll(now / 5)[0]
        end.receive(own, 30, now / 5)
        end.receive(frame or own, 30, now / 5)
        lines += end.health.news(now / 5)
    assert end.stats(4)["state"] == state
    assert_says(lines, cause)


def test_a_restart_is_no_third_station():
    heard = Listener(air := Air()).run(1)
    air.ends[1] = air.new_end()
    heard.run(2)
    said = [line for line in heard.lines[0] if "silent" not in line]
    assert_says(said, "answers", "it was restarted", "answers")
    assert (air.ends[0].stats(air.now)["peer_changes"], heard.verdict(0)) == (1, None)


@pytest.mark.parametrize("key", [None, KEY])
def test_a_third_station_is_told_of_and_is_told_why_it_gets_no_answer(key):
    heard = Listener(air := Air(key=key)).run(1)
    third, passed = air.new_end(), len(air.sent[0])
    speak = beside(air, third)

    def step():
        nonlocal passed
        speak()
        for frame, _ in air.sent[0][passed:]:
            third.receive(frame, 30, air.now)
        passed = len(air.sent[0])

    heard.run(4, step)
    assert_says(heard.lines[0], "answers", "third station")
    assert_says(third.health.news(air.now), "paired with another")
    air.ends[1] = third
    assert "taken its place" in heard.run(2).lines[0][-2]
    assert "heard beside it" in air.ends[0].stats(air.now)["warnings"][-1]


def test_a_neighbour_is_not_blamed_when_the_far_end_stops():
    heard = Listener(air := Air())
    step = beside(air, air.new_end(key=OTHER_KEY))
    heard.run(1, step)
    air.deaf = {0, 1}
    heard.run(4, step)
    assert_says(heard.lines[0], "answers", "silent")
    assert heard.verdict(0) is None


def test_no_frame_of_a_stranger_disturbs_a_working_tunnel_or_fills_its_log():
    recording = [frame for frame, _ in Air(seed=1).run(0.5).sent[1]]
    heard = Listener(air := Air()).run(1)
    (offered, offer), random = paced(air, 1, 0.01), air.random

    def step():
        offer()
        frame = bytearray(random.choice([*recording, air.sent[0][-1][0], air.sent[1][0][0]]))
        for at in random.choices(range(40), k=random.randrange(3)):
            frame[at] = random.choice([0, 1, 2, random.randrange(256)])
        air.ends[0].receive(bytes(frame[: random.choice([2, 31, 40, 999, 999])]), 30, air.now)
        assert air.ends[0].is_up(air.now)

    heard.run(3, step).run(0.1)
    assert air.packets(0) == offered
    assert_says(heard.lines[0], "answers", "or a recording")


def test_the_largest_packet_passes_and_a_larger_one_is_told_of_once():
    """A frame has 9000 bytes. By the format, 216 of them can be other than the packet."""
    heard = Listener(air := Air()).run(1)
    for size in (8785, 8784, 65535):
        air.ends[0].offer(udp(1, 0, size), air.now)
    stats = heard.run(0.2).air.ends[0].stats(air.now)
    assert list(map(len, air.packets(1))) == [8784]
    assert (stats["packets_too_large"], stats["packets_dropped"]) == (2, 2)
    assert_says(heard.lines[0], "answers", "set the MTU to 8784")


def test_an_snr_that_is_no_number_stops_nothing():
    air = Air()
    air.snr_db = float("nan")
    assert air.run(0.5).ends[0].is_up(air.now)
