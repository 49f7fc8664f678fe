# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths from one radio's antennas to another's."""

import math
from functools import lru_cache

import numpy as np

from .._common.arrays import Array, Samples, complex64
from ..bindings import kernels
from .fading import AntennaFading
from .impairments import Impairments, correlations_of, fixed_taps_of, profile_of
from .profiles import DelayProfile, paths_of

_DELAY_TAPS, _DELAY_BETA = 32, 7  # a fractional delay, true to −60 dB up to 0.42 of the rate
_WIDEST_SPACING = 2048  # samples between the gains that are interpolated
_TURNS_A_SPACING = 1 / 32  # of the highest Doppler shift: straight lines are then true to −50 dB
# "eva" keeps the widest spacing for longer, so that a seed gives what release 1.1 gave.
_EVA_TURNS_A_SPACING = 0.125
_MOST_AT_ONCE, _MOST_ROWS = 17 * _WIDEST_SPACING, 256


class _FixedPaths:
    latency = 0

    def __init__(self, taps: Samples) -> None:
        self._delays = np.flatnonzero(taps.any(axis=(0, 1))).astype(np.int32)
        self._gains = complex64(taps[..., self._delays])
        self.memory = int(self._delays.max())

    def filter(self, joined: list[Samples], out: Samples) -> None:
        _sum_paths(joined, self._delays, self._gains, _WIDEST_SPACING, 0, out)


class _FadingPaths:
    def __init__(
        self, profile: DelayProfile | str, rate: float, sight: Array, rng: np.random.Generator
    ) -> None:
        delays, powers = paths_of(profile, rate)
        self._fading = AntennaFading(powers, int(delays.argmin()), sight, rng)
        self._rate, self._is_eva = rate, profile == "eva"
        self._delays = np.rint(delays).astype(np.int32)
        self._filters = fractional_delays(profile, rate)
        self._fir = kernels.Fir(_DELAY_TAPS + 1) if self._filters else None
        # Kept, since fresh memory of this size costs as much as the filters do.
        room = delays.size * _MOST_AT_ONCE if self._filters else 0
        self._copies = np.empty((sight.shape[1], room), np.complex64)
        #: The samples by which every path is late, since a fractional delay has to look ahead.
        self.latency = _DELAY_TAPS // 2 if self._filters else 0
        self.memory = int(self._delays.max()) + 2 * self.latency
        self._doppler_hz, self._spacing = 0.0, _WIDEST_SPACING
        # The position, and where the speed last changed, with the distance travelled until then.
        self._position = self._origin = 0
        self._wavelengths = 0.0

    def follow(self, settings: Impairments) -> None:
        seconds = self._position / self._rate
        self._fading.aim(correlations_of(settings), settings.rician_k_db, seconds)
        if settings.doppler_hz == self._doppler_hz:
            return
        self._wavelengths += self._doppler_hz * (self._position - self._origin) / self._rate
        self._doppler_hz, self._origin = settings.doppler_hz, self._position
        turns = self._doppler_hz / self._rate * _WIDEST_SPACING
        if turns <= (_EVA_TURNS_A_SPACING if self._is_eva else _TURNS_A_SPACING):
            self._spacing = _WIDEST_SPACING
        else:
            self._spacing = max(int(_WIDEST_SPACING * _TURNS_A_SPACING / turns), 1)

    def filter(self, joined: list[Samples], out: Samples) -> None:
        most = min(_MOST_AT_ONCE, _MOST_ROWS * self._spacing)
        start = 0
        while start < out.shape[1]:  # a cut between two gains would change the rounding
            end = start + most - (self._position - self._origin) % self._spacing
            self._fade([row[start : end + self.memory] for row in joined], out[:, start:end])
            start = end

    def _fade(self, joined: list[Samples], out: Samples) -> None:
        count, spacing, delays = out.shape[1], self._spacing, self._delays
        first, phase = divmod(self._position - self._origin, spacing)
        self._position += count
        rows = first + np.arange((phase + count) // spacing + 2)
        step = self._doppler_hz * spacing / self._rate
        seconds = (self._origin + rows * spacing) / self._rate
        gains = self._fading.gains(self._wavelengths + first * step, step, seconds)
        if self._fir:  # each path's copy is made once for all receive antennas, end to end
            copies = list(self._copies[:, : delays.size * count])
            for samples, room in zip(joined, copies, strict=True):
                self._delay(self._fir, samples, room.reshape(-1, count))
            joined = copies
            delays = count * np.arange(delays.size, dtype=np.int32)[::-1]
        _sum_paths(joined, np.ascontiguousarray(delays), gains, spacing, phase, out)

    def _delay(self, fir: kernels.Fir, joined: Samples, copies: Samples) -> None:
        for path, delay in enumerate(self._delays.tolist()):
            around = joined[self.memory - _DELAY_TAPS - delay : joined.size - delay]
            if path in self._filters:
                fir.filter(self._filters[path], around, copies[path])
            else:
                copies[path] = around[self.latency : -self.latency]


@lru_cache(maxsize=16)
def fractional_delays(profile: DelayProfile | str, rate: float) -> dict[int, Samples]:
    """A Kaiser-windowed sinc for each path that falls between samples."""
    delays, half = paths_of(profile, rate)[0], _DELAY_TAPS // 2
    fractions = delays - np.rint(delays)
    if not (between := np.flatnonzero(np.abs(fractions) > 1e-6).tolist()):
        return {}
    time = np.arange(-half, half + 1) - fractions[:, None]
    inside = np.sqrt(np.maximum(1 - (time / (half + 0.5)) ** 2, 0))
    filters = complex64(np.sinc(time) * np.i0(_DELAY_BETA * inside) / np.i0(_DELAY_BETA))
    return {path: filters[path] for path in between}


def _sum_paths(
    joined: list[Samples], delays: Array, gains: Samples, spacing: int, phase: int, out: Samples
) -> None:
    for arriving, heard in zip(gains, out, strict=True):
        kernels.multipath(joined[0], delays, arriving[0], spacing, phase, heard)
        for samples, pair in zip(joined[1:], arriving[1:], strict=True):
            kernels.multipath(samples, delays, pair, spacing, phase, part := np.empty_like(heard))
            heard += part


class Propagation:
    """A stream through the paths that the settings name, which may change on the way.

    Args:
        rng: draws the fading.
        bearing: draws the phase at each antenna of what comes straight from the transmitter.
        is_interferer: the fixed taps are the link's own, so it arrives with only those phases.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        rng: np.random.Generator,
        bearing: np.random.Generator,
        is_interferer: bool = False,
    ) -> None:
        self._rng, self._is_interferer = rng, is_interferer
        sending, receiving = (np.exp(2j * math.pi * bearing.random(n)) for n in (inputs, outputs))
        self._sight = np.outer(receiving, sending)
        self._history = np.zeros((inputs, 0), np.complex64)
        self._paths: _FixedPaths | _FadingPaths = _FixedPaths(complex64([[[1]]]))
        self._kind: object = None
        self._aims: object = None

    @property
    def latency(self) -> int:
        return self._paths.latency

    @property
    def held(self) -> int:
        """The samples that still have an echo to come."""
        return self._paths.memory

    def adopt(self, settings: Impairments, rate: float) -> None:
        """Only another profile or rate draws the fading anew."""
        outputs, inputs = self._sight.shape
        if profile := profile_of(settings):
            if self._kind != (profile, rate):
                self._kind, self._aims = (profile, rate), None
                self._paths = _FadingPaths(profile, rate, self._sight, self._rng)
        elif self._is_interferer:
            self._kind = None
            self._paths = _FixedPaths(complex64(self._sight[..., None] / self._sight[0, 0]))
        else:
            self._kind, self._paths = None, _FixedPaths(fixed_taps_of(settings, inputs, outputs))
        aims = settings.doppler_hz, settings.correlation, settings.rician_k_db
        if isinstance(self._paths, _FadingPaths) and aims != self._aims:
            self._aims = aims
            self._paths.follow(settings)
        had = self._history.shape[1]
        self._history = np.pad(self._history, ((0, 0), (self.held, 0)))[:, had:]

    def process(self, sent: list[Samples]) -> Samples:
        """A row for each receive antenna."""
        count, joined = sent[0].size, sent
        if self.held:
            joined = [np.concatenate(parts) for parts in zip(self._history, sent, strict=True)]
            self._history = np.array([samples[count:] for samples in joined])
        out = np.empty((len(self._sight), count), np.complex64)
        self._paths.filter(joined, out)
        return out
