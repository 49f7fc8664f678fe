# SPDX-License-Identifier: GPL-3.0-or-later
"""What two radios and the air between them do to a stream."""

import math
import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Samples, float32
from .._common.checks import instance, integer
from ..bindings import kernels
from ..link.settings import Link
from .amplifier import Amplifier
from .impairments import Impairments, amplitudes_of, fixed_taps_of, profile_of
from .interferers import interference
from .propagation import Propagation, fractional_delays

__all__ = ["Channel", "Impairments", "quantise"]

_MOST_ANTENNAS = 8
_MOST_DOPPLER = 0.5  # of the sample rate: more would alias
_RESAMPLER_TAPS = 32
_RESAMPLER_PHASES = 2048
_NO_WANDER = float32([])
# What is drawn apart from the seed's own sequence, so that more antennas leave the first as it was.
_NOISE, _BEARING, _INTERFERER = 1, 2, 3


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


def _keys(rng: np.random.Generator, count: int) -> list[int]:
    return [int(key) for key in rng.integers(1 << 64, size=count, dtype=np.uint64)]


class Channel:
    """A seeded stream through the impairments. How it is cut changes only the rounding.

    `inputs` and `outputs` count the transmit and the receive antennas. Those of one radio share its
    clock and oscillator, and each has its own noise. `link` and `impairments` may be replaced at
    any time, from any thread.
    """

    def __init__(
        self, link: Link, impairments: Impairments, seed: int = 0, inputs: int = 1, outputs: int = 1
    ) -> None:
        self.inputs = integer("inputs", inputs, 1, _MOST_ANTENNAS)
        self.outputs = integer("outputs", outputs, 1, _MOST_ANTENNAS)
        self._amplifiers: list[Amplifier] = []
        self._link = instance("link", link, Link)
        self.impairments = impairments
        self._seed = integer("seed", seed, 0)
        rng = np.random.default_rng(self._seed)
        noise_key, self._walk_key = _keys(rng, 2)
        self._noise_keys = [noise_key, *_keys(self._generator(_NOISE), self.outputs - 1)]
        self._air = Propagation(self.inputs, self.outputs, rng, self._generator(_BEARING))
        self._interferers_air: list[Propagation] = []
        self._unread = np.zeros((self.outputs, _RESAMPLER_TAPS // 2 - 1), np.complex64)
        self._made = self._silence = self._delay = 0
        self._time = 0.0  # of the next output, in the unread samples
        self._step, self._resamples = 1.0, False
        self._turns = 0.0
        self._adopted: tuple[Impairments | None, float] = None, 0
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

    def _generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *purpose])

    def _design(self, link: Link, settings: Impairments) -> None:
        """The filters are made by whoever changes a setting, so that the stream does not wait,
        and a setting that does not suit the antennas is refused there."""
        if profile := profile_of(settings):
            fractional_delays(profile, link.sample_rate)
            if settings.doppler_hz > _MOST_DOPPLER * link.sample_rate:
                warnings.warn(
                    f"doppler_hz is {settings.doppler_hz:g} Hz, too much for a sample rate of "
                    f"{link.sample_rate:g}: it is the shift and not the carrier, and "
                    "analysis.doppler_hz(speed_kmh, carrier_hz) gives it",
                    stacklevel=2,
                )
        else:
            fixed_taps_of(settings, self.inputs, self.outputs)
        for name in ("gain_db", "antenna_gain_db"):
            amplitudes_of(settings, name, self.outputs)
        if settings.ppm:
            _interpolators()
        if settings.amplifier_backoff_db is not None and not self._amplifiers:
            self._amplifiers = [Amplifier() for _ in range(self.inputs)]
        for source in settings.interferers:
            interference(source, link.burst_power, link.sample_rate, 0, 0, 1)

    def _adopt(self, settings: Impairments) -> None:
        """A delay that grows adds silence. One that shrinks takes it back if it is still to
        come."""
        rate = self.link.sample_rate
        if settings is self._adopted[0] and rate == self._adopted[1]:
            return
        self._adopted = settings, rate
        self._silence = max(self._silence + settings.delay - self._delay, 0)
        self._delay, self._step = settings.delay, 1 + settings.ppm * 1e-6
        self._resamples |= self._step != 1
        others = self._interferers_air
        del others[len(settings.interferers) :]
        while self.outputs > 1 and len(others) < len(settings.interferers):
            rng = self._generator(_INTERFERER, len(others))
            others.append(Propagation(1, self.outputs, rng, rng, is_interferer=True))
        for air in (self._air, *others):
            air.adopt(settings, rate)

    def process(self, samples: Samples | Sequence[Samples]) -> Samples:
        """Several antennas have a row each, going in and coming out. A delay or a clock offset
        makes the result longer or shorter than `samples`."""
        sent = self._rows_of(samples)
        self._adopt(settings := self.impairments)
        if settings.dac_bits is not None:
            sent = [quantise(row, settings.dac_bits) for row in sent]
        sent = self._amplify(sent, settings)
        if self._silence:
            sent = [np.pad(row, (self._silence, 0)) for row in sent]
            self._silence = 0
        with np.errstate(over="ignore", invalid="ignore"):
            heard = self._air.process(sent)
            if self._resamples:
                heard = self._resample(heard)
            self._mix(heard, settings)
            self._receive(heard, settings)
        self._made += heard.shape[1]
        return heard if self.outputs > 1 else heard.ravel()

    def position_of(self, index: int) -> int:
        """How far into the next result the next samples[index] will lie."""
        ahead = self._silence + self._in_amplifier + self._air.latency + index
        if self._resamples:
            ahead += self._unread.shape[1] - (_RESAMPLER_TAPS // 2 - 1)
        return round((ahead - self._time) / self._step)

    def finish(self) -> Samples:
        """What the echoes and the resampler still hold."""
        held = self._air.held + (_RESAMPLER_TAPS // 2 if self._resamples else 0)
        return self.process(np.zeros((self.inputs, held + self._in_amplifier), np.complex64))

    def _rows_of(self, samples: Samples | Sequence[Samples]) -> list[Samples]:
        rows = [samples] if isinstance(samples, np.ndarray) and samples.ndim == 1 else list(samples)
        if len(rows) != self.inputs or len({row.shape for row in rows}) > 1:
            raise ValueError(
                f"the channel has {self.inputs} input(s), and needs as many rows of equal length"
            )
        return rows

    @property
    def _in_amplifier(self) -> int:
        return self._amplifiers[0].held.size if self._amplifiers else 0

    def _amplify(self, sent: list[Samples], settings: Impairments) -> list[Samples]:
        backoff_db = settings.amplifier_backoff_db
        if not self._amplifiers:
            return sent
        power = self.link.burst_power / self.inputs  # the antennas share it
        saturation = math.sqrt(power * 10 ** ((300 if backoff_db is None else backoff_db) / 10))
        with np.errstate(over="ignore", invalid="ignore"):
            return [
                amplifier.process(row, saturation, settings.amplifier_smoothness)
                for amplifier, row in zip(self._amplifiers, sent, strict=True)
            ]

    def _resample(self, heard: Samples) -> Samples:
        unread = np.concatenate([self._unread, heard], axis=1)
        start, size = self._time, unread.shape[1]
        count = max(math.ceil((size - _RESAMPLER_TAPS + 1 - start) / self._step - 1e-6), 0)
        out = np.empty((self.outputs, count), np.complex64)
        for row, result in zip(unread, out, strict=True):
            kernels.resample(row, _interpolators(), _RESAMPLER_TAPS, start, self._step, result)
        end = start + count * self._step
        used = min(int(end), size)
        self._unread, self._time = unread[:, used:].copy(), end - used
        return out

    def _mix(self, heard: Samples, settings: Impairments) -> None:
        rate, count = self.link.sample_rate, heard.shape[1]
        step, wander = math.remainder(settings.cfo_hz / rate, 1), _NO_WANDER
        if settings.linewidth_hz and count:
            steps = np.zeros(count, np.complex64)
            deviation = math.sqrt(settings.linewidth_hz / (np.pi * rate))
            kernels.add_noise(steps, deviation, self._walk_key, self._made)
            walk = np.cumsum(steps.real.astype(float))  # in turns
            wander = float32(walk)
        if step or wander.size or self._turns:
            for row in heard:
                kernels.mix(row, self._turns, step, wander)
            self._turns = (self._turns + step * count + (walk[-1] if wander.size else 0)) % 1

    def _receive(self, heard: Samples, settings: Impairments) -> None:
        link, count = self.link, heard.shape[1]
        antenna_gains = amplitudes_of(settings, "antenna_gain_db", self.outputs)
        _scale(heard, antenna_gains)
        if settings.snr_db is not None:
            deviation = math.sqrt(link.noise_variance(settings.snr_db))
            for row, key in zip(heard, self._noise_keys, strict=True):
                kernels.add_noise(row, deviation, key, self._made)
        for index, source in enumerate(settings.interferers):
            key = self._noise_keys[0] * (2 * index + 3) % 2**64
            sent = interference(source, link.burst_power, link.sample_rate, key, self._made, count)
            other = self._interferers_air[index].process([sent]) if self.outputs > 1 else sent[None]
            _scale(other, antenna_gains)
            heard += other
        if settings.iq_gain_db or settings.iq_phase_deg:
            gain, skew = 10 ** (settings.iq_gain_db / 20), math.radians(settings.iq_phase_deg)
            kernels.skew(heard.ravel(), gain * math.sin(skew), gain * math.cos(skew))
        if settings.dc_db is not None:
            heard += np.complex64(
                (0.8 + 0.6j) * math.sqrt(link.burst_power * 10 ** (settings.dc_db / 10))
            )
        _scale(heard, amplitudes_of(settings, "gain_db", self.outputs))
        if settings.adc_bits is not None:
            kernels.quantise(heard.ravel(), settings.adc_bits, heard.ravel())


def _scale(rows: Samples, factors: list[float]) -> None:
    for parts, factor in zip(rows.view(np.float32), factors, strict=True):
        if factor != 1:
            parts *= np.float32(factor)
