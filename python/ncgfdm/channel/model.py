# SPDX-License-Identifier: GPL-3.0-or-later
"""What two radios and the air between them do to a stream."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._common.arrays import Samples, complex64, float32
from .._common.checks import choice, finite_array, instance, integer, number, settle
from ..bindings import kernels
from ..link.settings import Link
from .amplifier import Amplifier
from .fading import RayleighFading, eva_profile
from .interferers import Interferer, interference

_RESAMPLER_TAPS = 32
_RESAMPLER_PHASES = 2048
_FADING_SPACING = 2048  # samples between the gains that are interpolated
_NO_WANDER = float32([])


@dataclass(frozen=True)
class Impairments:
    """Everything is off by default. They act in the order listed, unless they say otherwise.

    Args:
        dac_bits: the transmitter's converter, which saturates at ±1.
        delay: samples of silence before the stream.
        taps: a fixed impulse response, or "eva" for Rayleigh fading of unit mean power.
        doppler_hz: the fading's highest Doppler shift.
        ppm: how much faster the transmitter's sample clock runs.
        cfo_hz: the carrier offset.
        linewidth_hz: the oscillators' 3 dB linewidth, for random-walk phase noise.
        snr_db: the link's burst power over the noise power within the occupied band.
        iq_gain_db, iq_phase_deg: the receiver's error in Q against I.
        dc_db: the receiver's DC spike, over the link's burst power.
        gain_db: the receiver's gain.
        adc_bits: the receiver's converter, which saturates at ±1.
        amplifier_backoff_db: how far the link's burst power lies below the saturation of a Rapp
            amplifier, which follows the transmitter's converter.
        amplifier_smoothness: Rapp's p. A transistor has 2 or 3, and a linearised one about 10.
        interferers: any number of `Interferer`, which are added with the noise.
    """

    dac_bits: int | None = None
    delay: int = 0
    taps: ArrayLike | str | None = None
    doppler_hz: float = 100
    ppm: float = 0
    cfo_hz: float = 0
    linewidth_hz: float = 0
    snr_db: float | None = None
    iq_gain_db: float = 0
    iq_phase_deg: float = 0
    dc_db: float | None = None
    gain_db: float = 0
    adc_bits: int | None = None
    amplifier_backoff_db: float | None = None
    amplifier_smoothness: float = 3
    interferers: Sequence[Interferer] = ()

    def __post_init__(self) -> None:
        for name in ("dac_bits", "adc_bits"):
            if getattr(self, name) is not None:
                integer(name, getattr(self, name), 2, 24)
        for name in ("snr_db", "dc_db", "amplifier_backoff_db"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), -300, 300)
        settle(self, delay=integer("delay", self.delay, 0, 1 << 24))
        number("doppler_hz", self.doppler_hz, 0)
        number("ppm", self.ppm, -1e4, 1e4)
        number("cfo_hz", self.cfo_hz)
        several = (
            [self.interferers] if isinstance(self.interferers, Interferer) else self.interferers
        )
        for source in several:
            if not isinstance(source, Interferer):
                raise TypeError(f"interferers must be ncgfdm.analysis.Interferer, not {source!r}")
        settle(self, interferers=tuple(several))
        number("amplifier_smoothness", self.amplifier_smoothness, 0.5, 100)
        number("linewidth_hz", self.linewidth_hz, 0)
        number("iq_gain_db", self.iq_gain_db, -20, 20)
        number("iq_phase_deg", self.iq_phase_deg, -90, 90)
        number("gain_db", self.gain_db, -300, 300)
        if isinstance(self.taps, str):
            choice("taps", self.taps, ("eva",))
        elif self.taps is not None and not finite_array("taps", self.taps).any():
            raise ValueError("taps needs a tap that is not zero")


def quantise(samples: Samples, bits: int) -> Samples:
    """What a converter leaves: I and Q rounded to `bits` bits, saturating at ±1."""
    out = np.empty_like(samples)
    kernels.quantise(samples, bits, out)
    return out


@lru_cache(maxsize=1)
def _interpolators() -> NDArray[np.float32]:
    """Kaiser-windowed sincs, flat to 0.41 of the sample rate."""
    half = _RESAMPLER_TAPS // 2
    time = np.arange(1 - half, half + 1) - np.linspace(0, 1, _RESAMPLER_PHASES + 1)[:, None]
    return float32(np.sinc(time) * np.i0(8 * np.sqrt(1 - (time / half) ** 2)) / np.i0(8))


class Channel:
    """A seeded stream through the impairments. How it is cut changes only the rounding.

    `link` and `impairments` may be replaced at any time, from any thread.
    """

    def __init__(self, link: Link, impairments: Impairments, seed: int = 0) -> None:
        self._amplifier: Amplifier | None = None
        self._link = instance("link", link, Link)
        self.impairments = impairments
        self._rng = np.random.default_rng(integer("seed", seed, 0))
        self._noise_key, self._walk_key = map(
            int, self._rng.integers(1 << 64, size=2, dtype=np.uint64)
        )
        self._history = np.zeros(0, np.complex64)
        self._unread = np.zeros(_RESAMPLER_TAPS // 2 - 1, np.complex64)
        self._sent = self._made = self._silence = self._delay = 0
        self._time = 0.0  # of the next output, in the unread samples
        self._step, self._resamples = 1.0, False
        self._turns = 0.0
        self._paths: object = None
        self._fading: RayleighFading | None = None
        self._adopt(impairments)

    @property
    def link(self) -> Link:
        return self._link

    @link.setter
    def link(self, link: Link) -> None:
        self._design(link, self._impairments)
        self._link = link

    @property
    def impairments(self) -> Impairments:
        return self._impairments

    @impairments.setter
    def impairments(self, impairments: Impairments) -> None:
        self._design(self._link, impairments)
        self._impairments = impairments

    def _design(self, link: Link, settings: Impairments) -> None:
        """The filters are made by whoever changes a setting, so that the stream does not wait."""
        if settings.ppm:
            _interpolators()
        if settings.amplifier_backoff_db is not None and self._amplifier is None:
            self._amplifier = Amplifier()
        for source in settings.interferers:
            interference(source, link.burst_power, link.sample_rate, 0, 0, 1)

    def _adopt(self, settings: Impairments) -> None:
        """A delay that grows adds silence. One that shrinks takes it back if it is still to
        come."""
        self._silence = max(self._silence + settings.delay - self._delay, 0)
        self._delay, self._step = settings.delay, 1 + settings.ppm * 1e-6
        self._resamples |= self._step != 1
        rate, fades = self.link.sample_rate, isinstance(settings.taps, str)
        taps = complex64([1] if fades or settings.taps is None else settings.taps)
        paths = (rate, settings.doppler_hz) if fades else taps.tobytes()
        if paths == self._paths:
            return
        self._paths, self._fading = paths, None
        if fades:
            self._delays, powers = eva_profile(rate)
            self._fading = RayleighFading(powers, settings.doppler_hz, self._rng)
        else:
            self._delays = np.flatnonzero(taps).astype(np.int32)
            self._gains = taps[self._delays]
        self._history = np.pad(self._history, (self._delays.max(), 0))[self._history.size :]

    def process(self, samples: Samples) -> Samples:
        """A delay or a clock offset makes the result longer or shorter than `samples`."""
        self._adopt(settings := self.impairments)
        if settings.dac_bits is not None:
            samples = quantise(samples, settings.dac_bits)
        samples = self._amplify(samples, settings)
        if self._silence:
            samples = np.concatenate([np.zeros(self._silence, np.complex64), samples])
            self._silence = 0
        samples = self._echo(samples)
        if self._resamples:
            samples = self._resample(samples)
        with np.errstate(over="ignore", invalid="ignore"):
            samples = self._receive(samples, settings)
        self._made += samples.size
        return samples

    def position_of(self, index: int) -> int:
        """How far into the next result the next samples[index] will lie."""
        ahead = self._silence + self._in_amplifier + index
        if self._resamples:
            ahead += self._unread.size - (_RESAMPLER_TAPS // 2 - 1)
        return round((ahead - self._time) / self._step)

    def finish(self) -> Samples:
        """What the echoes and the resampler still hold."""
        held = self._history.size + (_RESAMPLER_TAPS // 2 if self._resamples else 0)
        return self.process(np.zeros(held + self._in_amplifier, np.complex64))

    @property
    def _in_amplifier(self) -> int:
        return self._amplifier.held.size if self._amplifier else 0

    def _amplify(self, samples: Samples, settings: Impairments) -> Samples:
        backoff_db = settings.amplifier_backoff_db
        if self._amplifier is None:
            return samples
        saturation = math.sqrt(
            self.link.burst_power * 10 ** ((300 if backoff_db is None else backoff_db) / 10)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            return self._amplifier.process(samples, saturation, settings.amplifier_smoothness)

    def _echo(self, samples: Samples) -> Samples:
        first, phase = divmod(self._sent, _FADING_SPACING)
        self._sent += samples.size
        if self._fading is None:
            gains = self._gains
        else:
            rows = np.arange(first, self._sent // _FADING_SPACING + 2)
            gains = self._fading.gains(rows * _FADING_SPACING / self.link.sample_rate)
        joined = np.concatenate([self._history, samples]) if self._history.size else samples
        self._history = joined[samples.size :].copy()
        out = np.empty_like(samples)
        kernels.multipath(joined, self._delays, gains, _FADING_SPACING, phase, out)
        return out

    def _resample(self, samples: Samples) -> Samples:
        unread = np.concatenate([self._unread, samples])
        start = self._time
        count = max(math.ceil((unread.size - _RESAMPLER_TAPS + 1 - start) / self._step - 1e-6), 0)
        out = np.empty(count, np.complex64)
        kernels.resample(unread, _interpolators(), _RESAMPLER_TAPS, start, self._step, out)
        end = start + count * self._step
        used = min(int(end), unread.size)
        self._unread, self._time = unread[used:], end - used
        return out

    def _receive(self, samples: Samples, settings: Impairments) -> Samples:
        link, parts = self.link, samples.view(np.float32)
        step, wander = math.remainder(settings.cfo_hz / link.sample_rate, 1), _NO_WANDER
        if settings.linewidth_hz and samples.size:
            steps = np.zeros_like(samples)
            deviation = math.sqrt(settings.linewidth_hz / (np.pi * link.sample_rate))
            kernels.add_noise(steps, deviation, self._walk_key, self._made)
            walk = np.cumsum(steps.real.astype(float))  # in turns
            wander = float32(walk)
        if step or wander.size or self._turns:
            kernels.mix(samples, self._turns, step, wander)
            self._turns = (self._turns + step * samples.size + (walk[-1] if wander.size else 0)) % 1
        if settings.snr_db is not None:
            deviation = math.sqrt(link.noise_variance(settings.snr_db))
            kernels.add_noise(samples, deviation, self._noise_key, self._made)
        for index, source in enumerate(settings.interferers, 1):
            key = self._noise_key * (2 * index + 1) % 2**64
            samples += interference(
                source, link.burst_power, link.sample_rate, key, self._made, samples.size
            )
        if settings.iq_gain_db or settings.iq_phase_deg:
            gain, skew = 10 ** (settings.iq_gain_db / 20), math.radians(settings.iq_phase_deg)
            kernels.skew(samples, gain * math.sin(skew), gain * math.cos(skew))
        if settings.dc_db is not None:
            samples += np.complex64(
                (0.8 + 0.6j) * math.sqrt(link.burst_power * 10 ** (settings.dc_db / 10))
            )
        if settings.gain_db:
            parts *= np.float32(10 ** (settings.gain_db / 20))
        return samples if settings.adc_bits is None else quantise(samples, settings.adc_bits)
