# SPDX-License-Identifier: GPL-3.0-or-later
"""The pictures that introduce the waveform: what smoothing does, and what it gains."""

import numpy as np

from ...frontend.converter import Converter
from ...link.emitter import Emitter
from ...link.output import Output
from ...link.settings import Link
from ...waveform.arrays import modulate
from ...waveform.parameters import Waveform
from ...waveform.smoothing import LeastSquares, LowInterference
from ..estimator import measure_spectrum
from ..interference import random_symbols
from .sheet import Sheet

_SMALL = Waveform(subcarriers=16, subsymbols=5, oversampling=16, cp_length=160)


def overview_sheet(quick: bool) -> Sheet:
    """the spectrum that leaves a converter"""
    sheet = Sheet("overview", "A 4 MHz link, as its converter puts it out")
    sheet.figure.set_size_inches(8.5, 3.8)
    (axes,), rng = sheet.axes, np.random.default_rng(1)
    for label, colour, smoothing, bits in (
        ("plain GFDM", "grey", None, 8),
        ("gr-ncgfdm, 8 bits", "C0", LeastSquares(), 8),
        ("gr-ncgfdm, 12 bits", "C2", LeastSquares(), 12),
    ):
        link = Link.preset("hackrf", smoothing=smoothing)
        emitter = Emitter(link, Output(converter=Converter(bits), shaping=smoothing is not None))
        bursts = [emitter.emit(rng.bytes(1500)) for _ in range(15 if quick else 300)]
        spectrum = measure_spectrum(np.concatenate(bursts), link.waveform, link.sample_rate)
        axes.plot(spectrum.frequency_hz / 1e6, spectrum.level_db, colour, linewidth=1, label=label)
        sheet.record(signal=label, level_at_3_mhz_db=spectrum.level_at(1.5))
    axes.set(xlabel="From the centre (MHz)", ylabel="Level (dB)", xlim=(-4, 4), ylim=(-105, 5))
    axes.legend(loc="lower center", fontsize="small")
    return sheet


def boundary_sheet(quick: bool) -> Sheet:
    """a boundary between two blocks"""
    sheet = Sheet("boundary", "Where two blocks meet, and what that does to the spectrum", 2)
    sheet.figure.set_size_inches(11, 4.2)
    (in_time, in_frequency), wf = sheet.axes, _SMALL
    symbols = random_symbols(wf, 300 if quick else 3000, np.random.default_rng(2))
    plain = modulate(symbols, wf)
    joins = wf.block_length * np.arange(1, 20)
    join = joins[np.argmax(np.abs(plain[joins].real - plain[joins - 1].real))]
    shown, scale = np.arange(-80, wf.cp_length + 40), 1 / np.std(plain)
    for order, colour in ((None, "grey"), (0, "C1"), (2, "C2"), (6, "C0")):
        label = "plain" if order is None else f"smoothed, order {order}"
        samples = plain if order is None else modulate(symbols, wf, LowInterference(order))
        spectrum = measure_spectrum(samples, wf)
        offsets = spectrum.frequency_hz / spectrum.band_edge_hz
        in_frequency.plot(offsets, spectrum.level_db, colour, label=label)
        sheet.record(signal=label, level_at_3_db=spectrum.level_at(3))
        if order in (None, 2):
            in_time.plot(shown, scale * samples[join + shown].real, colour, label=label)
        if order == 2:
            added = samples[join + shown] - plain[join + shown]
            in_time.plot(shown, scale * added.real, "C3--", label="what is added")
    in_time.axvspan(0, wf.cp_length, color="C0", alpha=0.07, label="the new block's prefix")
    in_time.set(xlabel="Samples from the boundary", ylabel="Real part")
    in_frequency.set(
        xlabel="From the centre (band edges)", ylabel="Level (dB)", xlim=(0, 5), ylim=(-130, 5)
    )
    for axes in sheet.axes:
        axes.legend(fontsize="small")
    return sheet
