# SPDX-License-Identifier: GPL-3.0-or-later
"""The meter on anyone's signal: right, or plain about what it does not know."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum, measure_spectrum
from scipy import signal

from support.packets import train
from support.processes import ROOT, cli, without_progress
from support.signals import noise

LINK, MASK = ncgfdm.Link.preset("hackrf"), ROOT / "examples/mask.csv"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def band_of_noise(rng, width, centre, count=400_000):
    """Of power −20 dB, on a floor 40 dB under its density."""
    taps = signal.firwin(2001, width / 2, window=("kaiser", 10), fs=1)
    samples = signal.fftconvolve(noise(rng, count, 0.01 / width), taps, "same")
    samples = samples * np.exp(2j * np.pi * centre * np.arange(count))
    return (samples + noise(rng, count, 1e-6 / width)).astype(np.complex64)


def test_a_signal_of_another_band_cannot_pass_a_mask(rng):
    link = ncgfdm.Link.preset("paper", smoothing=ncgfdm.LowInterference(2))
    train(link, rng, 20, 1500)[1].tofile("x.cf32")
    open_band = cli("spectrum", "--from", "x.cf32", "--mask", MASK, status=1)
    assert open_band["mask_margin_db"] == pytest.approx(-16, abs=2.5)
    assert (open_band["band_from"], open_band["occupied_bandwidth_hz"]) == ("measured", None)
    wrong_band = cli("spectrum", "--from", "x.cf32", "--mask", MASK, "--preset", "hackrf", status=1)
    assert wrong_band["mask_margin_db"] is None
    assert "no verdict" in wrong_band["stderr"]
    assert "give --rate" in cli("spectrum", "--from", "x.cf32", "--mask", "tvws", status=2)["error"]


@pytest.mark.parametrize(
    "words", ["", "--bandwidth 200k --centre -500k", "--bandwidth 200k --centre auto"]
)
def test_someone_elses_signal_off_the_centre(words, rng):
    (band_of_noise(rng, 0.1, -0.25) + np.float32(0.02)).tofile("x.cf32")  # with a DC spike
    result = cli("spectrum", "--from", "x.cf32", "--rate", "2M", *words.split())
    assert (result["sample_rate"], result["sample_rate_from"]) == (2e6, "--rate")
    assert (result["bandwidth_hz"], result["centre_hz"]) == pytest.approx((200e3, -500e3), abs=4e3)
    assert result["levels_db"]["2"] == pytest.approx(-40, abs=1)


@pytest.mark.parametrize("duty", [0.5, 0.1, 0.005])
def test_sparse_bursts_read_as_dense_ones(duty, rng):
    dense = train(LINK, rng, 1 if duty < 0.01 else 8, 1500)[1]
    sparse = np.pad(dense, round(dense.size / duty / 2 * (1 - duty)))
    sparse += noise(rng, sparse.size, LINK.noise_variance(20))
    spectrum, alone = measure_spectrum(sparse, LINK), measure_spectrum(dense, LINK)
    assert (spectrum.power_db, spectrum.papr_db) == pytest.approx(
        (alone.power_db, alone.papr_db), abs=0.7
    )
    assert spectrum.duty == pytest.approx(duty, rel=0.1)
    assert np.median(spectrum.level_db[:1500]) == pytest.approx(-20, abs=1.2)


def test_gaussian_noise_has_its_ccdf_and_its_density(rng):
    spectrum = measure_spectrum(noise(rng, 1 << 20, 0.01), None, 1e6, bandwidth_hz=1e6)
    above_db, share = spectrum.ccdf
    assert share[:36] == pytest.approx(np.exp(-(10 ** (above_db[:36] / 10))), rel=0.15)
    window = signal.get_window(("kaiser", 22), 8192)
    noise_bandwidth_hz = 1e6 * np.sum(window**2) / np.sum(window) ** 2
    assert spectrum.resolution_hz == pytest.approx(noise_bandwidth_hz, rel=0.005)
    assert spectrum.reference_db == pytest.approx(
        -20 + 10 * np.log10(noise_bandwidth_hz / 1e6), abs=0.1
    )


def test_both_converters_are_shown():
    result = cli("spectrum", "--dac-bits", "8", "--samples", "500k")
    assert result["levels_db"]["1.5"] == pytest.approx(-41, abs=1)
    assert result["shaped"]["levels_db"]["1.5"] < -60


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--from junk.cf32", "absurd"),
        ("--samples 1e30", "not a number of samples"),
        ("--freq 915", "write 915M"),
        ("--mask density", "dBc/Hz"),
        ("--mask 802.11z", "nor one of the masks"),
        ("--bandwidth 9M", "--bandwidth must be"),
    ],
)
def test_refusals_are_one_line(words, message, rng, tmp_path):
    (tmp_path / "junk.cf32").write_bytes(rng.bytes(400_000))
    (tmp_path / "density").write_text("offset (MHz),level (dBc/Hz)\n3,-100\n")
    assert message in (result := cli("spectrum", *words.split(), status=2))["error"]
    assert len(without_progress(result["stderr"])) == 1


def test_options_that_do_not_apply_are_named(tmp_path):
    (tmp_path / "in").write_bytes(b"x")
    sent = cli("send", "in", "--to", "x.cf32", "--gain", "9", "--freq", "1G")["stderr"]
    received = cli("receive", "--from", "x.cf32", "-o", "out", "--modulation", "qpsk")["stderr"]
    assert [line.split()[1] for line in without_progress(sent + received)] == [
        "--gain",
        "--freq",
        "--modulation",
    ]


TRACES = {
    "commas": (
        "Trace\nCenter Frequency,915000000\nSpan,10000000\nRBW,30000\nY Axis Units,dBm\nDATA\n",
        "{:.0f},{:.2f}\n",
        1,
    ),
    "decimal commas": (
        "Type;FSV;\nx-Unit;Hz;\ny-Unit;dBm;\nValues;501;\n",
        "{:.1f};{:.3f};\r\n",
        1,
    ),
    "megahertz": ("Frequency (MHz)\tLevel (dBm)\n", "{:.4f}\t{:.1f}\n", 1e6),
}


@pytest.mark.parametrize("kind", TRACES)
def test_a_bench_trace_against_a_mask(kind, tmp_path):
    heading, row, unit = TRACES[kind]
    offset = np.linspace(-5e6, 5e6, 501)
    levels = np.where(np.abs(offset) <= 2e6, -30, -100)
    rows = "".join(row.format((915e6 + f) / unit, y) for f, y in zip(offset, levels, strict=True))
    (tmp_path / "t.csv").write_text(
        heading + (rows.replace(".", ",") if "decimal" in kind else rows)
    )
    assert Spectrum.read("t.csv").mask_margin(Mask([(1.1, -60)]))[0] == pytest.approx(10, abs=0.1)
    result = cli(
        "spectrum",
        "--trace",
        "t.csv",
        "--mask",
        MASK,
        "--samples",
        "300k",
        "--plot",
        "x.png",
        status=1,
    )
    assert result["mask_margin_db"] > 0
    assert result["trace"]["mask_margin_db"] == pytest.approx(-10, abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n", "holds no trace"),
        *(
            ("".join(row if i == at else f"{i}e6,-50\n" for i in range(1, 60)), f"line {at} ")
            for at, row in ((1, "1e6,n/a\n"), (5, "nan,-50\n"), (40, "n/a,-50\n"), (59, "59e6,\n"))
        ),
        ("".join(f"{900 + i},-3\n" for i in range(30)), "too low for hertz"),
        ("y-Unit;V\n" + "".join(f"{9e8 + i};1\n" for i in range(30)), "volts"),
        ("".join(f"{9e8 + i},{'-3' if i != 25 else '#N/A'}\n" for i in range(30)), "line 26"),
    ],
)
def test_traces_that_could_be_misread(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        Spectrum.read("t.csv")
