# SPDX-License-Identifier: GPL-3.0-or-later
"""The analyser, through its controls."""

import csv

import numpy as np
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum
from gnuradio.ncgfdm.analysis.own_signal import RandomPackets
from gnuradio.ncgfdm.gui.controls import add_spectrum_controls
from gnuradio.ncgfdm.gui.window import Window
from gnuradio.ncgfdm.io.adapters import IteratorSource
from PyQt5.QtWidgets import QFileDialog, QMessageBox, QToolButton

from support import flowgraphs as fg
from support.packets import train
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
    window.show(spectrum=(analyser := display.widget()))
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


@pytest.fixture
def analyser(eventually, rng):
    """It shows a finished measurement, whose input has the name that a reference would get."""
    link = ncgfdm.Link.preset("hackrf")
    display = ncgfdm.spectrum_display(link, mask=Mask([(1.25, -60)]), labels=["reference"])
    fg.run(fg.connected(fg.source(train(link, rng, 12)[1]), display))
    (widget := display.widget()).show()
    eventually(lambda: widget.verdict.text() == "PASS")
    yield widget
    widget.close()


def press(analyser, text):
    next(button for button in analyser.findChildren(QToolButton) if button.text() == text).click()


def bench_trace(path, floor_db):
    hz = np.linspace(-4e6, 4e6, 401)
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.c_[hz + 915e6, np.where(abs(hz) <= 2e6, -30, floor_db - 30)], "%.1f", ",")
    return path


def headings(table):
    return [table.horizontalHeaderItem(x).toolTip() for x in range(table.columnCount())]


def test_every_column_can_be_read(analyser, application, tmp_path):
    analyser.store.click()
    analyser.load_trace(bench_trace(tmp_path / f"{'long_' * 12}.csv", -70))
    analyser.load_trace(bench_trace(tmp_path / "b.csv", -70))
    application.processEvents()
    table = analyser.table
    assert table.columnCount() == 4
    assert table.horizontalHeader().length() <= table.viewport().width()
    for _ in range(8):  # more than there is room for
        analyser.load_trace(tmp_path / "b.csv")
    application.processEvents()
    for x in range(12):
        texts = [table.item(y, x).text() for y in range(table.rowCount())]
        assert table.columnWidth(x) > max(map(table.fontMetrics().horizontalAdvance, texts))


def test_loaded_traces_replace_nothing_and_can_be_removed(analyser, tmp_path):
    analyser.store.click()
    for name, floor_db in (("a/x.csv", -70), ("b/x.csv", -50), ("mask", -65)):
        analyser.load_trace(bench_trace(tmp_path / name, floor_db))
    ours = ["reference", "reference (2)"]
    assert headings(analyser.table) == [*ours, "x.csv", "x.csv (2)", "mask (2)"]
    levels = [drawn_at(analyser, name, 3e6, 1e5) for name in ("x.csv", "x.csv (2)", "mask")]
    assert levels == pytest.approx([-70, -50, -60], abs=0.1)
    assert [badge.text() for badge in analyser.verdicts] == [
        *("reference: PASS", "x.csv: PASS", "x.csv (2): FAIL", "mask (2): PASS")
    ]
    analyser.remove.menu().actions()[1].trigger()
    assert headings(analyser.table) == [*ours, "x.csv", "mask (2)"]
    for _ in range(2):
        analyser.remove.menu().actions()[0].trigger()
    analyser.store.click()
    assert {*analyser._curves} == {"reference", "mask"}
    assert not analyser.remove.isEnabled()
    assert [badge.text() for badge in analyser.verdicts] == ["PASS", "", "", ""]


def test_a_trace_loads_before_there_is_a_signal(application, tmp_path):
    analyser = ncgfdm.spectrum_display(ncgfdm.Link.preset("hackrf")).widget()
    analyser.store.click()
    assert not analyser.store.isChecked()
    analyser.load_trace(bench_trace(tmp_path / "x.csv", -70))
    assert drawn_at(analyser, "x.csv", 3e6, 1e5) == pytest.approx(-70, abs=0.1)
    analyser.remove.menu().actions()[0].trigger()
    assert not analyser._curves
    assert analyser.table.columnCount() == 0


@pytest.mark.parametrize("kind", ["png", "csv"])
def test_an_export_gets_its_extension(kind, analyser, tmp_path, monkeypatch):
    def export(typed, answer=None):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (f"{tmp_path}/{typed}", ""))
        monkeypatch.setattr(QMessageBox, "question", lambda *_: answer)
        press(analyser, f"{kind.upper()}…")

    for typed in ("a", "433.92MHz", f"b.{kind}", f"c.{kind.upper()}", "d."):
        export(typed)
    expected = {f"{stem}.{kind}" for stem in ("a", "433.92MHz", "b", "d")} | {f"c.{kind.upper()}"}
    assert {path.name for path in tmp_path.iterdir()} == expected
    (kept := tmp_path / f"a.{kind}").write_bytes(b"mine")
    export("a", QMessageBox.No)
    assert kept.read_bytes() == b"mine"
    export("a", QMessageBox.Yes)
    assert kept.read_bytes().startswith(b"\x89PNG" if kind == "png" else b"frequency")


def test_the_csv_holds_every_trace_on_the_screen(analyser, tmp_path):
    analyser.store.click()
    analyser.max_hold.click()
    analyser.load_trace(bench_trace(tmp_path / "x.csv", -70))
    analyser.export_csv(tmp_path / "all.csv")
    with (tmp_path / "all.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if float(row["frequency (Hz)"]) > 3e6)
    assert {*row} == {"frequency (Hz)", *(f"{label} (dB)" for label in analyser._curves)}
    assert (len(row), row["x.csv (dB)"]) == (6, "-70.00")
    analyser.load_trace(tmp_path / "all.csv")
    again, first = (analyser._curves[label].getData() for label in ("all.csv", "reference"))
    assert np.array(again) == pytest.approx(np.array(first), abs=0.05)


def test_no_pass_for_a_mask_that_is_partly_out_of_view(eventually, rng):
    link = ncgfdm.Link.recommended("hackrf", notches=[(-1.3e6, -1.1e6)])
    display = ncgfdm.spectrum_display(link, mask=Mask([(2.5e6, -60), (6e6, -70)], "hz"))
    fg.run(fg.connected(fg.source(train(link, rng, 6, 1500)[1]), display))
    analyser = display.widget()
    bar = analyser.mask_bar

    def choose(text):
        bar.span.setEditText(text)
        bar.span.activated.emit(0)
        analyser.refresh()
        return analyser.verdict.text(), bar.caveats.text()

    unseen = "Not seen: from -6 MHz to -4 MHz and from 3.999 MHz to 6 MHz"
    assert choose("the whole mask") == ("No verdict", unseen)
    assert [region.getRegion()[0] for region in analyser._unseen] == pytest.approx(
        [-6e6, 4e6], abs=1e3
    )
    assert choose("what is in view") == ("PASS in part", unseen)
    assert choose("7M") == ("PASS in part", "Judged only from -3.5 MHz to 3.5 MHz")
    assert "as in 7M" in choose("7")[1]
    rows = [analyser.table.verticalHeaderItem(y).text() for y in range(analyser.table.rowCount())]
    depth = analyser.table.item(rows.index("notch -1.3 MHz to -1.1 MHz"), 0).text()
    assert float(depth.split()[0]) > 77


def test_the_window_forgets_what_has_gone(application, rng):
    link = ncgfdm.Link.preset("hackrf")
    display = ncgfdm.spectrum_display(link, mask=Mask([(1.25, -60)]), dac_bits=8)
    analyser, samples = display.widget(), train(link, rng, 6, 1500)[1]
    analyser.average.setValue(100), analyser.max_hold.click()

    def levels():
        fg.run(top := fg.connected(fg.source(samples), display))
        top.disconnect_all()
        analyser.refresh()
        return [drawn_at(analyser, label, 3e6) for label in ("signal", "signal, max")]

    assert levels() == pytest.approx([-41, -41], abs=2)
    display.set_dac_bits(None)
    analyser.refresh()
    assert (analyser._curves, analyser.verdict.text(), analyser.table.columnCount()) == ({}, "", 0)
    assert levels() == pytest.approx([-91, -91], abs=3)
    display._traces[0].restart()  # as when the signal stops
    analyser.refresh()
    assert ({*analyser._curves}, analyser.verdict.text()) == ({"signal, max"}, "")


def test_the_legend_keeps_off_a_band_that_is_narrow_in_the_view(analyser, application):
    view = analyser.plot.getViewBox()
    for span in ((-30e6, 30e6), (-30e6, 3e6)):
        analyser.plot.setXRange(*span)
        application.processEvents()
        legend = view.mapSceneToView(analyser._legend.sceneBoundingRect()).boundingRect()
        assert legend.left() > 2e6 or legend.right() < -2e6
