# SPDX-License-Identifier: GPL-3.0-or-later
"""Two antennas in a recording or on a socket, against the SigMF library and GNU Radio's blocks."""

import json
import os
import struct
import tarfile
import threading

import numpy as np
import pmt
import pytest
import sigmf
import zmq
from gnuradio import blocks, gr, ncgfdm, zeromq
from gnuradio.ncgfdm.io.files import RecordingWriter, open_recording
from gnuradio.ncgfdm.io.sockets import zmq_sink, zmq_source

from support import flowgraphs as fg
from support.signals import noise

DATATYPES = {"cf32_le": "<f4", "cf64_be": ">f8", "ci16_be": ">i2", "ci8": "i1", "cu16_le": "<u2"}


def rows_of(recording):
    return np.concatenate([piece for piece in recording.read(7) if piece.size])


def described(path, datatype, channels, **rest):
    fields = {"core:datatype": datatype, "core:num_channels": channels, "core:version": "1.0.0"}
    path.write_text(json.dumps({"global": fields, **rest}))
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("container", ["pair", "archive", "pipe"])
@pytest.mark.parametrize("datatype", DATATYPES)
def test_two_complex_channels_are_two_antennas(datatype, container, rng, tmp_path):
    """Indices count the samples of one channel, for a capture's header and for an annotation."""
    dtype, count, cut = np.dtype(DATATYPES[datatype]), 100, int(rng.integers(1, 99))
    parts, half = rng.uniform(-0.9, 0.9, (count, 4)), 2.0 ** (8 * dtype.itemsize - 1)
    stored = (parts if dtype.kind == "f" else half * (parts + (dtype.kind == "u"))).astype(dtype)
    data = stored[:cut].tobytes() + b"abc" + stored[cut:].tobytes()
    path = described(
        tmp_path / "x.sigmf-meta",
        datatype,
        2,
        captures=[{"core:sample_start": 0}, {"core:sample_start": cut, "core:header_bytes": 3}],
        annotations=[{"core:sample_start": cut, "core:sample_count": count - cut}],
    )
    dataset = path.with_suffix(".sigmf-data")
    if container == "pipe":
        os.mkfifo(dataset)
        threading.Thread(target=dataset.write_bytes, args=[data], daemon=True).start()
    else:
        dataset.write_bytes(data)
        first = rows_of(open_recording(path, antennas=1))
        assert first == pytest.approx(parts.view(complex)[:, 0], abs=0.03)
    if container == "archive":
        with tarfile.open(path := tmp_path / "x.sigmf.gz", "w:gz") as archive:
            for member in (dataset, dataset.with_suffix(".sigmf-meta")):
                archive.add(member, f"x/{member.name}")
    assert rows_of(open_recording(path)) == pytest.approx(parts.view(complex), abs=0.03)


def test_more_channels_are_read_only_when_asked_and_half_a_recording_is_noticed(rng, tmp_path):
    (samples := noise(rng, 120).astype("<c8").reshape(-1, 3)).tofile(tmp_path / "x.sigmf-data")
    path = described(tmp_path / "x.sigmf-meta", "cf32_le", 3)
    with pytest.raises(ValueError, match="has 3 channels"):
        open_recording(path)
    assert np.array_equal(rows_of(open_recording(path, antennas=2)), samples[:, :2])
    with pytest.warns(UserWarning, match="with 60 of the 120 samples"):
        open_recording(described(path, "cf32_le", 2, captures=[{"core:sample_start": 120}]))
    for datatype, channels, cause in [
        ("rf32_le", 2, "one antenna"),
        ("cf32_le", 1, "one antenna"),
        ("rf32_le", 4, "4 real channels"),
        ("cf32_le", 0, "core:num_channels"),
        ("cf32_le", "2", "core:num_channels"),
    ]:
        with pytest.raises(ValueError, match=cause):
            open_recording(described(path, datatype, channels), antennas=2)


@pytest.mark.parametrize("format_name", ["cf32", "ci16"])
def test_the_sigmf_library_reads_both_antennas_of_ours(format_name, rng, tmp_path):
    samples = noise(rng, 200, 0.01).astype(np.complex64).reshape(-1, 2)
    writer = RecordingWriter(tmp_path / "x.sigmf-meta", format_name, 2)
    writer.begin(ncgfdm.Link.preset("hackrf"), 8e6, 0, None, len(samples))
    writer.write(samples)
    writer.close()
    theirs = sigmf.fromfile(str(tmp_path / "x.sigmf-meta"))
    theirs.validate()
    assert theirs.read_samples().reshape(-1, 2) == pytest.approx(samples, abs=1e-4)


def heard_from(address, antennas, count, *senders):
    """What each antenna gives, once the chains of the `senders` have brought `count` samples."""
    top, source = gr.top_block(), zmq_source(address, antennas)
    sinks = [blocks.vector_sink_c() for _ in range(antennas)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), sink)
    for chain in senders:
        top.connect(*chain)
    top.start()
    try:
        fg.wait_until(lambda: all(sink.nitems_read(0) >= count for sink in sinks))
    finally:
        top.stop()
        fg.wait(top)
    return source, sinks


@pytest.mark.filterwarnings("error::UserWarning")
def test_gnu_radios_vectors_of_two_with_their_tags(rng, tmp_path):
    address, samples = f"ipc://{tmp_path}/a", noise(rng, 60_000).astype(np.complex64)
    places = [5, int(rng.integers(20_000, 30_000))]
    tags = [fg.tag(place, "rx_freq", pmt.from_double(1e9)) for place in places]
    sender = (
        blocks.vector_source_c(samples, True, 2, tags),
        zeromq.push_sink(8, 2, address, 10, True),
    )
    source, sinks = heard_from(address, 2, 30_000, sender)
    for port, sink in enumerate(sinks):
        assert np.array_equal(fg.data(sink)[:30_000], samples[port::2])
        assert [tag.offset for tag in sink.tags()][:2] == places
    assert source.samples_lost == 0


@pytest.mark.parametrize("item_values", [1, 2])
def test_the_antennas_keep_their_places_through_odd_messages_and_a_loss(item_values, tmp_path):
    values = np.tile(np.complex64([1, 2]), 50)
    edges = item_values * np.array([0, 7, 12, 21, 30, 100 // item_values])
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger, sender.sndtimeo = 0, 1000 * fg.TIMEOUT
        sender.bind(address := f"ipc://{tmp_path}/a")

        def send():
            for index in (0, 1, 3, 4):
                header = b"\xf0\x5f\x01" + struct.pack("<QQ", edges[index] // item_values, 0)
                sender.send(header + values[edges[index] : edges[index + 1]].tobytes())

        (thread := threading.Thread(target=send)).start()
        with pytest.warns(UserWarning, match="drops samples"):
            source, sinks = heard_from(address, 2, 50 - 9 * item_values // 2)
        thread.join()
    assert source.samples_lost == -(-9 * item_values // 2)
    assert (set(fg.data(sinks[0])) - {0}, set(fg.data(sinks[1]))) == ({1}, {2})


def test_gnu_radio_takes_ours_as_vectors(rng, tmp_path):
    address, samples = f"ipc://{tmp_path}/a", noise(rng, 100_000).astype(np.complex64)
    top, ours, sink = gr.top_block(), zmq_sink(address, 2), blocks.vector_sink_c(2)
    for port in range(2):
        top.connect(fg.source(samples[port::2]), (ours, port))
    top.connect(zeromq.pull_source(8, 2, address, 10), sink)
    top.start()
    try:
        fg.wait_until(lambda: sink.nitems_read(0) >= 50_000)
    finally:
        top.stop()
        fg.wait(top)
    ours.drain(lambda: True)
    assert np.array_equal(fg.data(sink), samples)


@pytest.mark.parametrize(("sent", "told"), [(1, "second is silent"), (2, "only the first")])
def test_our_own_ends_notice_that_their_antennas_differ(sent, told, rng, tmp_path):
    address, samples = f"ipc://{tmp_path}/a", noise(rng, 2000).astype(np.complex64).reshape(2, -1)
    ours = zmq_sink(address, sent)
    chains = [(blocks.vector_source_c(samples[port], True), (ours, port)) for port in range(sent)]
    with pytest.warns(UserWarning, match=told):
        _, (first, *others) = heard_from(address, 3 - sent, 1000, *chains)
    ours.drain(lambda: True)
    assert np.array_equal(fg.data(first)[:1000], samples[0])
    assert not any(fg.data(other).any() for other in others)
