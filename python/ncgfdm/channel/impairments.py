# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of the channel model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Samples
from .._common.checks import choice, finite_array, integer, number, settle
from .interferers import Interferer
from .profiles import PROFILES, DelayProfile


@dataclass(frozen=True)
class Impairments:
    """Everything is off by default. They act in the order listed, unless they say otherwise.

    Args:
        dac_bits: the transmitter's converter, which saturates at ±1.
        delay: samples of silence before the stream.
        taps: "flat", "epa", "eva", "etu" or a `DelayProfile`, for Rayleigh fading of unit mean
            power. Or a fixed impulse response, or one for each pair of antennas as
            taps[output][input]. The name "eva" has its delays to the nearest sample, and
            `DelayProfile.preset("eva")` has them exactly.
        doppler_hz: the fading's highest Doppler shift.
        ppm: how much faster the transmitter's sample clock runs.
        cfo_hz: the carrier offset.
        linewidth_hz: the oscillators' 3 dB linewidth, for random-walk phase noise.
        snr_db: the link's burst power over the noise power within the occupied band.
        iq_gain_db, iq_phase_deg: the receiver's error in Q against I.
        dc_db: the receiver's DC spike, over the link's burst power.
        gain_db: the receiver's gain, or a list with one for each antenna.
        adc_bits: the receiver's converter, which saturates at ±1.
        amplifier_backoff_db: how far the link's burst power lies below the saturation of a Rapp
            amplifier, which follows the transmitter's converter.
        amplifier_smoothness: Rapp's p. A transistor has 2 or 3, and a linearised one about 10.
        interferers: any number of `Interferer`, which are added with the noise. Each reaches
            several antennas as one source, through fading of its own or else with a fixed phase.
        rician_k_db: gives the earliest path a line of sight, so much stronger than that path's
            scattered part. With no `taps` the fading is flat.
        correlation: between the complex gains at neighbouring antennas, while they fade, from 0
            to 1. That of their powers is its square. A pair is (transmitting, receiving).
        antenna_gain_db: a list with each receive antenna's gain for the signal and the interferers,
            ahead of its noise. None in it is an antenna that is unplugged.
    """

    dac_bits: int | None = None
    delay: int = 0
    taps: ArrayLike | str | DelayProfile | None = None
    doppler_hz: float = 100
    ppm: float = 0
    cfo_hz: float = 0
    linewidth_hz: float = 0
    snr_db: float | None = None
    iq_gain_db: float = 0
    iq_phase_deg: float = 0
    dc_db: float | None = None
    gain_db: float | Sequence[float | None] = 0
    adc_bits: int | None = None
    amplifier_backoff_db: float | None = None
    amplifier_smoothness: float = 3
    interferers: Sequence[Interferer] = ()
    rician_k_db: float | None = None
    correlation: float | tuple[float, float] = 0
    antenna_gain_db: float | Sequence[float | None] = 0

    def __post_init__(self) -> None:
        for name in ("dac_bits", "adc_bits"):
            if getattr(self, name) is not None:
                integer(name, getattr(self, name), 2, 24)
        for name in ("snr_db", "dc_db", "amplifier_backoff_db", "rician_k_db"):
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
        for name in ("gain_db", "antenna_gain_db"):
            settle(self, **{name: _gains_db(name, getattr(self, name))})
        self._check_paths()

    def _check_paths(self) -> None:
        given: Any = self.correlation
        ends = [number("correlation", end, 0, 1) for end in (given if _is_list(given) else [given])]
        if _is_list(given):
            if len(ends) != 2:
                raise ValueError(
                    f"correlation must be a number or (transmitting, receiving), not {given!r}"
                )
            settle(self, correlation=tuple(ends))
        if isinstance(self.taps, str):
            if self.taps.lower() in ("rician", "ricean", "rice", "rayleigh"):
                raise ValueError(
                    f"taps must be one of {', '.join(PROFILES)}, not {self.taps!r}: each is "
                    "Rayleigh fading, and rician_k_db adds a line of sight"
                )
            choice("taps", self.taps, PROFILES)
        elif self.taps is not None and not isinstance(self.taps, DelayProfile):
            if not _responses(self.taps).any():
                raise ValueError("taps needs a tap that is not zero")
            if self.rician_k_db is not None:
                raise ValueError("rician_k_db needs taps that fade, and these are fixed")


def _is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _gains_db(name: str, gains: Any) -> Any:
    """One for every antenna, or a tuple with one for each."""
    if not _is_list(gains):
        number(name, gains, -300, 300)
        return gains
    return tuple(
        -math.inf if gain is None or gain == -math.inf else number(name, gain, -300, 300)
        for gain in gains
    )


def _responses(taps: Any) -> Samples:
    """Nested lists of impulse responses, with zeros after the shorter ones."""
    if not isinstance(taps, list | tuple) or not any(map(_is_list, taps)):
        try:
            return finite_array("taps", taps, (1, 2, 3))
        except TypeError:
            raise TypeError(
                f"taps must be an impulse response, a name or a DelayProfile, not {taps!r}"
            ) from None
    parts = [_responses(part) for part in taps]
    if len({part.shape[:-1] for part in parts}) > 1 or parts[0].ndim > 2:
        raise ValueError("taps needs one impulse response for each pair of antennas")
    length = max(part.shape[-1] for part in parts)
    padded = np.zeros((len(parts), *parts[0].shape[:-1], length), np.complex64)
    for row, part in zip(padded, parts, strict=True):
        row[..., : part.shape[-1]] = part
    return padded


def profile_of(settings: Impairments) -> DelayProfile | str | None:
    """None if nothing fades."""
    if isinstance(taps := settings.taps, str | DelayProfile):
        return taps.lower() if isinstance(taps, str) else taps
    return None if settings.rician_k_db is None else "flat"


def correlations_of(settings: Impairments) -> tuple[float, float]:
    """At the transmitter and at the receiver."""
    sending, receiving = np.broadcast_to(settings.correlation, 2)
    return float(sending), float(receiving)


def fixed_taps_of(settings: Impairments, inputs: int, outputs: int) -> Samples:
    """By receive antenna, transmit antenna and delay."""
    taps = _responses([1] if settings.taps is None else settings.taps)
    if taps.ndim == 1:
        return np.tile(taps, (outputs, inputs, 1))
    fitting = [(outputs, inputs)] + [(outputs * inputs,)] * (1 in (inputs, outputs))
    if taps.shape[:-1] not in fitting:
        given = " × ".join(map(str, taps.shape[:-1]))
        raise ValueError(
            f"taps has {given} impulse response(s), and the channel has {outputs} output(s) and "
            f"{inputs} input(s): give one, or taps[output][input]"
        )
    return taps.reshape(outputs, inputs, -1)


def amplitudes_of(settings: Impairments, name: str, outputs: int) -> list[float]:
    """A setting in decibels, as a factor for each receive antenna."""
    gains_db = getattr(settings, name)
    if not isinstance(gains_db, tuple):
        gains_db = (gains_db,) * outputs
    if len(gains_db) != outputs:
        raise ValueError(
            f"{name} has {len(gains_db)} gain(s), and the channel has {outputs} output(s)"
        )
    return [10 ** (gain_db / 20) for gain_db in gains_db]
