# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's last half minute, from what its receiver reports."""

import math
import threading
from collections import deque
from typing import Any

import numpy as np

from .._common.arrays import Array
from .antennas import AntennaComparison

SPAN_SECONDS = 30
_STEP_SECONDS = 0.5
_STALE_SECONDS = 2.0
_COMPARED_FRAMES = 64
SECOND = "_2"


class LinkHistory:
    """Times are seconds on any one clock. Of two antennas, the second's curves and series have the
    first's names with `SECOND` after them."""

    def __init__(self) -> None:
        self.symbols: Array = np.empty(0, complex)
        #: "response" and "profile", each as (x, dB).
        self.curves: dict[str, tuple[Array, Array]] = {}
        #: 2 once anything has told of a second one.
        self.antennas = 1
        self.comparison = AntennaComparison(_COMPARED_FRAMES)
        self._frame: tuple[float, dict[str, Any]] | None = None
        self._levels: dict[int, tuple[float, dict[str, Any]]] = {}
        # For each step that had a frame: its number, frames, lost frames, bits and summed SNRs.
        self._steps: deque[list[float]] = deque(maxlen=round(SPAN_SECONDS / _STEP_SECONDS) + 1)
        self._lock = threading.Lock()

    def add_frame(self, now: float, frame: dict[str, Any]) -> None:
        good, snrs_db = frame["outcome"] == "good", [frame["snr_db"], math.nan, math.nan]
        if "combined_snr_db" in frame:
            snrs_db, self.antennas = [*frame["antenna_snr_db"], frame["combined_snr_db"]], 2
            self.comparison.add(frame["antenna_snr_db"], frame["antenna_rssi_db"])
        gains = 1, not good, 8 * frame["bytes"] if good else 0, *map(float, snrs_db)
        self._frame = now, frame | {"cfo_hz": float(frame["cfo_hz"])}
        with self._lock:
            if not self._steps or self._steps[-1][0] != now // _STEP_SECONDS:
                self._steps.append([now // _STEP_SECONDS, *[0] * len(gains)])
            self._steps[-1][1:] = map(sum, zip(self._steps[-1][1:], gains, strict=True))

    def add_level(self, now: float, level: dict[str, Any]) -> None:
        antenna = level.get("antenna", 0)
        self.antennas = 2 if antenna else self.antennas
        self._levels[antenna] = (
            now,
            {name: float(level[name]) for name in ("level_dbfs", "peak_dbfs", "clipped")},
        )

    def recent_frame(self, now: float) -> dict[str, Any] | None:
        return _if_recent(self._frame, now)

    def recent_level(self, now: float, antenna: int = 0) -> dict[str, Any] | None:
        return _if_recent(self._levels.get(antenna), now)

    def series(self, now: float) -> tuple[Array, dict[str, Array]]:
        """(seconds before now, the values then). With no frame, SNR and loss are NaN."""
        count = round(SPAN_SECONDS / _STEP_SECONDS)
        sums = np.zeros((count, 6))
        with self._lock:
            for number, *values in self._steps:
                if 0 < (age := int(now // _STEP_SECONDS - number)) <= count:
                    sums[-age] = values
        frames, lost, bits, snr_db, second_db, combined_db = sums.T
        frames = np.where(frames > 0, frames, np.nan)
        return np.arange(1 - count, 1) * _STEP_SECONDS, {
            "snr_db": snr_db / frames,
            f"snr_db{SECOND}": second_db / frames,
            "combined_snr_db": combined_db / frames,
            "loss": 100 * lost / frames,
            "throughput": bits / _STEP_SECONDS / 1e6,
        }


def _if_recent(entry: tuple[float, dict[str, Any]] | None, now: float) -> dict[str, Any] | None:
    return entry[1] if entry and now - entry[0] < _STALE_SECONDS else None
