# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets to bursts."""

import copy
import math
import warnings

import numpy as np

from .._common.arrays import Samples
from .._common.checks import instance
from ..bindings import kernels
from ..frontend.peaks import peak_canceller
from ..waveform.grid import grid_of
from ..waveform.smoothing import LeastSquares, design_of
from .header import MAX_PACKET_BYTES, Header
from .notches import shallowest_db
from .parts import band_of, layout_of, smoothing_of
from .settings import Link

_FULL_SCALE = 0.9999  # leaves room for rounding
# A burst that peaks higher than this is tried with other scrambler seeds before it is turned down.
_TOLERATED_PEAK = 1.06
_SEEDS_TRIED = 3
_POWER_CUT_DB = 0.11  # cutting the peaks lowers the mean by this much


def check_payload(payload: bytes) -> None:
    if not 1 <= len(payload) <= MAX_PACKET_BYTES:
        raise ValueError(f"a packet must have 1 to {MAX_PACKET_BYTES} bytes, not {len(payload)}")


def keep_within_full_scale(burst: Samples, peak: float) -> None:
    if peak > _FULL_SCALE:
        burst *= np.float32(_FULL_SCALE / peak)


class BurstBuilder:
    """Each burst starts from silence, returns to it, and stays within full scale."""

    def __init__(self, link: Link) -> None:
        self._layout = layout = layout_of(instance("link", link, Link))
        wf, smoothing = link.waveform, smoothing_of(link)
        self._modulator = kernels.Modulator(grid_of(wf).kernel)
        self._edge = layout.edge_design(smoothing)
        self._body = design_of(smoothing, wf).kernel
        self._tail_length = layout.tail_length(smoothing)
        self._set_level(link)
        self._smoothing = (
            smoothing.name if smoothing else "none",
            getattr(smoothing, "order", 0),
        )
        if link.notches and not isinstance(smoothing, LeastSquares):
            self._warn_of_shallow_notches()

    def in_mode(self, link: Link) -> "BurstBuilder":
        """For a link that differs only in its mode, peak and back-off. The two share a modulator,
        so only one may build at a time."""
        other = copy.copy(self)
        other._set_level(link)
        return other

    def _set_level(self, link: Link) -> None:
        self.link, layout = link, self._layout
        body_length = link.waveform.body_length
        self.amplitude = math.sqrt(link.burst_power * body_length / layout.symbols_in_use)
        self._preamble = layout.preamble.spectra * np.float32(self.amplitude)
        self._canceller, self._limit = None, 0.0
        if link.peak_db is not None:
            shortest = layout.frame_length(1) + self._tail_length
            self._canceller = peak_canceller(band_of(link), shortest)
            self._limit = math.sqrt(link.burst_power * 10 ** ((link.peak_db - _POWER_CUT_DB) / 10))

    def _warn_of_shallow_notches(self) -> None:
        rng = np.random.default_rng(0)
        train = np.concatenate([self.build(rng.bytes(1500)) for _ in range(12)])
        warnings.warn(
            f"with the smoothing {self._smoothing[0]!r} the notches are only "
            f"{shallowest_db(train, band_of(self.link)):.0f} dB deep: least squares makes them 80",
            RuntimeWarning,
            stacklevel=4,
        )

    def build(self, payload: bytes, room: Samples | None = None) -> Samples:
        """The burst, at the start of `room` if it fits there and in a new array if not."""
        check_payload(payload)
        header = Header(
            len(payload),
            self.link.modulation,
            self.link.code_rate,
            *self._smoothing,
            0,
            self.link.code,
        )
        length = self._layout.frame_length(self._layout.blocks_for(header)) + self._tail_length
        burst = (
            room[:length]
            if room is not None and room.size >= length
            else np.empty(length, np.complex64)
        )
        peak = self._render(header, payload, burst)
        if peak > _TOLERATED_PEAK:
            other = np.empty_like(burst)
            for seed in range(1, _SEEDS_TRIED + 1):
                other_peak = self._render(header._replace(seed=seed), payload, other)
                if other_peak < peak:
                    burst[:], peak = other, other_peak
                if peak <= _TOLERATED_PEAK:
                    break
        keep_within_full_scale(burst, peak)
        return burst

    def _render(self, header: Header, payload: bytes, burst: Samples) -> float:
        """Returns the peak."""
        modulator, start, end = self._modulator, self._layout.preamble.length, -self._tail_length
        modulator.set_smoothing(self._edge.kernel)
        modulator.modulate_spectra(self._preamble, burst[:start])
        modulator.set_smoothing(self._body)
        modulator.modulate(
            self._layout.write_frame(header, payload, self.amplitude), burst[start:end]
        )
        modulator.finish(self._edge.tail, burst[end:])
        if self._canceller:
            self._canceller.cancel(burst, self._limit)
        return kernels.peak(burst)
