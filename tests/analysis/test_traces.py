# SPDX-License-Identifier: GPL-3.0-or-later
"""Analysers' and sweepers' files, in the layouts that those write and with made-up levels."""

import numpy as np
import pytest
from gnuradio.ncgfdm.analysis import Mask, Spectrum

from support.signals import db


@pytest.fixture
def read(tmp_path):
    def reading(text):
        (tmp_path / "t.csv").write_bytes(text.encode())
        trace = Spectrum.read(tmp_path / "t.csv")
        return trace.frequency_hz + trace.centre_hz, trace.level_db + trace.reference_db

    return reading


#: The lines above, and a row of index i, level y and the frequency in Hz, kHz, MHz or GHz.
LAYOUTS = {
    "plain": ("", "{hz:.0f},{y}\n"),
    "Rigol": ("Trace1,\nFreq,,Amp,,\n", "{hz:20.0f},Hz,{y:20.2f}, dBm,\n"),
    "Rigol, two traces": ("Freq,,Amp,,Freq,,Amp,,\n", "{mhz},MHz,{y},dBm,{mhz},MHz,-99,dBm,\n"),
    "N9340B": (
        "System Parameter:\0,Default Unit:dBm/Hz/s\0\r\nStart Freq\0,1.0\0,Stop Freq\0,3.0\0\r\n"
        "\0\r\nTrace Data:(Unit:dBm)\0\r\nFrequency(Hz)\0,Trace1(VIEW)\0,\0\r\n",
        "{hz:f}\0,{y}\0,\0\r\n",
    ),
    "X-series": (
        "Span,100\nRef Level,-10\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n",
        "{hz},{y}\n",
    ),
    "a setting straight above": ("Points,601\nRef,-10\n", "{hz},{y}\n"),
    "R&S": ("x-Unit;Hz;\ny-Unit;dBm;\nValues;501;\n", "{hz:.1f};{y};-120\r\n"),
    "tinySA": ("", "{hz:.0f}, {y} -101.5 \r\n"),
    "index": ("", "{i},{hz},{y}\n"),
    "index from one, megahertz": ("No.,Freq [MHz],Amplitude [dBm]\n", "{j},{mhz},{y}\n"),
    "pandas": (",freq_khz,power_dbm\n", "{i},{khz},{y}\n"),
    "level first": ("", "{y},{hz}\n"),
    "level first, headed": ("Level (dBm/Hz)\tFrequency (GHz)\n", "{y}\t{ghz}\n"),
    "index, level, frequency": ("", "{i} {y} {hz}\n"),
    "limit first": ("Frequency (Hz),Limit (dBm),Trace (dBm)\n", "{hz},-20,{y}\n"),
    "a decibel unit in two parts": ("Frequency (Hz),Level dB(µV),Peak (dB µV)\n", "{hz},{y},3\n"),
    "a density": ("Frequency,Time-averaged PSD (dBW/MHz)\n", "{hz},{y}\n"),
    "settings in columns": ("freq,reference level,samples,rssi\n", "{hz},-10,20,{y}\n"),
    "units under the names": ("Frequency,Level\nkHz,dBm\n", "{khz},{y}\n"),
    "a unit in two words": ("Frequency (K Hz),Level\n", "{khz},{y}\n"),
    "units alone": ("MHz;dBm\n", "{mhz};{y}\n"),
    "heading in a comment": ("# f/kHz level/dBm\n", "{khz} {y}\n"),
    "units in the cells": ("", "{mhz} MHz {y} dBm\n"),
    "time first": ("", "12:00:{i},{hz},{y}\n"),
    "seconds first": ("", "0.{j:04},{hz},{y}\n"),
    "thousands": ("", '"{hz:,.0f}",{y}\n'),
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_tables(kind, read, rng):
    (above, row), count = LAYOUTS[kind], rng.integers(25, 90)
    hz = 1e3 * (rng.integers(200_000, 2_500_000) + rng.integers(2, 300) * np.arange(count))
    levels = rng.uniform(-110, -5, count).round(2)
    rows = [
        row.format(i=i, j=i + 1, y=y, hz=f, khz=f / 1e3, mhz=f / 1e6, ghz=f / 1e9)
        for i, (f, y) in enumerate(zip(hz.tolist(), levels.tolist(), strict=True))
    ]
    texts = ["".join(rows), "".join(reversed(rows))][: 1 if "{i" in row or "{j" in row else 2]
    for text in texts + [texts[0].replace(".", ",")] * (";" in row or "\t" in row):
        found_hz, found_db = read(above + text)
        assert found_hz == pytest.approx(hz, abs=0.01)
        assert found_db == pytest.approx(levels)
    for at in (0, count // 2, count - 1):  # no damaged row is passed over
        spoiled = rows[at].replace(f"{levels[at]:.2f}".rstrip("0"), "n/a")
        with pytest.raises(ValueError, match=f"line {above.count(chr(10)) + at + 1} "):
            read(above + "".join([*rows[:at], spoiled, *rows[at + 1 :]]))


def hop_rows(sweeps_db, start_hz, step_hz, bins, rng, rtl):
    """rtl_power writes its last bin twice. hackrf_sweep's hops are interleaved."""
    rows = []
    for sweep in sweeps_db:
        for hop in rng.permutation(sweep.size // bins):
            low, levels = start_hz + hop * bins * step_hz, [*sweep[hop * bins : (hop + 1) * bins]]
            time = "12:48:15" if rtl else "12:48:15.016021"
            cells = ", ".join(f"{level:.2f}" for level in levels + levels[-1:] * rtl)
            rows.append(
                f"2024-11-18, {time}, {low:.0f}, {low + bins * step_hz:.0f}, {step_hz:.2f}, 20, "
                f"{cells}\n"
            )
    return rows


@pytest.mark.parametrize(
    ("rtl", "step_hz", "bins"),
    [(True, 2.4e6 / 128, 128), (True, 1e3 / 1024, 1024), (False, 5e6 / 51, 51), (False, 1e6, 5)],
)
def test_sweeps_are_averaged_in_power(rtl, step_hz, bins, read, rng):
    sweeps_db = rng.uniform(-90, -20, (3, 6 * bins)).round(2)
    rows = hop_rows(sweeps_db, 902e6, step_hz, bins, rng, rtl)
    hz = 902e6 + step_hz * (np.arange(6 * bins) + (0 if rtl else 0.5))
    mean_db = db(np.mean(10 ** (sweeps_db / 10), axis=0))
    for unfinished in ("", rows[0][:20], rows[0][:70]):
        found_hz, found_db = read("".join(rows) + unfinished)
        assert found_hz == pytest.approx(hz, abs=0.01 * step_hz)
        assert found_db == pytest.approx(mean_db)
    quoted = "".join(f'"{row.strip()}"\n' for row in rows).replace(",", '","')
    assert read(quoted.replace("2024-11-18", "18 Nov 2024"))[1] == pytest.approx(mean_db)
    assert read("".join(rows)[:-5])[1].max() <= sweeps_db.max()  # "-8" of "-85.12" is no level
    with pytest.raises(ValueError, match="line 3 "):
        read("".join([*rows[:2], rows[2][:70] + "\n", *rows[3:]]))

    lost = f", {902e6 + 2 * bins * step_hz:.0f}, {902e6 + 3 * bins * step_hz:.0f},"
    found_hz, found_db = read("".join(row for row in rows if lost not in row))
    mean_db[2 * bins : 3 * bins] = np.nan
    assert found_hz == pytest.approx(hz, abs=0.01 * step_hz)
    assert found_db == pytest.approx(mean_db, nan_ok=True)


@pytest.mark.parametrize("word", ["-inf", "nan", "-1.#J", "-nan(ind)"])
def test_a_bin_with_no_level_is_a_hole(word, read, rng):
    (row,) = hop_rows(np.r_[[-50.0] * 30, -77, [-50] * 33][None], 1e8, 1e4, 64, rng, True)
    assert np.flatnonzero(np.isnan(read(row.replace("-77.00", word))[1])).tolist() == [30]


def test_of_hops_that_overlap_the_higher_stands_and_their_bins_must_be_alike(read, rng):
    def hop(level_db, start_hz, step_hz):
        return hop_rows(np.full((1, 32), level_db), start_hz, step_hz, 32, rng, True)[0]

    levels_db = read(hop(-70, 1e8, 1e4) + hop(-40, 1.0024e8, 1e4))[1]
    assert levels_db == pytest.approx([-70] * 24 + [-40] * 32)
    with pytest.raises(ValueError, match="different widths"):
        read(hop(-70, 1e8, 1e4) + hop(-40, 1.0032e8, 2e4))


def test_a_column_for_each_sweep(read, rng):
    sweeps_db = rng.uniform(-90, -20, (45, 7)).round(2)
    title = "2025-01-28-095200,Start,87500000,Stop,108000000,fStep,465909,Points,45,RBW,100,"
    rows = [f"{title}Each_Column=One_sweep\n", *(",".join(map(str, x)) + "\n" for x in sweeps_db)]
    found_hz, found_db = read("".join(rows))
    assert found_hz == pytest.approx(np.linspace(87.5e6, 108e6, 45))
    assert found_db == pytest.approx(db(np.mean(10 ** (sweeps_db / 10), axis=1)))
    with pytest.raises(ValueError, match="44 rows"):
        read("".join(rows[:-1]))


def test_uneven_points_keep_every_peak_and_every_hole(tmp_path, rng):
    mask = Mask([(2.5e6, -60), (5e6, -60)], "hz")
    for trial in range(12):
        fine, coarse = np.arange(0, 2.6e6, 2e4), np.arange(2.6e6, 6e6, rng.integers(2, 12) * 1e4)
        hz = np.r_[-coarse[::-1], -fine[:0:-1], fine, coarse]
        levels = np.where(np.abs(hz) <= 2e6, 0.0, -90)
        at = rng.choice(np.flatnonzero((np.abs(hz) > 3.4e6) & (np.abs(hz) < 4.8e6)))
        levels[at] = -40
        rows = np.delete(np.c_[hz + 915e6, levels], [at] * (trial % 2), axis=0)
        np.savetxt(tmp_path / "t.csv", rows, "%.1f", ",")
        trace = Spectrum.read(tmp_path / "t.csv", 4e6, 915e6)
        verdict = trace.judge(mask)
        if trial % 2:
            ((low, high),) = verdict.unseen_hz
            assert (verdict.outcome, low < hz[at] < high) == ("none", True)
        else:
            assert (verdict.outcome, verdict.unseen_hz) == ("broken", ())
            assert trace.level_db[np.abs(trace.frequency_hz) > 3e6].max() == pytest.approx(-40)


def rows(row, count=30):
    return "".join(row.format(i=i, hz=9e8 + 1e4 * i, mhz=900 + i) for i in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n", "holds no trace"),
        *(
            ("".join(row if i == at else f"{i}e6,-50\n" for i in range(1, 60)), f"line {at} ")
            for at, row in ((1, "nan,-50\n"), (5, "nan,-50\n"), (40, "n/a,-50\n"), (59, "59e6,\n"))
        ),
        ("about " + rows("{hz},-3\n"), "line 1 "),
        (rows("{mhz},-3\n"), "too low for hertz"),
        (rows("{i},-3\n"), "no column holds frequencies"),
        (rows("{i},{hz}\n"), "no column holds levels"),
        (rows("17000000{i:02},{hz},-3\n"), "several columns"),
        (rows("{hz},-3\n") * 2, "line 31 .* in order"),
        ("y-Unit;V\n" + rows("{hz};1\n"), "volts"),
        ("Frequency,Trace 1 (mW)\n" + rows("{hz},0.2\n"), "watts"),
        (rows("{hz},Hz,0.2,V\n"), "volts"),
    ],
    ids=lambda text: text[:20],
)
def test_traces_that_could_be_misread(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def rows_of(form, above=""):
    return above + "".join(
        form.format(mhz=905 + n / 40, hz=905e6 + 25e3 * n, y=-50.25 - n % 2) for n in range(40)
    )


@pytest.mark.parametrize(
    "text",
    [
        *(
            rows_of("{hz},{y}\n", f"{line}\n")
            for line in ("RBW in kHz", "Span (MHz)", "RBW,kHz", "Frequency step in kHz")
        ),
        rows_of("{hz},-120.{hz:.0f},{y}\n", "Frequency (Hz),Min Hold (dBm),Max Hold (dBm)\n"),
        rows_of("{hz},-120.{hz:.0f},{y}\n", "Hz,Trace1 min,Trace1 avg\n"),
    ],
    ids=lambda text: text.splitlines()[0],
)
def test_settings_and_minima_are_passed_over(text, read):
    frequency_hz, level_db = read(text)
    assert (frequency_hz[0], level_db[0]) == pytest.approx((905e6, -50.25))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (rows_of("{mhz:.3f};-50,25\n"), "line 1 .* decimal or thousands"),
        (rows_of("{mhz:.3f};-50,25\n", "MHz;dBm\n"), "line 2 .* decimal or thousands"),
        (rows_of("{mhz:.3f} MHz;-50,25\n"), "line 1 .* decimal or thousands"),
        (rows_of("{hz},{y}\n", "Frequency (Hz),Min Hold\n"), "minima"),
        (rows_of("{hz},{y}\n", "Trace Mode;MIN HOLD;\n"), "minima"),
        (rows_of("{hz},{y}\n").replace("-51.25", "-999"), "line 2 .* -999"),
        (
            "2024-01-01, 10:00:00, 0, 3000, 100, 9, -999.00" + ", -50.00" * 30 + "\n",
            "line 1 .* -999",
        ),
    ],
    ids=range(7),
)
def test_what_could_be_misread_is_refused(text, reason, read):
    with pytest.raises(ValueError, match=reason):
        read(text)


@pytest.mark.parametrize(
    ("above", "mask_line", "points", "resolution_hz"),
    [
        ("", "", 1, None),
        ("RBW,30000\n", "", 1, 30e3),
        ("VBW/RBW,1.00,AUTO\nVBW,100.0,AUTO,RBW,30000.0,MAN\n", "", 1, 30e3),
        ("", "RBW, 100 kHz\n", 9, 90e3),
        ("", "Resolution bandwidth (kHz): 50\n", 5, 50e3),
        ("RBW;100;kHz\n", "RBW 100k\n", 1, 100e3),
    ],
)
def test_a_trace_is_averaged_only_as_far_as_its_mask_asks(
    above, mask_line, points, resolution_hz, tmp_path
):
    hz = np.arange(-2000, 2001) * 1e4
    level_db = np.where(np.abs(hz) <= 8e6, 0, -120)
    level_db[3500] = -30
    (tmp_path / "t").write_text(above + "".join(map("{},{}\n".format, hz + 2e9, level_db)))
    (tmp_path / "m").write_text(f"{mask_line}9000000,-40\n20000000,-40\n")
    verdict = Spectrum.read(tmp_path / "t").judge(Mask.read(tmp_path / "m"))
    assert verdict.seen_margin_db == pytest.approx(-10 + db(points), abs=0.01)
    assert verdict.resolution_hz == pytest.approx(resolution_hz)
