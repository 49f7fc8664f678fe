# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in pipes: nothing waits in a buffer, and nothing waits for the other end."""

import io
import itertools
import os
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.io.files import RecordingWriter, open_recording
from scipy.io import wavfile

from support.flowgraphs import TIMEOUT

LINK = ncgfdm.Link.preset("usrp")
#: The type of a part, and the values that −1 and 1 have.
KINDS = {
    "cf32": ("<f4", -1, 1),
    "ci16": ("<i2", -32767, 32767),
    "ci8": ("i1", -127, 127),
    "cu8": ("u1", 0, 255),
    "cf64_be": (">f8", -1, 1),
}


def fifo(path):
    os.mkfifo(path)
    return path


def stored(name, rng, count=3000):
    """(the parts, the samples that they stand for)."""
    kind, low, high = KINDS[name]
    parts = rng.uniform(low, high, 2 * count).astype(kind)
    return parts, np.interp(parts.astype(float), [low, high], [-1, 1]).view(complex)


def as_wav(parts):
    wavfile.write(file := io.BytesIO(), 48_000, parts.reshape(-1, 2))
    return file.getvalue()


def take(pieces, count):
    taken, until = np.empty(0, np.complex64), time.monotonic() + TIMEOUT
    while taken.size < count:
        assert time.monotonic() < until
        taken = np.concatenate([taken, next(pieces)])
    return taken


@pytest.mark.parametrize(
    ("name", "is_wav"), [*((name, False) for name in KINDS), ("ci16", True), ("cu8", True)]
)
def test_each_whole_sample_comes_out_however_the_bytes_are_cut(name, is_wav, rng, tmp_path):
    (parts, samples), path = stored(name, rng), fifo(tmp_path / "pipe")
    data, width = as_wav(parts) if is_wav else parts.tobytes(), 2 * parts.itemsize
    start, pieces = len(data) - parts.nbytes, open_recording(path, None if is_wav else name).read()
    assert next(pieces).size == 0  # it has no writer yet, and can still be stopped
    cuts, done = sorted([1, 7, 30, *rng.integers(len(data), size=12), len(data)]), 0
    with path.open("wb", buffering=0) as pipe, warnings.catch_warnings(record=True) as told:
        for begin, end in zip([0, *cuts], cuts, strict=False):
            pipe.write(data[begin:end])
            due = max(end - start, 0) // width
            taken = take(pieces, due - done) if due > done else next(pieces)
            assert taken == pytest.approx(samples[done:due], abs=1e-6)
            done = due
    assert sum(piece.size for piece in pieces) == 0
    assert ["WAV of 48 kS/s" in str(line.message) for line in told] == [True] * is_wav


def test_a_pipe_that_ends_inside_a_sample_says_so(rng):
    (parts, samples), (reader, writer) = stored("ci16", rng), os.pipe()
    os.write(writer, parts.tobytes()[:-1])
    os.close(writer)
    recording = open_recording(Path(f"/dev/fd/{reader}"), "ci16")
    with pytest.warns(UserWarning, match="part of a sample"):
        assert np.concatenate(list(recording.read())) == pytest.approx(samples[:-1], abs=1e-6)
    os.close(reader)


@pytest.mark.parametrize(("name", "format_name"), [("x.wav", None), ("x", "wav")])
def test_our_wav_goes_through_a_pipe_with_its_link(name, format_name, rng, tmp_path):
    (_, samples), path = stored("ci16", rng, 50), fifo(tmp_path / name)
    with pytest.raises(TimeoutError, match="no WAV header"):
        open_recording(path, format_name, timeout=0)
    writer = RecordingWriter(path, format_name)
    writer.begin(LINK, 12e6, 1e6, None)  # with no reader yet
    thread = threading.Thread(target=writer.write, args=[samples.astype("c8")], daemon=True)
    thread.start()
    recording = open_recording(path, format_name, TIMEOUT)
    assert (recording.link, recording.sample_rate, recording.lo_offset_hz) == (LINK, 12e6, 1e6)
    pieces = recording.read()
    assert take(pieces, 50) == pytest.approx(samples, abs=1e-6)  # before the writer closes
    thread.join()
    writer.close()
    assert sum(piece.size for piece in pieces) == 0


@pytest.mark.parametrize("has_reader", [False, True])
def test_closing_does_not_wait_for_a_write_that_is_stuck(has_reader, tmp_path):
    writer = RecordingWriter(path := fifo(tmp_path / "x.cf32"), None)
    writer.begin(LINK, 1e6, 0, None, samples=1 << 60)
    thread = threading.Thread(target=writer.write, args=[np.ones(1 << 20, "c8")], daemon=True)
    thread.start()
    pieces = open_recording(path).read()
    if has_reader:
        take(pieces, 1)
    thread.join(0.05)
    assert thread.is_alive()
    writer.close()
    while thread.is_alive():
        next(pieces, None)


def test_a_reader_is_released_when_there_was_nothing_to_write(tmp_path):
    pieces = open_recording(path := fifo(tmp_path / "x.cf32")).read()
    next(pieces)
    RecordingWriter(path, None).close()
    assert len(list(itertools.islice(pieces, 20))) < 20


@pytest.mark.parametrize("is_wav", [False, True])
def test_a_wav_that_is_already_in_an_inherited_pipe_needs_no_format(is_wav, rng):
    (parts, samples), (reader, writer) = stored("cf32", rng), os.pipe()
    os.write(writer, as_wav(parts) if is_wav else parts.tobytes())
    recording = open_recording(Path(f"/dev/fd/{reader}"))
    assert recording.sample_rate == (48_000 if is_wav else None)
    assert take(recording.read(), samples.size) == pytest.approx(samples, abs=1e-6)
    os.close(writer)
    os.close(reader)
