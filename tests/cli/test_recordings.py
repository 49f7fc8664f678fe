# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as other programs write them."""

import json
import struct
import tarfile

import numpy as np
import pytest
from gnuradio.ncgfdm.io import wav
from gnuradio.ncgfdm.io.files import open_recording
from gnuradio.ncgfdm.io.formats import SampleFormat
from scipy.io import wavfile

from support.processes import COMMAND, cli, finish, result_of, start

PARTS = np.arange(-100, 100) / 128
SAMPLES = PARTS.view(complex)


def read(path, **expected):
    recording = open_recording(path)
    assert {name: getattr(recording, name) for name in expected} == expected
    samples = np.concatenate(list(recording.read(7)))
    assert recording.samples == samples.size
    return samples


@pytest.mark.parametrize(
    ("dtype", "scale", "centre"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav(dtype, scale, centre, tmp_path):
    wavfile.write(
        tmp_path / "x.WAV", 2_400_000, (PARTS * scale + centre).astype(dtype).reshape(-1, 2)
    )
    assert read(tmp_path / "x.WAV", sample_rate=2.4e6) == pytest.approx(SAMPLES, abs=0.01)


@pytest.mark.parametrize(("first", "stated"), [(b"RIFF", 800), (b"RF64", 0xFFFFFFFF), (b"RIFF", 0)])
def test_wav_with_extra_chunks(first, stated, tmp_path):
    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    extensible = struct.pack(
        "<HHIIHHHHIH", 0xFFFE, 2, 10**7, 8 * 10**7, 8, 32, 22, 32, 3, 3
    ) + bytes(14)
    chunks = [
        chunk(b"ds64", struct.pack("<QQQI", 0, 800, 100, 0)),
        chunk(b"fmt ", extensible),
        chunk(b"odd ", b"abc"),
        chunk(b"auxi", bytes(32) + struct.pack("<I", 433_000_000)),
    ]
    data = b"data" + struct.pack("<I", stated) + PARTS.astype("<f4").tobytes()
    after = chunk(b"LIST", bytes(64)) if stated else b""
    (tmp_path / "x.wav").write_bytes(first + bytes(4) + b"WAVE" + b"".join(chunks) + data + after)
    assert np.array_equal(read(tmp_path / "x.wav", sample_rate=1e7, frequency_hz=433e6), SAMPLES)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_wavs_are_refused_or_read(rng, tmp_path):
    wavfile.write(tmp_path / "x.wav", 8000, PARTS.astype("f4"))
    with pytest.raises(ValueError, match="is it audio"):
        read(tmp_path / "x.wav")
    wavfile.write(tmp_path / "x.wav", 8000, PARTS.astype("f4").reshape(-1, 2))
    whole, refused = (tmp_path / "x.wav").read_bytes(), 0
    for _ in range(500):
        data = bytearray(whole[: rng.choice([rng.integers(1, 70), 9999])])
        data[rng.integers(min(len(data), 58))] = rng.integers(256)
        (tmp_path / "x.wav").write_bytes(data)
        try:
            assert open_recording(tmp_path / "x.wav").samples <= 200
        except ValueError:
            refused += 1
    assert 150 < refused < 500


def test_our_8_bit_wav_is_read_by_scipy_and_a_cut_one_gets_one_line(tmp_path):
    (tmp_path / "in").write_bytes(bytes(3000))
    link, path = ("--preset", "usrp", "--notch", "1M:1.1M"), tmp_path / "x.wav"
    sent = cli("send", tmp_path / "in", "--to", path, "--format", "cu8", *link)
    rate, frames = wavfile.read(path)
    assert (rate, frames.shape, frames.dtype) == (10**7, (sent["samples"], 2), np.uint8)
    path.write_bytes(path.read_bytes()[:-3])
    report = cli("receive", "--from", path, "-o", tmp_path / "out")
    assert report["complete"]
    assert report["stderr"].count("ncgfdm:") == report["stderr"].count("x.wav is cut short") == 1


def test_a_wav_carries_its_link_from_one_command_to_the_next(rng, tmp_path):
    (tmp_path / "in").write_bytes(content := rng.bytes(3000))
    sending = "send in --to - --format wav --preset usrp --notch 1M:1.1M"
    sender = start([*COMMAND, *sending.split()], cwd=tmp_path)
    words = ["receive", "--from", "-", "--format", "wav", "-o", "out", "--json"]
    assert result_of(start([*COMMAND, *words], cwd=tmp_path, stdin=sender.stdout))["complete"]
    assert finish(sender).returncode == 0
    assert (tmp_path / "out").read_bytes() == content


def test_a_long_wav_becomes_rf64(tmp_path):
    with (tmp_path / "x.wav").open("wb") as file:
        file.truncate(
            file.write(wav.header(SampleFormat.named("ci16"), 8e6, b"", 5 << 30)) + (5 << 30) + 8
        )
    assert open_recording(tmp_path / "x.wav").samples == 5 << 28


@pytest.mark.parametrize(
    ("name", "dtype", "scale", "centre", "rate"),
    [
        ("gqrx_20260102_030405_915000000_1800000_fc.raw", "f4", 1, 0, 1.8e6),
        ("g001_433.92M_250k.cu8", "u1", 128, 128, 250e3),
        ("x.complex16s", "i1", 128, 0, None),
        ("x.complex16u", "u1", 128, 128, None),
        ("x.complex32s", "i2", 2**15, 0, None),
    ],
)
def test_what_a_name_says(name, dtype, scale, centre, rate, tmp_path):
    (PARTS * scale + centre).astype(dtype).tofile(tmp_path / name)
    assert read(tmp_path / name, sample_rate=rate) == pytest.approx(SAMPLES, abs=0.012)


def test_sigmf_with_headers_a_trailer_and_two_real_channels(tmp_path):
    data = PARTS.astype("<f4").tobytes()
    (tmp_path / "x.dat").write_bytes(b"abc" + data[:240] + b"defgh" + data[240:] + bytes(17))
    fields = {
        "core:datatype": "rf32_le",
        "core:num_channels": 2,
        "core:dataset": "x.dat",
        "core:trailing_bytes": 17,
    }
    captures = [
        {"core:sample_start": start, "core:header_bytes": size}
        for start, size in ((0, 3), (10, 0), (30, 5))
    ]
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    assert np.array_equal(read(tmp_path / "x.sigmf-meta"), SAMPLES)


def test_an_archive_of_two_keeps_each_with_its_own_metadata(tmp_path):
    for name, datatype, data in (("a", "cf32_le", PARTS.astype("<f4")), ("b", "cf64_le", -PARTS)):
        data.tofile(tmp_path / f"{name}.sigmf-data")
        (tmp_path / f"{name}.sigmf-meta").write_text(
            json.dumps({"global": {"core:datatype": datatype}})
        )
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "b.sigmf-data", "b.sigmf-meta", "a.sigmf-data"):
            archive.add(tmp_path / name, f"{name[0]}/{name}")
    with pytest.warns(UserWarning, match="'a', 'b'"):
        assert np.array_equal(read(tmp_path / "x.sigmf"), -SAMPLES)
    assert np.array_equal(read(tmp_path / "x.sigmf/a"), SAMPLES)
