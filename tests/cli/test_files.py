# SPDX-License-Identifier: GPL-3.0-or-later
"""Files through recordings."""

import json
import os
import subprocess
import tarfile

import numpy as np
import pytest
import sigmf
from gnuradio import ncgfdm
from gnuradio.ncgfdm._common.units import parse_hertz
from scipy import signal

from support import processes
from support.bench import Bench
from support.processes import COMMAND, finish, start, without_progress
from support.signals import noise, worst_db

# A file's name goes before its pieces, and twice after them.
BURST, NAME = (ncgfdm.Link.recommended("hackrf").burst_length(size) for size in (1500, 27))


@pytest.fixture(scope="module")
def forking():
    """A fork saves most of each command's start."""
    yield (bench := Bench({}))
    bench.close()


@pytest.fixture
def cli(forking, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return forking.cli


@pytest.fixture
def content(tmp_path, monkeypatch, rng):
    """The file "in", of ten packets, in the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(rng.bytes(14_750))
    return (tmp_path / "in").read_bytes()


@pytest.mark.parametrize("size", [0, 1, 1475, 100_000])
def test_loopback(size, tmp_path, rng, cli):
    (tmp_path / "in").write_bytes(rng.bytes(size))
    result = cli(
        "loopback",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--snr",
        "18dB",
        "--cfo",
        "-90",
        "kHz",
        "--ppm",
        "-40",
        "--smoothing",
        "nc",
    )
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()
    assert (result["packets_ok"], result["packets_missing"]) == (max(-(-size // 1475), 1), 0)
    assert result["snr_db"] == pytest.approx(18, abs=1)
    assert result["cfo_hz"] == pytest.approx(-90e3, abs=200)
    assert result["out_of_band_db"] < result["plain_out_of_band_db"] - 45


def test_a_loopback_that_falls_short(cli):
    assert cli("loopback", "--snr", "3", status=1)["packets_missing"] == 339


@pytest.mark.parametrize(
    ("name", "dtype", "centre", "scale"),
    [
        ("x.cf32", "<f4", 0, 1),
        ("x.cs16", "<i2", 0, 32767),
        ("x.CI8", "i1", 0, 127),
        ("x.cu8", "u1", 127.5, 127.5),
    ],
)
def test_raw_formats_even_if_cut_mid_sample(name, dtype, centre, scale, content, tmp_path, cli):
    cli("send", "in", "--to", name)
    parts = (np.fromfile(name, dtype).astype(float) - centre) / scale
    assert (parts.size, 10 * np.log10(2 * np.mean(parts**2))) == pytest.approx(
        (2 * (10 * BURST + 3 * NAME), -7.5 if 1 < scale < 128 else -12), abs=0.1
    )
    if 1 < scale < 128:
        shaped = (parts - parts.mean()).view(complex)
        assert worst_db(shaped, ncgfdm.Link.preset("hackrf").waveform, 1.15) < -60
    os.truncate(name, os.path.getsize(name) - 1)
    cli("receive", "--from", name, "-o", "out")
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize("format_name", ["cf32", "ci16", "ci8", "cu8"])
def test_our_sigmf_is_valid_and_needs_no_flags(format_name, content, tmp_path, cli):
    cli(
        "send",
        "in",
        "--to",
        "x.sigmf-meta",
        "--format",
        format_name,
        "--preset",
        "usrp",
        "--rate",
        "12.5 MS/s",
        "--freq",
        "915M",
    )
    recording = sigmf.sigmffile.fromfile("x.sigmf-meta")
    recording.validate()
    assert (
        recording.get_global_field("core:sample_rate"),
        recording.get_captures()[0]["core:frequency"],
    ) == (12.5e6, 915e6)
    assert 10 * np.log10(np.mean(np.abs(recording.read_samples()) ** 2)) == pytest.approx(
        -7.5 if "8" in format_name else -12, abs=0.2
    )
    meta = tmp_path / "x.sigmf-meta"
    meta.write_bytes(b"\xef\xbb\xbf" + meta.read_bytes().replace(b"\n", b"\r\n"))
    cli("receive", "--from", "x.sigmf-data", "-o", "out")
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.ci16"])
def test_a_recording_at_another_rate_and_centre(name, content, tmp_path, cli):
    place = ("--device-rate", "15.36M", "--lo-offset", "-4M")
    cli("send", "in", "--to", name, *place)
    cli("receive", "--from", name, "-o", "out", *(() if "sigmf" in name else place))
    assert (tmp_path / "out").read_bytes() == content


@pytest.mark.parametrize(
    ("preset", "up", "down", "rate"),
    [("hackrf", 5, 4, 10e6), ("usrp", 2, 1, 20e6), ("hackrf", 1, 1, 3e6)],
)
def test_a_capture_at_another_rate_needs_no_flags(preset, up, down, rate, content, tmp_path, cli):
    cli("send", "in", "--to", "x.cf32", "--preset", preset)
    samples = np.pad(np.fromfile("x.cf32", np.complex64), 999)
    signal.resample_poly(samples, up, down).astype(np.complex64).tofile("y.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate}
    (tmp_path / "y.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert cli("receive", "--from", "y.sigmf-meta", "-o", "out")["complete"]


def test_an_offset_that_the_recording_does_not_have_still_decodes(content, cli):
    cli("send", "in", "--to", "x.cf32")
    assert cli("receive", "--from", "x.cf32", "-o", "out", "--lo-offset", "1M")["complete"]


def test_other_peoples_sigmf_in_an_archive(content, tmp_path, cli):
    cli("send", "in", "--to", "x.ci16")
    np.fromfile("x.ci16", "<i2").astype(">i2").tofile("y.sigmf-data")
    (tmp_path / "y.sigmf-meta").write_text(
        json.dumps({"global": {"core:datatype": "ci16_be", "core:version": "1.0.0"}})
    )
    with tarfile.open("z.sigmf", "w") as archive:
        for name in ("y.sigmf-data", "y.sigmf-meta"):
            archive.add(name, f"y/{name}")
    cli("receive", "--from", "z.sigmf", "-o", "out")
    assert (tmp_path / "out").read_bytes() == content


def test_holes_are_named_and_kept_and_repeat_fills_them(content, tmp_path, cli):
    cli("send", "in", "--to", "x.cf32", "--repeat", "2")
    bursts = np.fromfile("x.cf32", np.complex64).reshape(2, -1)[:, NAME : -2 * NAME].reshape(20, -1)
    bursts[[2, 3, 9, 15], 3000:12_000] = 0
    bursts[:10].tofile("once.cf32")
    (tmp_path / "out").write_bytes(b"precious")
    result = cli("receive", "--from", "once.cf32", "-o", "out", status=1)
    assert (result["packets_ok"], result["packets_missing"], result["missing"]) == (
        7,
        3,
        [[2, 3], [9, 9]],
    )
    assert "missing packets 2-3, 9" in result["stderr"]
    assert (tmp_path / "out").read_bytes() == b"precious"
    assert (tmp_path / "out.partial").read_bytes() == content[:2950] + bytes(2950) + content[
        5900:-1475
    ] + bytes(1475)
    bursts.tofile("twice.cf32")
    result = cli("receive", "--from", "twice.cf32", "-o", "out")
    assert (result["packets_repeated"], result["packets_resumed"]) == (6, 7)
    assert (tmp_path / "out").read_bytes() == content
    assert not list(tmp_path.glob("*.partial*"))


def test_a_second_file_in_the_recording_is_not_mixed_in(content, tmp_path, cli):
    (tmp_path / "other").write_bytes(content[::-1])
    for name in ("in", "other"):
        cli("send", name, "--to", f"{name}.cf32")
    first, second = (np.fromfile(f"{name}.cf32", np.complex64) for name in ("in", "other"))
    np.concatenate([first[: NAME + 4 * BURST], second, first[NAME + 4 * BURST :]]).tofile("x.cf32")
    result = cli("receive", "--from", "x.cf32", "-o", "out")
    assert (result["packets_foreign"], result["other_files"]) == (10, 1)
    assert "1 other file(s) were on the air" in result["stderr"]
    assert (tmp_path / "out").read_bytes() == content


def test_pipes_at_every_place(content, tmp_path, cli):
    os.mkfifo("air.cf32"), os.mkfifo("out")
    with open("in", "rb") as file:
        sender = start([*COMMAND, "send", "-", "--to", "air.cf32"], stdin=file)
    reader = subprocess.Popen(["cat", "out"], stdout=subprocess.PIPE)
    cli("receive", "--from", "air.cf32", "-o", "out")
    assert (finish(sender).returncode, reader.communicate(timeout=60)[0]) == (0, content)
    assert (tmp_path / "out").is_fifo()


def test_standard_output_at_both_ends(content):
    with open("in", "rb") as file:
        sender = start([*COMMAND, "send", "-", "--to", "-", "--format", "ci16"], stdin=file)
    words = ["receive", "--from", "-", "--format", "ci16", "-o", "-", "--json"]
    done = subprocess.run([*COMMAND, *words], stdin=sender.stdout, capture_output=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, content)
    assert b'"complete": true' in done.stderr
    assert "must end before sending starts" in finish(sender).stderr


@pytest.mark.parametrize("words", ["send in --to - --redundancy forever", "loopback in"])
def test_a_closed_pipe_gives_one_line(words, content):
    process = start([*COMMAND, *words.split()])
    process.stdout.close()
    assert process.wait(60) == 1
    said = without_progress(process.stderr.read())
    assert [line[-11:] for line in said] == ["Broken pipe"]


def test_several_files_into_a_folder_through_loss(content, tmp_path, cli):
    files = {"in": content, "empty": b"", "twin \x1b[2J": content, "b.txt": content[::-1]}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    cli("send", *files, "--to", "x.cf32", "--redundancy", "40%", "--code", "ldpc")
    samples = np.fromfile("x.cf32", np.complex64)
    samples[2 * BURST : 4 * BURST] = samples[-10 * BURST : -8 * BURST] = 0
    samples.tofile("x.cf32")
    report = cli("receive", "--from", "x.cf32", "-o", "new/")
    assert report["files_missing"] == 0
    assert f"all is whole, though {report['frames_bad_crc']} frame(s) were" in report["stderr"]
    files["twin _[2J"] = files.pop("twin \x1b[2J")
    assert {path.name: path.read_bytes() for path in (tmp_path / "new").iterdir()} == files
    samples[: 21 * BURST].tofile("x.cf32")
    assert cli("receive", "--from", "x.cf32", "-o", "new", status=1)["files_missing"] == 1
    assert (tmp_path / "new/in (2)").read_bytes() == content


def test_samples_on_standard_input(content, tmp_path, cli):
    cli("send", "in", "--to", "x.ci8")
    with subprocess.Popen(["cat", "x.ci8"], stdout=subprocess.PIPE) as radio:
        processes.cli("receive", "--from", "-", "--format", "ci8", "-o", "out", stdin=radio.stdout)
    assert (tmp_path / "out").read_bytes() == content


def test_a_full_disk_is_reported(content, cli):
    assert (
        "No space left"
        in cli("send", "in", "--to", "/dev/full", "--format", "cf32", status=1)["error"]
    )


def clipped(samples, rng):
    return np.sign(samples.view(np.float32)).view(np.complex64)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x, rng: x[:0], "no samples"),
        (lambda x, rng: 0 * x, "silence"),
        (lambda x, rng: noise(rng, x.size, 1e-3), "only noise"),
        (clipped, "clipping"),
        (lambda x, rng: x.imag + 1j * x.real, "I and Q are swapped"),
        (lambda x, rng: signal.resample_poly(x, 5, 4), "(--device-rate 10M)"),
        (
            lambda x, rng: noise(rng, x.size, 1e-3) + np.exp(0.75j * np.pi * np.arange(x.size)),
            "a carrier at 3 MHz",
        ),
        (lambda x, rng: signal.resample_poly(noise(rng, x.size, 0.1), 2, 1), "another system's"),
        (
            lambda x, rng: x / np.sqrt(signal.lfilter([0.2], [1, -0.8], np.abs(x) ** 2 + 1e-6)) / 9,
            "AGC in front of",
        ),
        (lambda x, rng: x * np.exp(2j * np.pi * 0.1 * np.arange(x.size)), "--max-cfo"),
        (lambda x, rng: x + noise(rng, x.size, 0.05), "too weak"),
        (
            lambda x, rng: (x.view(np.float32) * 32767).astype("<i2").view(np.complex64),
            "--format ci16",
        ),
    ],
)
def test_when_nothing_decodes_it_names_the_cause(spoil, cause, content, tmp_path, rng, cli):
    cli("send", "in", "--to", "x.cf32", "--modulation", "64qam", "--code-rate", "3/4")
    spoil(np.fromfile("x.cf32", np.complex64), rng).astype(np.complex64).tofile("x.cf32")
    assert cause in cli("receive", "--from", "x.cf32", "-o", "out", status=1)["stderr"]
    assert not list(tmp_path.glob("out*"))


def test_the_cures_that_it_names_work(content, cli):
    cli("send", "in", "--to", "x.cf32", "--preset", "paper")
    assert (
        "--preset paper" in cli("receive", "--from", "x.cf32", "-o", "out", status=1)["diagnosis"]
    )
    np.fromfile("x.cf32", np.complex64).conj().tofile("y.iq")
    assert cli(
        "receive",
        "--from",
        "y.iq",
        "--format",
        "cf32",
        "--preset",
        "paper",
        "--swap-iq",
        "-o",
        "out",
    )["complete"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("send missing --to x.cf32", "missing: No such file"),
        ("loopback in -o nowhere/out", "nowhere/out: No such file"),
        ("send in --to x.bin", "give --format"),
        ("send in --to nowhere/x.cf32", "No such file"),
        ("send in --to in --format cf32", "overwrite"),
        ("send in --to x.cf32 --packet-bytes 9000", "--packet-bytes must be from 1 to 8975"),
        ("send in --to x.cf32 --rate fast", "write it like 915M"),
        ("send in --to x.cf32 --smoothing windowed --order 3", "--order is for"),
        ("send in --to x.cf32 --repeat 0", "from 1 up"),
        ("send in --to zmq:nonsense", "tcp://HOST:PORT"),
        ("send in --to x.cf32 --redundancy forever", "would fill the disk"),
        ("receive --from missing.sigmf-meta -o out", "No such file"),
        ("receive --from in --format cf32 -o in", "overwrite"),
        ("loopback in -o new/", "is a folder"),
        ("receive --from in --format ri16 -o out", "not a format of complex samples"),
    ],
)
def test_wrong_use(words, message, content, tmp_path, cli):
    assert message in cli(*words.split(), status=2)["error"]
    assert {path.name for path in tmp_path.iterdir()} == {"in", "stdout", "stderr"}
    assert (tmp_path / "in").read_bytes() == content


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("915M", 915e6),
        ("2.4e9", 2.4e9),
        ("8 MHz", 8e6),
        ("2.4ghz", 2.4e9),
        ("10Msps", 1e7),
        ("-100k", -1e5),
        (".5G", 5e8),
        ("48_000", 48e3),
    ],
)
def test_numbers_as_radio_people_type_them(text, value):
    assert parse_hertz(text) == value
