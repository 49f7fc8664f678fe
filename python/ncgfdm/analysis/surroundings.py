# SPDX-License-Identifier: GPL-3.0-or-later
"""Our own signal beyond half its sample rate, where its samples cannot show it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._common.arrays import decibels
from ..channel.model import quantise
from ..link.output import Output
from ..link.settings import Link
from .estimator import measure_spectrum
from .own_signal import RandomPackets, spectrum_of
from .spectrum import Spectrum

_RATE_MULTIPLES = (8, 64)
_RIM = 0.95  # of half the sample rate: from here on, a converter's noise is its floor
_SPARE = 1.05  # shows a little more than was asked for
_FLOOR_PACKETS = 4


def surroundings(link: Link, bits: int | None, shaped: bool, reach_hz: float) -> Spectrum | None:
    """A spectrum for `Spectrum.widened`, to `reach_hz` from the centre if that is within 32 times
    the sample rate. None if the stream itself reaches so far.

    The same link is built at a multiple of its rate, which shows the waveform's skirts with no
    filter and no aliasing. The noise that a converter leaves at the stream's edge goes on beyond
    it, and is added. The converter's images are left to the radio's filter.
    """
    wide = None
    for multiple in _RATE_MULTIPLES:
        if reach_hz <= (-wide.frequency_hz[0] if wide else link.sample_rate / 2):
            break
        outer = _oversampled(replace(link, notches=(), peak_db=None), multiple)
        wide = wide.widened(outer) if wide else outer
    if wide is None:
        return None
    kept = np.abs(wide.frequency_hz) <= _SPARE * reach_hz
    floor = _floor(link, bits, shaped) if bits else 0
    level_db = decibels(10 ** (wide.level_db[kept] / 10) + floor)
    return replace(wide, frequency_hz=wide.frequency_hz[kept], level_db=level_db)


@lru_cache(maxsize=8)
def _oversampled(link: Link, multiple: int) -> Spectrum:
    wf = link.waveform
    finer = replace(wf, oversampling=multiple * wf.oversampling, cp_length=multiple * wf.cp_length)
    return spectrum_of(
        replace(link, waveform=finer, sample_rate=multiple * link.sample_rate), Output()
    )


@lru_cache(maxsize=8)
def _floor(link: Link, bits: int, shaped: bool) -> float:
    """The density of the converter's error at the stream's edge, over that of the band."""
    output = Output.of(dac_bits=bits if shaped else None)
    ideal, sent = (
        RandomPackets(*chain).train(_FLOOR_PACKETS)
        for chain in ((output.link_on_air(link),), (link, output))
    )
    signal = measure_spectrum(ideal, link)
    error = measure_spectrum((sent if shaped else quantise(sent, bits)) - ideal, link)
    rim = np.abs(error.frequency_hz) >= _RIM * link.sample_rate / 2
    return float(
        np.mean(10 ** ((error.level_db[rim] + error.reference_db - signal.reference_db) / 10))
    )
