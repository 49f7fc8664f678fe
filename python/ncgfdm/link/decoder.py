# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst to its header and payload."""

import contextlib
from functools import lru_cache, partial

import numpy as np

from .._common.arrays import Array, Samples, complex64
from ..bindings import kernels
from ..coding.code import NO_PRIORS, Weights
from ..waveform.constellations import BITS_PER_SYMBOL, SLICERS
from ..waveform.grid import grid_of
from .acquisition import Acquirer
from .burst import Burst, Segments, branches_for_kernel
from .header import UnsupportedHeaderError, unpack_header, without_crc
from .parts import layout_of
from .plan import Plan, plan_for
from .settings import Link

#: Equalised symbols and their weights.
Soft = tuple[Samples, Weights]
#: A payload, and the pilots' error power.
Decoded = tuple[bytes, float]

_RECOVERY_ITERATIONS = 6
# Of a burst's SNR over what its mode needs. Above it, following the channel is seldom needed.
_STRONG = 3
_ROUNDS = 5
# A frame's prospect is the information in its symbols over what its mode needs, if the SNR were
# this much higher than it seems. Under 1 it cannot decode.
_DOUBT = {"ldpc": 1.4, "convolutional": 2.5}
# Under the first prospect no refinement will help. One that gains less than the second is the last.
_HOPELESS, _GAINING = 0.6, 1.01


class FrameDecoder:
    """A frame takes the cheapest way that decodes it: the preamble's channel as it is, a tracker
    that follows it from block to block, or an estimate over the whole frame and all antennas.
    The segments that it is given are cleaned already."""

    def __init__(self, link: Link, whole: kernels.FrameEqualiser, acquirer: Acquirer) -> None:
        self._layout = layout = layout_of(link)
        wf = link.waveform
        active = np.tile(layout.active, wf.subsymbols).astype(np.uint8)
        self._tracker = kernels.Equaliser(grid_of(wf).kernel, active, layout.pilot_cells)
        self._whole, self._acquirer = whole, acquirer
        self._plan_of = lru_cache(maxsize=16)(partial(plan_for, layout))
        self._pilots = layout.pilots(layout.header_blocks)
        self._header_room: Soft = self._pilots.copy(), np.empty(self._pilots.size, np.float32)
        self._latest = self._header_room
        # The lock whose symbols lie there, and their pilots' error.
        self._header_pass: tuple[kernels.Lock | None, float] = None, 0.0
        self._room: Soft = np.empty(0, np.complex64), np.empty(0, np.float32)

    def header(self, segments: Segments, burst: Burst) -> Plan | None:
        """None if it is damaged."""
        self._latest = room = self._header_room
        if burst.lead is not None:
            error = self._tracker.equalise(
                *segments[burst.lead], burst.lock, self._pilots, 0, None, None, 0, *room
            )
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
        cells = plan.known.size
        if self._room[1].size < cells:
            self._room = np.empty(cells, np.complex64), np.empty(cells, np.float32)
        room = self._room[0][:cells], self._room[1][:cells]
        if decoded := self._at_once(segments, burst, plan, room):
            return decoded
        self._latest = room
        first, second = self._tracked, self._over_the_frame
        if len(segments) > 1:
            first, second = second, first
        return first(segments, burst, plan, room) or second(segments, burst, plan, room)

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
            segment = segments[burst.lead]
            self._tracker.equalise(*segment, burst.lock, known, 0, None, None, 0, *room)
        is_known = (known != 0).reshape(plan.blocks, -1)
        errors = (np.abs(room[0] - known) ** 2).reshape(is_known.shape)
        return np.asarray(np.sum(errors, axis=1, where=is_known) / is_known.sum(axis=1))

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
            segment = segments[burst.lead]
            error = self._tracker.equalise(*segment, lock, plan.known, 0, None, None, 0, *room)
        if error * plan.snr < 1 and (
            payload := without_crc(plan.coder.decode(*room, plan.scrambler, NO_PRIORS))
        ):
            self._latest = room
            return payload, error
        return None

    def _tracked(self, segments: Segments, burst: Burst, plan: Plan, room: Soft) -> Decoded | None:
        """At the leading antenna. The noise is taken to be even, unless a filter has been at work
        or that has failed."""
        if burst.lead is None:
            return None
        error = self._tracker.equalise(
            *segments[burst.lead],
            burst.lock,
            plan.known,
            self._layout.header_end,
            SLICERS[plan.header.modulation],
            plan.basis,
            _RECOVERY_ITERATIONS,
            *room,
        )
        if burst.is_cleaned:
            self._weigh_by_noise(plan, room)
        payload = None
        if self._prospect(plan, room) >= 1:
            payload = without_crc(plan.coder.decode(*room, plan.scrambler, NO_PRIORS))
        if (
            payload is None
            and not burst.is_cleaned
            and self._weigh_by_noise(plan, room)
            and self._prospect(plan, room) >= 1
        ):
            payload = without_crc(plan.coder.decode(*room, plan.scrambler, NO_PRIORS))
        return None if payload is None else (payload, error)

    def _over_the_frame(
        self, segments: Segments, burst: Burst, plan: Plan, room: Soft
    ) -> Decoded | None:
        """First from the pilots. Then the symbols' soft decisions, with what a failed decoding has
        learnt of each bit, improve the estimates for as long as that brings the frame nearer."""
        modulation = plan.header.modulation
        frame = (
            self._heard(segments, burst, plan.known),
            plan.known,
            SLICERS[modulation],
            plan.basis,
        )
        error = self._whole.equalise(*frame, *room, self._acquirer.sound(segments, burst))
        places = plan.known.size * max(BITS_PER_SYMBOL[modulation], 2)
        before, beliefs = 0.0, np.zeros(places, np.float32)
        for done in range(1, _ROUNDS + 1):
            prospect, priors, message = self._prospect(plan, room), NO_PRIORS, b""
            if prospect >= 1:
                message = plan.coder.decode(*room, plan.scrambler, priors := beliefs)
                if (payload := without_crc(message)) is not None:
                    return payload, error
            is_gaining = prospect > _GAINING * before or (bool(message) and done < 3)
            if done == _ROUNDS or prospect < _HOPELESS or not is_gaining:
                break
            error, before = self._whole.refine(*frame, *room, priors), prospect
        return None

    def _weigh_by_noise(self, plan: Plan, room: Soft) -> bool:
        width, slicer = self._layout.waveform.subcarriers, SLICERS[plan.header.modulation]
        return kernels.weigh_by_noise(room[0], plan.known, width, slicer, room[1])

    def _prospect(self, plan: Plan, room: Soft) -> float:
        layout, header = self._layout, plan.header
        information = kernels.symbol_information(
            *room,
            plan.known,
            layout.pilot_cells,
            layout.waveform.symbols_per_block,
            2 ** BITS_PER_SYMBOL[header.modulation],
            _DOUBT[header.code],
        )
        return information / plan.information
