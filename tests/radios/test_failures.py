# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that refuse their stream, fail or go quiet, through the real gr-soapy and gr-uhd."""

import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks import radio_watch

from support import flowgraphs as fg
from support.packets import payloads_in
from support.processes import without_progress
from support.radios import logged, virtual

LINK = ncgfdm.Link.preset("hackrf", sample_rate=2e6)
FAULTS = ("setup", "activate", "error", "timeout")


def be_impatient(seconds=0.3):
    radio_watch._QUIET_SECONDS = seconds


def run_until_it_fails(device, transmit):
    be_impatient()
    top = gr.top_block()
    if transmit:
        Path("in").write_bytes(bytes(400_000))
        top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 60, files="in"))
    else:
        top.connect(radio := ncgfdm.radio_source(LINK, device, 915e6), rx := ncgfdm.receiver(LINK))
    fg.run(top)
    return radio.stats(), radio.drain(), radio.transmitter.report() if transmit else rx.stats()


@pytest.mark.parametrize("transmit", [True, False], ids=["sending", "receiving"])
@pytest.mark.parametrize("driver", ["soapy", "uhd"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_flowgraph_ends_and_the_block_says_why_once(fault, driver, transmit, bench):
    after = np.random.default_rng(FAULTS.index(fault)).integers(300_000, 600_000)
    device = virtual(driver, f"fault={fault},after={after}")
    stats, drained, report = bench.call(run_until_it_fails, device, transmit)
    cause = {"setup": "resource busy", "activate": "Cannot start"}.get(fault, "no samples for")
    assert cause in stats["problem"]
    assert not drained
    assert bench.log.count(stats["problem"]) == 1
    assert len(bench.log.splitlines()) < 10
    if transmit:
        air = np.fromfile("air", np.complex64) if Path("air").exists() else np.zeros(1)
        assert stats["sent"] == report["packets_sent"] <= len(payloads_in(LINK, air))
        assert "stopped after" in report["problem"]


def wait_for_a_radio_with_nothing_to_send(device):
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 60))
    top.start()
    fg.wait_until(lambda: radio.stats()["problem"])
    top.lock()
    top.unlock()
    fg.wait(top)
    fg.run(top)
    return radio.stats()["problem"], radio.transmitter.send(b"x")


@pytest.mark.parametrize("driver", ["soapy", "uhd"])
def test_a_refused_radio_bears_a_lock_and_a_second_start(driver, bench):
    problem, taken = bench.call(
        wait_for_a_radio_with_nothing_to_send, virtual(driver, "fault=setup")
    )
    assert "refused its stream" in problem
    assert not taken


def listen_twice(device):
    top, sources = gr.top_block(), [ncgfdm.radio_source(LINK, device, 915e6) for _ in range(2)]
    for source in sources:
        top.connect(source, blocks.head(8, 100_000), blocks.null_sink(8))
    fg.run(top)
    return sorted(source.stats()["problem"] or "" for source in sources)


@pytest.mark.parametrize("device", [virtual("soapy"), "hackrf"])
def test_a_stream_goes_to_one_block_and_the_other_is_told(device, bench):
    none, problem = bench.call(listen_twice, device)
    assert not none
    assert "refused its stream" in problem


def hold_up_healthy_radios():
    be_impatient(1)
    top, due = gr.top_block(), pmt.to_pmt({"tx_time": 2.5})
    source = ncgfdm.radio_source(LINK, virtual("soapy"), 915e6)
    # A block that waits for its other input takes nothing from the radio.
    top.connect(source, adder := blocks.add_cc(), blocks.null_sink(8))
    top.connect(ncgfdm.transmitter(LINK), (adder, 1))
    idle, timed = (
        ncgfdm.radio_transmitter(LINK, virtual("uhd", more), 915e6, 60)
        for more in ("", "fault=timeout")  # which takes nothing, as if it kept to the time
    )
    top.connect(idle)
    top.connect(timed)
    fg.post(timed.transmitter, fg.pdu(b"x", due))
    top.start()
    started = time.monotonic()
    fg.wait_until(lambda: timed.stats()["problem"])
    seconds = time.monotonic() - started
    top.stop()
    fg.wait(top)
    return source.stats()["problem"], idle.stats()["problem"], seconds


def test_a_radio_that_waits_for_us_or_for_a_time_has_not_gone_quiet(bench):
    held_up, idle, seconds = bench.call(hold_up_healthy_radios)
    assert (held_up, idle) == (None, None)
    assert seconds > 2.5


class SlowToStart(gr.sync_block):
    def __init__(self):
        super().__init__("slow", [np.complex64], [])

    def start(self):
        time.sleep(1.8)
        return True

    def work(self, input_items, output_items):
        return -1


def start_slowly():
    be_impatient()
    top, slow = gr.top_block(), SlowToStart()
    top.connect(source := ncgfdm.radio_source(LINK, virtual("soapy"), 915e6), slow)
    top.connect(radio := ncgfdm.radio_transmitter(LINK, virtual("soapy"), 915e6, 60))
    top.start()
    top.stop()
    fg.wait(top)
    return source.stats()["problem"], radio.stats()["problem"]


def test_a_radio_has_not_gone_quiet_while_a_block_or_a_driver_is_starting(bench):
    assert bench.call(start_slowly) == (None, None)


def listen_across_a_lock():
    source = ncgfdm.radio_source(LINK, virtual("uhd"), 915e6)
    top = fg.connected(source, blocks.null_sink(8))
    top.start()
    top.lock()
    top.unlock()
    before = source.stats()["samples"]
    fg.wait_until(lambda: source.stats()["samples"] > before)
    top.stop()
    fg.wait(top)


def test_a_usrp_receives_nothing_on_trial(bench, tmp_path):
    """Those samples would be read first, and their time be taken for that of all the rest."""
    bench.call(listen_across_a_lock)
    assert logged(tmp_path, "active") == ["1", "0", "1", "0"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["send", "in", "--gain", 60, "--to", virtual("uhd", "fault=setup")], "refused its stream"),
        (["receive", "-o", "out", "--from", virtual("soapy", "fault=stuck,after=1")], "given no"),
        (["send", "in", "--gain", 30, "--to", "hackrf"], "HackRF has taken no samples"),
    ],
)
def test_the_command_says_it_in_one_line(words, cause, bench):
    Path("in").write_bytes(bytes(9000))
    environment = {"HACKRF_UNPLUG": "2", "NCGFDM_STOP_SECONDS": "2"}
    result = bench.cli(*words, "--freq", "915M", status=1, env=environment)
    ours = [line for line in without_progress(result["stderr"]) if "[INFO]" not in line]
    assert len(ours) == 2, ours  # what was set, and this
    assert cause in ours[-1]


@pytest.mark.parametrize("words", [("receive", "-o", "out"), ("spectrum",)])
def test_an_error_while_gnu_radio_stops_a_driver_does_not_abort_the_command(words, bench):
    place = "--from", virtual("uhd", "fault=throw,after=1"), "--freq", "915M"
    result = bench.cli(*words, *place, status=1, env={"NCGFDM_STOP_SECONDS": "2"})
    assert "LIBUSB_ERROR_NO_DEVICE" in result["error"]
    assert result["stderr"].splitlines()[-1] == f"ncgfdm: {result['error']}"


def send_two_bursts(device):
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 60))
    top.start()
    radio.transmitter.send(b"first")
    fg.wait_until(lambda: logged(Path(), "active")[-1:] == ["0"])
    radio.transmitter.send(b"last")
    radio.transmitter.finish()
    fg.wait(top)


def test_a_burst_outlasts_the_queue_that_uhds_bridge_discards_at_its_end(bench):
    bench.call(send_two_bursts, virtual("uhd", "buffer=400000"))
    assert payloads_in(LINK, np.fromfile("air", np.complex64)) == [b"first", b"last"]


def send_across_a_lock_and_a_stop(device):
    top = gr.top_block()
    top.connect(radio := ncgfdm.radio_transmitter(LINK, device, 915e6, 60))
    top.start()
    for index in range(60):
        radio.transmitter.send(bytes([index]) * 1500)
        if index == 19:
            top.lock()
            top.unlock()
        if index == 39:
            fg.wait_until(lambda: radio.stats()["sent"] == 40)
            top.stop()
            fg.wait(top)
            top.start()
    radio.transmitter.finish()
    fg.wait(top)
    return radio.stats()


def test_what_a_stop_discards_in_the_driver_is_sent_again(bench):
    stats = bench.call(send_across_a_lock_and_a_stop, virtual("soapy", "buffer=600000"))
    assert (stats["sent"], stats["problem"]) == (60, None)
    assert {payload[0] for payload in payloads_in(LINK, np.fromfile("air", "F"))} == set(range(60))
