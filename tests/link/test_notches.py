# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Impairments, Interferer, lost_packets
from gnuradio.ncgfdm.frontend.converter import Converter
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from gnuradio.ncgfdm.link.parts import layout_of
from scipy import signal

from support.packets import payloads_in
from support.processes import cli
from support.signals import db

CLEAN = ncgfdm.Link.preset("hackrf", smoothing=ncgfdm.LeastSquares())
THREE = [(1.1e6, 1.3e6), (-0.8e6, -0.6e6), (-1.5e6, -1.4e6)]


def highest_in_notches_db(link, rng, size=1500, converter=None):
    emitter = Emitter(link, Output(converter=converter))
    payloads = [rng.bytes(size) for _ in range(60_000 // (size + 300))]
    samples = np.concatenate([emitter.emit(payload) for payload in payloads])
    assert payloads_in(link, samples) == payloads
    frequency, density = signal.welch(
        samples.astype(complex),
        8e6,
        ("kaiser", 16),
        4096,
        3072,
        detrend=False,
        return_onesided=False,
    )
    inside = np.any(
        [(frequency >= low) & (frequency <= high) for low, high in link.notches], axis=0
    )
    return db(density[inside].max() / np.median(density[np.abs(frequency) < 2e6]))


@pytest.mark.parametrize("low_hz", np.linspace(-2e6, 1.8e6, 12))
def test_200_khz_anywhere_is_80_db_deep_for_10_subcarriers(low_hz, rng):
    link = CLEAN.replace(notches=[(low_hz, low_hz + 200e3)])
    assert layout_of(CLEAN).active.sum() - layout_of(link).active.sum() <= 10
    assert highest_in_notches_db(link, rng) < -80
    assert highest_in_notches_db(link, rng, 20) < -80


@pytest.mark.kernels
def test_several_and_with_peaks_cut(rng):
    assert highest_in_notches_db(CLEAN.replace(notches=THREE, peak_db=7), rng) < -80


def test_eight_bits_keep_55_db(rng):
    assert highest_in_notches_db(CLEAN.replace(notches=THREE[:1]), rng, 1500, Converter(8)) < -55


def test_a_signal_in_the_notch_is_ignored():
    impairments = Impairments(snr_db=18, interferers=[Interferer(30, 1.2e6, 200e3)])
    assert lost_packets(CLEAN.replace(notches=THREE[:1]), impairments, 200) <= 2


def test_another_smoothing_says_how_shallow_it_is():
    with pytest.warns(RuntimeWarning, match=r"only [12]\d dB deep"):
        BurstBuilder(ncgfdm.Link.preset("hackrf", notches=THREE[:1]))


def test_what_cannot_be_met_is_refused_with_what_can():
    short = ncgfdm.Link(ncgfdm.Waveform(96, 5, 2, 16), smoothing=None, notches=THREE)
    with pytest.raises(ValueError, match="out of reach") as refusal:
        short.replace(smoothing=ncgfdm.LeastSquares(1.8))
    offered = int(str(refusal.value).partition("depth_db=")[2].partition(")")[0])
    assert short.replace(smoothing=ncgfdm.LeastSquares(1.8, offered)).notches


@pytest.mark.parametrize(
    "notches", [(1e6, 2e6), [(2e6, 1e6)], [(1e6, 5e6)], [(-2e6, 2e6)], "1M:2M"]
)
def test_bad_notches(notches):
    with pytest.raises(ValueError, match="notch"):
        CLEAN.replace(notches=notches)


def test_recordings_carry_them_and_masks_test_them(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(rng.bytes(30_000))
    (tmp_path / "mask").write_text("2.5 MHz, -60\n1.1M:1.3M, -78\n")
    cli("send", "in", "--to", "x.sigmf-meta", "--notch", "1.1M:1.3M", "--notch", "-800k:-600k")
    cli("send", "in", "--to", "full.sigmf-meta")
    assert cli("receive", "--from", "x.sigmf-meta", "-o", "out")["complete"]
    assert cli("spectrum", "--from", "x.sigmf-meta", "--mask", "mask")["mask_margin_db"] > 0
    broken = cli("spectrum", "--from", "full.sigmf-meta", "--mask", "mask", status=1)
    assert broken["mask_margin_db"] == pytest.approx(-78, abs=2)
