# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst to its header and payload."""

import contextlib
import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, Samples, complex64
from ..bindings import kernels
from ..coding.code import Bits, Coder, Weights
from ..waveform.constellations import SLICERS
from ..waveform.grid import grid_of
from ..waveform.parameters import Waveform
from ..waveform.recovery import as_rows, orthonormal, smooth_symbols
from ..waveform.smoothing import NContinuous
from ..waveform.smoothing.derivatives import MAX_ORDER
from .header import Header, UnsupportedHeaderError, unpack_header, without_crc
from .layout import Layout
from .modes import Mode
from .parts import layout_of
from .settings import Link

_RECOVERY_ITERATIONS = 6
_MOST_SYMBOLS_FOR_ALL_ORDERS = 1 << 13
_TRIES = 4
_GAINING = 0.93  # a retry that lowers the pilots' error by less is the last
# Of a burst's SNR over what its mode needs. Above the first, following the channel is seldom
# needed. Under the second, no retry will help.
_STRONG, _HOPELESS = 3, 0.7
# An error this many times the expected makes soft bits too sure of themselves. The noise that a
# retry then assumes still leaves the frame's mode the second, as a margin.
_TOO_SURE, _LEAST_MARGIN = 2, 2
# Such an error is uneven, so a retry assumes this many times its mean. Of 1, 2, 4 and 10, that lost
# the fewest packets behind a carrier's notch.
_UNEVENNESS = 4


@lru_cache(maxsize=8 * (MAX_ORDER + 1))
def _smooth_basis(wf: Waveform, order: int) -> kernels.ComplexRows:
    try:
        return as_rows(orthonormal(smooth_symbols(wf, NContinuous(order), "zf", 0)))
    except ValueError as error:
        raise UnsupportedHeaderError(
            f"a frame asks for a recovery that cannot be: {error}"
        ) from error


def design_recoveries(link: Link) -> None:
    """Beforehand, so that no frame waits for one. Any header may name any order, but for a huge
    block they would take too long, and only the link's own is designed."""
    wf, own = link.waveform, link.smoothing
    orders = range(MAX_ORDER + 1) if wf.symbols_per_block <= _MOST_SYMBOLS_FOR_ALL_ORDERS else ()
    for order in orders or ([own.order] if isinstance(own, NContinuous) else []):
        with contextlib.suppress(UnsupportedHeaderError):
            _smooth_basis(wf, order)


class Plan(NamedTuple):
    """What a header says of its frame. Frames with the same header share one."""

    header: Header
    blocks: int
    #: The burst's length, if it has the usual tail.
    samples: int
    #: The pilots and the header in their cells, and zeros elsewhere.
    known: Samples
    coder: Coder
    scrambler: Bits
    #: The smooth signal of TD-NC-GFDM, if there is one to remove.
    basis: kernels.ComplexRows | None
    #: What the mode needs, as a ratio.
    snr: float
    #: Shannon's limit for its bits in its cells. A short packet has many cells to spare.
    least_snr: float


def _plan_for(layout: Layout, data: bytes) -> Plan | None:
    """None if the header is damaged."""
    if (header := unpack_header(data)) is None:
        return None
    blocks, recover = layout.blocks_for(header), header.smoothing == NContinuous.name
    return Plan(
        header,
        blocks,
        layout.frame_length(blocks) + layout.shortest_tail,
        layout.write_header(header),
        *layout.coding(header),
        _smooth_basis(layout.waveform, header.order) if recover else None,
        10 ** (Mode(header.modulation, header.code, header.code_rate).needed_snr_db / 10),
        2 ** (8 * header.length / (blocks * layout.data_symbols)) - 1,
    )


def _mean_of_known(values: Array, plan: Plan) -> Array:
    """In each block."""
    is_known = (plan.known != 0).reshape(plan.blocks, -1)
    sums = np.sum(values.reshape(is_known.shape), axis=1, where=is_known)
    return np.asarray(sums / is_known.sum(axis=1))


class FrameDecoder:
    """`origin` is always the stream position of samples[0]."""

    def __init__(self, link: Link) -> None:
        self._layout = layout = layout_of(link)
        wf = link.waveform
        active = np.tile(layout.active, wf.subsymbols).astype(np.uint8)
        self._equaliser = kernels.Equaliser(grid_of(wf).kernel, active, layout.pilot_cells)
        self._plan_of = lru_cache(maxsize=16)(partial(_plan_for, layout))
        self._pilots = layout.pilots(layout.header_blocks)
        self._header_room = self._pilots.copy(), np.empty(self._pilots.size, np.float32)
        self._latest = self._header_room
        # The lock whose symbols lie there, and their pilots' error.
        self._header_pass: tuple[kernels.Lock | None, float] = None, 0.0
        self._room = np.empty((2, 0), np.complex64), np.empty(0, np.float32)

    def header(self, samples: Samples, origin: int, lock: kernels.Lock) -> Plan | None:
        """None if it is damaged."""
        room = self._header_room
        error = self._equaliser.equalise(
            samples, origin, lock, self._pilots, 0, None, None, 0, *room
        )
        self._header_pass, self._latest = (lock, error), room
        if plan := self._plan_of(self._layout.read_header(*room)):
            return plan
        for data in self._layout.list_headers(*room):
            with contextlib.suppress(UnsupportedHeaderError):  # more likely chance than news
                if unpack_header(data):
                    return self._plan_of(data)
        return None

    def payload(
        self, samples: Samples, origin: int, lock: kernels.Lock, plan: Plan, suspect: bool
    ) -> tuple[bytes, float] | None:
        """(the payload, the pilots' error power), or None if it is damaged.

        A strong frame is first tried with the preamble's channel as it is. The noise is taken to
        be even, unless the samples are `suspect` or that has failed. A strong frame that fails
        even so is tried once more, with the noise that its known symbols show.
        """
        cells = plan.known.size
        if self._room[1].size < cells:
            self._room = (
                np.empty((2, -(-cells // 8) * 8), np.complex64),
                np.empty(cells, np.float32),
            )
        symbols, guess, weights = (
            self._room[0][0, :cells],
            self._room[0][1, :cells],
            self._room[1][:cells],
        )
        margin = lock.gain / (lock.noise_variance * plan.snr)
        if margin > _STRONG and not plan.basis and not suspect:
            earlier, error = self._header_pass
            room = self._header_room
            if earlier is not lock or cells != self._pilots.size:
                room = symbols, weights
                error = self._equaliser.equalise(
                    samples, origin, lock, plan.known, 0, None, None, 0, *room
                )
            if error * plan.snr < 1 and (
                payload := without_crc(plan.coder.decode(*room, plan.scrambler, guess))
            ):
                self._latest = room
                return payload, error
        self._latest = symbols, weights
        tries = _TRIES if margin > _HOPELESS else 1
        arrays = symbols, weights, guess
        decoded = self._with_tracking(samples, origin, lock, plan, suspect, tries, arrays)
        if decoded or margin < _TOO_SURE * _LEAST_MARGIN:
            return decoded
        excess = self._excess_error(samples, origin, lock, plan, symbols, weights)
        if not excess > _TOO_SURE:
            return None
        lock = lock.with_more_noise(min(_UNEVENNESS * excess, margin / _LEAST_MARGIN))
        return self._with_tracking(samples, origin, lock, plan, suspect, tries, arrays)

    def latest_symbols(self, plan: Plan | None) -> Samples:
        """The data cells of the frame that was read last, as they were equalised."""
        known = plan.known if plan else self._pilots
        symbols, weights = (array[: known.size] for array in self._latest)
        return complex64(symbols[(known[: symbols.size] == 0) & (weights > 0)])

    def block_errors(self, samples: Samples, origin: int, lock: kernels.Lock, plan: Plan) -> Array:
        """The known symbols' mean error power in each block."""
        symbols = np.empty(plan.known.size, np.complex64)
        weights = np.empty(plan.known.size, np.float32)
        self._equaliser.equalise(
            samples, origin, lock, plan.known, 0, None, None, 0, symbols, weights
        )
        return _mean_of_known(np.abs(symbols - plan.known) ** 2, plan)

    def _excess_error(
        self,
        samples: Samples,
        origin: int,
        lock: kernels.Lock,
        plan: Plan,
        symbols: Samples,
        weights: Weights,
    ) -> float:
        """The known symbols' error over what the preamble's noise explains. A periodic preamble
        hides the late echoes, and a filter's ringing, that reach from one block into the next.

        Those are in every block, so this is the lower quartile over the blocks. A pulse or a gap
        in a few of them does not raise it: assuming more noise everywhere would not cure that.
        """
        self._equaliser.equalise(
            samples,
            origin,
            lock,
            plan.known,
            self._layout.header_end,
            SLICERS[plan.header.modulation],
            plan.basis,
            _RECOVERY_ITERATIONS,
            symbols,
            weights,
        )
        in_blocks = _mean_of_known(weights * np.abs(symbols - plan.known) ** 2, plan)
        return float(np.sort(in_blocks)[(plan.blocks + 1) // 4])

    def _with_tracking(
        self,
        samples: Samples,
        origin: int,
        lock: kernels.Lock,
        plan: Plan,
        suspect: bool,
        tries: int,
        room: tuple[Samples, Weights, Samples],
    ) -> tuple[bytes, float] | None:
        """A frame that fails its CRC is mostly right all the same. It tells the equaliser nearly
        every symbol, and with its better estimates a retry often succeeds."""
        (symbols, weights, guess), coder, scrambler = room, plan.coder, plan.scrambler
        slicer, width = SLICERS[plan.header.modulation], self._layout.waveform.subcarriers
        reference, known = plan.known, self._layout.header_end
        previous, last_error = b"", math.inf
        for done in range(1, tries + 1):
            error = self._equaliser.equalise(
                samples,
                origin,
                lock,
                reference,
                known,
                slicer,
                plan.basis,
                _RECOVERY_ITERATIONS,
                symbols,
                weights,
            )
            if suspect:
                kernels.weigh_by_noise(symbols, plan.known, width, slicer, weights)
            payload = without_crc(message := coder.decode(symbols, weights, scrambler, guess))
            if payload is None and not suspect and done == 1:
                suspect = kernels.weigh_by_noise(symbols, plan.known, width, slicer, weights)
                if suspect:
                    payload = without_crc(
                        message := coder.decode(symbols, weights, scrambler, guess)
                    )
            if payload is not None:
                return payload, error
            if (
                done == tries
                or error > _GAINING * last_error
                or not coder.guess(message, previous, scrambler, guess)
            ):
                break
            reference, known, previous, last_error = plan.known + guess, guess.size, message, error
        return None
