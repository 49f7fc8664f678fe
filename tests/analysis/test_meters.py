# SPDX-License-Identifier: GPL-3.0-or-later
"""A meter shows the present signal under the present settings, and nothing else."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Mask
from gnuradio.ncgfdm.analysis.estimator import SpectrumEstimator
from gnuradio.ncgfdm.blocks import origin, traces

from support import flowgraphs as fg
from support.packets import train
from support.signals import noise

LINK, MASK = ncgfdm.Link.preset("hackrf"), Mask([(1.25, -50), (1.8, -60)])
METERS = {
    "averaged": lambda **settings: ncgfdm.spectrum_meter(LINK, **settings),
    "sampled": lambda **settings: ncgfdm.spectrum_meter(LINK, interval=0, **settings),
    "display": lambda **settings: ncgfdm.spectrum_display(LINK, interval=0, **settings),
}
CLEAN = train(LINK, np.random.default_rng(1), 3, 1500)[1]
DIRTY = CLEAN + noise(np.random.default_rng(2), CLEAN.size, LINK.noise_variance(30))


def report_of(meter, samples, tags=()):
    fg.run(top := fg.connected(fg.source(samples, tags), meter))
    top.disconnect_all()
    return meter.report()


@pytest.mark.parametrize("kind", METERS)
def test_a_change_starts_afresh_and_a_repeat_does_not(kind):
    meter = METERS[kind](mask=MASK, dac_bits=8)
    assert report_of(meter, CLEAN)["mask_verdict"] == "broken"
    meter.set_dac_bits(8), meter.set_signal(LINK), meter.set_mask(MASK), meter.set_passband(None)
    assert meter.report()["mask_verdict"] == "broken"
    for change in (
        lambda: meter.set_dac_bits(None),
        lambda: meter.set_signal(LINK.replace(smoothing=None)),
        lambda: meter.set_fft_size(4096),
        meter.reset,
    ):
        change()
        assert meter.report() is None
        assert report_of(meter, CLEAN)["mask_verdict"] == "met"
    assert report_of(meter, DIRTY)["levels_db"]["1.5"] == pytest.approx(-30, abs=1)
    assert report_of(meter, 0 * CLEAN) is None


def test_a_display_starts_afresh_at_another_frequency():
    display = METERS["display"](frequency_hz=915e6)
    report_of(display, CLEAN)
    for frequency_hz, is_kept in ((915e6, True), (920e6, False)):
        display.set_frequency(frequency_hz)
        assert bool(display.report()) == is_kept


@pytest.mark.parametrize("kind", METERS)
def test_a_radio_hides_the_edges_and_a_retune_starts_afresh(kind):
    meter, samples = METERS[kind](mask=MASK), np.r_[DIRTY, CLEAN]

    def tuned(*frequencies):
        places = zip((0, DIRTY.size), frequencies, strict=True)
        return report_of(meter, samples, [fg.tag(at, "rx_freq", pmt.to_pmt(f)) for at, f in places])

    report = tuned(915e6, 915e6)  # as after an overflow
    assert (report["mask_verdict"], report["mask_seen_margin_db"] < 0) == ("none", True)
    assert "overflow" in report["mask_caveat"]
    report = tuned(915e6, 920e6)
    assert (report["mask_verdict"], report["mask_margin_db"]) == ("none", None)
    assert np.array(report["mask_unseen_hz"]) == pytest.approx(
        np.array([[-3.6e6, -3e6], [3e6, 3.6e6]]), abs=2e3
    )
    meter.set_mask_span(6e6)
    assert meter.report()["mask_verdict"] == "met"
    meter.set_mask_span(None), meter.set_passband(8e6)
    assert tuned(915e6, 920e6)["mask_verdict"] == "met"


@pytest.mark.parametrize("kind", METERS)
def test_values_that_are_not_numbers_pass_nothing(kind):
    samples = np.r_[np.nan, CLEAN]
    report = report_of(METERS[kind](mask=MASK), samples)
    assert (report["mask_verdict"], "NaN" in report["mask_caveat"]) == ("none", True)


def test_a_signal_that_has_gone_is_forgotten(monkeypatch):
    clock, trace = [1000.0], traces.SampledTrace(0.5)
    monkeypatch.setattr(traces, "time", type("time", (), {"monotonic": lambda: clock[0]}))
    trace.restart(SpectrumEstimator(LINK, 1e5))
    for silence, seconds in ((0, 4.1), (1000, 4.1), (1_100_000, 0)):
        trace.add(CLEAN)
        clock[0] += 0.9 * seconds
        assert trace.spectrum()  # it may be the pause between two bursts
        clock[0] += 0.1 * seconds
        if silence:
            trace.add(np.zeros(silence, np.complex64))
        assert trace.spectrum() is None
        trace.add(CLEAN[:0])
    trace.add(DIRTY)
    trace.end()
    clock[0] += 100
    assert trace.spectrum().level_at(1.5) == pytest.approx(-30, abs=1)


def test_the_end_of_a_quick_stream_is_not_left_unmeasured():
    samples = np.r_[np.tile(CLEAN, 6), np.tile(DIRTY, 12)]
    report = report_of(ncgfdm.spectrum_meter(LINK, mask=MASK, interval=1000), samples)
    assert report["mask_verdict"] == "broken"


def test_an_error_in_the_measuring_thread_is_told(monkeypatch):
    errors = []
    trace = traces.SampledTrace(0, errors.append)
    trace.restart(SpectrumEstimator(LINK))
    trace.add(np.tile(CLEAN, 6))
    monkeypatch.setattr(trace.estimator, "add", lambda _: time.no_such_thing)
    trace.add(np.tile(CLEAN, 6))
    fg.wait_until(lambda: errors)
    assert isinstance(errors[0], AttributeError)


def test_the_port_gives_the_verdict_and_the_links_notch(rng):
    link = ncgfdm.Link.recommended("hackrf", notches=[(1.1e6, 1.3e6)])
    meter = ncgfdm.spectrum_meter(link, mask=Mask([(1.25, -50), (3, -60)]))
    top = fg.connected(fg.source(train(link, rng, 18, 1500)[1]), meter)
    reports = fg.store(top, meter, "report")
    fg.run(top)
    report = pmt.to_python(reports(None)[0])
    assert (report["mask_verdict"], "mask_margin_db" in report) == ("none", False)
    assert report["mask_caveat"] == "not seen: from -3× to -2× and from 2× to 3×"
    assert report["notch_depths_db"]["1100000:1300000"] > 78


def test_a_notch_that_has_lost_its_prefix_is_warned_of():
    with pytest.warns(UserWarning, match="slip of unit"):
        LINK.replace(notches=[(1.1, 1.3e6)])
    with pytest.warns(UserWarning, match="slip of unit"):
        ncgfdm.spectrum_meter(LINK).set_notches([(1.1, 1.3)])


def test_a_fault_counts_only_against_the_sweeps_near_it(monkeypatch):
    clock, trace, before = [1000.0], traces.SampledTrace(0), origin.Origin()
    for module in (traces, origin):
        monkeypatch.setattr(module, "time", type("time", (), {"monotonic": lambda: clock[0]}))
    trace.restart(SpectrumEstimator(LINK))
    faults, sweep = [], np.resize(CLEAN, 1 << 18).astype(np.complex64)
    for gain in (1, 20, 1):
        clock[0] += 1
        samples = np.clip(gain * sweep.view(np.float32), -1, 1).view(np.complex64)
        before.read(samples, [], True), before.refresh(), trace.add(samples)
        faults.append(before.qualified(trace.spectrum(), trace.since, 8e6).fault)
    assert (faults[0], "clipping" in faults[1], faults[2]) == (None, True, None)
