# SPDX-License-Identifier: GPL-3.0-or-later
"""The meter on anyone's signal: right, or plain about what it does not know."""

import contextlib
import itertools
import os
import re
import shutil

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum, measure_spectrum
from gnuradio.ncgfdm.analysis.figures import stages
from gnuradio.ncgfdm.analysis.measurement import Measurement
from gnuradio.ncgfdm.cli import spectrum as command
from gnuradio.ncgfdm.cli.main import _joined, build_parser
from gnuradio.ncgfdm.cli.stopping import stopping
from gnuradio.ncgfdm.io.adapters import IteratorSource
from gnuradio.ncgfdm.io.ends import End
from scipy import signal

from support.packets import train
from support.processes import COMMAND, ROOT, cli, result_of, start, without_progress
from support.signals import noise

LINK, MASK = ncgfdm.Link.preset("hackrf"), ROOT / "examples/mask.csv"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NCGFDM_STOP_SECONDS", "60")  # the watchdog must not end the tests


def spectrum(words):
    """The command's outcome, without the cost of a process."""
    with stopping.guard():
        return command.run(build_parser().parse_args(_joined(["spectrum", *words.split()])))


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
    wrong_band = spectrum(f"--from x.cf32 --mask {MASK} --preset hackrf")
    assert wrong_band.result["mask_margin_db"] is None
    assert "no verdict" in wrong_band.problem
    with pytest.raises(ValueError, match="give --rate"):
        spectrum("--from x.cf32 --mask tvws")


@pytest.mark.parametrize(
    "words", ["", "--bandwidth 200k --centre -500k", "--bandwidth 200k --centre auto"]
)
def test_someone_elses_signal_off_the_centre(words, rng):
    (band_of_noise(rng, 0.1, -0.25) + np.float32(0.02)).tofile("x.cf32")  # with a DC spike
    result = spectrum(f"--from x.cf32 --rate 2M {words}").result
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
    result = spectrum("--dac-bits 8 --samples 500k").result
    assert result["levels_db"]["1.5"] == pytest.approx(-41, abs=1)
    assert result["shaped"]["levels_db"]["1.5"] < -60


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--from junk.cf32", "absurd"),
        ("--bandwidth 9M", "--bandwidth must be"),
    ],
)
def test_refusals_are_one_line(words, message, rng, tmp_path):
    (tmp_path / "junk.cf32").write_bytes(rng.bytes(400_000))
    assert message in (result := cli("spectrum", *words.split(), status=2))["error"]
    assert len(without_progress(result["stderr"])) == 1


@pytest.mark.parametrize(
    ("words", "mask", "message"),
    [
        ("--samples 1e30", "", "not a number of samples"),
        ("--freq 915", "", "write 915M"),
        ("--mask 802.11z", "", "nor one of the masks"),
        ("--mask mask", "offset (MHz),level (dBc/Hz)\n3,-100", "dBc/Hz"),
        ("--mask mask", "9 GHz,-60", "sets no limit"),
        ("--bandwidth 4", "", "as in 4M"),
        ("--from x.cf32 --bandwidth 200", "", "as in 200k"),
        ("--from x.cf32 --centre=-1.5", "", "as in -1.5M"),
        ("--trace t.csv --bandwidth 4", "", "as in 4M"),
        ("--offsets 1.1,300", "", "as in 300k"),
        ("--passband 6 --from x.cf32", "", "as in 6M"),
        ("--mask tvws --mask-span 20", "", "as in 20M"),
        ("--mask tvws --mask-span wide", "", "such as 20M"),
        ("--mask mask", "200,-40\n400,-60", "as in 400k"),
        ("--mask mask", "0.2,-40\n0.4,-60", "inside the band"),
        ("--mask mask", "3M,-40\n200:300,-60", "as in 300k"),
        ("--plot absent/x.png", "", "No such file"),
    ],
)
def test_slips_are_refused_before_anything_is_measured(words, mask, message, tmp_path, monkeypatch):
    (tmp_path / "mask").write_text(mask), (tmp_path / "x.cf32").write_bytes(bytes(800_000))
    bench_trace(10e6, -90)
    if "no limit" not in message:
        monkeypatch.delattr(command, "measure")
    with pytest.raises((ValueError, OSError), match=message):
        spectrum(f"--samples 50k {words}")


def test_options_that_do_not_apply_are_named(tmp_path):
    (tmp_path / "in").write_bytes(b"x")
    sent = cli("send", "in", "--to", "x.cf32", "--gain", "9", "--freq", "1G")["stderr"]
    received = cli("receive", "--from", "x.cf32", "-o", "out", "--modulation", "qpsk")["stderr"]
    assert [line.split()[1] for line in without_progress(sent + received)] == [
        "--gain",
        "--freq",
        "--modulation",
    ]


def bench_trace(span_hz, floor_db, width_hz=4e6):
    hz = np.linspace(-span_hz / 2, span_hz / 2, 501)
    levels = np.where(np.abs(hz) <= width_hz / 2, -30, floor_db - 30)
    np.savetxt("t.csv", np.c_[hz + 915e6, levels], "%.1f", ",")


def test_a_trace_is_judged_alone_and_only_where_it_reaches(tmp_path):
    bench_trace(10e6, -70)
    broken = cli("spectrum", "--trace", "t.csv", "--mask", MASK, status=1)
    assert broken["mask_margin_db"] == broken["trace"]["mask_margin_db"] == pytest.approx(-10)
    bench_trace(10e6, -90)
    ours_breaks_it = "--smoothing none --samples 100k --plot x --csv x.csv"
    assert spectrum(f"--trace t.csv --mask {MASK} {ours_breaks_it}").problem is None
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert Spectrum.read("x.csv").level_at(1.5) == pytest.approx(-90, abs=0.1)
    bench_trace(1e6, -90, 0.3e6)
    assert spectrum(f"--trace t.csv --mask {MASK}").result["mask_margin_db"] == pytest.approx(10)

    bench_trace(5.4e6, -90)
    narrow = spectrum(f"--trace t.csv --mask {MASK}")
    assert "not seen: from -1.5× to -1.35× and from 1.35× to 1.5×" in narrow.problem
    assert (narrow.result["mask_verdict"], narrow.result["mask_margin_db"]) == ("none", None)
    for span in ("seen", "5.4M", "-2.7M:2.6M"):
        assert spectrum(f"--trace t.csv --mask {MASK} --mask-span={span}").problem is None


def test_a_trace_beside_a_source_must_meet_the_mask_too(rng):
    train(LINK, rng, 3, 1500)[1].tofile("x.cf32")
    bench_trace(10e6, -70)
    outcome = spectrum(f"--from x.cf32 --preset hackrf --trace t.csv --mask {MASK}")
    assert outcome.result["mask_verdict"] == "met"
    assert outcome.problem.startswith("the trace breaks the mask")


def test_our_own_signal_is_measured_as_wide_as_the_mask(rng):
    words = "--mask 802.11p-d --rate 20M --samples 300k"
    assert spectrum(words).result["mask_unseen_hz"] == []
    rounded = spectrum(f"{words} --dac-bits 8 --shaping off").result
    assert rounded["mask_margin_db"] == pytest.approx(-65 + 41, abs=1)
    assert abs(rounded["mask_worst_hz"]) > 29e6
    train(LINK, rng, 5, 1500)[1].tofile("x.cf32")
    recorded = spectrum(f"{words} --from x.cf32")
    assert "from 9.998 MHz to 30 MHz" in recorded.problem


@pytest.mark.parametrize(
    ("smoothing", "stage", "converter", "column"),
    [
        ("least-squares", "samples", "", 0),
        ("least-squares", "8 bits, shaped", "--dac-bits 8 --shaping on", 3),
    ],
)
def test_the_command_agrees_with_the_figure_and_the_manual(smoothing, stage, converter, column):
    name, link = (
        ("802.11a", "802.11p-c", "802.11p-d", "tvws")[column],
        ncgfdm.Link.recommended("hackrf"),
    )
    figure = stages.converted(link, 8 if converter else None, bool(converter), 1 << 21)
    rate = stages.highest_rate(link, figure, Mask.named(name))
    words = f"--smoothing {smoothing} {converter} --mask {name} --rate"
    verdicts = [spectrum(f"{words} {rate + more}").result["mask_verdict"] for more in (0, 1e5)]
    assert verdicts == ["met", "broken"]
    rows = (ROOT / "docs/spectrum.md").read_text().split("\n| least squares ")[1].splitlines()
    cells = next(row for row in rows if f"| {stage} |" in row).split("|")[-5:-1]
    assert (
        cells[column].strip() == f"{12e-3 * rate / link.burst_length(1500):.1f} at {rate / 1e6:.1f}"
    )


def test_a_notch_is_reported_on_its_side_and_a_mirror_is_undone(rng):
    link = ncgfdm.Link.recommended("hackrf", notches=[(1.1e6, 1.3e6)])
    train(link, rng, 8, 1500)[1].conj().tofile("x.cf32")
    words = "--from x.cf32 --preset hackrf --notch 1.1M:1.3M --offsets 1.2M"
    assert spectrum(words).result["notch_depths_db"]["1100000:1300000"] < 1
    undone = spectrum(f"{words} --swap-iq")
    assert undone.result["notch_depths_db"]["1100000:1300000"] > 78
    assert re.search(r"notch 1.1 MHz to 1.3 MHz [78]\d.\d dB deep", "\n".join(undone.lines))
    assert re.search(r"level at 0.6× .*dB below, -[89]\d.\d dB above", "\n".join(undone.lines))


def test_what_a_receivers_filter_hides_is_not_passed(rng, tmp_path):
    train(LINK, rng, 5, 1500)[1].tofile(name := "gqrx_20240101_120000_915000000_8000000_fc.raw")
    (tmp_path / "mask").write_text("1.25,-50\n1.8,-60\n")
    assert "filter hides" in spectrum(f"--from {name} --mask mask").problem
    assert spectrum(f"--from {name} --mask mask --passband 7.4M").problem is None


def test_a_measurement_that_fails_or_is_cut_short_passes_nothing(rng, monkeypatch):
    samples = train(LINK, rng, 8, 1500)[1]

    add, measured = Measurement.add, []
    monkeypatch.setattr(Measurement, "add", lambda self, x: (add(self, x), measured.append(x.size)))

    def outcome(then, words):
        def pieces():
            measured.clear()
            yield samples
            while sum(measured) < samples.size:
                yield samples[:0]
            yield from then()

        end = End(IteratorSource(pieces()))
        monkeypatch.setattr(command, "open_input", lambda *_: end)
        return spectrum(f"--from zmq:unused --preset hackrf --mask {MASK} {words}")

    def fails():
        raise OSError("the device was unplugged")

    def is_stopped():
        stopping.hurry()  # as --timeout does
        return itertools.repeat(samples[:0])

    failed = outcome(fails, "")
    assert (failed.problem, failed.result["mask_verdict"]) == ("the device was unplugged", "none")
    assert "health" in failed.result
    assert "cut short" in outcome(is_stopped, "--samples 1M").problem
    assert "cut short" in outcome(list, "--samples 1M").problem
    assert outcome(list, "--samples 100k").problem is None


def test_a_damaged_recording_passes_nothing(rng, tmp_path):
    (tmp_path / "x.cf32").write_bytes(train(LINK, rng, 5, 1500)[1].tobytes()[:-3])
    with pytest.warns(UserWarning, match="cut short"):
        assert "no verdict" in spectrum(f"--from x.cf32 --preset hackrf --mask {MASK}").problem


def test_samples_from_a_pipe_that_stays_open(rng):
    reader, writer = os.pipe()
    words = ["spectrum", "--from", "-", "--format", "cf32", "--samples", "100k", "--json"]
    process = start([*COMMAND, *words], stdin=reader)
    os.close(reader)
    with open(writer, "wb", buffering=0) as pipe:
        with contextlib.suppress(BrokenPipeError):
            pipe.write(noise(rng, 140_000, 0.01).tobytes())
        assert result_of(process)["power_db"] == pytest.approx(-20, abs=0.1)


@pytest.mark.parametrize(
    "words",
    [
        "--from x.sigmf-meta --csv x.sigmf-data",
        "--from x.sigmf-data --csv x.sigmf-meta",
        "--from x.sigmf-meta --plot link",
        "--trace t.csv --csv ./t.csv",
        "--mask t.png --plot t",
        "--plot new --csv new.png",
    ],
)
def test_no_output_lands_on_an_input(words, tmp_path):
    for suffix in ("meta", "data"):
        shutil.copy(ROOT / f"tests/data/format1_hackrf.sigmf-{suffix}", f"x.sigmf-{suffix}")
    bench_trace(10e6, -90), shutil.copy(MASK, "t.png"), os.link("x.sigmf-data", "link.png")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="would overwrite"):
        spectrum(words)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_narrow_link_is_no_slip(rng, tmp_path):
    band_of_noise(rng, 0.05, 0.01, 100_000).tofile("x.cf32")
    (tmp_path / "mask").write_text("300 Hz,-30\n600 Hz,-35\n")
    words = "--from x.cf32 --rate 8k --bandwidth 400 --centre 80 --offsets 400 --mask mask"
    assert spectrum(f"{words} --mask-span 900").result["mask_verdict"] == "met"


def test_an_empty_mask_is_refused_and_a_full_disk_is_named():
    with pytest.raises(ValueError, match="--mask is empty"):
        spectrum("--mask=")
    with pytest.raises(OSError, match="/dev/full"):
        spectrum("--samples 50k --csv /dev/full")


def test_a_recording_that_clips_is_not_blamed_in_silence(rng):
    np.clip(4 * train(LINK, rng, 5, 1500)[1].view(np.float32), -1, 1).tofile("x.sigmf-data")
    shutil.copy("x.sigmf-data", "x.cf32")
    with pytest.warns(UserWarning, match="values are clipped"):
        assert "breaks" in spectrum(f"--from x.cf32 --preset hackrf --mask {MASK}").problem
    with open("x.sigmf-meta", "w") as meta:
        meta.write(
            '{"global": {"core:datatype": "cf32_le", "core:sample_rate": 8e6}, '
            '"captures": [{"core:sample_start": 0, "core:frequency": 915e6}]}'
        )
    problem = spectrum(f"--from x.sigmf-meta --preset hackrf --mask {MASK}").problem
    assert problem.startswith("no verdict on the mask: the receiver was clipping")
