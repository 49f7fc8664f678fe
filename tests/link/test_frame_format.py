# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter typed from docs/frame-format.md alone must give the product's samples."""

import hashlib
import math
import zlib

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.builder import BurstBuilder

from support.dense_model import DenseModel
from support.packets import payloads_in, train
from support.processes import ROOT, cli
from support.signals import error_db, levels_db

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
KEPT = {"none": None, "1/2": "11", "2/3": "1110", "3/4": "111001"}


def sequence(label, count):
    return np.unpackbits(
        np.frombuffer(hashlib.shake_128(b"ncgfdm " + label).digest(count // 8 + 1), np.uint8)
    ).astype(int)


def qpsk(label, count):
    signs = 1 - 2 * sequence(label, 2 * count)[: 2 * count]
    return (signs[0::2] + 1j * signs[1::2]) / np.sqrt(2)


def coded(message, code_rate):
    bits = np.unpackbits(np.frombuffer(message, np.uint8)).astype(int)
    if code_rate == "none":
        return bits
    both = np.array(
        [np.convolve(bits, [int(tap) for tap in f"{g:07b}"]) % 2 for g in (0o133, 0o171)]
    ).T.ravel()
    return both[np.resize([flag == "1" for flag in KEPT[code_rate]], both.size)]


def fill(frame, frame_cells, cells, k, bits, per_symbol, label):
    cells = sorted(cells, key=lambda cell: (cell % k, cell))
    hop = next(h for h in range(len(cells) * 382 // 1000, 1 << 30) if math.gcd(h, len(cells)) == 1)
    levels, scrambler = (per_symbol + 1) // 2, sequence(label, 8 * frame_cells)
    for j in range(len(cells)):
        cell, axes = cells[j * hop % len(cells)], [[0] * levels, [0] * levels]
        for r in range(per_symbol):
            axis, level = divmod((r + j) % per_symbol, levels)
            axes[axis][level] = (
                bits[(r * len(cells) + j) % len(bits)]
                ^ scrambler[2 * (level * frame_cells + cell) + axis]
            )
        parts = [0, 0]
        for axis in range(min(per_symbol, 2)):
            for level in reversed(range(levels)):
                parts[axis] = (1 - 2 * axes[axis][level]) * (
                    2 ** (levels - 1 - level) - parts[axis]
                )
        frame[cell] = complex(*parts) * (
            1 if per_symbol == 1 else math.sqrt(1.5 / (2**per_symbol - 1))
        )


def documented_burst(wf, gap, payload, modulation, code_rate):
    k, m, n, size = wf.subcarriers, wf.subsymbols, wf.body_length, wf.symbols_per_block
    active = [i for i in range(k) if abs(i - k // 2) > gap // 2]
    pilots = [s * k + i for s in range(m) for a, i in enumerate(active) if (a + 5 * s) % 12 == 0]
    data = [s * k + i for s in range(m) for i in active if s * k + i not in pilots]

    fields = bytes(
        [
            0x10,
            *len(payload).to_bytes(2, "big"),
            16 * list(BITS).index(modulation) + list(KEPT).index(code_rate),
            0,
        ]
    )
    header = fields + zlib.crc32(fields).to_bytes(4, "big")[:3]
    bits = coded(payload + zlib.crc32(payload).to_bytes(4, "big"), code_rate)
    blocks = math.ceil((140 + math.ceil(len(bits) / BITS[modulation])) / len(data))
    cells, frame = (
        [b * size + cell for b in range(blocks) for cell in data],
        np.zeros(blocks * size, complex),
    )
    frame[[b * size + cell for b in range(blocks) for cell in pilots]] = qpsk(
        b"pilots", blocks * len(pilots)
    )
    fill(frame, size, cells[:140], k, coded(header, "1/2"), 2, b"header")
    fill(frame, blocks * size, cells[140:], k, bits, BITS[modulation], b"payload")

    lowest = -(k // 2) * m - m // 2
    even = [b for b in range(lowest, lowest + size) if b % 2 == 0]
    time = np.arange(-wf.cp_length, n)
    preamble = sum(
        value * np.exp(2j * np.pi * b * time / n)
        for b, value in zip(even, qpsk(b"preamble", len(even)), strict=True)
        if (b - lowest) // m in active
    )
    burst = np.concatenate(
        [preamble * np.sqrt(2 / n), DenseModel(wf).plain(frame), np.zeros(wf.cp_length)]
    )
    return burst * np.sqrt(10**-1.2 * n / (len(active) * m))


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("preset", "gap", "modulation", "code_rate"),
    [
        ("hackrf", 7, "bpsk", "1/2"),
        ("hackrf", 7, "qpsk", "none"),
        ("hackrf", 7, "16qam", "1/2"),
        ("usrp", 9, "64qam", "3/4"),
        ("usrp", 9, "256qam", "2/3"),
    ],
)
def test_the_documentation_describes_the_frame(preset, gap, modulation, code_rate, rng):
    link, payload = (
        ncgfdm.Link.preset(preset, modulation=modulation, code_rate=code_rate, smoothing=None),
        rng.bytes(401),
    )
    expected = documented_burst(link.waveform, gap, payload, modulation, code_rate)
    assert error_db(BurstBuilder(link).build(payload), expected) < -90
    assert payloads_in(link, expected) == [payload]


@pytest.mark.parametrize("preset", ["hackrf", "usrp", "paper"])
def test_recordings_of_format_1_decode(preset, tmp_path):
    """These files are a promise. They are never made again."""
    result = cli(
        "receive",
        "--from",
        ROOT / f"tests/data/format1_{preset}.sigmf-meta",
        "-o",
        tmp_path / "out",
    )
    assert (tmp_path / "out").read_bytes() == bytes(i * i % 251 for i in range(1000))
    assert result["frames_good"] == result["frames_detected"]


def test_the_recording_of_ldpc_names_and_repairs_decodes(tmp_path):
    """A promise too. The first piece of each file was cut out of it, so both need mending."""
    cli("receive", "--from", ROOT / "tests/data/format1_ldpc.sigmf-meta", "-o", tmp_path)
    squares = bytes(i * i % 251 for i in range(2500))
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"squares": squares, "few": squares[:40]}


@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
def test_radio_presets_are_efficient_and_leave_dc_empty(preset, rng):
    link = ncgfdm.Link.preset(preset)
    _, samples = train(link, rng, 20, 1500)
    assert 20 * 1500 * 8 / (samples.size / link.sample_rate) / link.bandwidth_hz >= 1.2
    assert link.sample_rate >= 8e6
    assert np.all(levels_db(samples, link.waveform, [0, 2 * 100e3 / link.bandwidth_hz]) < -12)


@pytest.mark.parametrize("smoothing", [ncgfdm.LowInterference(6), ncgfdm.NContinuous(6)])
@pytest.mark.parametrize("gap", [0, 3001])
def test_whole_bursts_are_smooth(smoothing, gap, rng):
    link = ncgfdm.Link.preset("paper", smoothing=smoothing)
    samples = np.pad(train(link, rng, 60)[1].reshape(60, -1), ((0, 0), (0, gap))).ravel()
    assert np.all(
        levels_db(samples, link.waveform, [1.25, 1.5, 2]) <= np.array([-78, -97, -123]) + 6
    )


@pytest.mark.parametrize("backoff_db", [12, 3])
@pytest.mark.parametrize("modulation", ["bpsk", "256qam"])
def test_no_payload_passes_full_scale_or_is_clipped(modulation, backoff_db):
    link = ncgfdm.Link.preset(
        "hackrf", modulation=modulation, code_rate="none", backoff_db=backoff_db
    )
    payloads = [
        bytes(9000),
        b"\xff" * 9000,
        b"\0",
        hashlib.shake_128(b"ncgfdm payload").digest(9000),
    ]
    samples = np.concatenate([BurstBuilder(link).build(payload) for payload in payloads])
    assert np.abs(samples).max() <= 1
    assert levels_db(samples, link.waveform, [1.5]) < -85  # clipping would fill this in
    assert payloads_in(link, samples) == payloads
