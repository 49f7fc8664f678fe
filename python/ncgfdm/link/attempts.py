# SPDX-License-Identifier: GPL-3.0-or-later
"""When a payload is worth decoding, since a decoder's failure costs more than all the rest."""

import math

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels
from ..coding.code import NO_PRIORS, Weights
from ..coding.crc import without_crc
from ..waveform.constellations import BITS_PER_SYMBOL, SLICERS
from .layout import Layout
from .plan import Plan

#: Equalised symbols and their weights.
Soft = tuple[Samples, Weights]
#: A payload, and the pilots' error power.
Decoded = tuple[bytes, float]

# A prospect can be too low by this much, so a frame that is so near is decoded once all the same.
_DOUBT_DB = 1.5
_SURE = np.float32(8)  # how much more a guess believes the decoder than its ratios say


class Attempts:
    """The decodings of one payload, from symbols that are equalised better each time."""

    def __init__(self, layout: Layout, plan: Plan, room: Soft) -> None:
        self._layout, self._plan, self._room = layout, plan, room
        self._bits = BITS_PER_SYMBOL[plan.header.modulation]
        #: What the decoder has learnt of each bit.
        self.priors = NO_PRIORS
        #: Whether the last decoding nearly succeeded.
        self.was_close = False

    def prospect_db(self) -> float:
        """How much the symbols seem to have to spare, over the least that can be decoded."""
        layout, plan = self._layout, self._plan
        block = layout.waveform.symbols_per_block
        snr = kernels.effective_snr(
            *self._room, plan.known, layout.pilot_cells, block, 2**self._bits
        )
        return 10 * math.log10(snr / plan.decodable_snr) if snr > 0 else -math.inf

    def decode_if_promising(self, prospect_db: float, in_doubt: bool) -> bytes | None:
        least_db = -_DOUBT_DB if in_doubt and not self.priors.size else 0
        return self.decode() if prospect_db > least_db else None

    def decode(self) -> bytes | None:
        """The payload, if it is whole."""
        plan = self._plan
        if not self.priors.size:
            self.priors = np.zeros(plan.known.size * max(self._bits, 2), np.float32)
        message = plan.coder.decode(*self._room, plan.scrambler, self.priors)
        self.was_close = bool(message)
        return without_crc(message)

    def guess(self, sent: Samples) -> None:
        """After a decoding that failed, fills `sent` with the likeliest symbols."""
        slicer = SLICERS[self._plan.header.modulation]
        kernels.likeliest_symbols(*self._room, self._plan.known, _SURE * self.priors, slicer, sent)

    def weigh_by_noise(self, always: bool = True) -> bool:
        """Lowers the weights of noisy subcarriers and subsymbols, and says whether that matters.
        If not `always`, they are lowered only if it does."""
        plan, (symbols, weights) = self._plan, self._room
        lowered = weights if always else weights.copy()
        width, slicer = self._layout.waveform.subcarriers, SLICERS[plan.header.modulation]
        matters = kernels.weigh_by_noise(symbols, plan.known, width, slicer, lowered)
        if matters and not always:
            weights[:] = lowered
        return matters
