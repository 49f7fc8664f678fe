# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver publishes, in stock sinks and in the link monitor."""

import math
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm, qtgui
from gnuradio.ncgfdm.analysis.history import LinkHistory
from gnuradio.ncgfdm.blocks import radio_watch
from gnuradio.ncgfdm.gui.controls import add_loopback_controls
from gnuradio.ncgfdm.gui.monitor import Monitor
from gnuradio.ncgfdm.gui.window import Window
from gnuradio.ncgfdm.link.output import Output

from support import flowgraphs as fg
from support.bench import bench, open_bench  # noqa: F401
from support.packets import train
from support.processes import cli
from support.radios import virtual
from support.signals import noise

LINK = ncgfdm.Link.preset("hackrf")
TAPS = [1, *[0] * 15, 0.5]  # an echo 2 µs late


def test_the_ports_carry_every_frame_in_forms_that_stock_sinks_take(application, rng):
    samples = np.convolve(train(LINK.replace(modulation="qpsk"), rng, 3)[1], TAPS)
    samples[samples.size // 2 : samples.size * 3 // 5] = 0
    rx = ncgfdm.receiver(LINK)
    top = fg.connected(fg.source(samples + noise(rng, samples.size, LINK.noise_variance(30))), rx)
    stored = {
        port: fg.store(top, rx, port) for port in ("frames", "symbols", "response", "profile")
    }
    sinks = qtgui.const_sink_c(1024, "", 0, None), qtgui.time_sink_f(1024, 1, "", 0, None)
    top.msg_connect(rx, "symbols", sinks[0], "in")
    top.msg_connect(rx, "response", sinks[1], "in")
    fg.run(top)
    frames = [pmt.to_python(message) for message in stored["frames"](3)]
    assert [frame["outcome"] for frame in frames] == ["good", "bad_crc", "good"]
    assert [frame["snr_db"] for frame in frames] == pytest.approx([31] * 3, abs=1.5)
    first = {port: pmt.to_python(stored[port](3)[0]) for port in ("symbols", "response", "profile")}
    assert np.abs(first["symbols"][1].view("f")) == pytest.approx(0.707, abs=0.2)
    axis, gains_db = first["response"]
    frequency = axis["start"] + axis["step"] * np.arange(gains_db.size)
    expected = np.abs(1 + 0.5 * np.exp(-2j * np.pi * frequency * 2e-6)) ** 2 / 1.25
    assert gains_db == pytest.approx(10 * np.log10(expected), abs=1)
    axis, powers_db = first["profile"]
    assert powers_db[round((2e-6 - axis["start"]) / axis["step"])] == pytest.approx(-6, abs=0.5)


def test_the_monitor_shows_the_link_its_clipping_and_its_death(eventually, rng):
    air, rx, monitor = ncgfdm.channel(LINK, snr_db=20), ncgfdm.receiver(LINK), ncgfdm.link_monitor()
    source = blocks.vector_source_c(train(LINK, rng, 10, 1500)[1], True)
    top, panel = fg.connected(source, blocks.throttle(8, 1e6), air, rx), monitor.widget()
    top.msg_connect(rx, "monitor", monitor, "monitor")
    for junk in (pmt.PMT_T, fg.pdu(b"x"), pmt.cons(pmt.to_pmt({"kind": "frame"}), pmt.PMT_T)):
        monitor._post(pmt.intern("monitor"), junk)
    top.start()

    def latest(name):
        values = panel.curves[name].getData()[1]
        return math.nan if values is None or not len(values) else values[-1]

    eventually(lambda: abs(latest("snr_db") - 20) < 0.5 and panel.state.text() == "LINK UP")
    eventually(lambda: abs(latest("throughput") - 5.3 / 8) < 0.15)
    assert (latest("loss"), panel.level.value(), panel.clipping.text()) == (0, -11, "")
    air.update(gain_db=40, adc_bits=8)
    eventually(lambda: latest("loss") == 100 and "CLIPPING" in panel.clipping.text())
    air.update(gain_db=-30, snr_db=-20)
    eventually(lambda: panel.state.text() == "NO SIGNAL" and math.isnan(rx.stats()["snr_db"]))
    assert math.isnan(latest("snr_db"))
    top.stop()
    fg.wait(top)


def test_a_small_negative_offset_has_no_sign(application):
    panel = ncgfdm.link_monitor().widget()
    panel._describe({"outcome": "good", "snr_db": 20, "cfo_hz": -0.2}, np.zeros(2))
    assert "offset 0 Hz" in panel.summary.text()


def test_the_measures_of_a_finished_run_stay(rng, monkeypatch):
    rx = ncgfdm.receiver(LINK)
    fg.run(fg.connected(fg.source(train(LINK, rng, 2)[1]), rx))
    monkeypatch.setattr("gnuradio.ncgfdm.blocks.receiver._SILENT_SECONDS", 0.3)
    time.sleep(0.4)
    assert rx.stats()["snr_db"] > 40


@pytest.mark.parametrize("fading", [False, True])
def test_the_loopbacks_window_offers_every_profile(fading, application, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    window, taps = Window("test"), []
    add_loopback_controls(window, LINK, Output(), 20, fading, lambda *now: taps.append(now[-1]))
    assert isinstance(taps[0], str) if fading else taps[0] is None
    for name in ("flat", "epa", "eva", "etu"):
        window.controls["Echoes"].setCurrentText(f"fading, {name}")
        assert taps[-1] == ncgfdm.analysis.DelayProfile.preset(name)


def test_the_commands_windows(tmp_path):
    screen, recording = ["xvfb-run", "-a"], tmp_path / "x.cf32"
    (tmp_path / "in").write_bytes(bytes(9000))
    assert cli("loopback", tmp_path / "in", "--live", "--timeout", "2", prefix=screen)["complete"]
    cli("send", tmp_path / "in", "--to", recording)
    assert cli(
        "receive",
        "--from",
        recording,
        "-o",
        tmp_path / "out",
        "--live",
        "--timeout",
        "1",
        prefix=screen,
    )["complete"]


def watch_a_radio_that_runs_dry_and_fails():
    from PyQt5 import QtWidgets

    application, radio_watch._QUIET_SECONDS = QtWidgets.QApplication([]), 0.5
    device = virtual("uhd", "underflow=100000,fault=timeout,after=350000")
    radio, monitor = ncgfdm.radio_transmitter(LINK, device, 915e6, 60), ncgfdm.link_monitor()
    tags = [fg.tag(offset, "rx_rate", pmt.from_double(8e6)) for offset in (0, 500, 900)]
    top = fg.connected(fg.source(np.zeros(1000), tags), rx := ncgfdm.receiver(LINK))
    for block in (rx, radio):  # the receiver ends at once, which stops the monitor's thread
        top.msg_connect(block, "monitor", monitor, "monitor")
    for _ in range(40):
        radio.transmitter.send(bytes(1500))
    panel = monitor.widget()
    fg.run(top)
    panel.refresh()
    application.processEvents()
    return panel.radios.text().splitlines()


def test_the_monitor_shows_the_faults_of_both_sides(bench):  # noqa: F811
    lines = bench.call(watch_a_radio_that_runs_dry_and_fails, env={"QT_QPA_PLATFORM": "offscreen"})
    assert "USRP has taken no samples" in lines[0]
    assert sorted(line.split()[1].strip(":") for line in lines[1:]) == ["overflows", "underruns"]
    assert any(line.startswith("2 overflows") for line in lines)


def test_the_monitor_shows_each_of_two_antennas(eventually, rng):
    x = train(LINK, rng, 10)[1]
    inputs = [x, 0.5 * np.convolve(x, TAPS)[: x.size]]
    rx, monitor, top = ncgfdm.receiver(LINK, antennas=2), ncgfdm.link_monitor(), gr.top_block()
    gain, panel = blocks.multiply_const_cc(1), monitor.widget()
    sources = [
        blocks.vector_source_c(samples + noise(rng, x.size, LINK.noise_variance(20)), True)
        for samples in inputs
    ]
    top.connect(sources[0], blocks.throttle(8, 1e6), rx)
    top.connect(sources[1], gain, (rx, 1))
    top.msg_connect(rx, "monitor", monitor, "monitor")
    top.start()

    def shown(name):
        values = panel.curves[name].getData()[1] if name in panel.curves else None
        return np.array([math.nan]) if values is None or not len(values) else values

    try:
        eventually(lambda: abs(shown("combined_snr_db")[-1] - 21.2) < 0.7)
        assert [shown("snr_db")[-1], shown("snr_db_2")[-1]] == pytest.approx([20, 15], abs=0.7)
        assert np.ptp(shown("response")) < 2 < 8 < np.ptp(shown("response_2"))
        assert np.sum(shown("profile_2") > -8) > np.sum(shown("profile") > -8)
        assert panel.levels[0].value() - panel.levels[1].value() in (4, 5, 6)
        assert panel.antenna.text() == ""
        gain.set_k(0)
        eventually(lambda: "second antenna is dead" in panel.antenna.text())
        eventually(lambda: panel.levels[1].text() == "Second antenna: no input")
        assert panel.state.text() == "LINK UP"
    finally:
        top.stop()
        fg.wait(top)


def test_a_small_monitor_numbers_its_axes_and_draws_both_antennas_beside_an_interferer(application):
    history, frame = LinkHistory(), {"outcome": "good", "snr_db": -11, "cfo_hz": 0, "bytes": 1}
    frame |= {"antenna_snr_db": [-11, -13], "combined_snr_db": 9}
    history.antennas, history.recent_frame = 2, lambda _: frame
    history.curves |= dict.fromkeys(("response", "response_2"), (np.arange(3.0), np.ones(3)))
    panel = Monitor(lambda: history)
    panel.refresh()
    assert [len(panel.curves[name].getData()[1]) for name in history.curves] == [3, 3]
    axis = panel.plots["loss"].getAxis("left")
    assert [ticks for _, ticks in axis.tickValues(*axis.range, 90)] == [[0, 50, 100]]
