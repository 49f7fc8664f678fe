# SPDX-License-Identifier: GPL-3.0-or-later
"""One antenna's frame, equalised block by block with a channel that is followed forwards."""

import math

import numpy as np

from .._common.arrays import Array, Samples
from ..bindings import kernels
from ..waveform.constellations import SLICERS
from ..waveform.grid import grid_of
from .attempts import Attempts, Decoded, Soft
from .burst import Segment
from .layout import Layout
from .plan import Plan

_RECOVERY_ITERATIONS = 6
_TRIES = 4
_GAINING = 0.93  # a retry that lowers the pilots' error by less is the last
# An error this many times the expected makes soft bits too sure of themselves. The noise that a
# retry then assumes still leaves the frame's mode the second, as a margin.
_TOO_SURE, _LEAST_MARGIN = 2, 2
# Such an error is uneven, so a retry assumes this many times its mean. Of 1, 2, 4 and 10, that lost
# the fewest packets behind a carrier's notch.
_UNEVENNESS = 4


def mean_of_known(values: Array, plan: Plan) -> Array:
    """In each block."""
    is_known = (plan.known != 0).reshape(plan.blocks, -1)
    sums = np.sum(values.reshape(is_known.shape), axis=1, where=is_known)
    return np.asarray(sums / is_known.sum(axis=1))


class Tracker:
    """Its passes return the pilots' error power. That is infinite if one has lost the channel, has
    fallen under `least_snr`, and has given up."""

    def __init__(self, layout: Layout) -> None:
        self._layout, wf = layout, layout.waveform
        active = np.tile(layout.active, wf.subsymbols).astype(np.uint8)
        self._kernel = kernels.Equaliser(grid_of(wf).kernel, active, layout.pilot_cells)

    def hold(
        self, segment: Segment, lock: kernels.Lock, known: Samples, room: Soft, least_snr: float = 0
    ) -> float:
        """With the preamble's channel as it is. Only the phase and the clock are followed."""
        return self._kernel.equalise(*segment, lock, known, 0, None, None, 0, least_snr, *room)

    def follow(
        self,
        segment: Segment,
        lock: kernels.Lock,
        plan: Plan,
        room: Soft,
        least_snr: float = 0,
        sent: Samples | None = None,
    ) -> float:
        """By its own decisions, or by a guess at all that was `sent`."""
        known, cells = (plan.known, self._layout.header_end) if sent is None else (sent, sent.size)
        slicer = SLICERS[plan.header.modulation]
        return self._kernel.equalise(
            *segment, lock, known, cells, slicer, plan.basis, _RECOVERY_ITERATIONS, least_snr, *room
        )

    def persist(
        self, segment: Segment, lock: kernels.Lock, plan: Plan, room: Soft, is_cleaned: bool
    ) -> Decoded | None:
        """The last resort for a strong frame, whose fault is neither noise nor fading. The tracker
        passes over a dropout or a jump, and can follow phase noise within a block."""
        error = self.follow(segment, lock, plan, room)
        # A periodic preamble hides the late echoes, and a filter's ringing, that reach from one
        # block into the next. Those are in every block, so the blocks' lower quartile tells them.
        in_blocks = mean_of_known(room[1] * np.abs(room[0] - plan.known) ** 2, plan)
        excess = float(np.sort(in_blocks)[(plan.blocks + 1) // 4])
        decoded = self._retry(segment, lock, plan, room, error, is_cleaned)
        spare = lock.gain / (lock.noise_variance * plan.snr * _LEAST_MARGIN)
        if decoded or not min(excess, spare) > _TOO_SURE:
            return decoded
        lock = lock.with_more_noise(min(_UNEVENNESS * excess, spare))
        error = self.follow(segment, lock, plan, room)
        return self._retry(segment, lock, plan, room, error, is_cleaned)

    def _retry(
        self,
        segment: Segment,
        lock: kernels.Lock,
        plan: Plan,
        room: Soft,
        error: float,
        is_uneven: bool,
    ) -> Decoded | None:
        """A frame that fails its CRC is mostly right, and tells the tracker nearly every symbol."""
        attempts, last_error, sent = Attempts(self._layout, plan, room), math.inf, plan.known.copy()
        for done in range(1, _TRIES + 1):
            if is_uneven:
                attempts.weigh_by_noise()
            payload = attempts.decode()
            if payload is None and done == 1 and not is_uneven and attempts.weigh_by_noise():
                payload, is_uneven = attempts.decode(), True
            if payload is not None:
                return payload, error
            if done == _TRIES or error > _GAINING * last_error or not attempts.was_close:
                break
            attempts.guess(sent)
            error, last_error = self.follow(segment, lock, plan, room, sent=sent), error
        return None
