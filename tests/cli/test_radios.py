# SPDX-License-Identifier: GPL-3.0-or-later
"""The real gr-uhd and gr-soapy blocks on a virtual radio, and ZeroMQ on loopback."""

import signal
import sys

import numpy as np
import pytest
import zmq
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.cli.running import release_flowgraphs, run_flowgraph
from gnuradio.ncgfdm.cli.stopping import stopping

from support.flowgraphs import wait_until
from support.packets import payloads_in
from support.processes import COMMAND, NO_NETWORK, cli, finish, free_port, result_of, start
from support.radios import both_airs, logged, put_on_air

DEVICE = "driver=virtual,air=air,log=log"
UHD, SOAPY, HACKRF = f"uhd:type=soapy,{DEVICE}", f"soapy:{DEVICE}", f"hackrf:{DEVICE},hackrf=1"


@pytest.fixture
def content(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(rng.bytes(40 * 1475))
    return (tmp_path / "in").read_bytes()


@pytest.fixture
def radio(bench, content):
    return bench.cli


@pytest.mark.parametrize(
    ("sender", "listener", "preset"),
    [
        (UHD, UHD.replace("uhd", "usrp"), "usrp"),
        (HACKRF, HACKRF, "hackrf"),
        (UHD, HACKRF, "hackrf"),
        (f"{SOAPY},queue=4194304", SOAPY, "usrp"),
        (f"{UHD},rate_step=3e6", f"{SOAPY},rate_step=3e6", "hackrf"),
    ],
)
def test_a_file_crosses(sender, listener, preset, radio, content, tmp_path):
    radio("send", "in", "--to", sender, "--freq", "915M", "--preset", preset, "--antenna", "RX2")
    assert set(map(float, logged(tmp_path, "gain"))) == {0}
    assert (float(logged(tmp_path, "frequency")[-1]), logged(tmp_path, "antenna")[-1]) == (
        915e6,
        "RX2",
    )
    if sender == UHD:
        air = np.fromfile("air", np.complex64)
        assert set(map(int, logged(tmp_path, "end_of_burst"))) == {air.size}
        assert np.flatnonzero(air)[0] == 1024
        assert not air[-1024:].any()
    radio(
        "receive",
        "--from",
        listener,
        "--freq",
        "915M",
        "--preset",
        preset,
        "-o",
        "out",
        "--timeout",
        "30",
    )
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize(("sender", "listener"), [(UHD, SOAPY), (SOAPY, UHD)])
def test_a_file_crosses_on_two_antennas(sender, listener, radio, content, tmp_path):
    """Only the second channel hears anything."""
    both = "--freq", "915M", "--antennas", "2"
    radio("send", "in", "--to", f"{sender},channels=2", *both)
    first, second = both_airs(tmp_path)
    assert np.linalg.norm(first) == pytest.approx(np.linalg.norm(second), rel=0.01)
    put_on_air(tmp_path, [0 * first, first + second])
    radio("receive", "--from", f"{listener},channels=2", *both, "-o", "out", "--timeout", "30")
    assert (tmp_path / "out").read_bytes() == content


def test_offset_tuning_moves_the_oscillator_and_not_the_signal(radio, content, tmp_path):
    radio(
        "send",
        "in",
        "--to",
        HACKRF,
        "--freq",
        "915M",
        "--lo-offset",
        "1.5M",
        "--gain",
        "20",
        "--redundancy",
        "0",
    )
    assert (float(logged(tmp_path, "frequency")[-1]), float(logged(tmp_path, "gain")[-1])) == (
        916.5e6,
        20,
    )
    air = np.fromfile("air", np.complex64)
    assert (
        len(
            payloads_in(
                ncgfdm.Link.preset("hackrf"),
                air * np.exp(2j * np.pi * 1.5 / 8 * np.arange(air.size)),
            )
        )
        == 40 + 3  # with the name
    )
    radio(
        "receive",
        "--from",
        HACKRF,
        "--freq",
        "915M",
        "--lo-offset",
        "1.5M",
        "-o",
        "out",
        "--timeout",
        "10",
    )
    assert (tmp_path / "out").read_bytes() == content


def test_an_rtl_sdr_receives_a_narrower_link(radio, content, tmp_path):
    narrow = ("--freq", "915M", "--rate", "2M", "--device-rate", "2.4M")
    radio("send", "in", "--to", SOAPY, *narrow)
    radio("receive", "--from", f"{SOAPY},rtl=1", *narrow, "-o", "out", "--timeout", "30")
    assert (tmp_path / "out").read_bytes() == content
    assert logged(tmp_path, "agc")[-1] == "0"


def test_an_overflow_costs_one_packet_and_the_default_redundancy_mends_it(radio):
    radio("send", "in", "--to", UHD, "--freq", "915M")
    result = radio(
        "receive",
        "--from",
        f"{SOAPY},overflow=100000",
        "--freq",
        "915M",
        "-o",
        "out",
        "--timeout",
        "30",
    )
    assert (result["complete"], result["packets_mended"]) == (True, 1)


def test_timed_bursts_reach_the_usrp(virtual_radio, content, tmp_path):
    program = f"""
import pmt
from gnuradio import gr, ncgfdm, uhd
link, top = ncgfdm.Link.preset("usrp"), gr.top_block()
tx = ncgfdm.transmitter(link)
usrp = uhd.usrp_sink("type=soapy,{DEVICE}", uhd.stream_args("fc32"), "")
usrp.set_samp_rate(link.sample_rate)
for seconds in (2.5, 3.25):
    metadata = pmt.to_pmt({{"tx_time": seconds}})
    tx._post(pmt.intern("pdus"), pmt.cons(metadata, pmt.init_u8vector(1, [7])))
tx.finish()
top.connect(tx, usrp)
top.run()
"""
    assert (
        finish(start([*NO_NETWORK, sys.executable, "-c", program], virtual_radio)).returncode == 0
    )
    assert logged(tmp_path, "time_ns")[-2:] == ["2500000000", "3250000000"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"--to {SOAPY}", "give --freq"),
        ("--to soapy:driver=absent --freq 915M", "SoapySDR driver is installed"),
        ("--to usrp:type=absent --freq 915M", "no radio answers to uhd:type=absent"),
        ("--to usrp:type=absent --format ci16 --freq 915M", "no radio answers"),
        ("--to usrp", "give --freq"),
        (f"--to {SOAPY} --freq 915M --guard 9", "--guard does not apply"),
        ("--to uhd:type=absent --freq 915M", "no radio answers to uhd:type=absent"),
        (f"--to {SOAPY},rtl=1 --freq 915M", "3.2 MS/s cannot hold a band of 4 MHz"),
        (f"--to {UHD} --freq 9G", "out of its range"),
        (f"--to {SOAPY} --freq 9G", "out of its range"),
        (f"--to {SOAPY} --freq 915M --gain 200", "0 to 108 dB"),
        (f"--to {SOAPY} --freq 915M --antenna J9", "only TX/RX, RX2"),
        (f"--to {SOAPY} --freq 915M --lo-offset 3M", "use 2 MHz or less"),
    ],
)
def test_what_the_radio_cannot_do_is_said_plainly(words, message, radio, tmp_path):
    assert message in radio("send", "in", *words.split(), status=2)["error"]
    assert not (tmp_path / "air").exists()


def test_spectrum_from_a_radio(radio):
    radio("send", "in", "--to", UHD, "--freq", "915M")
    assert (
        radio("spectrum", "--from", SOAPY, "--freq", "915M", "--samples", "500k")["levels_db"][
            "1.5"
        ]
        < -85
    )


def test_doctor_looks_for_radios_only_when_asked(virtual_radio, tmp_path):
    def checks(*words):
        done = finish(
            start(
                [*NO_NETWORK, *COMMAND, "doctor", *words],
                {**virtual_radio, "HOME": str(tmp_path), "GRC_BLOCKS_PATH": ""},
            )
        )
        return done.stdout

    report = checks()
    assert "radios " not in report.replace("SoapySDR radios\n", "")
    assert "ok    extension" in report
    assert "virtual" in report
    searches = [line for line in checks("--radios").splitlines() if "radios " in line]
    assert [line[:2] for line in searches if "driver=virtual" in line] == ["ok", "ok"]


def test_two_processes_joined_by_zeromq(content, tmp_path):
    port = free_port()
    sender = start([*COMMAND, "send", "in", "--to", f"zmq:{port}", "--json"])
    cli("receive", "--from", f"zmq:tcp://127.0.0.1:{port}", "-o", "out", "--timeout", "60")
    assert result_of(sender)["packets_sent"] == 40 + 3
    assert (tmp_path / "out").read_bytes() == content


def test_ctrl_c_keeps_what_was_received_and_junk_does_no_harm(content, tmp_path):
    cli("send", "in", "--to", "x.cf32")
    link, partial = ncgfdm.Link.recommended("hackrf"), tmp_path / "out.partial"
    half = np.fromfile("x.cf32", np.complex64, link.burst_length(27) + 20 * link.burst_length(1500))
    with zmq.Context.instance().socket(zmq.PUSH) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        listener = start([*COMMAND, "receive", "--from", f"zmq:{port}", "-o", "out", "--json"])
        for message in (b"", b"not samples", half.tobytes()):
            socket.send(message)
        wait_until(lambda: partial.exists() and partial.stat().st_size == 20 * 1475)
        listener.send_signal(signal.SIGINT)
        assert result_of(listener, status=1)["missing"] == [[20, 39]]
    assert partial.read_bytes() == content[: 20 * 1475] + bytes(20 * 1475)


def test_ctrl_c_stops_a_transmission(virtual_radio, content, tmp_path):
    sender = start(
        [
            *NO_NETWORK,
            *COMMAND,
            "send",
            "in",
            "--to",
            HACKRF,
            "--freq",
            "915M",
            "--repeat",
            "9999",
            "--json",
        ],
        virtual_radio,
    )
    wait_until(lambda: any(path.stat().st_size for path in tmp_path.glob("air")))
    sender.send_signal(signal.SIGINT)
    assert "stopped after" in result_of(sender, status=1)["stderr"]


def test_ctrl_c_while_the_flowgraph_starts_still_stops_it():
    class Interrupted(gr.top_block):
        def start(self):
            super().start()
            signal.raise_signal(signal.SIGINT)

    flowgraph, block = Interrupted(), ncgfdm.transmitter(ncgfdm.Link.preset("hackrf"))
    flowgraph.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    with stopping.guard():
        assert run_flowgraph(flowgraph, lambda: False)
        release_flowgraphs()
    assert not block.send(b"a stopped transmitter takes nothing")


RETUNING = """
import sys, time
from gnuradio import gr, ncgfdm
first, heard = ncgfdm.Link.preset("usrp"), []
second, top = first.replace(sample_rate=2e6), gr.top_block()
tx = ncgfdm.radio_transmitter(first, sys.argv[1], 915e6)
top.connect(tx)
tx.set_link(second)
tx.set_tuning(None, 4e6)
tx.transmitter.send(b"moved")
tx.transmitter.finish()
top.run()
del top, tx
source, top = ncgfdm.radio_source(first, sys.argv[1], 915e6), gr.top_block()
top.connect(source, ncgfdm.receiver(second, on_packet=lambda data, _: heard.append(data)))
source.set_link(second)
source.set_tuning(None, 4e6)
top.start()
while not heard:
    time.sleep(0.01)
top.stop()
top.wait()
print(heard[0].decode(), source.settings()["device_rate"])
"""


@pytest.mark.parametrize("device", [UHD, SOAPY])
def test_a_change_of_rate_reaches_both_radios(device, virtual_radio, content):
    done = finish(start([*NO_NETWORK, sys.executable, "-c", RETUNING, device], virtual_radio))
    assert done.stdout.splitlines()[-1] == "moved 4000000.0"


OFFSET_SET_LATER = """
import sys, time
from gnuradio import analog, gr, ncgfdm
source, top = ncgfdm.radio_source(ncgfdm.Link.preset("hackrf"), sys.argv[1], 915e6), gr.top_block()
top.connect(source, probe := analog.probe_avg_mag_sqrd_c(0, 1e-4))
top.start()
for offset_hz in (0, 1.1e6, -0.7e6):
    source.set_tuning(lo_offset_hz=offset_hz)
    until = probe.nitems_read(0) + 1_200_000  # past all that was on its way
    while probe.nitems_read(0) < until:
        time.sleep(0.01)
    print("power", probe.level())
top.stop()
top.wait()
"""


def test_an_offset_that_is_set_later_keeps_the_dc_spike_out_of_the_band(virtual_radio, content):
    done = finish(
        start([*NO_NETWORK, sys.executable, "-c", OFFSET_SET_LATER, HACKRF], virtual_radio)
    )
    spike, *moved = (float(line[6:]) for line in done.stdout.splitlines() if line[:6] == "power ")
    assert len(moved) == 2
    assert max(moved) < 1e-4 * spike


def test_the_command_blocks_the_dc_spike_too(radio, content):
    """Shifted into the band, it would be reported as a carrier, or be counted as noise."""
    place = ("--lo-offset", "0.9M")
    radio("send", "in", "--to", "x.cf32", *place, "--modulation", "64qam", "--code-rate", "3/4")
    np.pad(np.fromfile("x.cf32", np.complex64), 200_000).tofile("air")
    result = radio(
        "receive", "--from", HACKRF, "--freq", "915M", *place, "-o", "out", "--timeout", "30"
    )
    assert result["tones_hz"] == []
    assert result["snr_db"] > 30
