# SPDX-License-Identifier: GPL-3.0-or-later
"""The analyser, through its controls."""

import numpy as np
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum
from gnuradio.ncgfdm.analysis.own_signal import RandomPackets
from gnuradio.ncgfdm.gui.controls import add_spectrum_controls
from gnuradio.ncgfdm.gui.window import Window
from gnuradio.ncgfdm.io.adapters import IteratorSource

from support import flowgraphs as fg
from support.processes import cli
from support.signals import noise


def drawn_at(analyser, label, frequency_hz, within_hz=20e3, take=np.median):
    if label not in analyser._curves:
        return np.nan
    x, y = analyser._curves[label].getData()
    return (
        take(y[np.abs(x - frequency_hz) < within_hz])
        if np.abs(x - frequency_hz).min() < within_hz
        else np.nan
    )


def test_the_window_of_the_command_follows_its_controls(eventually, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    packets, window = RandomPackets(ncgfdm.Link.preset("paper")), Window("test")
    display = ncgfdm.spectrum_display(packets.link, mask=Mask([(1.1, -50)]), interval=0.05)
    add_spectrum_controls(window, display, packets, None, False)
    window.show(analyser := display.widget())
    top = fg.connected(IteratorSource(packets.bursts()), blocks.throttle(8, 4e6), display)
    top.start()

    def shows(level_db, verdict):
        eventually(
            lambda: (
                abs(drawn_at(analyser, "signal", 20.16e6, 3e5) - level_db) < 4
                and analyser.verdict.text() == verdict
            )
        )

    shows(-97, "PASS")
    window.controls["Order"].setCurrentText("2")
    shows(-64, "FAIL")
    window.controls["Smoothing"].setCurrentText("least-squares")
    shows(-104, "PASS")
    window.controls["Converter"].setCurrentText("8 bits, rounded")
    shows(-44, "FAIL")
    display.set_signal(None, 107.52e6, 60e6)
    eventually(lambda: analyser.verdict.text().startswith("No verdict"))
    top.stop()
    fg.wait(top)
    assert "levels_db" in cli("spectrum", "--live", "--timeout", "2", prefix=["xvfb-run", "-a"])


def test_every_control_on_a_known_signal(eventually, rng, tmp_path):
    time = np.arange(1 << 16)
    tones = 0.1 * np.exp(2j * np.pi * time / 8) + 0.001 * np.exp(2j * np.pi * 9 * time / 32)
    gain = blocks.multiply_const_cc(1)
    display = ncgfdm.spectrum_display(
        None, 8e6, interval=0.02, bandwidth_hz=4e6, frequency_hz=915e6
    )
    source = blocks.vector_source_c(tones + noise(rng, time.size, 1e-8), True)
    top, analyser = fg.connected(source, blocks.throttle(8, 4e6), gain, display), display.widget()
    analyser.show()
    top.start()

    def peak(label):
        return drawn_at(analyser, label, 916e6, take=np.max)

    analyser.units.setCurrentText("dBFS")
    eventually(lambda: abs(peak("signal") + 20) < 0.1)
    assert analyser.plot.viewRange()[0] == pytest.approx([911e6, 919e6], abs=1e4)
    for control in (analyser.marker, analyser.delta, analyser.max_hold, analyser.store):
        control.click()
    analyser.markers.lines[1].setValue(917.25e6)
    assert analyser.reading.text() == "M: 916 MHz, -20.0 dBFS    Δ: 1.25 MHz, -40.0 dB"

    gain.set_k(0.1)
    eventually(lambda: abs(peak("signal") + 40) < 0.1)
    assert (peak("signal, max"), peak("reference")) == pytest.approx((-20, -20), abs=0.1)
    assert analyser._image.image.max(axis=1)[0] == pytest.approx(-40, abs=0.1)
    analyser.average.setValue(1000)
    gain.set_k(1)
    eventually(lambda: -30 < peak("signal") < -20.2)
    analyser.average.setValue(1)

    analyser.resolution.setCurrentIndex(2)  # 1024 points
    analyser.resolution.activated.emit(2)
    floor_db = 10 * np.log10(1e-8 * 2.68 / 1024)
    eventually(lambda: abs(drawn_at(analyser, "signal", 913e6, 5e5) - floor_db) < 1)
    analyser.plot.getViewBox().scaleBy((0.5, 1))
    analyser.plot.getViewBox().sigRangeChangedManually.emit([True, True])
    analyser.tabs.setCurrentIndex(1)
    assert np.ptp(analyser.plot.viewRange()[0]) == pytest.approx(4e6, rel=0.01)
    assert analyser._ccdf_curves["signal"].getData()[0].max() < 1  # a tone has no peaks
    analyser.fit()
    assert np.ptp(analyser.plot.viewRange()[0]) == pytest.approx(8e6, rel=0.01)

    analyser.export_png(tmp_path / "x.png")
    analyser.export_csv(tmp_path / "x.csv")
    analyser.load_trace(tmp_path / "x.csv")
    top.stop()
    fg.wait(top)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    saved = Spectrum.read(tmp_path / "x.csv", 4e6, 915e6)
    assert saved.frequency_hz[np.argmax(saved.level_db)] == pytest.approx(1e6)
    assert analyser.table.horizontalHeaderItem(2).text() == "x.csv"
