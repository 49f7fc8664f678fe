# SPDX-License-Identifier: GPL-3.0-or-later
"""What a frame needs of a code."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Samples
from ..bindings import kernels

Bits = NDArray[np.uint8]
Cells = NDArray[np.int32]
Weights = NDArray[np.float32]
NO_PRIORS: Weights = np.empty(0, np.float32)


class Coder(Protocol):
    """For one size of message in one set of cells. A message ends in its CRC-32."""

    def encode(self, message: bytes, scrambler: Bits, amplitude: float, symbols: Samples) -> None:
        """Adds the message to its cells."""

    def decode(
        self, symbols: Samples, weights: Weights, scrambler: Bits, priors: Weights = NO_PRIORS
    ) -> bytes:
        """The message, unchecked. It is empty if the decoder knows that it is far from it.

        `priors` may give room for each bit of each cell. After a failure it holds the
        log-likelihood ratio that the code adds to that bit."""


class Code(Protocol):
    rates: tuple[str, ...]

    def code_bits(self, message_bytes: int, rate: str) -> int:
        """How many must be sent at the least."""

    def coder(
        self,
        message_bytes: int,
        rate: str,
        constellation: kernels.Constellation,
        cells: Cells,
        frame_cells: int,
    ) -> Coder:
        """`cells` lists the symbols to use out of `frame_cells`, in the order they are filled."""
