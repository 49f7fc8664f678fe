# SPDX-License-Identifier: GPL-3.0-or-later
"""What a frame needs of every code."""

import zlib

import numpy as np
import pytest
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.coding import CODES
from gnuradio.ncgfdm.coding.ldpc import segmentation

from support.signals import noise

pytestmark = pytest.mark.kernels

QPSK = kernels.Constellation(2)


def sent(rng, code, rate, size, cells):
    """(the coder, its message, the scrambler, the symbols)."""
    payload, scrambler = rng.bytes(size - 4), rng.integers(2, size=2 * cells, dtype=np.uint8)
    message, symbols = payload + zlib.crc32(payload).to_bytes(4, "big"), np.zeros(cells, "F")
    coder = CODES[code].coder(size, rate, QPSK, np.arange(cells, dtype=np.int32), cells)
    coder.encode(message, scrambler, 1, symbols)
    return coder, message, scrambler, symbols


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("stray", [-1, 400])
def test_a_cell_just_outside_the_frame_is_refused(code, stray):
    with pytest.raises(ValueError, match="outside the frame"):
        CODES[code].coder(40, "1/2", QPSK, np.int32([*range(399), stray]), 400)


@pytest.mark.parametrize("code", CODES)
def test_the_copies_in_spare_cells_add_up(code, rng):
    """Twenty times the cells gain 13 dB, so −7 dB is as good as 6."""
    coder, message, scrambler, symbols = sent(rng, code, "1/2", 100, 16_000)
    symbols += noise(rng, symbols.size, 5)
    assert coder.decode(symbols, np.full(symbols.size, 0.2, "f"), scrambler) == message


def test_ldpc_near_its_limit_leaves_priors_that_beat_hard_decisions(rng):
    failures = 0
    for variance in np.linspace(0.8, 0.85, 150):
        coder, message, scrambler, symbols = sent(rng, "ldpc", "1/2", 1000, 8000)
        heard, priors = symbols + noise(rng, 8000, variance), np.zeros(16_000, "f")
        decoded = coder.decode(heard, np.full(8000, 1 / variance, "f"), scrambler, priors)
        if decoded and decoded != message:
            failures += 1
            ratios = 2 * 2**0.5 / variance * heard.view("f")
            wrong = [np.mean(x * symbols.view("f") <= 0) for x in (ratios + priors, ratios)]
            assert wrong[0] < 0.6 * wrong[1]
    assert failures


def test_the_lifting_of_every_short_message_is_the_standards():
    """TS 38.212, 5.2.2 and Table 5.3.2-1. A frame does not say it, so both ends must agree."""
    sizes = sorted(base << power for base in (2, 3, 5, 7, 9, 11, 13, 15) for power in range(8))
    for bits in range(40, 3841, 8):
        columns = {0: 6, 1: 8, 2: 9, 3: 10}[sum(bits > limit for limit in (192, 560, 640))]
        found = segmentation(bits, "1/2")
        assert (found.graph, found.lifting) == (2, next(z for z in sizes if columns * z >= bits))


@pytest.mark.parametrize(("rate", "kept"), [("1/2", "11"), ("2/3", "1110"), ("3/4", "111001")])
def test_the_punctured_length_wherever_the_pattern_is_cut(rate, kept):
    """A frame's length follows from it, so both ends must agree to the bit."""
    for size in range(5, 20):
        steps = 8 * size + 6
        assert CODES["convolutional"].code_bits(size, rate) == (kept * steps)[: 2 * steps].count(
            "1"
        )
