# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's last half minute, from what its receiver reports."""

import threading
from collections import deque
from typing import Any

import numpy as np

from .._common.arrays import Array

SPAN_SECONDS = 30
_STEP_SECONDS = 0.5
_STALE_SECONDS = 2.0


class LinkHistory:
    """Times are seconds on any one clock."""

    def __init__(self) -> None:
        self.symbols: Array = np.empty(0, complex)
        #: "response" and "profile", each as (x, dB).
        self.curves: dict[str, tuple[Array, Array]] = {}
        self._frame: tuple[float, dict[str, Any]] | None = None
        self._level: tuple[float, dict[str, Any]] | None = None
        # For each step that had a frame: its number, frames, lost frames, summed SNR and bits.
        self._steps: deque[list[float]] = deque(maxlen=round(SPAN_SECONDS / _STEP_SECONDS) + 1)
        self._lock = threading.Lock()

    def add_frame(self, now: float, frame: dict[str, Any]) -> None:
        good = frame["outcome"] == "good"
        gains = 1, not good, float(frame["snr_db"]), 8 * frame["bytes"] if good else 0
        self._frame = now, frame | {"cfo_hz": float(frame["cfo_hz"])}
        with self._lock:
            if not self._steps or self._steps[-1][0] != now // _STEP_SECONDS:
                self._steps.append([now // _STEP_SECONDS, 0, 0, 0, 0])
            self._steps[-1][1:] = map(sum, zip(self._steps[-1][1:], gains, strict=True))

    def add_level(self, now: float, level: dict[str, Any]) -> None:
        self._level = (
            now,
            {name: float(level[name]) for name in ("level_dbfs", "peak_dbfs", "clipped")},
        )

    def recent_frame(self, now: float) -> dict[str, Any] | None:
        return self._frame[1] if self._frame and now - self._frame[0] < _STALE_SECONDS else None

    def recent_level(self, now: float) -> dict[str, Any] | None:
        return self._level[1] if self._level and now - self._level[0] < _STALE_SECONDS else None

    def series(self, now: float) -> tuple[Array, dict[str, Array]]:
        """(seconds before now, the values then). With no frame, SNR and loss are NaN."""
        count = round(SPAN_SECONDS / _STEP_SECONDS)
        sums = np.zeros((count, 4))
        with self._lock:
            for number, *values in self._steps:
                if 0 < (age := int(now // _STEP_SECONDS - number)) <= count:
                    sums[-age] = values
        frames, lost, snr_db, bits = sums.T
        frames = np.where(frames > 0, frames, np.nan)
        return np.arange(1 - count, 1) * _STEP_SECONDS, {
            "snr_db": snr_db / frames,
            "loss": 100 * lost / frames,
            "throughput": bits / _STEP_SECONDS / 1e6,
        }
