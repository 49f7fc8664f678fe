# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a stream gave no packet."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .._arrays import Samples, decibels
from .._units import with_prefix
from ..bindings import kernels
from ..link.receiver import BurstReceiver
from ..link.settings import PRESETS, Link
from .spectrum import measure_spectrum

EXCERPT_SAMPLES = 1 << 19
_FFT_SIZE = 256
_CLIPPED_SHARE = 0.02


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


def _holds_frames(samples: Samples, link: Link, max_cfo_hz: float | None = None) -> bool:
    receiver = BurstReceiver(link, max_cfo_hz)
    receiver.process(samples)
    receiver.abandon()
    return receiver.counters.good + receiver.counters.bad_crc > 0


def diagnose(
    excerpt: Samples,
    link: Link,
    frames: Mapping[str, int],
    other_formats: Callable[[], Iterable[tuple[str, Samples]]] = tuple,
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
    if not frames["bad_crc"] and (cure := _cure(samples, link, other_formats)):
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
    if frames["bad_crc"]:
        return (
            f"{seen}: {frames['bad_crc']} headers were read but no payload, so the signal is too "
            "weak, distorted or cut short for its modulation: raise the gain, or send with "
            "--modulation qpsk"
        )
    return f"{seen}: {_read_spectrum(samples, link)}"


def _cure(
    samples: Samples, link: Link, other_formats: Callable[[], Iterable[tuple[str, Samples]]]
) -> str | None:
    if _holds_frames(samples.conj(), link):
        return "I and Q are swapped, which mirrors the spectrum: add --swap-iq"
    for name in PRESETS:
        preset = Link.preset(name)
        if preset.waveform != link.waveform and _holds_frames(samples, preset):
            return f"the frames are of another preset: use --preset {name}"
    for name, decoded in other_formats():
        if _holds_frames(decoded, link):
            return f"the sample format is wrong: use --format {name}"
    wide = 0.25 * link.sample_rate
    if _holds_frames(samples, link, wide):
        return f"the carrier offset is too large: correct --freq, or use --max-cfo {wide:g}"
    return None


def _read_spectrum(samples: Samples, link: Link) -> str:
    if samples.size < link.burst_length(1) or samples.size < _FFT_SIZE:
        return f"{samples.size} samples are too few for a burst"
    level_db = measure_spectrum(samples, link, fft_size=_FFT_SIZE).level_db
    floor, top = np.percentile(level_db, [3, 94])
    if top - floor < 4:
        return (
            "there is only noise, or a tone: check the frequency, the antenna and the gain, and "
            "that the rate is not too low"
        )
    strong = np.flatnonzero(level_db > top - min(3, (top - floor) / 2))
    share = np.ptp(np.percentile(strong, [5, 95])) / 0.9 / _FFT_SIZE
    expected = 2 * link.waveform.band_edge
    if abs(share / expected - 1) > 0.12:
        return (
            f"a signal fills {share:.0%} of the band where this link fills {expected:.0%}, so "
            "the sample rate is likely wrong: "
            "the sender's would be about "
            f"{with_prefix(link.sample_rate * share / expected, 'S/s', 2)} (--rate)"
        )
    return (
        "a signal of about the right width is there, but no frame: check that both ends have the "
        "same --rate and --preset"
    )
