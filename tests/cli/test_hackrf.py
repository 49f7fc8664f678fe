# SPDX-License-Identifier: GPL-3.0-or-later
"""Debian's real SoapyHackRF driver, over a stand-in for libhackrf."""

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.radios import Gain
from scipy import signal

from support.packets import payloads_in
from support.radios import hackrf_air, last_set, logged
from support.signals import worst_db

LINK = ncgfdm.Link.preset("hackrf")
SEND = ("send", "in", "--to", "hackrf", "--freq", "915M")
RECEIVE = ("receive", "--from", "hackrf", "--freq", "915M", "-o", "out", "--timeout")


@pytest.fixture
def hackrf(bench, tmp_path):
    (tmp_path / "in").write_bytes(b"x")
    return bench.cli


@pytest.mark.parametrize("size", [0, 50_000, 400_000])
def test_a_file_arrives_whole_with_a_floor_of_60_db(size, hackrf, tmp_path, rng):
    (tmp_path / "in").write_bytes(rng.bytes(size))
    hackrf(*SEND)
    air = hackrf_air(tmp_path)
    assert last_set(tmp_path, "txvga", "amp", "filter", "rate") == (0, 0, 5e6, 8e6)
    assert worst_db(np.trim_zeros(air), LINK.waveform, 1.15) < -60 if size else air.any()
    assert not air[-131072:].any()
    hackrf(*RECEIVE, "30")
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_with_shaping_off_the_driver_gets_rounded_integers(hackrf):
    hackrf(*SEND, "--shaping", "off", "--redundancy", "0")
    hackrf("send", "in", "--to", "x.cf32")
    rounded = np.trim_zeros(np.rint(127 * np.fromfile("x.cf32", np.float32)))
    assert np.mean(np.trim_zeros(np.fromfile("air", np.int8)) != rounded) < 1e-3


@pytest.mark.parametrize(
    ("gain", "vga", "amp"), [("24", 24, 0), ("47", 47, 0), ("50", 36, 14), ("20,amp=14", 6, 14)]
)
def test_transmit_gain(gain, vga, amp, hackrf, tmp_path):
    result = hackrf(*SEND, "--gain", gain)
    assert last_set(tmp_path, "txvga", "amp") == (vga, amp)
    assert amp or "14.000000" not in logged(tmp_path, "amp")
    assert f"gain {vga + amp} dB (VGA {vga}, AMP {amp})" in result["stderr"]


@pytest.mark.parametrize(
    ("gain", "stages"),
    [("20", (8, 12, 0)), ("53", (24, 28, 0)), ("110", (40, 56, 14)), ("LNA=40,VGA=2", (40, 2, 0))],
)
def test_receive_gain(gain, stages, hackrf, tmp_path):
    assert hackrf(*RECEIVE, "0.2", "--gain", gain, status=1)["gain_db"] == sum(stages)
    assert last_set(tmp_path, "lna", "vga", "amp") == stages


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--freq 9G", "out of its range"),
        ("--gain 62", "0 to 61 dB"),
        ("--gain LNA=8", "only VGA, AMP"),
        ("--lo-offset 1.5M", "image"),
    ],
)
def test_refusals(words, message, hackrf, tmp_path):
    assert message in hackrf(*SEND, *words.split(), status=2)["error"]
    assert not (tmp_path / "air").exists()


def test_an_offset_at_a_higher_rate(hackrf, tmp_path):
    words = ("--lo-offset", "2.5M", "--device-rate", "16M")
    hackrf(*SEND, *words)
    assert last_set(tmp_path, "frequency", "rate", "filter") == (917.5e6, 16e6, 10e6)
    air = np.pad(np.trim_zeros(hackrf_air(tmp_path)), 1000)
    centred = air * np.exp(2j * np.pi * 2.5 / 16 * np.arange(air.size))
    assert len(payloads_in(LINK, signal.resample_poly(centred, 1, 2))) >= 1
    assert hackrf(*RECEIVE, "30", *words)["complete"]


def test_a_rate_that_it_cannot_grant(hackrf):
    assert "so it runs at 8 MS/s" in hackrf(*SEND, "--rate", "2.5M")["stderr"]
    assert hackrf(*RECEIVE, "30", "--rate", "2.5M")["complete"]


@pytest.mark.parametrize("text", ["loud", "10,20", "LNA=8,lna=16", "LNA="])
def test_what_is_no_gain(text):
    with pytest.raises(ValueError, match="is not a gain"):
        Gain.of(text)
