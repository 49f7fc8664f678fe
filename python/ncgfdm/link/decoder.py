# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst to its header and payload."""

import contextlib
import math
from functools import lru_cache, partial

import numpy as np

from .._common.arrays import Array, Samples, complex64
from ..bindings import kernels
from ..coding.crc import without_crc
from ..waveform.constellations import SLICERS
from .acquisition import NEARLY, Acquirer
from .attempts import Attempts, Decoded, Soft
from .burst import Burst, Segment, Segments, branches_for_kernel
from .header import UnsupportedHeaderError, unpack_header
from .parts import layout_of
from .plan import Plan, plan_for
from .settings import Link
from .tracker import Tracker, mean_of_known

# Of a burst's SNR over what its mode needs. Above the first, following the channel is seldom
# needed. Above the second, a frame that fails may have met more than noise and fading.
_STRONG, _AMPLE = 3, 1.6
# A tracker that has lost the channel gives up under this many times the SNR that can be decoded.
_LOST = 1.5
_ROUNDS = 5
# A second antenna that raises the SNR by less may have done more harm than good.
_LITTLE_GAIN = 1.25
# What refining may gain: always, for each unit of the fitted share, and with a second antenna,
# whose null the pilots place only roughly. A round that gains less than the first is the last.
_GAIN_DB, _GAIN_DB_BY_SHARE, _NULLING_GAIN_DB = 0.1, 20, 3


class FrameDecoder:
    """A frame takes the cheapest way that decodes it: the preamble's channel as it is, a tracker
    that follows it from block to block, or an estimate over the whole frame and all antennas.
    The segments that it is given are cleaned already."""

    def __init__(self, link: Link, whole: kernels.FrameEqualiser, acquirer: Acquirer) -> None:
        self._layout = layout = layout_of(link)
        self._tracker = Tracker(layout)
        self._whole, self._acquirer = whole, acquirer
        self._plan_of = lru_cache(maxsize=16)(partial(plan_for, layout))
        self._pilots = layout.pilots(layout.header_blocks)
        self._header_room: Soft = self._pilots.copy(), np.empty(self._pilots.size, np.float32)
        self._latest = self._header_room
        # The lock whose symbols lie there, and their pilots' error.
        self._header_pass: tuple[kernels.Lock | None, float] = None, 0.0
        self._room: Soft = np.empty(0, np.complex64), np.empty(0, np.float32)
        #: Of the latest payload, if it was estimated over the whole frame.
        self.sounding: kernels.Sounding | None = None

    def header(self, segments: Segments, burst: Burst) -> Plan | None:
        """None if it is damaged."""
        self._latest = room = self._header_room
        if burst.lead is not None:
            error = self._tracker.hold(segments[burst.lead], burst.lock, self._pilots, room)
            self._header_pass = burst.lock, error
            if plan := self._plan_of(self._layout.read_header(*room)):
                return plan
            if len(segments) == 1 and (plan := self._listed_header()):
                return plan
        self._header_pass = None, 0.0
        self._from_pilots(segments, burst, self._pilots, room)
        return self._plan_of(self._layout.read_header(*room)) or self._listed_header()

    def payload(self, segments: Segments, burst: Burst, plan: Plan) -> Decoded | None:
        """None if it is damaged."""
        cells, self.sounding = plan.known.size, None
        if self._room[1].size < cells:
            self._room = np.empty(cells, np.complex64), np.empty(cells, np.float32)
        room = self._room[0][:cells], self._room[1][:cells]
        if decoded := self._at_once(segments, burst, plan, room):
            return decoded
        self._latest, attempts = room, Attempts(self._layout, plan, room)
        if len(segments) == 1 and (decoded := self._tracked(segments[0], burst, plan, attempts)):
            return decoded
        decoded = self._over_the_frame(segments, burst, plan, attempts)
        if decoded or burst.lead is None:
            return decoded
        if burst.sounding:
            return self._at_each_alone(segments, burst, plan)
        lock = burst.lock
        if lock.gain < _AMPLE * lock.noise_variance * plan.snr:
            return None
        return self._tracker.persist(segments[0], lock, plan, room, burst.is_cleaned)

    def latest_symbols(self, plan: Plan | None) -> Samples:
        """The data cells of the frame that was read last, as they were equalised."""
        known = plan.known if plan else self._pilots
        symbols, weights = (array[: known.size] for array in self._latest)
        return complex64(symbols[(known[: symbols.size] == 0) & (weights > 0)])

    def block_errors(self, segments: Segments, burst: Burst, plan: Plan) -> Array:
        """The known symbols' mean error power in each block. At one antenna that is under the
        preamble's channel, so it also shows how far the channel has moved."""
        known = plan.known
        room = np.empty(known.size, np.complex64), np.empty(known.size, np.float32)
        if burst.lead is None:
            self._from_pilots(segments, burst, known, room)
        else:
            self._tracker.hold(segments[burst.lead], burst.lock, known, room)
        return mean_of_known(np.abs(room[0] - known) ** 2, plan)

    def _listed_header(self) -> Plan | None:
        for data in self._layout.list_headers(*self._header_room):
            with contextlib.suppress(UnsupportedHeaderError):  # more likely chance than news
                if unpack_header(data):
                    return self._plan_of(data)
        return None

    def _heard(
        self, segments: Segments, burst: Burst, known: Samples
    ) -> list[tuple[Samples, int, kernels.Lock | None]]:
        span = self._acquirer.span_of(known.size // self._layout.waveform.symbols_per_block)
        return branches_for_kernel(segments, burst, burst.lock.window + span)

    def _from_pilots(self, segments: Segments, burst: Burst, known: Samples, room: Soft) -> None:
        sounding = self._acquirer.sound(segments, burst)
        self._whole.equalise(
            self._heard(segments, burst, known), known, None, None, *room, sounding
        )

    def _at_once(self, segments: Segments, burst: Burst, plan: Plan, room: Soft) -> Decoded | None:
        """A strong, undisturbed frame, at the leading antenna."""
        lock = burst.lock
        is_strong = lock.gain > _STRONG * lock.noise_variance * plan.snr
        if not is_strong or plan.basis or burst.lead is None or burst.is_cleaned:
            return None
        earlier, error = self._header_pass
        if earlier is lock and plan.known.size == self._pilots.size:
            room = self._header_room
        else:
            error = self._tracker.hold(segments[burst.lead], lock, plan.known, room, plan.snr)
        if error * plan.snr < 1 and (
            payload := without_crc(plan.coder.decode(*room, plan.scrambler))
        ):
            self._latest = room
            return payload, error
        return None

    def _at_each_alone(self, segments: Segments, burst: Burst, plan: Plan) -> Decoded | None:
        """One antenna may have spoilt the other, by a fault that began after the preamble."""
        is_little = burst.combining_gain < _LITTLE_GAIN
        stop = burst.lock.window + self._acquirer.span_of(plan.blocks)  # no more need have arrived
        for antenna, branch in enumerate(burst.branches):
            if not branch:
                continue
            if branch.snr > NEARLY * plan.snr or (is_little and antenna == burst.lead):
                alone = Burst(branch.lock, (branch,), 0, burst.candidate)
                heard = segments[antenna].until(stop)
                if decoded := self.payload([heard], alone, plan):
                    return decoded
        return None

    def _tracked(
        self, segment: Segment, burst: Burst, plan: Plan, attempts: Attempts
    ) -> Decoded | None:
        """The noise is taken to be even, unless a filter has been at work."""
        is_cleaned = burst.is_cleaned
        least_snr = 0 if is_cleaned else _LOST * plan.decodable_snr
        error = self._tracker.follow(segment, burst.lock, plan, self._latest, least_snr)
        if error == math.inf:
            return None
        if is_cleaned:
            attempts.weigh_by_noise()
        payload = attempts.decode_if_promising(attempts.prospect_db(), is_cleaned)
        return None if payload is None else (payload, error)

    def _over_the_frame(
        self, segments: Segments, burst: Burst, plan: Plan, attempts: Attempts
    ) -> Decoded | None:
        """First from the pilots. Then the symbols' soft decisions, with what a failed decoding has
        learnt of each bit, improve the estimates for as long as that brings the frame nearer."""
        heard = self._heard(segments, burst, plan.known)
        frame = heard, plan.known, SLICERS[plan.header.modulation], plan.basis, *self._latest
        self.sounding = self._acquirer.sound(segments, burst)
        error = self._whole.equalise(*frame, self.sounding)
        reach_db = _GAIN_DB + _GAIN_DB_BY_SHARE * self._whole.fitted_share
        reach_db += _NULLING_GAIN_DB * (len(segments) - 1)
        before_db, is_uneven = -math.inf, True
        if attempts.priors.size:  # the tracker's symbols came near, and these are little better yet
            before_db = attempts.prospect_db()
            error = self._whole.refine(*frame, attempts.priors)
        for done in range(1, _ROUNDS + 1):
            prospect_db = attempts.prospect_db()
            is_gaining = prospect_db > max(before_db + _GAIN_DB, -reach_db)
            is_last = done == _ROUNDS or not (is_gaining or (attempts.was_close and done < 3))
            payload = attempts.decode_if_promising(prospect_db, is_last)
            # A click spoils less than the noise's map resolves.
            if payload is None and is_uneven and (is_uneven := attempts.weigh_by_noise(False)):
                payload = attempts.decode_if_promising(attempts.prospect_db(), is_last)
            if payload is not None:
                return payload, error
            if is_last:
                break
            error, before_db = self._whole.refine(*frame, attempts.priors), prospect_db
        return None
