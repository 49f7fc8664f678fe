# SPDX-License-Identifier: GPL-3.0-or-later
"""Bad input is refused at once, with the parameter and a way out."""

import dataclasses

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm import LeastSquares, Link, LowInterference, NContinuous, Waveform, Windowed

WF, EVEN, LINK = Waveform(16, 3, 2, 8), Waveform(16, 4, 1, 8), Link.preset("hackrf")
FULL = Waveform(64, 5, 1, 32)
BLOCK = np.ones(WF.block_length)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Waveform(subcarriers=0), "subcarriers must be from 1"),
        (lambda: Waveform(subsymbols=2.5), "subsymbols must be a whole"),
        (lambda: Waveform(subcarriers="256"), "subcarriers must be a number"),
        (lambda: Waveform(subsymbols=True), "subsymbols must be a number"),
        (lambda: Waveform(oversampling=1.3), "use oversampling=333/256"),
        (lambda: Waveform(oversampling=0.5), "oversampling must be from 1"),
        (lambda: Waveform(subcarriers=1 << 19), "limit is 1048576"),
        (lambda: Waveform(subcarriers=10**400), "subcarriers"),
        (lambda: Waveform(cp_length=8000), "cp_length=8000.*7168 or less"),
        (lambda: Waveform(pulse="sinc"), "pulse must be one of rc, rrc, dirichlet"),
        (lambda: Waveform(rolloff=float("nan")), "rolloff must be finite"),
        (lambda: NContinuous(13), "order must be from 0 to 12"),
        (lambda: LowInterference(window="kaiser"), "window must be one of"),
        (lambda: ncgfdm.modulator(WF, LowInterference(2, 500)), "length=500.*103 or less"),
        (lambda: ncgfdm.modulator(WF, Windowed(9)), "length=9.*raise cp_length"),
        (lambda: ncgfdm.modulator(Waveform(cp_length=0), LowInterference()), "cp_length is 0"),
        (lambda: ncgfdm.modulator(Waveform(4, 1, 2, 4), NContinuous(6)), "use order=3"),
        (lambda: ncgfdm.modulator(WF, "nc"), "smoothing must be None or"),
        (lambda: ncgfdm.modulator(WF, NContinuous), "smoothing must be None or"),
        (lambda: ncgfdm.modulator(LINK), "waveform must be an ncgfdm.Waveform"),
        (
            lambda: ncgfdm.modulator(Waveform(oversampling=1), LeastSquares()),
            "raise the oversampling",
        ),
        (lambda: ncgfdm.modulator(Waveform(), LeastSquares(1.001)), "among the subcarriers"),
        (lambda: ncgfdm.modulator(WF).set_order(3), "has no order"),
        (lambda: ncgfdm.demodulator(EVEN), "singular.*odd number of subsymbols"),
        (lambda: ncgfdm.demodulator(WF, detector="mmse"), "needs noise_variance"),
        (lambda: ncgfdm.demodulator(WF, constellation="8psk"), "constellation must be one of"),
        (lambda: ncgfdm.demodulator(WF, iterations=-1), "iterations must be from 0"),
        (lambda: ncgfdm.modulate(np.ones(50), WF), "whole blocks of 48: add 46 or remove 2"),
        (lambda: ncgfdm.modulate(np.ones((1, 48)), WF), "shape"),
        (lambda: ncgfdm.modulate([1] * 47 + [np.inf], WF), "NaN or Inf, first at index 47"),
        (lambda: ncgfdm.demodulate(BLOCK, WF, channel=np.ones((3, 2))), "3 rows for 1 blocks"),
        (lambda: ncgfdm.demodulate(BLOCK, WF, channel=[0, 0]), "all zeros"),
        (lambda: ncgfdm.demodulate(np.tile(BLOCK, 2), WF, channel=[[1], [0]]), "all zeros"),
        (lambda: ncgfdm.demodulator(EVEN, noise_variance=0.01), "singular"),
        (lambda: Link.preset("lime"), "preset must be one of paper, usrp, hackrf"),
        (lambda: Link.preset("usrp", code_rate="5/6"), "code_rate must be one of"),
        (lambda: Link.preset("usrp", dc_subcarriers=4), "odd"),
        (lambda: Link(EVEN), "singular"),
        (lambda: Link(Waveform(8, 1, 2, 4), smoothing=None), "raise subcarriers"),
        (lambda: ncgfdm.transmitter(WF), "link must be an ncgfdm.Link"),
        (lambda: ncgfdm.transmitter(LINK, "continuous", "length"), "needs mode='burst'"),
        (lambda: ncgfdm.transmitter(LINK, length_tag="length", join=True), "join needs tx_sob"),
        (lambda: ncgfdm.transmitter(LINK, "continuous", guard=9), "need mode='burst'"),
        (lambda: ncgfdm.transmitter(Link(FULL), device_rate=1e9), "raise oversampling to 1.15"),
        (lambda: ncgfdm.demodulator(Waveform(4, 1, 2, 4), NContinuous(3)), "replaces all 4"),
        (lambda: ncgfdm.analysis.BerCase(WF, channel="eva"), "outlast a block"),
        (lambda: ncgfdm.transmitter(LINK).send(b""), "1 to 9000 bytes"),
        (lambda: ncgfdm.receiver(LINK, max_cfo_hz=5e6), "max_cfo_hz"),
        (lambda: ncgfdm.channel(LINK, taps="tux"), "taps must be one of"),
        (lambda: ncgfdm.channel(LINK).update(ppm=3e6), "ppm must be from"),
    ],
)
def test_refused(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


def test_a_singular_waveform_works_with_the_way_out():
    soft = ncgfdm.demodulate(np.ones(EVEN.block_length), EVEN, detector="mmse", noise_variance=0.01)
    assert np.isfinite(soft).all()


def test_an_ill_conditioned_waveform_warns():
    with pytest.warns(RuntimeWarning, match="ill-conditioned.*odd number of subsymbols"):
        ncgfdm.demodulator(Waveform(subsymbols=8))


def test_a_waveform_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        WF.cp_length = 3


def test_nothing_in_gives_nothing_out():
    assert ncgfdm.modulate([], WF, NContinuous(2)).size == 0
    assert ncgfdm.demodulate(BLOCK[:-1], WF).size == 0


def test_a_channel_with_a_null_gives_finite_symbols():
    assert np.isfinite(ncgfdm.demodulate(BLOCK, WF, channel=[1, -1])).all()
