# SPDX-License-Identifier: GPL-3.0-or-later
"""Every example compiles with grcc, and runs."""

import argparse
import builtins
import re
import shutil
import signal
import symtable
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from gnuradio import ncgfdm

from support.flowgraphs import wait_until
from support.packets import payloads_in
from support.processes import NEEDS_TUN, NO_NETWORK, ROOT, finish, free_port, start
from support.radios import hackrf_air, last_set
from support.signals import worst_db

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
VIRTUAL = "driver=virtual,air=air"
LINE_BY_LINE = ["timeout", "90", "stdbuf", "-oL"]  # the Message Debug of 3.10.12 does not flush
# Runs a compiled example as its main() would, and then says what the test asks of it.
HARNESS = """
import importlib, math, sys, threading, time
import numpy, os
from PyQt5 import Qt, QtTest
application = Qt.QApplication(["example"])
name, *steps = sys.argv[1:]
top = getattr(importlib.import_module(name), name)()
top.start()
getattr(top, "flowgraph_started", threading.Event()).set()
top.show()
def box(name):
    return getattr(top, f"_{name}_win").findChild(Qt.QLineEdit)
def band_db(spectrum, centre_hz):
    if spectrum is None:
        return math.nan
    power, hz = 10 ** (spectrum.level_db / 10), spectrum.frequency_hz
    return 10 * math.log10(power[abs(hz - centre_hz) < 2e6].sum() / power[abs(hz) < 2e6].sum())
def type_in(name, text):
    QtTest.QTest.keyClicks(box(name), text + "\\r")
    return True
for step in steps:
    deadline = time.monotonic() + 60
    while not (eval(step) or step.startswith("top.set_")):
        assert time.monotonic() < deadline, step
        application.processEvents()
        time.sleep(0.01)
top.stop()
top.wait()
if name == "two_links":  # GRC's Function Probe never ends its thread, which fails at the exit
    os._exit(0)
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    environment = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    done = finish(
        start([sys.executable, shutil.which("grcc"), "-o", folder, *EXAMPLES], environment)
    )
    assert done.returncode == 0, done.stdout
    return folder


def test_every_example_is_tried_here(compiled):
    names = {path.stem for path in EXAMPLES}
    assert {path.stem for path in compiled.glob("*.py")} == {
        *names,
        "two_links_loss",
        "two_antennas_losses",
    }
    radios = {f"{radio}_{end}" for radio in ("usrp", "hackrf") for end in ("transmit", "receive")}
    assert names == {*STEPS, *radios, "zmq_radio", "zmq_modem", "file_transfer", "usrp_transceiver"}


def test_no_control_runs_into_an_unknown_name(compiled):
    """GRC leaves "link.sample_rate" as it is in a setter, where there is no "link"."""
    for path in EXAMPLES:
        module = symtable.symtable((compiled / f"{path.stem}.py").read_text(), path.stem, "exec")
        known = {*module.get_identifiers(), *dir(builtins)}
        for method in module.lookup(path.stem).get_namespace().get_children():
            assert {*method.get_globals()} <= known, (path.stem, method.get_name())


def level(block, port, offset):
    return f"(top.{block}.report({port}) or dict(levels_db={{}}))['levels_db'].get('{offset}', 0)"


def near(block, port, offset, expected_db, within_db=3):
    return f"abs({level(block, port, offset)} - {expected_db}) < {within_db}"


def neighbour_is(power_db):
    """The power in its band, 4.6 MHz up, over that in ours."""
    return f"abs(band_db(top.spectrum.spectrum(), 4.6e6) - {power_db}) < 0.6"


LOSS = "float(top._show_loss_label.text())"
SUMMARY = "top.monitor.widget().summary.text()"
STEPS = {
    "symbol_loopback": [
        *(
            f"abs({level('spectra', port, 1.5)} - {expected}) < 3"
            for port, expected in enumerate((-40, -97, -103, -97))
        ),
        "top.set_order(2)",
        *(f"abs({level('spectra', port, 1.5)} + 64) < 3" for port in (1, 3)),
        "top.after.nitems_written(0) > 0",
    ],
    "packet_loopback": [
        f"{SUMMARY}.startswith('16qam 1/2 ldpc')",
        *(near("spectrum", port, 1.5, db) for port, db in enumerate((-103, -34, -20))),
        "top.spectrum.widget().isVisible() and top.monitor.widget().isVisible()",
        "top.set_kind(2)",
        near("spectrum", 0, 1.5, -91),
        "top.set_cfo_hz(-9e4)",
        "abs(top.rx.stats()['cfo_hz'] + 9e4) < 500",
        "top.set_modulation('qpsk')",
        "top.set_code('convolutional')",
        "top.set_kind(1)",
        f"{SUMMARY}.startswith('qpsk 1/2 convolutional')",
        "top.set_echoes(1)",
        "numpy.ptp(top.monitor.widget().curves['response'].getData()[1]) > 8",
        "top.set_snr_db(1)",
        "top.monitor.widget().state.text() == 'DAMAGED'",
        "top.set_snr_db(-15)",
        "top.monitor.widget().state.text() == 'NO SIGNAL'",
    ],
    "first_link": [
        f"{SUMMARY}.startswith('16qam 1/2 ldpc')",
        "top.set_snr_db(1)",
        "top.monitor.widget().state.text() == 'DAMAGED'",
        "top.set_snr_db(-5)",
        "top.monitor.widget().level.value() > -6 and not top.monitor.widget().clipping.text()",
    ],
    "chat": [
        "type_in('left_says', 'CQ CQ')",
        "box('right_hears').text() == 'CQ CQ'",
        "type_in('right_says', '73')",
        "box('left_hears').text() == '73'",
    ],
    "two_links": [
        neighbour_is(72),
        f"top.rx.stats()['good'] > 50 and {LOSS} < 10",
        "top.set_kind(0)",
        f"{LOSS} > 70",
        "top.set_kind(3)",
        "top.set_bits(8)",
        "top.set_power_db(40)",
        neighbour_is(40),
        f"{LOSS} < 10",
        "top.set_power_db(60)",
        f"{LOSS} > 70",
        "top.set_bits(0)",
        neighbour_is(60),
    ],
    "two_antennas": [
        "top.set_interferer_db(20)",
        "top.set_snr_db(20)",
        "top.set_speed_kmh(5)",
        "top.show_one[0] > 15 and top.show_two[1] > 20",
        "top.show_two[0] < top.show_two[1] / 5 and 'packets lost' in top._show_two_label.text()",
        "top.monitor_two.widget().levels[1].isVisible()",
    ],
    "fm_in_a_notch": [
        "top.rx.stats()['good'] > 20 and top.rx.stats()['bad_crc'] == 0",
        "0.68 < top.audio_level.level() < 0.73",
        "top.set_kind(0)",
        "top.audio_level.level() > 1",
        "top.set_fm_db(0)",
        "0.68 < top.audio_level.level() < 0.73",
    ],
    "live_spectrum": [
        near("spectrum", 0, 1.15, -66, 1.5),
        near("spectrum", 1, 1.15, -29),
        "[badge.text()[-4:] for badge in top.spectrum.widget().verdicts] == ['PASS', 'FAIL']",
        "top.set_converter(2)",
        near("spectrum", 0, 1.5, -41, 1),
        "top.set_converter(3)",
        near("spectrum", 0, 1.5, -95),
        "top.set_converter(0)",
        near("spectrum", 0, 1.5, -103),
        "top.set_kind(2)",
        near("spectrum", 0, 1.5, -91),
        "top.set_order(2)",
        "((top.spectrum.report() or {}).get('mask_margin_db') or 0) < -5",
    ],
}


@pytest.mark.parametrize("name", STEPS)
def test_the_windows_follow_their_controls(name, compiled):
    done = finish(
        start(
            [
                "xvfb-run",
                "-a",
                sys.executable,
                "-X",
                "faulthandler",
                "-c",
                HARNESS,
                name,
                *STEPS[name],
            ],
            {"HOME": str(compiled)},
            cwd=compiled,
        )
    )
    assert done.returncode == 0, done.stderr


def stop(process):
    assert process.poll() is None, finish(process).stderr
    process.send_signal(signal.SIGTERM)
    return finish(process)


@pytest.mark.parametrize("radio", ["usrp", "hackrf"])
def test_a_radios_failure_reaches_the_examples_window(radio, compiled):
    wire = "self.msg_connect((self.radio, 'monitor'), (self.monitor, 'monitor'))"
    assert wire in (compiled / f"{radio}_receive.py").read_text()


def transmit(compiled, radio, device, folder, environment):
    sender = start(
        [*NO_NETWORK, sys.executable, compiled / f"{radio}_transmit.py", "--device", device],
        environment,
        cwd=folder,
    )
    enough = 24_000_000 if radio == "hackrf" else 40_000
    wait_until(
        lambda: (
            sender.poll() is not None
            or ((folder / "air").exists() and (folder / "air").stat().st_size > enough)
        )
    )
    stop(sender)


@pytest.mark.parametrize(
    ("radio", "device"), [("usrp", f"type=soapy,{VIRTUAL}"), ("hackrf", "hackrf=0")]
)
def test_the_radio_examples_with_only_the_device_changed(
    radio, device, compiled, virtual_radio, real_hackrf_driver, tmp_path
):
    environment = {**virtual_radio, "HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"}
    environment |= real_hackrf_driver if radio == "hackrf" else {}
    transmit(compiled, radio, device, tmp_path, environment)
    if radio == "hackrf":
        assert last_set(tmp_path, "filter", "amp") == (5e6, 0)
        assert worst_db(hackrf_air(tmp_path), ncgfdm.Link.preset(radio).waveform, 1.2) < -57
    listener = start(
        [
            *NO_NETWORK,
            *LINE_BY_LINE,
            sys.executable,
            compiled / f"{radio}_receive.py",
            "--device",
            device,
        ],
        environment,
        cwd=tmp_path,
    )
    assert any("snr_db" in line for line in listener.stdout)
    time.sleep(0.5)  # for the window to draw
    stop(listener)


def test_the_radio_on_one_host_and_the_modem_on_another(compiled, virtual_radio, tmp_path):
    device, stats = f"{VIRTUAL},hackrf=1", f"tcp://127.0.0.1:{free_port()}"
    transmit(compiled, "hackrf", device, tmp_path, virtual_radio)
    # The radio host has no network, so the two meet on a socket in the file system.
    samples = f"ipc://{tmp_path}/samples"
    modem = start(
        [sys.executable, compiled / "zmq_modem.py", "--address", samples, "--stats-address", stats]
    )
    host = start(
        [
            *NO_NETWORK,
            sys.executable,
            compiled / "zmq_radio.py",
            "--address",
            samples,
            "--device",
            device,
        ],
        virtual_radio,
        cwd=tmp_path,
    )
    with zmq.Context.instance().socket(zmq.SUB) as reader:
        reader.rcvtimeo, reader.subscribe = 60_000, b""
        reader.connect(stats)
        try:
            wait_until(lambda: reader.recv_json()["good"] > 0)
        finally:
            stop(host)
            assert "snr_db" in stop(modem).stdout


def test_the_file_transfer_mends_what_the_channel_loses(compiled, tmp_path, rng):
    def transfer(*words):
        done = finish(start([sys.executable, compiled / "file_transfer.py", *words], cwd=tmp_path))
        assert done.returncode == 0
        lost, sent = map(int, re.search(r"lost (\d+) of (\d+)", done.stdout).groups())
        assert 0.05 < lost / sent < 0.3
        return "checksum is right" in done.stdout

    assert transfer()
    assert (tmp_path / "inbox/argparse.py").read_bytes() == Path(argparse.__file__).read_bytes()
    (tmp_path / "in").write_bytes(data := rng.bytes(200_001))
    assert transfer("--source", "in", "--target", "out")
    assert (tmp_path / "out").read_bytes() == data
    assert not transfer("--source", "in", "--target", "holed", "--redundancy", "0")
    assert not (tmp_path / "holed").exists()


@NEEDS_TUN
def test_the_transceiver_calls_for_its_far_end(compiled, virtual_radio, tmp_path):
    (air := tmp_path / "air").touch()
    words = sys.executable, compiled / "usrp_transceiver.py", "--device", f"type=soapy,{VIRTUAL}"
    end = start([*NO_NETWORK, *words], {**virtual_radio, "HOME": str(tmp_path)}, cwd=tmp_path)
    wait_until(lambda: end.poll() is not None or air.stat().st_size > 100_000)
    interfaces = Path(f"/proc/{end.pid}/net/dev").read_text()
    stop(end)
    assert "ncgfdm0" in interfaces
    frames = payloads_in(ncgfdm.Link.preset("usrp"), np.fromfile(air, np.complex64))
    assert {frame[:3] for frame in frames} == {b"NT\1"}
