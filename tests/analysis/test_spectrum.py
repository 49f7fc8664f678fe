# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum, measure_spectrum

from support import flowgraphs as fg
from support.packets import train
from support.processes import ROOT, cli
from support.signals import db, levels_db, noise, qam16

WF, RATE, EDGE = ncgfdm.Waveform(), 107.52e6, 13.44e6


def shaped(rng, below_db, above_db, count=1 << 20):
    """Noise that is flat in the band, with a flat floor on each side."""
    offset = np.fft.fftfreq(count) * 8
    level_db = np.where(
        np.abs(offset) <= 1, 0, np.where(np.abs(offset + 2) < 1.6, below_db, above_db)
    )
    return np.fft.ifft(noise(rng, count).astype(complex) * 10 ** (level_db / 20), norm="ortho")


def test_the_figures_of_a_known_spectrum_over_135_db(rng):
    samples = shaped(rng, -60, -135)
    report = measure_spectrum(samples, WF, RATE).report([1.5], Mask([(-1.1, -58), (1.1, -120)]))
    power = np.abs(samples) ** 2
    assert report["occupied_bandwidth_hz"] == pytest.approx(0.99 * 2 * EDGE, rel=0.003)
    assert (report["aclr_lower_db"], report["aclr_upper_db"]) == pytest.approx((60, 135), abs=0.2)
    assert report["levels_db"] == pytest.approx({"1.5": -63}, abs=0.4)
    assert report["papr_db"] == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=0.05)
    assert report["mask_margin_db"] == pytest.approx(2, abs=0.6)
    assert report["mask_worst_hz"] < 0


@pytest.mark.parametrize("seed", range(3))
def test_the_adjacent_channel_is_where_a_band_that_fills_90_percent_puts_it(seed):
    """As in LTE: a band of 18 MHz has neighbours from 11 to 29 MHz. Each skirt falls evenly in dB,
    so that its power tells where the channel starts, and a wall stands just past its end."""
    slopes = np.random.default_rng(seed).uniform(0.2, 2, 2)  # dB a megahertz, below and above
    mhz = np.linspace(-40, 40, 16_001)
    level_db = -np.where(mhz < 0, *slopes) * np.maximum(np.abs(mhz) - 9, 0)
    level_db[np.abs(mhz) > 29.05] = 0
    spectrum = Spectrum(1e6 * mhz, level_db, 9e6, 0, 0)
    for side, slope in zip((-1, 1), slopes, strict=True):
        power = (10 ** (-0.2 * slope) - 10 ** (-2 * slope)) / (slope * np.log(10) / 10)
        assert spectrum.aclr_db(side) == pytest.approx(10 * np.log10(18 / power), abs=0.02)


def test_papr_leaves_out_the_silence(rng):
    samples = np.tile(
        np.pad(np.exp(2j * np.pi * 0.01 * np.arange(10_240)), (0, 92_160)), 3
    ) + noise(rng, 307_200, 1e-8)
    assert measure_spectrum(samples, WF).papr_db == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("bits", "floor_db"), [(8, -44), (12, -68), (16, -92)])
def test_the_floor_that_a_converter_leaves(bits, floor_db, rng):
    link = ncgfdm.Link.preset("paper")
    assert measure_spectrum(train(link, rng, 20)[1], link, dac_bits=bits).level_at(
        2
    ) == pytest.approx(floor_db, abs=1)


@pytest.mark.parametrize("make", [ncgfdm.spectrum_meter, ncgfdm.spectrum_display])
def test_the_blocks_do_not_hide_the_suppression(make, rng):
    samples = ncgfdm.modulate(qam16(rng, 120 * 1792), WF, ncgfdm.NContinuous(6))
    meter = make(WF, RATE, Mask([(1.1, -50)]))
    top = fg.connected(fg.source(samples, most_items=5001), meter)
    reports = fg.store(top, meter, "report")
    fg.run(top)
    assert pmt.to_python(reports(None)[0])["levels_db"]["2"] == pytest.approx(-123, abs=3)
    measured = [meter.report()["levels_db"][offset] for offset in ("1.1", "1.5", "2", "3")]
    assert measured == pytest.approx(
        levels_db(samples, WF, [1.1, 1.5, 2, 3]), abs=0.01 if make is ncgfdm.spectrum_meter else 2
    )
    assert measured[-1] < -135


def test_the_meter_outlives_silence_and_bad_samples(rng):
    meter = ncgfdm.spectrum_meter(WF)
    fg.run(fg.connected(fg.source(np.pad(np.full(9, np.nan), 200_000)), meter))
    assert meter.report() is None


EDGES, HERTZ = Mask([(1.1, -45.5), (1.5, -80)]), Mask([(2.2e6, -45.5), (3e6, -80)], "hz")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"1.1,-45.5\n1.5,-80", EDGES),
        (b"\xef\xbb\xbfOffset,Level\r\n1.5,-80\r\n\r\n1.1,-45.5\r\n,\r\n", EDGES),
        ("My mask\n\noffset\tlevel\n1.1×\t−45.5 dB\n1.5x\t−80 dBc\n".encode("utf-16"), EDGES),
        ("sep=;\nÜber;Pegel\n1,1;-45,5\n1,5;-80\n".encode("cp1252"), EDGES),
        (b'"1,1","-45,5"\n"1,5","-80"\n', EDGES),
        (b"# a comment\n  1.1   -45.5  # another\n1.5 -80\n", EDGES),
        (b"1,1 -45,5\n1,5 -80\n", EDGES),
        (b"1.1, -45.5\n1.5 , -80, far out\n", EDGES),
        (b"level,offset\n-45.5,1.1\n-80,1.5\n", EDGES),
        (b"offset,attenuation\n1.1,45.5\n1.5,80\n", EDGES),
        (b"2.2M,-45.5\n3000 kHz,-80\n", HERTZ),
        (b"2.2 MHz -45.5 dB\n3 MHz -80 dB\n", HERTZ),
        (b"2200000,-45.5\n3E+06,-80\n", HERTZ),
        (b'"2,200,000",-45.5\n"3,000,000",-80\n', HERTZ),
        (b"Offset (MHz),Level (dBr)\n2.2,-45.5\n3,-80\n", HERTZ),
        ("2\xa0200\xa0000;-45,5\n３\u202f000\u202f000;－80\n".encode(), HERTZ),
        (b"Offset (K Hz),Level\n2200,-45.5\n3000,-80\n", HERTZ),
        (b"offset_khz level_db\n2200 -45.5\n3000 -80\n", HERTZ),
    ],
)
def test_masks_as_people_save_them(data, expected, tmp_path):
    (tmp_path / "mask").write_bytes(data)
    assert Mask.read(tmp_path / "mask") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("offset,level\n", "at least one row"),
        ("1.1,-45\n1.5\n", "line 2"),
        ("1.1,-45\nabc,-60\n", "line 2"),
        ("1.l,-45\n1.5,-60\n", "line 1"),
        ("1,1,-45,5\n", "line 1"),
        ("n/a,-45\n1.5,-60\n", "line 1"),
        ("offset,attenuation\nNaN,45\n1.5,60\n", "line 2"),
        ("1.1,-45\n#REF!,-60\n", "line 2"),
        ("1.1,60\n", "write -60"),
        ("1.1x,-45\n3 MHz,-80\n", "mix"),
        ("2.2,-45\n3 MHz,-80\n", "give each its unit"),
        ("offset (kHz);level\n2,200;-45\n", "decimal or thousands"),
        ("offset,level (dBm)\n1.1,-45\n", "not dBm"),
    ],
)
def test_masks_that_could_be_misread_are_refused(text, message, tmp_path):
    (tmp_path / "mask").write_text(text)
    with pytest.raises(ValueError, match=message):
        Mask.read(tmp_path / "mask")


def test_a_masks_lines_and_steps():
    limit = Mask([(2, -80), (1.2, -40), (2, -60)]).limit_db(
        np.array([0.5, 1.1, -1.6, 1.999, 2.001, 3]), 1
    )
    assert limit == pytest.approx([np.nan, np.nan, -50, -60, -80, -80], abs=0.1, nan_ok=True)


def test_the_command_gates_on_the_mask(tmp_path, rng):
    mask, recording = ROOT / "examples/mask.csv", tmp_path / "x.sigmf-meta"
    (tmp_path / "file").write_bytes(rng.bytes(50_000))
    cli("send", tmp_path / "file", "--to", recording, "--preset", "paper", "--order", "6")
    result = cli(
        "spectrum",
        "--from",
        recording,
        "--mask",
        mask,
        "--plot",
        tmp_path / "x.png",
        "--offsets",
        "1.1,20.16M",
    )
    assert result["levels_db"] == pytest.approx({"1.1": -58, "1.5": -97}, abs=2)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert cli("spectrum", "--from", recording, "--mask", mask, "--dac-bits", "8", status=1)[
        "mask_margin_db"
    ] == pytest.approx(-36, abs=1.5)


@pytest.mark.parametrize(
    ("name", "frequency_hz", "limit_db"),
    [
        ("802.11a", 15.5e6, -24),
        ("802.11P-C", -10e6, -26),
        ("802.11p-c-10", 5.5e6, -32),
        ("802.11p-d", 11e6, -45),
        ("802.11p-d-10", 15e6, -65),
        ("tvws", 3.01e6, -55.4),
    ],
)
def test_named_masks_hold_inside_a_band_that_is_too_wide(name, frequency_hz, limit_db):
    for band_edge_hz in (2e6, 20e6):
        limit = ncgfdm.analysis.Mask.named(name).limit_db(np.array([frequency_hz]), band_edge_hz)
        assert limit == pytest.approx([limit_db])


def test_the_carrier_of_a_pulsed_signal_is_not_taken_for_its_band(rng):
    """On-off keying has over half of its power in the carrier, and the rest fills the stream."""
    pulses = (rng.random(200_000) < 0.6) * np.exp(0.2j * np.arange(200_000))
    spectrum = measure_spectrum(pulses, None, 2e6, bandwidth_hz=1e6)
    assert spectrum.measured_band()[0] > 1.8e6


def test_the_occupied_bandwidth_leaves_half_a_percent_on_each_side(rng):
    """A Gaussian spectrum has 99 % of its power within 2.576 standard deviations."""
    deviation_hz, frequency_hz = rng.uniform(0.3e6, 1e6), np.linspace(-8e6, 8e6, 8001)
    level_db = db(np.exp(-((frequency_hz / deviation_hz) ** 2) / 2))
    spectrum = Spectrum(frequency_hz, level_db, 1e6, 0, 0)
    assert spectrum.occupied_bandwidth_hz == pytest.approx(2 * 2.576 * deviation_hz, rel=1e-3)


def test_the_ccdf_is_that_of_the_bursts_alone(rng):
    bursts = np.pad(noise(rng, 1 << 16), int(rng.integers(30_000, 90_000)))
    above_db, share = measure_spectrum(bursts, None, 1, 1024, bandwidth_hz=1).ccdf
    assert share[:24] == pytest.approx(np.exp(-(10 ** (above_db[:24] / 10))), rel=0.1)
