# SPDX-License-Identifier: GPL-3.0-or-later
"""Archives as the SigMF library packs them, and recordings that were cut short or changed."""

import io
import json
import tarfile
import tracemalloc
import warnings
import zipfile
from hashlib import sha512

import numpy as np
import pytest
import sigmf
from gnuradio.ncgfdm.io.files import files_of, open_recording
from scipy.io import wavfile

ARCHIVES = ["x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"]
META = json.dumps({"global": {"core:datatype": "cf32_le"}}).encode()


@pytest.fixture
def samples(rng):
    return rng.integers(-9, 9, 8000).astype(np.float32).view(np.complex64)


def read(path, format_name=None):
    """(its samples, the lines that the user is told)."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        recording = open_recording(path, format_name)
        pieces = [np.empty(0, np.complex64), *recording.read()]
    return np.concatenate(pieces), [str(w.message) for w in told if w.category is UserWarning]


def by_the_library(folder, samples):
    samples.tofile(folder / "x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6}
    recording = sigmf.SigMFFile(data_file=folder / "x.sigmf-data", global_info=fields)
    recording.add_capture(0, {"core:frequency": 915e6})
    return recording


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members:
                archive.writestr(name, data)
        return
    with tarfile.open(path, f"w:{path.suffix[1:].replace('sigmf', '')}") as archive:
        for name, data in members:
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))


@pytest.mark.parametrize("name", ARCHIVES)
def test_the_archives_of_the_sigmf_library(name, samples, tmp_path):
    by_the_library(tmp_path, samples).archive(tmp_path / name)
    for path in (tmp_path / name, tmp_path / name / "x"):
        recording = open_recording(path)
        assert (recording.samples, recording.sample_rate) == (samples.size, 1e6)
        assert recording.files() == files_of(path) == [tmp_path / name]
        found, told = read(path)
        assert (found.tobytes(), told) == (samples.tobytes(), [])


@pytest.mark.parametrize("name", [*ARCHIVES, "x.sigmf.bz2"])
def test_members_in_any_order(name, samples, rng, tmp_path):
    foreign = {"core:datatype": "cf32_le", "core:dataset": "b.iq", "core:trailing_bytes": 3}
    members = [
        ("d/a.sigmf-meta", META),
        ("d/a.sigmf-data", samples.tobytes()),
        ("d/._a.sigmf-meta", b"\0"),
        ("e/b.sigmf-meta", json.dumps({"global": foreign}).encode()),
        ("e/b.iq", (-samples).tobytes() + b"end"),
    ]
    for _ in range(3):
        pack(tmp_path / name, [members[index] for index in rng.permutation(5)])
        for wanted, sign in (("a", 1), ("b", -1), ("d/a.sigmf-meta", 1)):
            found, told = read(tmp_path / name / wanted)
            assert np.array_equal(found, sign * samples)
            assert not told
    with pytest.raises(ValueError, match=r"no recording named 'c', only '[ab]', '[ab]'"):
        open_recording(tmp_path / name / "c")


@pytest.mark.parametrize("name", ["x.sigmf.gz", "x.sigmf.zip"])
def test_an_archive_is_never_held_in_memory(name, tmp_path):
    pack(tmp_path / name, [("x.sigmf-data", bytes(24 << 20)), ("x.sigmf-meta", META)])
    tracemalloc.start()
    try:
        assert sum(piece.size for piece in open_recording(tmp_path / name).read()) == 3 << 20
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


def test_unpacking_keeps_to_a_timeout(samples, tmp_path):
    pack(tmp_path / "x.sigmf.gz", [("x.sigmf-data", samples.tobytes()), ("x.sigmf-meta", META)])
    with pytest.raises(TimeoutError, match="still being unpacked"):
        open_recording(tmp_path / "x.sigmf.gz", timeout=-1)


@pytest.mark.parametrize("metadata_first", [True, False])
@pytest.mark.parametrize("name", ARCHIVES)
def test_a_cut_archive_gives_what_it_holds_and_one_line(
    name, metadata_first, samples, rng, tmp_path
):
    members, path = [("x.sigmf-meta", META), ("x.sigmf-data", samples.tobytes())], tmp_path / name
    pack(path, members if metadata_first else members[::-1])
    whole = path.read_bytes()
    for share in rng.uniform(0.3, 0.7, 5):
        path.write_bytes(whole[: int(share * len(whole))])
        if not metadata_first:
            with pytest.raises(
                ValueError, match="cut short, and lacks its metadata: give --format"
            ):
                open_recording(path)
        found, (line,) = read(path, None if metadata_first else "cf32")
        assert "cut short" in line
        assert found.size > (share - 0.15) * samples.size
        assert np.array_equal(found, samples[: found.size])


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_changed_archive_is_never_silently_wrong(name, samples, rng, tmp_path):
    fields = {"core:datatype": "cf32_le", "core:sha512": sha512(samples[:300]).hexdigest()}
    members = [
        ("x.sigmf-data", samples[:300].tobytes()),
        ("x.sigmf-meta", json.dumps({"global": fields}).encode()),
    ]
    pack(path := tmp_path / name, members)
    whole, outcomes = path.read_bytes()[:4096], set()
    for _ in range(150):
        data = bytearray(whole if rng.random() < 0.8 else whole[: rng.integers(1, len(whole))])
        data[rng.integers(len(data))] = rng.integers(256)
        path.write_bytes(data)
        try:
            found, told = read(path)
        except ValueError as error:
            found, told = None, [str(error)]
        assert len(told) == 1 or np.array_equal(found, samples[:300])
        assert all(name in line for line in told)
        outcomes.add(len(told))
    assert 1 in outcomes


def test_a_zips_own_checksum_is_heeded(samples, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "x.sigmf.zip", "w") as archive:
        archive.writestr("x.sigmf-data", samples.tobytes())
        archive.writestr("x.sigmf-meta", META)
    path.write_bytes(path.read_bytes().replace(samples.tobytes(), samples[::-1].tobytes()))
    assert ["checksum is wrong" in line for line in read(path)[1]] == [True]


def test_sigmf_that_disagrees_with_its_metadata(samples, tmp_path):
    recording, meta = by_the_library(tmp_path, samples), tmp_path / "x.sigmf-meta"
    recording.add_annotation(3000, 1000)
    meta.write_text(recording.dumps())
    assert read(meta)[1] == []
    for data, text in [
        (-samples, "does not match the checksum"),
        (samples[:3999], "3999 of the 4000 samples"),
    ]:
        data.tofile(tmp_path / "x.sigmf-data")
        found, (line,) = read(meta)
        assert text in line
        assert np.array_equal(found, data)


def test_the_files_of_sigmf_include_a_dataset_of_another_name(tmp_path):
    (tmp_path / "iq.bin").write_bytes(bytes(8))
    fields = {"core:datatype": "cf32_le", "core:dataset": "iq.bin"}
    (meta := tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": fields}))
    for name in ("x.sigmf-meta", "x.sigmf-data", "x.sigmf"):
        assert open_recording(tmp_path / name).files() == [meta, tmp_path / "iq.bin"]
        assert {meta, tmp_path / "iq.bin"} <= set(files_of(tmp_path / name))


@pytest.mark.parametrize("name", ["x.wav", "x.cf32"])
def test_a_cut_file_gives_its_whole_samples_and_one_line(name, samples, rng, tmp_path):
    wavfile.write(tmp_path / "x.wav", 8000, samples.view(np.float32).reshape(-1, 2))
    samples.tofile(tmp_path / "x.cf32")
    whole = (tmp_path / name).read_bytes()
    for lost in rng.integers(1, samples.nbytes, 20):
        (tmp_path / name).write_bytes(whole[:-lost])
        found, told = read(tmp_path / name)
        assert np.array_equal(found, samples[: (samples.nbytes - lost) // 8])
        assert ["cut short" in line for line in told] == [True] * bool(name == "x.wav" or lost % 8)


@pytest.mark.parametrize("first", [bytes(8), b"wxyz{|}~"])
def test_a_wav_whose_writer_died_is_read_past_its_stated_size(first, samples, tmp_path):
    """Samples may look like the name of a chunk."""
    samples[100:101] = np.frombuffer(first, np.complex64)
    wavfile.write(tmp_path / "x.wav", 8000, samples[:100].view(np.float32).reshape(-1, 2))
    with (tmp_path / "x.wav").open("ab") as file:
        file.write(samples[100:].tobytes())
    found, (line,) = read(tmp_path / "x.wav")
    assert "more samples than its header says" in line
    assert np.array_equal(found, samples)
