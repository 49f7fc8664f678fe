# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate adaptation, or adaptive modulation and coding, from the far end's reports."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ...link.layout import Layout
from ...link.modes import Mode, ladder
from ...link.parts import layout_of
from ...link.settings import Link

# What the channel may be like: how many dB more than white noise it needs, as echoes and fading
# do, and what share of the frames it loses in any mode, as collisions do.
_MARGINS_DB, _LOSS_FLOORS = (
    grid.reshape(-1, 1) for grid in np.meshgrid(np.arange(0, 15.0), (0.003, 0.03, 0.1, 0.3))
)
# The more margin a channel needs, the more gently its losses fall with the SNR.
_WIDTHS_DB = 0.15 + 0.3 * _MARGINS_DB
_LOG_PRIOR = -0.5 * _MARGINS_DB
_FORGETTING_SECONDS = 3.0
_FADING_MARGIN_DB = 2.5
_LOSS_EXPONENT = 3  # a lost frame costs its own time, and also holds up all that follows it
_LEAST_CHANCE = 0.3  # where no mode has it, the safest is taken
# A longer frame saves little and keeps others waiting. Where it fades, it also meets more fades.
_FRAME_SECONDS, _FADING_FRAME_SECONDS = 0.012, 0.004


class Attempt(NamedTuple):
    mode: Mode
    #: What the far end had last reported when it was sent.
    snr_db: float


class RateAdaptation:
    """Picks the mode with the most expected goodput at the SNR that the far end reports.

    As in outer-loop link adaptation, acknowledgements correct that SNR by a margin. Here the margin
    is not stepped up and down: it is a Bayesian estimate on a grid of margins and loss floors, with
    exponential forgetting. So it backs away where echoes make the SNR flatter, and not from losses
    that every mode would have.

    It assumes independent losses, on a logistic curve around each mode's needed SNR whatever the
    frame's length. A burst of collisions therefore passes for a margin until it is forgotten. It
    cannot follow fades that are shorter than a round trip, nor learn a margin of over 14 dB.
    """

    def __init__(self) -> None:
        self._modes = ladder()
        self._needed_db = np.array([mode.needed_snr_db for mode in self._modes])
        self._bits = np.array([mode.bits for mode in self._modes])
        self._log_likelihood, self._updated = np.zeros_like(_LOG_PRIOR), 0.0
        self._posterior = self._normalised_posterior()
        self.snr_db: float | None = None
        self._latest: tuple[float, Array] | None = None  # an SNR, and the chances at it

    @property
    def safest(self) -> Mode:
        return self._modes[0]

    @property
    def best(self) -> Mode:
        """For a long frame."""
        return self._modes[np.argmax(self._chances() * self._bits)]

    @property
    def frame_seconds(self) -> float:
        fading = np.vdot(self._posterior, _MARGINS_DB) > _FADING_MARGIN_DB
        return _FADING_FRAME_SECONDS if fading else _FRAME_SECONDS

    def attempt(self, link: Link, size: int, failures: int) -> Attempt:
        """For a frame of so many bytes. One that keeps failing steps down."""
        step = int(np.argmax(self._chances() / _lengths(layout_of(link), size)))
        return Attempt(self._modes[max(step - 2 * max(failures - 1, 0), 0)], self.snr_db or 0)

    def note_outcome(self, attempt: Attempt, arrived: bool, now: float) -> None:
        # If the SNR has fallen meanwhile, that explains a loss, and the channel's kind does not.
        snr_db = (min, max)[arrived](attempt.snr_db, self.snr_db or 0)
        chance = _chance(snr_db - attempt.mode.needed_snr_db)
        self._log_likelihood *= math.exp(min(self._updated - now, 0) / _FORGETTING_SECONDS)
        self._log_likelihood += np.log(chance + 0.01 if arrived else 1 - chance)
        self._updated, self._posterior, self._latest = now, self._normalised_posterior(), None

    def _normalised_posterior(self) -> Array:
        score = _LOG_PRIOR + self._log_likelihood
        weights = np.exp(score - score.max())
        return np.asarray(weights / weights.sum())

    def _chances(self) -> Array:
        """Of each mode, with each loss counted at its full cost."""
        snr_db = -100 if self.snr_db is None else self.snr_db
        if self._latest is None or self._latest[0] != snr_db:
            chances = self._posterior[:, 0] @ _chance(snr_db - self._needed_db)
            chances[1:] *= chances[1:] > _LEAST_CHANCE
            self._latest = snr_db, chances**_LOSS_EXPONENT
        return self._latest[1]


def _chance(excess_db: Array | float) -> Array:
    """That a frame arrives, in each kind of channel."""
    steepness = np.tanh((excess_db - _MARGINS_DB) / (2 * _WIDTHS_DB))
    return np.asarray((1 - _LOSS_FLOORS) * (1 + steepness) / 2)


@lru_cache(maxsize=1024)
def _lengths(layout: Layout, size: int) -> Array:
    return np.array([layout.samples_for(size, mode) for mode in ladder()])
