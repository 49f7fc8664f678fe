# SPDX-License-Identifier: GPL-3.0-or-later
"""What textbooks say of a modulation and a code."""

import math
from fractions import Fraction

import numpy as np

POINTS = {"bpsk": 2, "qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
#: The k = 7 code's distance spectra: how many wrong paths of each weight leave the right one in a
#: period of the puncturing, and that period in message bits.
SPECTRA = {
    "1/2": ({10: 11, 12: 38, 14: 193, 16: 1331}, 1),
    "2/3": ({6: 1, 7: 16, 8: 48, 9: 158, 10: 642}, 2),
    "3/4": ({5: 8, 6: 31, 7: 160, 8: 892}, 3),
}


def bits_of(mode):
    """Of payload, in a symbol."""
    return math.log2(POINTS[mode.modulation]) * Fraction(mode.code_rate.replace("none", "1"))


def capacity(snr_db):
    """Shannon's, in bits a symbol."""
    return math.log2(1 + 10 ** (snr_db / 10))


def packet_loss(modulation, code_rate, snr_db, size):
    """Of a packet of so many bytes in white noise, with the convolutional code or none.

    With the code it is the union bound for bit-interleaved Gray modulation, in which a bit is
    mistaken only for the nearest point that differs in it. Craig's formula gives each term.
    """
    axes = 1 if modulation == "bpsk" else 2
    levels = round(POINTS[modulation] ** (1 / axes))
    bits, places = int(math.log2(levels)), np.arange(levels)
    exponent = 3 * 10 ** (snr_db / 10) / axes / (levels**2 - 1)  # of the nearest neighbour
    if code_rate == "none":
        return 1 - (1 - (1 - 1 / levels) * math.erfc(math.sqrt(exponent))) ** (8 * size / bits)
    labels = places ^ places >> 1
    steps = [
        np.abs(places[(labels ^ labels[place]) >> bit & 1 == 1] - place).min()
        for place in places
        for bit in range(bits)
    ]
    sines = np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64)[:, None]
    moments = np.mean(np.exp(-exponent * np.square(steps / sines)), axis=1)
    spectrum, period = SPECTRA[code_rate]
    events = sum(paths * np.mean(moments**weight) / 2 for weight, paths in spectrum.items())
    return 1 - math.exp(-events * 8 * size / period)
