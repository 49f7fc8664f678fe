# SPDX-License-Identifier: GPL-3.0-or-later
"""What the spectrum of an excerpt shows. Frequencies are in cycles a sample of the input."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common.arrays import Array, Samples, decibels
from ...link.parts import layout_of
from .hearing import Hearing

_STANDS_OUT = 16  # over the band's density
_BESIDE = (1.12, 1.3)  # band edges: past the skirt, and before a radio's filter falls
_PARTS = 8  # of the band, to compare
_SHORTEST_LAG = 48
_LAGS_TRIED = 4
_CLEAR_LAG = 3.6  # times what chance gives


def _size_near(length: float) -> int:
    return 1 << max(round(math.log2(max(length, 1))), 6)


def _powers(samples: Samples, size: int, hop: int, beta: float) -> Array:
    """A spectrogram, from the lowest frequency up."""
    padded = np.pad(samples - samples.mean(), (0, max(size - samples.size, 0)))
    rows = sliding_window_view(padded, size)[::hop] * np.kaiser(size, beta).astype(np.float32)
    return np.fft.fftshift(np.abs(np.fft.fft(rows)) ** 2, axes=1) + 1e-30


def _offsets(size: int, centre: float) -> Array:
    return np.asarray((np.arange(size) / size - centre) % 1 - 0.5)


def _in_use(offsets: Array, hearing: Hearing) -> Array:
    wf = hearing.link.waveform
    carriers = np.rint(offsets * hearing.ratio * wf.subsymbol_length) + wf.subcarriers // 2
    active = np.pad(layout_of(hearing.link).active, 1)
    return np.asarray(active[np.clip(carriers.astype(int) + 1, 0, active.size - 1)])


class Envelope:
    """The power within the link's band over time, without any steady carrier."""

    def __init__(self, samples: Samples, hearing: Hearing, centre: float) -> None:
        size = _size_near(hearing.block_length / 4)
        self._hop, powers = size // 2, _powers(samples, size, size // 2, 5)
        powers = powers[:, np.abs(_offsets(size, centre)) <= max(hearing.edge, 1 / size)]
        steady = np.median(powers[:: max(len(powers) // 128, 1)], axis=0)
        self._power = powers[:, steady <= 4 * np.median(steady)].mean(axis=1)

    def levels_db(self, start: int, stop: int, step: int) -> Array:
        """For each whole step between these places."""
        sums = np.concatenate([[0], np.cumsum(self._power, dtype=float)])
        edges = np.arange(start, stop + 1, step) / self._hop - 0.5
        levels = np.diff(np.interp(edges, np.arange(sums.size), sums))
        covered = np.diff(np.clip(edges, 0, self._power.size))
        return np.asarray(decibels(np.maximum(levels / np.maximum(covered, 1e-9), 1e-20)))


class Interferer(NamedTuple):
    centre: float
    #: 0 for a carrier.
    width: float
    #: Its power over all that the band holds besides.
    power_db: float
    in_band: bool


class Band(NamedTuple):
    centre: float
    width: float


class Density:
    """The mean spectrum of some bursts."""

    def __init__(self, bursts: Samples, hearing: Hearing) -> None:
        self._hearing = hearing
        self._size = size = _size_near(min(hearing.block_length, max(bursts.size / 8, 1)))
        hop = max(size // 2, bursts.size // 256)
        powers = _powers(bursts, size, hop, 10)
        self._power, self._averaged = powers.mean(axis=0), len(powers)

    def _level(self, centre: float) -> float:
        inside = _in_use(_offsets(self._size, centre), self._hearing)
        return float(np.median(self._power[inside] if inside.any() else self._power))

    def snr_db(self, centre: float) -> float | None:
        """If the noise within the band is like that beside it. None if that cannot be seen."""
        places, level = _offsets(self._size, centre) / self._hearing.edge, self._level(centre)
        floors = [
            float(np.median(self._power[side]))
            for sign in (-1, 1)
            if abs(centre + sign * _BESIDE[1] * self._hearing.edge) < 0.47
            and (side := (sign * places > _BESIDE[0]) & (sign * places < _BESIDE[1])).any()
        ]
        if not floors or min(floors) > 1.5 * level:
            return None
        return float(decibels(max(level / min(floors) - 1, 0.01)))

    def is_uneven(self, centre: float, snr_db: float) -> bool:
        """Whether some part of the band stands further over the rest, and over what lies beside
        it, than a signal of this SNR and its echoes can."""
        places = _offsets(self._size, centre)
        inside = self._power[_in_use(places, self._hearing)]
        if inside.size < 4 * _PARTS:
            return False
        parts = [np.median(part) for part in np.array_split(inside, _PARTS)]
        floor = min(parts)
        if (shown_db := self.snr_db(centre)) is not None:
            floor = min(floor, self._level(centre) / (1 + 10 ** (shown_db / 10)))
        return bool(max(parts) > 1.5 * (1 + 3 * 10 ** (snr_db / 10)) * floor)

    def interferer(self, centre: float) -> Interferer | None:
        """The strongest of what towers over the band."""
        size, level = self._size, self._level(centre)
        power = np.where(np.abs(np.arange(size) - size // 2) < 4, 0, self._power)  # DC
        if (peak := power.max()) < _STANDS_OUT * level:
            return None
        first, last = _run_around(power > max(peak / 10, 4 * level), int(np.argmax(power)), 12)
        narrow = last - first < 6
        place = (int(np.argmax(power)) if narrow else (first + last) / 2) / size - 0.5
        if narrow and 0 < (top := int(np.argmax(power))) < size - 1:
            place += _vertex(np.log(self._power[top - 1 : top + 2])) / size
        edge, width = self._hearing.edge, 0 if narrow else (last - first + 1) / size
        ratio = power[first : last + 1].sum() / (level * 2 * edge * size)
        in_band = abs(place - centre) - width / 2 < edge
        return Interferer(float(place), width, float(decibels(ratio)), bool(in_band))

    def bands(self) -> list[Band]:
        """The wide signals, the strongest first."""
        size = self._size
        span = max(round(min(self._hearing.edge, 0.25) * size / 8), 5) * 2 + 1
        padded = np.pad(self._power, span // 2, mode="edge")
        level = np.median(sliding_window_view(padded, span), axis=1)
        floor, found = float(np.percentile(level, 3)), list[Band]()
        while len(found) < 3 and (top := level.max()) > floor * (1.3 + 2.5 / self._averaged**0.5):
            strong = level > max(top / 8, math.sqrt(top * floor))
            first, last = _run_around(strong, int(np.argmax(level)), span, 0.4)
            found.append(Band((first + last) / 2 / size - 0.5, (last - first + 1) / size))
            level[max(first - 2 * span, 0) : last + 2 * span] = floor = max(floor, top / 1e4)
        return found

    def contrast_db(self) -> float:
        """How far the band stands over the quietest tenth of the spectrum."""
        top = np.percentile(self._power, 100 * (1 - min(self._hearing.edge, 0.3)))
        return float(decibels(top / np.percentile(self._power, 10)))

    def empty_subcarriers(self, centre: float) -> Array:
        wf = self._hearing.link.waveform
        carriers = np.arange(wf.subcarriers) - wf.subcarriers // 2
        places = (carriers[:, None] + [-0.15, 0.15]) / wf.subsymbol_length / self._hearing.ratio
        power = np.interp(centre + places, np.arange(self._size) / self._size - 0.5, self._power)
        power = power.mean(axis=1)
        return np.asarray(power < 0.4 * np.percentile(power, 60))


def _run_around(strong: Array, peak: int, gap: int, share: float = 0) -> tuple[int, int]:
    """The ends of the run that holds the peak. It steps over a gap of so many bins, or of this
    share of its length."""
    places = np.flatnonzero(strong)
    runs = np.split(places, np.flatnonzero(np.diff(places) > gap) + 1)
    low = high = next(i for i, run in enumerate(runs) if run[-1] >= peak)
    while True:
        widest = share * (runs[high][-1] - runs[low][0])
        if low and runs[low][0] - runs[low - 1][-1] < widest:
            low -= 1
        elif high + 1 < len(runs) and runs[high + 1][0] - runs[high][-1] < widest:
            high += 1
        else:
            return int(runs[low][0]), int(runs[high][-1])


def _vertex(three: Array) -> float:
    """Of the parabola through three points, from the middle one."""
    bend = three[0] - 2 * three[1] + three[2]
    return float(np.clip(0.5 * (three[0] - three[2]) / bend, -1, 1)) if bend < 0 else 0.0


def repeats(bursts: Samples, band: Band) -> list[float]:
    """The lags at which the signal in a band repeats itself, the clearest first: a cyclic prefix
    does so after a block's body, and the preamble after its period."""
    longest = min(bursts.size // 2, round(4096 / band.width))
    shortest = round(_SHORTEST_LAG / band.width)
    if longest <= 2 * shortest:
        return []
    size = 1 << (bursts.size + longest).bit_length()
    power = np.abs(np.fft.fftshift(np.fft.fft(bursts, size))) ** 2
    power = power[np.abs(_offsets(size, band.centre)) < band.width / 2]
    power = np.minimum(power, 6 * np.median(power))  # a carrier repeats at every lag
    padded = 1 << (2 * power.size).bit_length()
    step = size / padded
    likeness = np.abs(np.fft.fft(power - power.mean(), padded))[: round(longest / step)]
    likeness[: round(shortest / step)] = 0
    chance = np.std(power) * math.sqrt(power.size * size / bursts.size)
    lags: list[float] = []
    while len(lags) < _LAGS_TRIED and likeness.max() > _CLEAR_LAG * chance:
        top = int(np.argmax(likeness))
        if top + 1 < likeness.size:
            lags.append((top + _vertex(likeness[top - 1 : top + 2])) * step)
        likeness[top - top // 50 : top + top // 50 + 1] = 0
    return lags
