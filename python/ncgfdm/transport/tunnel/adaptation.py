# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice of modulation and code, from the far end's reports."""

import math

from ...link.modes import Mode, ladder

_MARGIN_DB = 0.4  # for the error of a report
_LEARNING = 0.12  # of each frame's fate
_FORGETTING_SECONDS = 2.0
_CHANGED_DB = 2.5  # what was learned at one SNR says little of one this much better


class Adaptation:
    """Takes the fastest mode that the SNR allows, less what each has lately lost. So it backs
    away where echoes make the SNR flatter, and not from losses that every mode would have."""

    def __init__(self) -> None:
        self._modes = ladder()
        self.snr_db: float | None = None
        self._losses = dict.fromkeys(self._modes, 0.0)
        self._updated, self._learned_db = 0.0, math.inf

    def note_snr(self, snr_db: float, now: float) -> None:
        kept = math.exp(min(self._updated - now, 0) / _FORGETTING_SECONDS) * (
            snr_db < self._learned_db + _CHANGED_DB
        )
        self._losses = {mode: loss * kept for mode, loss in self._losses.items()}
        self.snr_db, self._updated = snr_db, now
        self._learned_db = min(self._learned_db, snr_db) if kept else snr_db

    def note_fate(self, mode: Mode, arrived: bool) -> None:
        self._losses[mode] += _LEARNING * ((not arrived) - self._losses[mode])
        if self.snr_db is not None:
            self._learned_db += _LEARNING * (self.snr_db - self._learned_db)

    @property
    def safest(self) -> Mode:
        return self._modes[0]

    @property
    def best(self) -> Mode:
        reported = -math.inf if self.snr_db is None else self.snr_db
        allowed = [mode for mode in self._modes if mode.needed_snr_db + _MARGIN_DB <= reported]
        return max(
            allowed, key=lambda mode: mode.bits * (1 - self._losses[mode]), default=self.safest
        )
