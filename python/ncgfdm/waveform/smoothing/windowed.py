# SPDX-License-Identifier: GPL-3.0-or-later
"""The windowing baseline."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._common.checks import integer, settle
from ..parameters import Waveform
from .design import Design, Smoothing, length_in_prefix

# The paper's window has a roll-off of 0.015: 107 of its 280 prefix samples.
_DEFAULT_SHARE = 107 / 280


@dataclass(frozen=True)
class Windowed(Smoothing):
    """The previous block runs on into the prefix, and a raised cosine fades from it to the new.

    Args:
        length: the overlap in samples, at most the prefix. It defaults to 107/280 of the prefix.
    """

    name: ClassVar[str] = "windowed"
    length: int | None = None

    def __post_init__(self) -> None:
        settle(self, length=None if self.length is None else integer("length", self.length, 1))

    def _design(self, wf: Waveform) -> Design:
        length = length_in_prefix(self.length or max(round(_DEFAULT_SHARE * wf.cp_length), 1), wf)
        return Design(taper=0.5 + 0.5 * np.cos(np.pi * (np.arange(length) + 0.5) / length))
