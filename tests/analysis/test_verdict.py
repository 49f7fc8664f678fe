# SPDX-License-Identifier: GPL-3.0-or-later
"""A verdict covers only what was seen."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask, Spectrum, measure_spectrum
from gnuradio.ncgfdm.analysis.surroundings import surroundings

from support.packets import train
from support.signals import db, noise

LINK = ncgfdm.Link.preset("hackrf")
MASK = Mask([(2.2e6, -45), (2.5e6, -62), (3e6, -80)], "hz")


def flat(low_hz=-6e6, high_hz=6e6, floor_db=-90):
    hz = np.arange(low_hz, high_hz + 1, 1e4)
    return Spectrum(hz, np.where(np.abs(hz) <= 2e6, 0.0, floor_db), 2e6, 0, 0)


def test_any_mask_view_hole_filter_and_spur(rng):
    """The model counts in whole steps of 100 kHz, and the view's ends lie between them."""
    outcomes = []
    for _ in range(300):
        first, last = np.sort(rng.choice(np.arange(22, 50), 2, replace=False))
        sides = [(-1, 1), (-1,), (-1, 1)][rng.integers(3)]
        mask = Mask([(side * at * 1e5, -60) for side in sides for at in (first, last)], "hz")
        wanted = {side * (at + 0.5) for side in sides for at in range(first, last)}
        low, high = -rng.integers(30, 70), rng.integers(30, 70)
        spectrum = flat(low * 1e5, high * 1e5)
        measured = set(np.arange(low, high) + 0.5)
        if rng.random() < 0.3:
            hole = rng.choice([-1, 1]) * (rng.integers(22, 55) + 0.5)
            spectrum.level_db[np.abs(spectrum.frequency_hz - hole * 1e5) < 4.5e4] = np.nan
            measured.discard(hole)
        half = rng.integers(30, 90)
        spectrum = replace(spectrum, passband_hz=(-half * 1e5, half * 1e5))
        spur = rng.choice([-1, 1]) * (rng.integers(22, 120) + 0.5)
        spectrum.level_db[np.abs(spectrum.frequency_hz - spur * 1e5) < 2.5e4] += 43
        is_broken = spur in measured and np.sign(spur) in sides and abs(spur) > first
        unseen = wanted - {at for at in measured if abs(at) < half}

        verdict, report = spectrum.judge(mask), spectrum.report(mask=mask)
        outcomes.append("broken" if is_broken else "none" if unseen else "met")
        assert (verdict.outcome, bool(verdict)) == (outcomes[-1], outcomes[-1] == "met")
        named = {at for at in wanted for a, b in verdict.unseen_hz if a < at * 1e5 < b}
        assert named == unseen
        assert bool(verdict.caveat) == bool(unseen)
        margin_db = {"broken": -13, "met": 30, "none": None}[verdict.outcome]
        assert report["mask_margin_db"] == pytest.approx(margin_db, abs=0.01)
        if verdict.outcome == "none":
            with pytest.raises(ValueError, match=r"no verdict|no limit"):
                spectrum.mask_margin(mask)
        if wanted - unseen:
            assert spectrum.judge(mask.within("seen")).outcome == ("broken" if is_broken else "met")
    assert min(map(outcomes.count, ("met", "broken", "none"))) > 25


@pytest.mark.parametrize(
    ("span", "outcome", "words"),
    [
        (None, "none", "not seen: from 2.5 MHz to 3 MHz"),
        ("seen", "met", "not seen: from 2.5 MHz to 3 MHz"),
        (5e6, "met", "judged only from -2.5 MHz to 2.5 MHz"),
        ("-6M:2.5M", "broken", "judged only from -6 MHz to 2.5 MHz"),
        ((-2.6e6, 2.6e6), "none", "not seen: from 2.5 MHz to 2.6 MHz"),
    ],
)
def test_the_user_may_limit_a_mask(span, outcome, words):
    spectrum = flat(-6e6, 2.5e6, -70)
    if span in (None, "seen"):
        spectrum.level_db[spectrum.frequency_hz < -2e6] = -90
    verdict = spectrum.judge(MASK.within(span))
    assert verdict.outcome == outcome
    assert words in verdict.caveat


def test_a_last_step_and_a_notch_must_be_seen_too():
    step = Mask([(3e6, -20), (3e6, -60)], "hz")
    assert [flat(-at, at).judge(step).outcome for at in (3e6, 3.3e6)] == ["none", "met"]
    assert flat(-8e6, 8e6).judge(Mask.named("tvws")).unseen_hz == ((-9e6, -8e6), (8e6, 9e6))
    for notch in ((3.002e6, 3.007e6), (5.9e6, 6.3e6)):  # between two points, and past the end
        assert flat().judge(replace(MASK, notches=[(*notch, -70)])).outcome == "none"


def test_neither_coarse_points_nor_a_small_hole_nor_a_filter_excuse_what_was_not_seen():
    hz = np.arange(-2.8e6, 2.9e6, 2e5)
    coarse = Spectrum(hz, np.where(np.abs(hz) <= 2e6, 0.0, -90), 2e6, 0, 0)
    assert coarse.judge(MASK).outcome == "none"  # one step short, which is 7 %
    hz = np.arange(-3100, 3100) * 1e3
    holed = Spectrum(hz, np.where(np.abs(hz) <= 2e6, 0.0, -90), 2e6, 0, 0)
    holed.level_db[hz == 3e6] = np.nan
    assert holed.judge(MASK).outcome == "none"
    filtered = replace(flat(), passband_hz=(-2.1e6, 2.1e6))
    assert filtered.judge(MASK.within("seen")).outcome == "none"


def test_an_amplifiers_shoulders_are_not_taken_for_a_part_of_the_band(rng, tmp_path):
    """A mask in band edges would move out with them."""
    hz, mask = np.linspace(-8e6, 8e6, 801), Mask([(1.1, -45), (1.5, -60)])
    for _ in range(8):
        top_db, sides = rng.uniform(-19, -11), [(-1, 1), (-1,), (1,)][rng.integers(3)]
        end_hz = rng.uniform(2.4e6, 4.5e6)
        levels = np.interp(np.abs(hz), [2e6, end_hz, end_hz + 1e5], [top_db, -19, -90])
        levels = np.where(np.abs(hz) <= 2e6, 0, np.where(np.isin(np.sign(hz), sides), levels, -90))
        np.savetxt(tmp_path / "t.csv", np.c_[hz + 915e6, levels + rng.normal(0, 0.7, hz.size)])
        trace = Spectrum.read(tmp_path / "t.csv")
        assert (trace.band_edge_hz, trace.centre_hz) == pytest.approx((2e6, 915e6), abs=5e4)
        assert trace.judge(mask).outcome == "broken"


def test_too_few_samples_pass_nothing(rng):
    samples, mask = train(LINK, rng, 3, 1500)[1], Mask([(1.3, -30), (1.5, -30)])
    assert measure_spectrum(samples, LINK).judge(mask)
    for count, size in ((9000, 8192), (1500, 256)):
        verdict = measure_spectrum(samples[:count], LINK, fft_size=size).judge(mask.within("seen"))
        assert (verdict.outcome, "too few" in verdict.caveat) == ("none", True)


def test_a_notch_is_measured_on_its_own_side(rng):
    low = rng.choice([-1.5e6, 0.8e6]) + rng.uniform(0, 4e5)
    hz, depth_db = np.fft.fftfreq(1 << 19, 1 / 8e6), rng.uniform(30, 90)
    level_db = np.where(np.abs(hz) > 2e6, -100, -depth_db * (np.abs(hz - low - 1e5) < 1.1e5))
    samples = np.fft.ifft(noise(rng, hz.size) * 10 ** (level_db / 20), norm="ortho")
    offset = round(abs(low + 1e5) / 2e6, 2)
    report = measure_spectrum(samples, LINK).report([offset], None, [(low, low + 2e5), (3e6, 5e6)])
    depths = list(report["notch_depths_db"].values())
    assert depths == [pytest.approx(depth_db - 0.6, abs=0.7), None]
    sides = [report[f"levels_{side}_db"][f"{offset:g}"] for side in ("lower", "upper")]
    assert sides[:: 1 if low < 0 else -1] == pytest.approx([-depth_db, 0], abs=1)


def test_beyond_the_rate_a_skirt_falls_and_a_floor_stays():
    """Plain blocks jump at their boundaries, which falls as 1/f². Rounding leaves Δ²/12 in I and
    in Q, evenly over the sample rate."""
    plain = surroundings(LINK.replace(smoothing=None), None, False, 30e6)
    assert plain.level_at(4) - plain.level_at(8) == pytest.approx(6, abs=1.2)
    floor_db = db(2 / 12 / 127**2 / 2 / LINK.burst_power)
    rounded = surroundings(LINK, 8, False, 100e6)
    assert [rounded.level_at(at) for at in (3, 15, 50)] == pytest.approx([floor_db] * 3, abs=0.5)
    assert surroundings(LINK, 8, False, 4e6) is None


def test_samples_are_averaged_no_wider_than_a_mask_asks():
    hz = np.arange(-3000, 3001) * 1e4
    spectrum = Spectrum(hz, np.where(np.abs(hz) <= 8e6, 0.0, -90), 8e6, 0, 0)
    spectrum.level_db[-1500] = -13  # 10.6 dB over the limit
    verdict = spectrum.judge(Mask.named("802.11a"))
    assert (verdict.outcome, verdict.resolution_hz <= 100e3) == ("broken", True)


def test_a_mask_out_of_view_is_blamed_on_its_unit_only_if_that_can_be():
    for mask, advice, asks in (
        (Mask.named("802.11a"), "9 MHz from the centre. Measure wider", False),
        (MASK.within(3e6), "2.2 MHz from the centre. Widen", False),
        (Mask([(9e9, -60)], "hz"), "9 GHz", True),
    ):
        caveat = flat().judge(mask).caveat
        assert (advice in caveat, "unit" in caveat) == (True, asks)
