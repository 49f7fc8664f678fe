# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrum measurement with more range than a converter has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .._arrays import Array, Samples, decibels
from .._checks import finite_array, instance, integer, number
from ..bindings import kernels
from ..channel.model import quantise
from ..link.settings import Link
from ..waveform.parameters import Waveform
from .mask import Mask

DEFAULT_OFFSETS = (1.05, 1.1, 1.25, 1.5, 2.0, 3.0)
DEFAULT_FFT_SIZE = 8192
_KAISER_BETA = 22  # sidelobes at −170 dB. A Hann window would hide what is to be measured
_REFERENCE_SPAN = 0.8
_RESOLUTION = 0.01  # levels are means over this many band edges to each side
_CHANNEL_SPACING = 2 / 0.9  # in band edges: the band fills 90 % of its channel, as in LTE
_SEGMENTS_AT_ONCE = 16
_BURST_RANGE_DB = 20
_QUIETEST_DB = -400


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A measured spectrum. Offsets are in band edges, and levels in dB over the mean within 0.8
    band edges."""

    frequency_hz: Array
    level_db: Array
    band_edge_hz: float
    #: The peak over the mean power of the bursts, leaving out the silence between them.
    papr_db: float
    #: Of the bursts, where full scale is 0.
    power_db: float

    def level_at(self, offset: float) -> float:
        """Both sides, averaged over ±0.01 band edges."""
        distance = np.abs(np.abs(self.frequency_hz) / self.band_edge_hz - offset)
        if not self._reaches(offset):
            raise ValueError(
                f"offset {offset:g} lies past half the sample rate, {self._reach:g} band edges"
            )
        return self._mean_db(distance <= max(_RESOLUTION, distance.min()))

    @property
    def occupied_bandwidth_hz(self) -> float:
        """Holds 99 % of the power."""
        share = np.cumsum(10 ** (self.level_db / 10))
        low, high = np.interp([0.005, 0.995], share / share[-1], self.frequency_hz)
        return float(high - low)

    def aclr_db(self, side: int) -> float | None:
        """The band's power over that of the channel below (−1) or above (+1) it.

        Where that channel passes half the sample rate, the part that can be seen stands for all
        of it. None if nothing of it can be seen.
        """
        offset = self.frequency_hz / self.band_edge_hz
        adjacent = np.abs(offset - side * _CHANNEL_SPACING) <= 1
        return (
            self._mean_db(np.abs(offset) <= 1) - self._mean_db(adjacent) if adjacent.any() else None
        )

    def mask_margin(self, mask: Mask) -> tuple[float, float]:
        """(the least margin in dB, its frequency). A negative margin is a broken mask."""
        limit = mask.limit_db(self.frequency_hz, self.band_edge_hz)
        if np.isnan(limit).all():
            raise ValueError(
                "the mask sets no limit between the band edge and half the sample rate: "
                "check the unit of its offsets, and the sample rate"
            )
        half = int(_RESOLUTION * self.band_edge_hz / (self.frequency_hz[1] - self.frequency_hz[0]))
        smoothed = sliding_window_view(
            np.pad(10 ** (self.level_db / 10), half, "wrap"), 2 * half + 1
        ).mean(axis=1)
        for low, high, _ in mask.notches:  # the mean must not reach out of a notch
            inside = np.flatnonzero((self.frequency_hz >= low) & (self.frequency_hz <= high))
            for place in inside:
                near = inside[np.abs(inside - place) <= half]
                smoothed[place] = np.mean(10 ** (self.level_db[near] / 10))
        margin = limit - decibels(smoothed)
        worst = np.nanargmin(margin)
        return float(margin[worst]), float(self.frequency_hz[worst])

    def report(
        self, offsets: Sequence[float] = DEFAULT_OFFSETS, mask: Mask | None = None
    ) -> dict[str, Any]:
        """Every figure, as plain data. Offsets past half the sample rate are left out."""
        report = {
            "occupied_bandwidth_hz": self.occupied_bandwidth_hz,
            "aclr_lower_db": self.aclr_db(-1),
            "aclr_upper_db": self.aclr_db(1),
            "papr_db": self.papr_db,
            "power_db": self.power_db,
            "levels_db": {
                f"{offset:g}": self.level_at(offset) for offset in offsets if self._reaches(offset)
            },
        }
        if mask is not None:
            report["mask_margin_db"], report["mask_worst_hz"] = self.mask_margin(mask)
        return report

    @property
    def _reach(self) -> float:
        return float(-self.frequency_hz[0] / self.band_edge_hz)

    def _reaches(self, offset: float) -> bool:
        return 0 <= offset <= self._reach + 1e-9

    def _mean_db(self, where: Array) -> float:
        return float(decibels(np.mean(10 ** (self.level_db[where] / 10))))


class SpectrumEstimator:
    """Welch's method on a stream: Kaiser window, 75 % overlap, double precision.

    `signal` is a Link, or a Waveform with its `sample_rate`.
    """

    def __init__(
        self,
        signal: Link | Waveform,
        sample_rate: float | None = None,
        fft_size: int = DEFAULT_FFT_SIZE,
        dac_bits: int | None = None,
    ) -> None:
        if isinstance(signal, Link):
            sample_rate, signal = sample_rate or signal.sample_rate, signal.waveform
        self.sample_rate = number("sample_rate", 1 if sample_rate is None else sample_rate, 1e-9)
        self.band_edge_hz = instance("signal", signal, Waveform).band_edge * self.sample_rate
        self.fft_size = integer("fft_size", fft_size, 64, 1 << 20)
        self.set_dac_bits(dac_bits)
        self._window = np.kaiser(self.fft_size + 1, _KAISER_BETA)[:-1]
        self.reset()

    def set_dac_bits(self, bits: int | None) -> None:
        self._dac_bits = None if bits is None else integer("dac_bits", bits, 2, 24)

    def reset(self) -> None:
        self._held = np.empty(0, np.complex64)
        self._sum = np.zeros(self.fft_size)
        self._peak = 0.0
        # The count and the summed power of short stretches, by their level in dB.
        self._stretches = np.zeros((2, 2 * -_QUIETEST_DB))
        self.segments = 0

    def add(self, samples: Samples) -> None:
        """NaN and Inf count as zero."""
        from scipy import fft

        joined = np.concatenate([self._held, samples])
        fresh = joined[self._held.size :]
        kernels.copy_finite(fresh, fresh)
        if self._dac_bits is not None:
            fresh[:] = quantise(fresh, self._dac_bits)
        hop = self.fft_size // 4
        count = max((joined.size - self.fft_size) // hop + 1, 0)
        for first in range(0, count, _SEGMENTS_AT_ONCE):
            last = min(first + _SEGMENTS_AT_ONCE, count)
            piece = joined[first * hop : (last - 1) * hop + self.fft_size].astype(complex)
            parts = fft.fft(
                sliding_window_view(piece, self.fft_size)[::hop] * self._window, overwrite_x=True
            ).view(float)
            squares = np.einsum("ij,ij->j", parts, parts)
            self._sum += squares[0::2] + squares[1::2]
            self._note_power(piece if self.segments + first == 0 else piece[self.fft_size - hop :])
        self._held = joined[count * hop :]
        self.segments += count

    def _note_power(self, samples: Array) -> None:
        power = samples.real**2 + samples.imag**2
        self._peak = max(self._peak, power.max())
        length = min(256, self.fft_size // 4)
        means = power[: power.size // length * length].reshape(-1, length).mean(axis=1)
        size = self._stretches.shape[1]
        levels = np.clip(decibels(means) - _QUIETEST_DB, 0, size - 1).astype(int)
        self._stretches += np.bincount(levels, None, size), np.bincount(levels, means, size)

    def spectrum(self) -> Spectrum:
        if not self.segments:
            raise ValueError(
                f"a spectrum needs {self.fft_size} samples, and there are {self._held.size}: "
                "give more, or lower the FFT size"
            )
        frequency_hz = np.fft.fftshift(np.fft.fftfreq(self.fft_size, 1 / self.sample_rate))
        density = np.fft.fftshift(self._sum)
        reference = density[np.abs(frequency_hz) <= _REFERENCE_SPAN * self.band_edge_hz].mean()
        counts, powers = self._stretches
        if reference == 0 or not powers.any():
            raise ValueError("the samples are all zero, so they have no spectrum")
        loud = slice(max(int(np.argmax(powers)) - _BURST_RANGE_DB, 0), None)
        power = powers[loud].sum() / counts[loud].sum()
        return Spectrum(
            frequency_hz,
            decibels(density / reference),
            self.band_edge_hz,
            float(decibels(self._peak / power)),
            float(decibels(power)),
        )


def measure_spectrum(
    samples: ArrayLike,
    signal: Link | Waveform,
    sample_rate: float | None = None,
    fft_size: int = DEFAULT_FFT_SIZE,
    dac_bits: int | None = None,
) -> Spectrum:
    """The spectrum of samples of a Link, or of a Waveform at `sample_rate`.

    `dac_bits` first passes them through a converter whose full scale is 1.
    """
    estimator = SpectrumEstimator(signal, sample_rate, fft_size, dac_bits)
    estimator.add(finite_array("samples", samples))
    return estimator.spectrum()
