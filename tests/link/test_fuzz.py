# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded garbage into every parser. It may be refused, but never crash or pass for data."""

import contextlib
import io
import json
import zlib

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.io.files import open_recording
from gnuradio.ncgfdm.link import header as headers
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from gnuradio.ncgfdm.transport.assembler import FileAssembler
from gnuradio.ncgfdm.transport.sender import FileSender

from support.packets import payloads_in, train
from support.processes import ROOT

pytestmark = pytest.mark.kernels
LINK = ncgfdm.Link.preset("hackrf")


def signed(fields):
    return fields + zlib.crc32(fields).to_bytes(4, "big")[:3]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(len(data) + 1))
        data[at : at + int(rng.integers(3))] = rng.bytes(int(rng.integers(3)))
    return bytes(data)


def test_headers(rng):
    assert all(headers.unpack_header(rng.bytes(8)) is None for _ in range(5000))
    accepted = 0
    for _ in range(20_000):
        data = signed(
            bytes([rng.integers(0x0C, 0x24), rng.integers(40), *rng.integers(0x50, size=3)])
        )
        with contextlib.suppress(headers.UnsupportedHeaderError):
            assert headers.unpack_header(data).pack() == data
            accepted += 1
    # By the shares of the known versions, lengths, codes and orders.
    assert accepted == pytest.approx(20_000 * 16 / 24 * 9000 / 10240 * 9 / 16 * 13 / 16, rel=0.05)


def test_frames_whose_headers_lie(rng, monkeypatch):
    payloads, honest = train(LINK, rng, 1)
    receiver, builder = BurstReceiver(LINK), BurstBuilder(LINK)
    for _ in range(200):
        fields = bytes(
            [
                rng.choice([0x10, 0x1F, 0x20]),
                rng.integers(3),
                rng.integers(256),
                16 * rng.integers(6) + rng.integers(10),
                rng.integers(0x60),
            ]
        )
        monkeypatch.setattr(headers.Header, "pack", lambda _, fields=fields: signed(fields))
        liar = builder.build(bytes(100))
        monkeypatch.undo()
        assert [
            packet.payload for packet in receiver.process(np.concatenate([liar, honest]))
        ] == payloads
    assert "unknown to this release" in receiver.unsupported


@pytest.mark.parametrize("smoothing", [None, ncgfdm.NContinuous(12)])
def test_frames_with_random_bit_patterns_for_samples(smoothing, rng):
    payloads, clean = train(LINK.replace(smoothing=smoothing), rng, 3, 200)
    for _ in range(100):
        samples, length = clean.copy(), int(rng.choice([1, 10, 1000]))
        at = rng.integers(2 * clean.size // 3 - length)
        samples[at : at + length] = np.frombuffer(rng.bytes(8 * length), np.complex64)
        received = payloads_in(LINK, samples)
        assert set(received) <= set(payloads)
        assert received[-1] == payloads[-1]


def test_file_packets(rng, tmp_path):
    content = rng.bytes(5000)
    packets = list(FileSender(io.BytesIO(content), 50).packets())
    with (tmp_path / "out").open("w+b") as file:
        assembler = FileAssembler(file)
        for index in rng.permutation(np.setdiff1d(np.arange(100), [0, 7, 8, 99])):
            assembler.add(packets[index])
        assert assembler.missing() == [(0, 0), (7, 8), (99, 99)]
        for index in (8, 99, 0, 7):
            assembler.add(packets[index])
        for _ in range(3000):
            assembler.add(mutated(packets[rng.integers(100)], rng))
        assert assembler.verify()
    assert (tmp_path / "out").read_bytes() == content


def test_sigmf_metadata(rng, tmp_path):
    original = (ROOT / "tests/data/format1_hackrf.sigmf-meta").read_bytes()
    (tmp_path / "x.sigmf-data").write_bytes(bytes(101))
    texts = [mutated(original, rng) for _ in range(500)] + [
        b"",
        b"[]",
        b"[" * 100_000,
        b'{"global": 3}',
    ]
    for strange in (None, [], [3], {}, "x", "\0", -1, 1e308, 10**400, True):
        for *parents, key in (
            ["global"],
            ["captures"],
            ["global", "core:datatype"],
            ["global", "core:sample_rate"],
            ["global", "core:dataset"],
            ["global", "ncgfdm:link"],
            ["global", "ncgfdm:link", "smoothing"],
            ["global", "ncgfdm:link", "waveform", "subcarriers"],
        ):
            place = document = json.loads(original)
            for parent in parents:
                place = place[parent]
            place[key] = strange
            texts.append(json.dumps(document).encode())
    refused = 0
    for text in texts:
        (tmp_path / "x.sigmf-meta").write_bytes(text)
        try:
            assert (
                sum(piece.size for piece in open_recording(tmp_path / "x.sigmf-meta").read()) <= 50
            )
        except (ValueError, FileNotFoundError):
            refused += 1
    assert len(texts) // 2 < refused < len(texts)


def test_masks(rng, tmp_path):
    original, read = (ROOT / "examples/mask.csv").read_bytes(), 0
    for _ in range(1000):
        (tmp_path / "mask").write_bytes(mutated(original, rng))
        with contextlib.suppress(ValueError):
            assert np.isfinite(Mask.read(tmp_path / "mask").points).all()
            read += 1
    assert 0 < read < 1000


def test_kernels_refuse_arrays_of_the_wrong_size_or_type():
    modulator = kernels.Modulator(kernels.Grid(4, 1, 8, 2, np.float32([0, 1])))
    with pytest.raises(ValueError, match="whole blocks"):
        modulator.modulate(np.zeros(4, np.complex64), np.zeros(9, np.complex64))
    for wrong in (np.zeros(10), np.zeros(20, np.complex64)[::2], bytes(80), None):
        with pytest.raises(TypeError):
            modulator.modulate(np.zeros(4, np.complex64), wrong)
