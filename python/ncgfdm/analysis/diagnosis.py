# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a stream gave no packet."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .._common.arrays import Samples, decibels
from .._common.units import with_prefix
from ..bindings import kernels
from ..link.receiver import BurstReceiver
from ..link.settings import PRESETS, Link
from .estimator import measure_spectrum

EXCERPT_SAMPLES = 1 << 19
_MOST_PIECES = 128  # of a recording that is read again in another format
_FFT_SIZE = 256
_CLIPPED_SHARE = 0.02
_USUAL_RATES = 1e6 * np.array(
    [
        *range(1, 27),
        1.024,
        2.048,
        2.4,
        2.5,
        2.56,
        3.2,
        3.84,
        6.25,
        7.68,
        12.5,
        15.36,
        30,
        30.72,
        40,
        50,
    ]
)
_STANDS_OUT_DB = 12
_AGC = "a fast AGC in front of the receiver has flattened the signal: remove it, as none is needed"


class LoudestExcerpt:
    """Keeps the stretch of a stream that is most likely to hold the signal."""

    def __init__(self) -> None:
        self._best, self._energy = np.empty(0, np.complex64), -1.0
        self._pieces: list[Samples] = []
        self._held = 0

    def add(self, samples: Samples) -> None:
        self._pieces.append(samples.copy())
        self._held += samples.size
        if self._held >= EXCERPT_SAMPLES:
            self.samples()

    def samples(self) -> Samples:
        if self._held:
            joined = np.concatenate(self._pieces)
            self._pieces, self._held = [], 0
            energy = float(np.nansum(np.abs(joined[::16]), dtype=float))
            if energy > self._energy:
                self._best, self._energy = joined, energy
        return self._best


def _holds_frames(
    samples: Samples, link: Link, max_cfo_hz: float | None = None, rate: float | None = None
) -> bool:
    try:
        receiver = BurstReceiver(link, max_cfo_hz, rate)
    except ValueError:  # the link does not fit in that rate
        return False
    receiver.process(samples)
    receiver.abandon()
    return receiver.counters.good + receiver.counters.bad_crc > 0


def diagnose(
    excerpt: Samples,
    link: Link,
    frames: Mapping[str, int],
    other_formats: Callable[[], Iterable[tuple[str, Iterable[Samples]]]] = tuple,
    deadline: float = math.inf,
) -> str:
    """What was seen, and the likely cause. Where it can, it tries the cure before naming it."""
    if not excerpt.size:
        return "no samples arrived: check the recording, or that the sender is running"
    if not excerpt.any():
        return (
            "the input is silence, every sample zero: check the sender, the frequency and the gain"
        )
    samples = np.empty_like(excerpt)
    non_finite = kernels.copy_finite(excerpt, samples)
    parts = np.abs(samples.view(np.float32))
    power_db = decibels(np.mean(parts.astype(float) ** 2) * 2)
    clipped = np.mean(parts >= 0.98 * parts.max())
    seen = f"the level is {power_db:.0f} dBFS, and {frames['detected']} preambles were found"
    if not frames["bad_crc"] and (cure := _cure(samples, link, other_formats, deadline)):
        return f"{seen}: {cure}"
    if non_finite > samples.size // 1000 or not -200 < power_db < 200:
        return (
            f"{seen}: the values are absurd or not numbers, so the sample format is likely wrong "
            "(--format)"
        )
    if parts.min() >= 0.5 * parts.max() and np.std(samples) < 0.02 * parts.max():
        return (
            f"{seen}: the input is silence on a constant offset: check the sender, the frequency "
            "and the gain"
        )
    if clipped > _CLIPPED_SHARE:
        return (
            f"{seen}: {clipped:.0%} of the values sit at the limit, which is clipping: lower the "
            "gain, or add an attenuator"
        )
    if frames["detected"] and _is_flattened(samples, link):
        return f"{seen}: {_AGC}"
    if frames["bad_crc"]:
        return (
            f"{seen}: {frames['bad_crc']} headers were read but no payload, so the signal is too "
            "weak, distorted or cut short for its modulation: raise the gain, or send with "
            "--modulation qpsk. A fast AGC in front, or notches that the ends do not share, do the "
            "same" + (f". Also, {other}" if (other := _interferer(samples, link)) else "")
        )
    return f"{seen}: {_read_spectrum(samples, link)}"


def _cure(
    samples: Samples,
    link: Link,
    other_formats: Callable[[], Iterable[tuple[str, Iterable[Samples]]]],
    deadline: float,
) -> str | None:
    if _holds_frames(samples.conj(), link):
        return "I and Q are swapped, which mirrors the spectrum: add --swap-iq"
    for name in PRESETS:
        if time.monotonic() > deadline:
            return None
        preset = Link.preset(name)
        if preset.waveform != link.waveform and _holds_frames(samples, preset):
            return f"the frames are of another preset: use --preset {name}"
    for name, pieces in other_formats():
        if time.monotonic() > deadline:
            return None
        excerpt = LoudestExcerpt()
        for piece in itertools.islice(pieces, _MOST_PIECES):
            excerpt.add(piece)
        if _holds_frames(excerpt.samples(), link):
            return f"the sample format is wrong: use --format {name}"
    wide = 0.25 * link.sample_rate
    if _holds_frames(samples, link, wide):
        return (
            f"the carrier offset is too large: correct --freq, give the sender's --lo-offset if it "
            f"wrote a recording with one, or use --max-cfo {wide / 1e6:g}M"
        )
    return None


def _is_flattened(samples: Samples, link: Link) -> bool:
    """Whether the power of short stretches varies far less than a Gaussian signal's does."""
    length = 32 * round(link.waveform.oversampling)
    stretches = samples[: samples.size // length * length].reshape(-1, length)
    if len(stretches) < 32 or _interferer(samples, link):
        return False
    low, middle, high = np.percentile(
        np.sum(np.abs(stretches.astype(complex)) ** 2, axis=1), [25, 50, 75]
    )
    return bool(high - low < 0.6 * middle * 1.35 / np.sqrt(32))


def _interferer(samples: Samples, link: Link) -> str | None:
    """Whatever towers over the band, unless it is centred and wide like a link."""
    size = 8 * _FFT_SIZE
    if samples.size < size:
        return None
    spectrum = measure_spectrum(samples, link, fft_size=size)
    frequency_hz, level_db = spectrum.frequency_hz, spectrum.level_db
    level_db = np.where(np.abs(frequency_hz) < 8 * link.sample_rate / size, -300, level_db)  # DC
    band_db = np.median(level_db[np.abs(frequency_hz) < spectrum.band_edge_hz])
    if level_db.max() < band_db + _STANDS_OUT_DB:
        return None
    strong_hz = frequency_hz[level_db > level_db.max() - 10]
    width_hz, centre_hz = np.ptp(strong_hz), (strong_hz[0] + strong_hz[-1]) / 2
    narrow = strong_hz.size < size / 50
    if not narrow and abs(centre_hz) < width_hz / 4:
        return None
    kind = "a carrier" if narrow else f"a signal {with_prefix(width_hz, 'Hz', 2)} wide"
    place_hz = frequency_hz[np.argmax(level_db)] if narrow else centre_hz
    return (
        f"an interferer, {kind} at {with_prefix(place_hz, 'Hz', 3)}, stands "
        f"{level_db.max() - band_db:.0f} dB over the band"
    )


def _other_rate(samples: Samples, link: Link, ratio: float) -> str:
    """For a signal that is `ratio` times as wide as it should be."""
    rate, guess = link.sample_rate, link.sample_rate / ratio
    near = _USUAL_RATES[np.abs(np.log(_USUAL_RATES / guess)) < 0.08]
    found = next((usual for usual in near if _holds_frames(samples, link, None, usual)), None)
    guess = found or guess
    return (
        (
            "the sample rate is wrong"
            if found
            else "it may be another system's, or the sample rate is wrong"
        )
        + f": if the sender runs at {with_prefix(rate, 'S/s')}, these samples have "
        f"{with_prefix(guess, 'S/s', 4 if found else 2)} (--device-rate {guess / 1e6:.4g}M); "
        f"if they have {with_prefix(rate, 'S/s')}, the sender runs at about "
        f"{with_prefix(rate**2 / guess, 'S/s', 2)} "
        f"(give its --rate, and --device-rate {rate / 1e6:g}M)"
    )


def _read_spectrum(samples: Samples, link: Link) -> str:
    if samples.size < link.burst_length(1) or samples.size < _FFT_SIZE:
        return f"{samples.size} samples are too few for a burst"
    if other := _interferer(samples, link):
        return (
            f"{other}, and no frame of ours is heard beside it: move away from it or lower the "
            "gain, or give --lo-offset if that signal is the link"
        )
    level_db = measure_spectrum(samples, link, fft_size=_FFT_SIZE).level_db
    floor, top = np.percentile(level_db, [3, 94])
    if top - floor < 4:
        return (
            "there is only noise: check the frequency, the antenna and the gain, and "
            "that the rate is not too low"
        )
    strong = np.flatnonzero(level_db > top - min(3, (top - floor) / 2))
    share = np.ptp(np.percentile(strong, [5, 95])) / 0.9 / _FFT_SIZE
    expected = 2 * link.waveform.band_edge
    if abs(share / expected - 1) > 0.12:
        return (
            f"a signal fills {share:.0%} of the band where this link fills {expected:.0%}, so "
            + _other_rate(samples, link, share / expected)
        )
    return (
        "a signal of about the right width is there, but no frame: it may be another system's, or "
        "a fast AGC in front may have spoiled it. Check that both ends have the same --rate, "
        "--preset and --notch"
    )
