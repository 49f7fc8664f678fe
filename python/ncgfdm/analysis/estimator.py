# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrum measurement with more range than a converter has."""

import importlib
from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .._common.arrays import Array, Samples, decibels
from .._common.checks import finite_array, instance, integer, number
from ..bindings import kernels
from ..channel.model import quantise
from ..frontend.band import Band
from ..frontend.converter import Converter
from ..link.settings import Link
from ..waveform.parameters import Waveform
from .gate import BurstGate
from .slips import refuse_slip
from .spectrum import Spectrum

DEFAULT_FFT_SIZE = 8192
_KAISER_BETA = 22  # sidelobes at −170 dB. A Hann window would hide what is to be measured
#: The window's noise bandwidth, in bins.
RESOLUTION_BINS = 2.68
_SAMPLES_AT_ONCE = 1 << 17
_CLASS_DB = 2
#: The share of a radio's rate, or of its filter's width, that is taken to be flat.
FLAT_SHARE = 0.75
# A pass needs this many windows, and this many independent samples of the signal in them.
_FEWEST_SEGMENTS, _FEWEST_INDEPENDENT = 4, 1000


class SpectrumEstimator:
    """Welch's method on a stream: Kaiser window, 75 % overlap, double precision.

    Segments are summed in classes by their power, so that those between bursts can be left out
    once it is known which they are. Unlike Welch's plain mean, the sum is then scaled to the power
    that the burst gate measured. It assumes that all bursts have one spectrum. It cannot resolve
    what is narrower than the window's main lobe, ±7 bins, so a band edge reads that much wider and
    a narrow notch shallower. A segment that holds only a burst's very end may be left out, and with
    it the splatter of a hard switch-off. The arguments are those of `measure_spectrum`.
    """

    def __init__(
        self,
        signal: Link | Waveform | None,
        sample_rate: float | None = None,
        fft_size: int = DEFAULT_FFT_SIZE,
        dac_bits: int | None = None,
        bandwidth_hz: float | None = None,
        centre_hz: float = 0,
        shaping_db: float = 0,
        passband_hz: float | None = None,
    ) -> None:
        if isinstance(signal, Link):
            sample_rate, signal = sample_rate or signal.sample_rate, signal.waveform
        self.sample_rate = rate = number(
            "sample_rate", 1 if sample_rate is None else sample_rate, 1e-9
        )
        if bandwidth_hz is not None:
            self.band_edge_hz = number("bandwidth_hz", bandwidth_hz, 1e-6 * rate, rate) / 2
        elif signal is None:
            raise ValueError("a spectrum needs a Link, a Waveform or bandwidth_hz, for its band")
        else:
            self.band_edge_hz = instance("signal", signal, Waveform).band_edge * rate
        self.centre_hz = number("centre_hz", centre_hz, -rate / 2, rate / 2)
        self.fft_size = integer("fft_size", fft_size, 64, 1 << 20)
        half_hz = None if passband_hz is None else number("passband_hz", passband_hz, 0) / 2
        refuse_slip("passband_hz", 2 * (half_hz or 0), rate)
        #: The flat part of the stream, from its centre.
        self.passband_hz = None if half_hz is None else (-half_hz, half_hz)
        bits = None if dac_bits is None else integer("dac_bits", dac_bits, 2, 24)
        band = Band(self.band_edge_hz / rate, self.centre_hz / rate)
        self._bits = bits
        self._shaper = Converter(bits).shaper(band, shaping_db) if bits and shaping_db else None
        self._fft = importlib.import_module("scipy.fft").fft  # now, and not in a running stream
        self._window = np.kaiser(self.fft_size + 1, _KAISER_BETA)[:-1]
        self._window /= self._window.sum()  # so that a tone reads as its power
        self.reset()

    def reset(self) -> None:
        self._held = np.empty(0, np.complex64)
        self._sums: defaultdict[int, Array] = defaultdict(lambda: np.zeros(self.fft_size))
        wanted = max(64 * self.sample_rate / self.band_edge_hz, 128)  # for 128 independent samples
        self._gate = BurstGate(min(int(wanted), self.fft_size // 4))
        self.segments = 0
        #: Real or imaginary parts that were NaN or Inf, and counted as zero.
        self.non_finite = 0

    def add(self, samples: Samples) -> None:
        joined = np.concatenate([self._held, samples])
        fresh, bits, shaper = joined[self._held.size :], self._bits, self._shaper
        self.non_finite += kernels.copy_finite(fresh, fresh)
        if shaper:
            shaper.process(fresh, fresh, False)
        elif bits:
            fresh[:] = quantise(fresh, bits)
        size, hop = self.fft_size, self.fft_size // 4
        count, at_once = max((joined.size - size) // hop + 1, 0), max(_SAMPLES_AT_ONCE // size, 1)
        for first in range(0, count, at_once):
            last = min(first + at_once, count)
            piece = joined[first * hop : (last - 1) * hop + size].astype(complex)
            bins = self._fft(
                sliding_window_view(piece, size)[::hop] * self._window, overwrite_x=True
            )
            powers = bins.real**2 + bins.imag**2
            classes = (decibels(powers.sum(axis=1) / RESOLUTION_BINS) // _CLASS_DB).astype(int)
            for level, row in zip(classes.tolist(), powers, strict=True):
                self._sums[level] += row
            self._gate.add(piece if self.segments + first == 0 else piece[size - hop :])
        self._held = joined[count * hop :]
        self.segments += count

    def spectrum(self) -> Spectrum:
        if not self.segments:
            raise ValueError(
                f"a spectrum needs {self.fft_size} samples, and there are {self._held.size}: "
                "give more, or lower the FFT size"
            )
        if (bursts := self._gate.bursts()) is None:
            raise ValueError("the samples are all zero, so they have no spectrum")
        loudest, kept = max(self._sums), list(self._sums)
        if bursts.floor_db is not None:
            limit = (bursts.floor_db / _CLASS_DB + min(loudest, bursts.power_db / _CLASS_DB)) / 2
            kept = [level for level in kept if level >= min(limit, loudest)]
        power = np.fft.fftshift(np.sum([self._sums[level] for level in kept], axis=0))
        # A burst that fills only part of a segment still has the power that the gate measured.
        scale_db = bursts.power_db - decibels(power.sum() / RESOLUTION_BINS)
        return Spectrum(
            np.fft.fftshift(np.fft.fftfreq(self.fft_size, 1 / self.sample_rate)),
            decibels(power / max(power.max(), 1e-300) + 1e-30),
            self.band_edge_hz,
            bursts.papr_db,
            bursts.power_db,
            0,
            float(scale_db + decibels(power.max())),
            RESOLUTION_BINS * self.sample_rate / self.fft_size,
            bursts.duty,
            bursts.ccdf,
            self.passband_hz,
            self._doubt(bursts.duty),
        ).with_band(2 * self.band_edge_hz, self.centre_hz)

    def _doubt(self, duty: float) -> str | None:
        if self.non_finite:
            return f"{self.non_finite} values were NaN or Inf"
        samples = (self.segments + 3) * (self.fft_size // 4)
        independent = duty * samples * 2 * self.band_edge_hz / self.sample_rate
        if self.segments < _FEWEST_SEGMENTS or independent < _FEWEST_INDEPENDENT:
            return f"about {round(duty * samples)} samples of signal are too few"
        return None


def measure_spectrum(
    samples: ArrayLike,
    signal: Link | Waveform | None,
    sample_rate: float | None = None,
    fft_size: int = DEFAULT_FFT_SIZE,
    dac_bits: int | None = None,
    bandwidth_hz: float | None = None,
    centre_hz: float = 0,
    shaping_db: float = 0,
    passband_hz: float | None = None,
) -> Spectrum:
    """The spectrum of the bursts in some samples.

    Args:
        signal: a Link, or a Waveform at `sample_rate`, which sets the band. None for any other
            signal, with `sample_rate` and `bandwidth_hz`.
        dac_bits: first passes the samples through a converter whose full scale is 1.
        bandwidth_hz, centre_hz: the band's width, and its place in the stream.
        shaping_db: that converter's noise beside the band lies this far under that within it.
        passband_hz: the width that a radio's or a resampler's filter has left flat, if the samples
            came through one. No mask passes on what lies outside it.
    """
    estimator = SpectrumEstimator(
        signal, sample_rate, fft_size, dac_bits, bandwidth_hz, centre_hz, shaping_db, passband_hz
    )
    estimator.add(finite_array("samples", samples))
    return estimator.spectrum()
