# SPDX-License-Identifier: GPL-3.0-or-later
"""A smoothing as data: the few small matrices that the modulator kernel applies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from ..._common.arrays import Array, complex64, float32
from ...bindings import kernels
from ..parameters import Waveform


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Design:
    """The jump at a boundary is the previous block's spectrum minus the new block's, phased to
    the start of its prefix. `probes` turn it into the coefficients of the basis signals."""

    #: rank × cells, real.
    probes: Array = field(default_factory=_nothing)
    #: rank × cells, real: basis signals that fill the block, which a receiver must remove.
    spectra: Array = field(default_factory=_nothing)
    #: rank × length, complex: basis signals at the front of the block.
    signals: Array = field(default_factory=_nothing)
    #: The share of the previous block, continued, in each sample at the front.
    taper: Array = field(default_factory=_nothing)
    #: Ends a stream, where this design itself would need a whole block for that.
    ending: "Design | None" = None

    @cached_property
    def kernel(self) -> kernels.Smoothing:
        return kernels.Smoothing(
            len(self.probes),
            float32(self.probes),
            float32(self.spectra),
            complex64(self.signals),
            float32(self.taper),
        )

    @property
    def tail(self) -> kernels.Smoothing:
        return (self.ending or self).kernel


class Smoothing(ABC):
    """A way to join blocks. Subclasses are frozen dataclasses of the user's settings."""

    #: The word for it on the command line and in recordings.
    name: ClassVar[str]

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return f"{self.name} {self.order}" if hasattr(self, "order") else self.name

    @abstractmethod
    def _design(self, wf: Waveform) -> Design:
        """Raises ValueError, with a way out, if the settings do not suit the waveform."""


def design_of(smoothing: Smoothing | None, wf: Waveform) -> Design:
    if not (smoothing is None or isinstance(smoothing, Smoothing)):
        raise TypeError(
            "smoothing must be None or an NContinuous(), LowInterference(), Windowed() or "
            f"LeastSquares(), not {smoothing!r}"
        )
    return _cached_design(smoothing, wf)


@lru_cache(maxsize=64)
def _cached_design(smoothing: Smoothing | None, wf: Waveform) -> Design:
    return Design() if smoothing is None else smoothing._design(wf)


def length_in_prefix(length: int | None, wf: Waveform) -> int:
    """A smoothing's length, which must fit in the prefix and defaults to all of it."""
    if wf.cp_length == 0:
        raise ValueError(
            "this smoothing lives in the prefix, and cp_length is 0: give the waveform a prefix, "
            "or use NContinuous or no smoothing"
        )
    if length is not None and length > wf.cp_length:
        raise ValueError(
            f"length={length} does not fit in the prefix: use {wf.cp_length} or less, "
            "or raise cp_length"
        )
    return wf.cp_length if length is None else length
