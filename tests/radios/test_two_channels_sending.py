# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that send on two channels, through the real gr-soapy and gr-uhd."""

from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks import radio_watch, usrp_commands
from gnuradio.ncgfdm.blocks.packet_queue import Queued

from support import flowgraphs as fg
from support.packets import payloads_in
from support.radios import both_airs, last_set, logged, put_on_air, virtual

LINK = ncgfdm.Link.preset("hackrf", sample_rate=1e6)
B210, LIME = virtual("uhd", "model=B210,dsp=1"), virtual("soapy", "model=LimeSDR")
DELAY = 7


def sender(device):
    top = gr.top_block()
    settings = {"antennas": 2, "antenna_delay_s": DELAY / LINK.sample_rate}
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, [40, 43], **settings))
    return top, radio


def send(device, payloads, fields=None):
    top, radio = sender(device)
    metadata = map(pmt.to_pmt, fields or [{}] * len(payloads))
    fg.post(radio.transmitter, *map(fg.pdu, payloads, metadata))
    radio.transmitter.finish()
    fg.run(top)
    radio.drain()
    return radio.stats()


def is_delayed(air):
    return np.any(air[0]) and np.allclose(air[1, DELAY:], air[0, :-DELAY], atol=1e-6)


def receive(device, count):
    top, heard = gr.top_block(), []
    source = ncgfdm.radio_source(LINK, device, 915e6, antennas=2)
    receiver = ncgfdm.receiver(LINK, on_packet=lambda data, _: heard.append(data), antennas=2)
    for port in range(2):
        top.connect((source, port), (receiver, port))
    top.start()
    fg.wait_until(lambda: len(heard) >= count)
    top.stop()
    fg.wait(top)
    return heard


@pytest.mark.parametrize("device", [LIME, B210], ids=["soapy", "uhd"])
def test_two_antennas_reach_two_though_each_in_turn_hears_nothing(device, bench, tmp_path, rng):
    payloads = [rng.bytes(int(size)) for size in rng.integers(1, 900, 6)]
    assert bench.call(send, device, payloads)["sent"] == 6
    air = both_airs(tmp_path)
    assert is_delayed(air)
    assert last_set(tmp_path, "gain", "gain2", "frequency", "frequency2") == (40, 43, 915e6, 915e6)
    used = np.flatnonzero(air[0])
    air = air[:, used[0] : used[-1] + 999]
    assert payloads_in(LINK, np.pad(air[1], 999)) == payloads
    heard = np.exp(2j * np.pi * rng.random((2, 2))) * [0.4, 0.2] @ air
    heard = np.block([[heard[0], 0 * heard[0]], [0 * heard[1], heard[1]]])
    heard = np.pad(heard, [(0, 0), (999, 999)])
    put_on_air(tmp_path, heard + 1e-3 * rng.standard_normal((*heard.shape, 2)) @ [1, 1j])
    assert bench.call(receive, device, 12) == 2 * payloads


def test_a_usrps_bursts_are_timed_on_its_clock_and_never_overlap(bench, tmp_path, rng):
    """Each retune starts a burst, and a long one is still going out when the next is ready."""
    fields = [{"tx_freq": 9e8 + 1e6 * (index // 2)} for index in range(6)]
    fields[4] = {"tx_command": {"freq": 9.5e8, "time": (0, 0.0)}}  # which does not wait
    bench.call(send, B210, [bytes(int(size)) for size in rng.integers(1500, 3000, 6)], fields)
    starts = np.array(logged(tmp_path, "burst_ns"), float) / 1e9
    lengths = np.diff(np.array([0, *logged(tmp_path, "end_of_burst")], float)) / LINK.sample_rate
    assert is_delayed(both_airs(tmp_path))
    assert starts.size == lengths.size >= 4
    assert np.all(starts[1:] >= starts[:-1] + lengths[:-1])
    assert 3600 < starts[0] < 3700  # the virtual radio's clock starts at an hour


def test_timing_follows_the_radios_clock_and_backs_off_when_late(monkeypatch):
    clock = SimpleNamespace(ours=50.0, offset=1000.0)
    monkeypatch.setattr(usrp_commands, "time", SimpleNamespace(monotonic=lambda: clock.ours))
    usrp = SimpleNamespace(
        aligns_by_time=True, nominal_rate=1e6, time_now=lambda: clock.ours + clock.offset
    )
    schedule, packet = usrp_commands.Schedule(), Queued(b"x", None, None, 0.1)

    def ahead(position):
        start = sum(pmt.to_python(schedule.time_for(packet, position, usrp)))
        schedule.add(packet, 0.1, usrp)
        return start - usrp.time_now()

    assert ahead(0) == pytest.approx(0.05)
    assert 0.05 + 0.12 < ahead(120_000) < 0.171  # after the first, with all of its zeros
    assert schedule.may_join(packet)
    clock.ours += 1
    assert not schedule.may_join(packet)
    clock.offset -= 900  # another block has set the radio's clock
    assert ahead(240_000) == pytest.approx(0.05)
    for position, lead in enumerate((0.1, 0.2, 0.4, 0.4), 3):
        clock.ours += 2
        schedule.note_lateness()
        schedule.note_lateness()
        assert ahead(120_000 * position) == pytest.approx(lead)


def test_a_command_reaches_both_channels_and_cannot_part_their_frequencies(bench, tmp_path):
    commands = [{"freq": 2e9, "gain": 20}, {"chan": 1, "gain": 30}, {"lo_offset": 1e5}]
    commands += [{"chan": 2, "gain": 1}, {"chan": 0, "freq": 1e9}, {"chan": 1, "lo_offset": 1e6}]
    stats = bench.call(send, B210, [b"x"] * 6, [{"tx_command": each} for each in commands])
    assert (stats["sent"], stats["rejected"], stats["problem"]) == (3, 3, None)
    found = last_set(tmp_path, "gain", "gain2", "frequency", "frequency2")
    assert found == (20, 30, 2.0001e9, 2.0001e9)


def test_an_underrun_that_both_channels_report_counts_once(bench, tmp_path):
    stats = bench.call(send, virtual("uhd", "channels=2,underflow=20000"), [bytes(9000)])
    assert stats["underruns"] == len(logged(tmp_path, "underflow")) > 0


def send_until_it_fails(device, receives):
    radio_watch._QUIET_SECONDS = 0.3
    top, radio = sender(device)
    if receives:
        source = ncgfdm.radio_source(LINK, device, 2e9)
        top.connect(source, blocks.head(8, 1000), blocks.null_sink(8))
    fg.post(radio.transmitter, *[fg.pdu(bytes(9000))] * 3)
    radio.transmitter.finish()
    fg.run(top)
    return radio.stats()["problem"] or source.stats()["problem"]


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        (LIME + ",fault=setup", "refused its stream"),
        (LIME + ",fault=error,after=9000", "no samples for"),
        (B210, "as many antennas one way as the other"),
    ],
    ids=["refused", "failed", "three chains"],
)
def test_a_radio_that_cannot_send_says_why_and_ends(device, cause, bench):
    assert cause in bench.call(send_until_it_fails, device, device == B210)
