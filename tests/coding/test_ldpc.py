# SPDX-License-Identifier: GPL-3.0-or-later
"""Against py3gpp's encoder, and against theory."""

import sys
import zlib

import numpy as np
import py3gpp
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Impairments, Interferer, lost_packets
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.coding import CODES
from gnuradio.ncgfdm.coding.ldpc import segmentation

from support.packets import payloads_in, train
from support.signals import noise

RATES = ("1/3", "1/2", "2/3", "3/4", "5/6")
MODULATIONS = {"BPSK": 1, "QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}


def bits_of(symbols, bits):
    """As the standard numbers them: I and Q in turn, the signs first."""
    found, step = [], 1 if bits == 1 else np.sqrt(1.5 / (2**bits - 1))
    axes, levels = np.rint([symbols.real / step, symbols.imag / step]), (bits + 1) // 2
    for level in range(levels):
        found += list(axes < 0)
        axes = 2 ** (levels - 1 - level) - np.abs(axes)
    return np.transpose(found[:bits]).ravel()


# These sizes meet both graphs, every set of liftings, and one to nine blocks.
@pytest.mark.parametrize(
    ("size", "rate", "modulation"),
    [
        (size, RATES[index % 5], list(MODULATIONS)[index * 3 // 2 % 5])
        for index, size in enumerate(
            (
                1,
                9,
                21,
                30,
                41,
                67,
                77,
                100,
                130,
                170,
                230,
                300,
                476,
                477,
                560,
                700,
                780,
                900,
                1052,
                1500,
                8996,
            )
        )
    ],
)
def test_the_encoder_bit_for_bit(size, rate, modulation, rng, monkeypatch):
    message, bits = rng.bytes(size + 4), MODULATIONS[modulation]
    cells = -(-CODES["ldpc"].code_bits(size + 4, rate) // bits) + 37
    coder = CODES["ldpc"].coder(
        size + 4, rate, kernels.Constellation(bits), np.arange(cells, dtype=np.int32), cells
    )
    symbols = np.zeros(cells, np.complex64)
    coder.encode(message, np.zeros(8 * cells, np.uint8), 1, symbols)

    numerator, denominator = map(int, rate.split("/"))
    graph = 2 if 8 * size <= 292 or (8 * size <= 3808 and numerator / denominator <= 0.67) else 1
    blocks = py3gpp.nrCodeBlockSegmentLDPC(
        np.unpackbits(np.frombuffer(message, "u1")).astype("i1"), graph
    )
    if graph == 2 and size < 77:
        # Its encoder works out the set of liftings anew, and wrongly for so few bits.
        module, lifting = sys.modules["py3gpp.nrLDPCEncode"], len(blocks) // 10
        sets = [[999] * (lifting in sizes) for sizes in module.getZarray()]
        monkeypatch.setattr(module, "getZarray", lambda: sets)
    coded = py3gpp.nrLDPCEncode(blocks, graph, "thangaraj" if size < 77 else "sionna")
    expected = py3gpp.nrRateMatchLDPC(coded, cells * bits, 0, modulation, 1)
    assert np.array_equal(bits_of(symbols, bits), expected)


@pytest.mark.kernels
def test_every_lifting_corrects_errors(rng):
    seen = {}
    for size in range(5, 9005):
        for rate in ("1/2", "5/6"):
            graph, blocks, _, lifting, _ = segmentation(8 * size, rate)
            seen.setdefault((graph, min(blocks, 2), lifting), (size, rate))
    for size, rate in seen.values():
        cells, payload = 4 * size * 2, rng.bytes(size - 4)
        message = payload + zlib.crc32(payload).to_bytes(4, "big")
        coder = CODES["ldpc"].coder(
            size, rate, kernels.Constellation(2), np.arange(cells, dtype="i4"), cells
        )
        scrambler, symbols = rng.integers(2, size=2 * cells, dtype="u1"), noise(rng, cells, 0.25)
        coder.encode(message, scrambler, 1, symbols)
        assert coder.decode(symbols, np.full(cells, 4, "f"), scrambler) == message


@pytest.mark.kernels
@pytest.mark.parametrize("preset", ["hackrf", "usrp", "paper"])
def test_every_mode_and_size_through_a_receiver_that_is_not_told(preset, rng):
    for modulation in MODULATIONS:
        for rate in RATES:
            link = ncgfdm.Link.preset(preset, modulation=modulation, code_rate=rate, code="ldpc")
            for size in (1, int(rng.integers(2, 3000)), 9000):
                payloads, samples = train(link, rng, 1, size)
                assert payloads_in(ncgfdm.Link.preset(preset), samples) == payloads


@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
@pytest.mark.parametrize(
    ("modulation", "rate", "snr_db"),
    [("qpsk", "1/2", 1.8), ("16qam", "1/2", 7), ("64qam", "3/4", 15.8), ("256qam", "5/6", 23)],
)
def test_sensitivity(preset, modulation, rate, snr_db):
    link = ncgfdm.Link.preset(preset, modulation=modulation, code_rate=rate, code="ldpc")
    for smoothing, extra_db in ((link.smoothing, 0), (ncgfdm.NContinuous(6), 0.3)):
        impairments = Impairments(snr_db=snr_db + extra_db)
        assert lost_packets(link.replace(smoothing=smoothing), impairments, 400, 1500, 0, 1e5) <= 4


@pytest.mark.parametrize("preset", ["hackrf", "usrp"])
@pytest.mark.parametrize(
    "impairments",
    [
        Impairments(
            dac_bits=8,
            taps=[0.5, 0, 0.7j, *[0] * 60, 0.3],
            ppm=40,
            linewidth_hz=100,
            snr_db=24,
            iq_gain_db=1,
            iq_phase_deg=4,
            dc_db=0,
            adc_bits=8,
        ),
        Impairments(taps="eva", snr_db=30),
        Impairments(snr_db=18, interferers=[Interferer(20, f) for f in (-1.5e6, -4e5, 6e5, 1e6)]),
        Impairments(snr_db=18, interferers=[Interferer(30, 0, 1e7, 0, 10e-6, 710e-6)]),
        Impairments(snr_db=18, interferers=[Interferer(0, 1e6, 5e5)]),
    ],
)
def test_what_the_other_code_survives(preset, impairments):
    link = ncgfdm.Link.preset(preset, code="ldpc")
    assert lost_packets(link, impairments, 200, 500, 0, 1e5) <= 2


def test_a_rate_of_the_other_code_is_refused():
    with pytest.raises(ValueError, match="code='ldpc'"):
        ncgfdm.Link.preset("hackrf", code_rate="5/6")
    with pytest.raises(ValueError, match="code='convolutional'"):
        ncgfdm.Link.preset("hackrf", code_rate="none", code="ldpc")
