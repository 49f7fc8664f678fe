# SPDX-License-Identifier: GPL-3.0-or-later
"""TD-NC-GFDM."""

from dataclasses import dataclass
from typing import ClassVar

from ..._common.checks import integer, settle
from ..parameters import Waveform
from .derivatives import MAX_ORDER, Derivatives
from .design import Design, Smoothing, design_of
from .low_interference import LowInterference

# A tail this many symbol periods long is as clean as the paper's low-interference signal.
_TAIL_SYMBOLS = 70


@dataclass(frozen=True)
class NContinuous(Smoothing):
    """TD-NC-GFDM (Eq. 9–25): a smooth signal across the whole block, x̄ = x + Q·b.

    It disturbs the symbols, at an SIR of K·M / (2(V + 1)), so the receiver iterates to remove it.

    Args:
        order: V, the highest derivative that is continuous, from 0 to 12.
    """

    name: ClassVar[str] = "nc"
    order: int = 6

    def __post_init__(self) -> None:
        settle(self, order=integer("order", self.order, 0, MAX_ORDER))

    def _design(self, wf: Waveform) -> Design:
        derivatives = Derivatives(wf, self.order)
        tail = min(max(wf.cp_length, round(_TAIL_SYMBOLS * wf.oversampling)), wf.block_length - 1)
        return Design(
            probes=derivatives.probes,
            spectra=derivatives.basis,
            ending=design_of(LowInterference(self.order, tail) if tail else None, wf),
        )
