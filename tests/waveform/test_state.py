# SPDX-License-Identifier: GPL-3.0-or-later
"""What a modulator and a demodulator carry from call to call, and what they must forget."""

import numpy as np
import pytest
from gnuradio.ncgfdm import LeastSquares, LowInterference, NContinuous, Waveform, Windowed, modulate
from gnuradio.ncgfdm.waveform.modem import Demodulator, Modulator

from support.signals import error_db, qam16

pytestmark = pytest.mark.kernels

WF = Waveform(256, 5, 2, 40)


def modulated(modulator, symbols):
    samples = np.empty(symbols.size // WF.symbols_per_block * WF.block_length, np.complex64)
    modulator.process(symbols, samples)
    return samples


def demodulated(demodulator, samples, *channel):
    symbols = np.empty(WF.symbols_per_block, np.complex64)
    demodulator.process(samples[: WF.block_length], symbols, *channel)
    return symbols


@pytest.mark.parametrize(
    "smoothing", [NContinuous(2), LowInterference(2), Windowed(), LeastSquares()], ids=repr
)
def test_a_stream_after_the_tail_starts_from_silence(smoothing, rng):
    modulator, symbols = Modulator(WF, smoothing), qam16(rng, 2 * WF.symbols_per_block)
    first = modulated(modulator, symbols)
    modulator.finish()
    assert np.array_equal(modulated(modulator, symbols), first)


def test_a_block_that_overflows_does_not_spoil_those_after_it(rng):
    """Its symbols are finite, so no check on the input stops them."""
    symbols = qam16(rng, 4 * WF.symbols_per_block)
    symbols[: WF.symbols_per_block] = 3e38
    samples = modulated(Modulator(WF, NContinuous(2)), symbols)
    assert np.isfinite(samples[WF.block_length :]).all()


def test_a_demodulator_forgets_a_channel_that_is_no_longer_given(rng):
    demodulator, symbols = Demodulator(WF, None, "zf", "16qam", 8, None), qam16(rng, 1280)
    samples, gain = modulate(symbols, WF), np.complex64([0.3j])
    assert error_db(demodulated(demodulator, samples * gain, gain), symbols) < -100
    assert error_db(demodulated(demodulator, samples), symbols) < -100


def test_a_running_demodulator_takes_up_another_smoothing(rng):
    demodulator, symbols = Demodulator(WF, None, "zf", "16qam", 8, None), qam16(rng, 1280)
    for smoothing in (None, NContinuous(0), NContinuous(1), None):
        demodulator.set_smoothing(smoothing)
        assert error_db(demodulated(demodulator, modulate(symbols, WF, smoothing)), symbols) < -90
