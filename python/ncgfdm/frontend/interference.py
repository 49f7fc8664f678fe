# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds what else is in a stretch's spectrum, and designs the filter that best removes it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Array, Samples, float32
from ..bindings import kernels
from .band import SKIRT, Band

_KAISER_BETA = 11  # its sidelobes hide nothing that matters under an interferer of 80 dB
# How far a bin must stand over the band's median. Within the band, fading lifts some that far.
_IN_BAND, _BESIDE_BAND = 6.5, 2.5
_TONE = 10
_TONE_WIDTH = 4  # bins from its peak, at which a tone has fallen and a wider signal has not
_TONE_BINS = np.arange(-_TONE_WIDTH, _TONE_WIDTH + 1)
_MOST_TONES = 16
_STILL_THERE = _IN_BAND / 2  # what once passed that limit varies from burst to burst
# Beside the band the filter is all but free. This much keeps its gain there near zero.
_FLOOR = 1e-4
# A stretch this much louder than our signal may hold a neighbour that the mean spectrum
# understates. All of its power is then expected in any part beside the band of this width.
_LOUD, _NARROWEST_NEIGHBOUR = 8, 0.2


class WienerFilter(NamedTuple):
    taps: Samples
    #: The error that the filter leaves at each frequency, over the signal, in FFT order.
    error: NDArray[np.float32]
    #: In cycles a sample, the strongest first.
    tones: tuple[float, ...]
    #: Whether it cuts into the band, and so into our own signal.
    in_band: bool
    #: The bins at which its tones peak, and the strongest that it cuts within the band.
    peaks: Array


class WienerDesigner:
    """The filter is Wiener's, with `size`/2 taps of which `look_ahead` lie in the future. It
    passes the signal unchanged wherever nothing else is. `max_cfo` is in cycles a sample.

    It is designed from Welch's spectrum. It assumes that our signal is flat at the band's median,
    and that interferers are steady and cover less than half of the band. A notch within the band
    rings for longer than the prefix, which limits the densest constellations.
    """

    def __init__(self, band: Band, max_cfo: float, size: int, look_ahead: int) -> None:
        window = np.kaiser(size + 1, _KAISER_BETA)[:-1]
        self._periodogram = kernels.Periodogram(float32(window / np.linalg.norm(window)))
        self.size, self.taps, self._look_ahead = size, size // 2, look_ahead
        distance = np.abs(band.offsets(size))
        self._band = np.flatnonzero((distance <= band.edge) & ~band.in_notch(size))
        self._signal = np.where(distance <= band.edge + max_cfo, 1.0, 0.0)
        self._in_band = self._signal > 0
        self._limits = float32(np.where(self._signal, _IN_BAND, _BESIDE_BAND))
        self._beside = distance >= max(SKIRT * band.edge, band.edge + max_cfo + 2 / size)
        self._wanted = np.roll(np.fft.ifft(self._signal), look_ahead)[: self.taps].copy()

    def filters(self, samples: Samples) -> Iterator[WienerFilter | None]:
        """A filter for each reading of the spectrum, from the one that removes least. None is
        the reading that our signal and noise are all that there is.

        A spectrum cannot tell an interferer within the band from the strong part of a channel.
        So the first filter removes only what lies beside the band, the second also tones, and
        the third all that stands out. Those that come to the same are given once.
        """
        if samples.size < self.size:
            yield None
            return
        density, level = self._measure(samples)
        foreign = density > level * self._limits
        loudest = kernels.loudest_power(samples) / level
        if not foreign.any() and loudest < _LOUD:
            yield None
            return
        relative = density.astype(float) / level
        pulsed = loudest if loudest > max(_LOUD, 2 * relative.mean()) else 0
        tones = np.array(tones_in(relative))
        near_tones = np.zeros(self.size, bool)
        near_tones[(self._bins_of(tones)[:, None] + _TONE_BINS) % self.size] = True
        beside = foreign & ~self._in_band
        readings = {
            int(bins.sum()): bins for bins in (beside, beside | foreign & near_tones, foreign)
        }
        for count, bins in readings.items():
            is_needed = count or pulsed or len(readings) == 1
            yield self._design(relative, bins, pulsed, tones) if is_needed else None

    def still_needs(self, samples: Samples, wiener: WienerFilter) -> bool:
        """Whether the tones that it removes, and what it cuts out of the band, are still there."""
        if samples.size < self.size:
            return False
        density, level = self._measure(samples)
        return bool(density[wiener.peaks].min() > _STILL_THERE * level)

    def _measure(self, samples: Samples) -> tuple[NDArray[np.float32], float]:
        """(the spectral density in FFT order, its median within the band)."""
        density = np.empty(self.size, np.float32)
        self._periodogram.measure(samples, density)
        in_band = density[self._band]
        in_band.partition(in_band.size // 2)
        return density, max(float(in_band[in_band.size // 2]), 1e-12)

    def _bins_of(self, frequencies: Array) -> Array:
        return np.asarray(np.rint(frequencies * self.size).astype(int) % self.size)

    def _design(self, relative: Array, foreign: Array, pulsed: float, tones: Array) -> WienerFilter:
        widened = foreign | np.roll(foreign, 1) | np.roll(foreign, -1)
        others = np.where(widened, np.maximum(relative - self._signal, 0), 0)
        others[self._beside] += pulsed / _NARROWEST_NEIGHBOUR
        lags = np.fft.ifft(self._signal + others + _FLOOR)[: self.taps]
        taps = np.empty(self.taps, np.complex64)
        kernels.solve_toeplitz(lags.copy(), self._wanted, taps)
        response = np.fft.fft(np.roll(np.pad(taps, (0, self.size - self.taps)), -self._look_ahead))
        error = np.abs(response - 1) ** 2 * self._signal + np.abs(response) ** 2 * others
        error = (np.roll(error, 1) + 2 * error + np.roll(error, -1)) / 4

        tones = tones[foreign[self._bins_of(tones)]]
        peaks, cut = self._bins_of(tones), relative * (foreign & self._in_band)
        if in_band := bool(cut.any()):
            peaks = np.append(peaks, cut.argmax())
        return WienerFilter(taps, float32(error), tuple(tones.tolist()), in_band, peaks)


def tones_in(relative: Array) -> tuple[float, ...]:
    """The narrow peaks of a spectrum in FFT order, given over the signal's level. DC is none."""
    peaks = np.flatnonzero(relative > _TONE)
    below, own, above, *beside = (
        relative.take(peaks + step, mode="wrap") + 1e-30
        for step in (-1, 0, 1, -_TONE_WIDTH, _TONE_WIDTH)
    )
    # A strong tone's sidelobes are narrow peaks too.
    is_tone = (own > below) & (own >= above) & (own > 1e-7 * relative.max())
    is_tone &= own > _TONE * np.maximum(*beside)
    low, top, high = np.log([below[is_tone], own[is_tone], above[is_tone]])
    places = peaks[is_tone] + (high - low) / (2 * (2 * top - low - high))
    frequencies = ((places / relative.size + 0.5) % 1 - 0.5)[np.argsort(-top)]
    return tuple(frequencies[np.abs(frequencies) > 0.1 / relative.size][:_MOST_TONES].tolist())
