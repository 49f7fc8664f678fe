# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as other programs will read them."""

import errno
import json
import shutil
import struct
import subprocess
import wave

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.io import wav
from gnuradio.ncgfdm.io.files import RecordingWriter, files_of, open_recording
from gnuradio.ncgfdm.io.formats import SampleFormat
from scipy.io import wavfile

LINK = ncgfdm.Link.preset("hackrf")
NAMES = ["x.cf32", "x.wav", "x.sigmf-meta", "x.sigmf-data"]

#: The type of a part, and the integers that −1 and 1 become.
INTEGERS = {
    "ci8": ("i1", -127, 127),
    "cu8": ("u1", 0, 255),
    "ci16": ("<i2", -32767, 32767),
    "cu16_be": (">u2", 0, 65535),
}


@pytest.mark.parametrize("name", INTEGERS)
def test_integers_are_even_about_zero_and_saturate(name, rng):
    kind, low, high = INTEGERS[name]
    parts, stated = rng.uniform(-1.5, 1.5, 2000).astype(np.float32), SampleFormat.named(name)
    stored = np.frombuffer(stated.encode(parts.view(np.complex64)), kind)
    assert stored == pytest.approx(np.interp(parts, [-1, 1], [low, high]), abs=0.51)
    read = stated.decode(stored.tobytes()).view(np.float32)
    assert read == pytest.approx(np.interp(stored, [low, high], [-1, 1]), abs=1e-6)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav"])
def test_the_frequency_of_a_recording_is_its_centre_and_not_the_signals(name, rng, tmp_path):
    offset_hz, writer = round(rng.uniform(-1e6, 1e6)), RecordingWriter(tmp_path / name, None)
    writer.begin(ncgfdm.Link.preset("hackrf"), 8e6, offset_hz, 915e6)
    writer.write(np.zeros(1, np.complex64))
    writer.close()
    recording = open_recording(tmp_path / name)
    assert (recording.frequency_hz, recording.lo_offset_hz) == (915e6 + offset_hz, offset_hz)
    if name.endswith("meta"):
        (capture,) = json.loads((tmp_path / name).read_text())["captures"]
        assert capture["core:frequency"] == 915e6 + offset_hz


def record(path, samples, format_name=None, expected=None, link=LINK, frequency_hz=None):
    writer = RecordingWriter(path, format_name)
    writer.begin(link, 8e6, 0, frequency_hz, expected)
    writer.write(np.asarray(samples, np.complex64))
    writer.close()


@pytest.mark.parametrize("name", NAMES)
def test_files_are_touched_only_for_samples_and_keep_their_permissions(name, tmp_path):
    record(tmp_path / name, [])
    assert not list(tmp_path.iterdir())
    record(tmp_path / name, np.ones(100))
    files = sorted(tmp_path.iterdir())
    assert sorted(files_of(tmp_path / name)) == sorted(open_recording(tmp_path / name).files())
    assert sorted(files_of(tmp_path / name)) == files
    for path in files:
        path.chmod(0o604)
    before = [path.read_bytes() for path in files]
    record(tmp_path / name, [], frequency_hz=1e9)
    assert [path.read_bytes() for path in files] == before
    record(tmp_path / name, np.ones(7))
    assert open_recording(tmp_path / name).samples == 7
    assert {path.stat().st_mode & 0o777 for path in files} == {0o604}


@pytest.mark.parametrize("name", NAMES)
def test_a_place_that_cannot_be_written_is_refused_before_any_sample(name, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / name).mkdir()
    for folder, error in [
        ("missing", FileNotFoundError),
        ("file", NotADirectoryError),
        (".", IsADirectoryError),
    ]:
        with pytest.raises(error):
            RecordingWriter(tmp_path / folder / name, None).begin(LINK, 8e6, 0, None)


def test_a_recording_must_fit_in_the_free_room_and_that_of_the_file_it_replaces(
    tmp_path, monkeypatch, rng
):
    path, real = tmp_path / "x.ci16", shutil.disk_usage(tmp_path)
    with pytest.raises(OSError, match=r"needs .* GB, and its disk has room for") as refusal:
        record(path, [1], expected=real.total)
    assert (refusal.value.errno, path.exists()) == (errno.ENOSPC, False)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: real._replace(free=100_000))
    path.write_bytes(old := rng.bytes(400_000))
    with pytest.raises(OSError, match="needs 2 MB"):
        record(path, [1], expected=500_000)
    assert path.read_bytes() == old
    if path.stat().st_blocks * 512 >= len(old):  # some file systems count them later
        record(path, [1], expected=125_000)


@pytest.mark.parametrize(("name", "kind", "scale"), [("ci16", "<i2", 32767), ("cf32", "<f4", 1)])
def test_a_wav_plays_in_a_reader_that_assumes_the_plain_header(name, kind, scale, rng, tmp_path):
    """SDR++ reads the format at fixed places, and samples from byte 44 to the end."""
    parts = rng.uniform(-1, 1, 200).astype(np.float32)
    for digits in range(8):  # comments of every length
        record(tmp_path / "x.wav", parts.view(np.complex64), name, frequency_hz=10.0**digits)
        data = (tmp_path / "x.wav").read_bytes()
        fields = struct.unpack_from("<4sI4s4sI2xHI", data)
        assert fields == (b"RIFF", len(data) - 8, b"WAVE", b"fmt ", 16, 2, 8_000_000)
        played = np.frombuffer(data[44:], kind).reshape(-1, 2)
        assert played[-100:].ravel() / scale == pytest.approx(parts, abs=1e-4)
        assert np.array_equal(wavfile.read(tmp_path / "x.wav")[1], played[-100:])
        assert open_recording(tmp_path / "x.wav").link == LINK
    if name == "ci16":
        with wave.open(str(tmp_path / "x.wav")) as file:
            assert (file.getnframes(), file.getframerate()) == (100, 8_000_000)


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffprobe")
@pytest.mark.parametrize("size", [4000, 5 << 30])
def test_ffprobe_reads_our_wav_and_our_rf64(size, tmp_path):
    with (tmp_path / "x.wav").open("wb") as file:
        file.truncate(file.write(wav.header(SampleFormat.named("ci16"), 8e6, b"hi", size)) + size)
    words = ["ffprobe", "-v", "error", "-of", "json", "-show_streams", "-show_format", "x.wav"]
    found = json.loads(subprocess.check_output(words, cwd=tmp_path, timeout=60))
    (stream,) = found["streams"]
    assert (stream["duration_ts"], stream["sample_rate"]) == (size // 4, "8000000")
    assert found["format"]["tags"]["comment"] == "hi"


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_the_link_outlives_a_conversion_by_ffmpeg(tmp_path):
    record(tmp_path / "x.wav", np.full(100, 0.5j))
    words = "ffmpeg -v error -nostdin -i x.wav -metadata artist=me -c:a pcm_f32le -f wav -"
    (tmp_path / "y.wav").write_bytes(
        subprocess.check_output(words.split(), cwd=tmp_path, timeout=60)
    )
    recording = open_recording(tmp_path / "y.wav")
    assert (recording.link, recording.samples, recording.faults) == (LINK, 100, [])
