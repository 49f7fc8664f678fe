# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether one of two antennas adds next to nothing, and why."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._common.arrays import decibels

NAMES = ("first", "second")
_FRAMES, _ENOUGH_FRAMES = 256, 8
# An antenna that is this much worse adds 0.1 dB to the other's SNR.
_FAR_WEAKER_DB = 15
# A preamble's SNR reads no higher than this on noise alone, and the other's must be plainly more.
_DEAF_DB, _PLAINLY_DB = -10, 10
_DEAD_DBFS = -200
_GOOD_ENOUGH_DB = 30  # for any mode: it makes no odds that the other's is higher still


class AntennaFault(NamedTuple):
    antenna: int
    #: "dead", "deaf", "noisy" or "weaker".
    kind: str
    #: A few words for a display, and then the evidence with what to do.
    brief: str
    text: str


def mean_db(levels_db: Iterable[Sequence[float]]) -> list[float]:
    """Of each antenna's power. A mean of decibels would make much of each fade."""
    return [float(x) for x in decibels(np.mean(10 ** (np.array(list(levels_db)) / 10), axis=0))]


def is_deaf(snr_db: Sequence[float], antenna: int) -> bool:
    """Beside an interferer both read low, though both hear the frame."""
    return snr_db[antenna] < min(_DEAF_DB, max(snr_db) - _PLAINLY_DB)


class AntennaComparison:
    """Over the latest frames. One thread adds, and any other may ask."""

    def __init__(self, frames: int = _FRAMES) -> None:
        self._frames: deque[tuple[Sequence[float], Sequence[float]]] = deque(maxlen=frames)
        self._heard = 0

    def add(self, snr_db: Sequence[float], rssi_db: Sequence[float], count: int = 1) -> None:
        """One frame's figures may stand for a `count` of frames that failed together."""
        self._frames.append((snr_db, rssi_db))
        self._heard += count

    def fault(self) -> AntennaFault | None:
        if not (frames := self._frames.copy()):
            return None
        snr_db, rssi_db = (mean_db(levels) for levels in zip(*frames, strict=True))
        worse, better = (0, 1) if snr_db[0] < snr_db[1] else (1, 0)
        lack_db, name = snr_db[better] - snr_db[worse], f"the {NAMES[worse]} antenna"
        snrs = f"its SNR is {snr_db[worse]:.0f} dB, and the other's {snr_db[better]:.0f} dB"
        if rssi_db[worse] < _DEAD_DBFS < rssi_db[better]:
            kind, brief = "dead", "is dead"
            more = "its samples are all zero, so check that its channel is switched on"
        elif self._heard < _ENOUGH_FRAMES:  # one fade can do any of the rest
            return None
        elif is_deaf(snr_db, worse):
            kind, brief = "deaf", "hears no frame"
            more = (
                "it may be unplugged. Check its cable, its port and its gain, and that both inputs "
                "come from one radio"
            )
        elif lack_db < _FAR_WEAKER_DB or snr_db[worse] > _GOOD_ENOUGH_DB:
            return None
        elif rssi_db[worse] > rssi_db[better]:
            kind, brief = "noisy", "is loud but unclear"
            more = f"{snrs}, so lower its gain if it clips, or move it away from any interferer"
        else:
            kind, brief = "weaker", "is far weaker"
            more = f"{snrs}, so check its cable and its gain, or move it"
        if kind in ("deaf", "weaker") and self._heard < (frames.maxlen or 0):
            more += f". Over only {self._heard} frames, a slow fade can look the same"
        return AntennaFault(worse, kind, f"{name} {brief}", f"{name} {brief}: {more}")
