# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's setting against an independent double-precision model's figures, and theory."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm import LowInterference, NContinuous, Windowed
from gnuradio.ncgfdm.analysis import BerCase, ber_sweep
from gnuradio.ncgfdm.waveform.modem import Demodulator

from support.signals import db, eva_interference_db, levels_db, noise, qam16

GFDM, OFDM = ncgfdm.Waveform(), ncgfdm.Waveform(subsymbols=1)
OFFSETS = (1.05, 1.1, 1.25, 1.5, 2, 3)


@pytest.mark.parametrize(
    ("wf", "smoothing", "expected", "interference"),
    [
        (OFDM, None, (-22, -25, -30, -33, -36, -39), None),
        (OFDM, NContinuous(6), (-39, -51, -70, -90, -115, -146), None),
        (GFDM, None, (-30, -33, -37, -40, -44, -47), None),
        (GFDM, NContinuous(2), (-36, -43, -54, -64, -77, -92), None),
        (GFDM, NContinuous(4), (-42, -50, -65, -81, -100, -123), None),
        (GFDM, NContinuous(6), (-47, -58, -78, -97, -123, -154), None),
        (GFDM, LowInterference(2), (-36, -43, -53, -64, -77, -92), -60),
        (GFDM, LowInterference(4), (-42, -50, -65, -80, -100, -123), -56),
        (GFDM, LowInterference(6), (-47, -58, -78, -98, -123, -154), -52),
        (GFDM, Windowed(107), (-39, -61, -80, -94, -110, -124), -44),
        (GFDM, Windowed(280), (-60, -76, -96, -112, -127, -141), -35),
    ],
)
def test_spectra(wf, smoothing, expected, interference, rng):
    symbols = qam16(rng, 200 * 1792)
    samples = ncgfdm.modulate(symbols, wf, smoothing)
    assert np.maximum(levels_db(samples, wf, OFFSETS), -125) == pytest.approx(
        np.maximum(expected, -125), abs=2
    )
    if interference:
        assert eva_interference_db(samples, ncgfdm.modulate(symbols, wf), wf) == pytest.approx(
            interference, abs=1.5
        )


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("wf", [GFDM, OFDM])
def test_sir_is_eq_45(wf, order, rng):
    symbols = qam16(rng, 400 * wf.symbols_per_block)
    error = ncgfdm.demodulate(ncgfdm.modulate(symbols, wf, NContinuous(order)), wf) - symbols
    assert -db(np.mean(np.abs(error) ** 2)) == pytest.approx(
        db(wf.symbols_per_block / (2 * order + 2)), abs=0.5
    )


@pytest.mark.parametrize(
    ("wf", "order", "expected"),
    [
        (GFDM, 2, (1.2e-3, 4.9e-4, 1.4e-4, 1.4e-4, 1.4e-4)),
        (GFDM, 6, (3.8e-3, 1.5e-3, 3.9e-4, 1.6e-4, 1.4e-4)),
        (OFDM, 6, (3.6e-2, 1.4e-2, 4.9e-3, 2.7e-3, 2.3e-3)),
    ],
)
def test_ber_table(wf, order, expected):
    """The table is itself a simulation, given to two digits, so it has a spread too."""
    for iterations, reference in zip((0, 1, 2, 4, 8), expected, strict=True):
        (point,) = ber_sweep(
            BerCase(wf, NContinuous(order), iterations=iterations), [12], errors=1000, min_runs=100
        )
        assert point.ber == pytest.approx(reference, rel=0.25)


def test_recovery_stops_once_its_decisions_settle(rng):
    symbols = qam16(rng, 20 * 1792)
    samples = ncgfdm.modulate(symbols, GFDM, NContinuous(2))[: 20 * 7448] + noise(
        rng, 20 * 7448, 1e-3
    )
    iterations = Demodulator(GFDM, NContinuous(2), "zf", "16qam", 100, None).process(
        samples, np.empty_like(symbols)
    )
    assert 2 * 20 <= iterations <= 4 * 20


@pytest.mark.parametrize(
    ("name", "bits"), [("bpsk", 1), ("qpsk", 2), ("16qam", 4), ("64qam", 6), ("256qam", 8)]
)
def test_constellations_are_gray_at_unit_power(name, bits):
    points = ncgfdm.constellation(name)
    assert len(set(points)) == 2**bits
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(points.size)
    assert {int(a ^ b).bit_count() for a, b in np.argwhere(distance < 1.01 * distance.min())} == {1}
