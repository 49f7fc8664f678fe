# SPDX-License-Identifier: GPL-3.0-or-later
"""The k = 7 convolutional code, punctured, and no code at all."""

from .._common.arrays import Samples
from ..bindings import kernels
from .code import NO_PRIORS, Bits, Cells, Weights
from .crc import without_crc

#: Which of the code's output bits are sent.
PUNCTURING = {"1/2": b"\1\1", "2/3": b"\1\1\1\0", "3/4": b"\1\1\1\0\0\1", "none": b""}
_TAIL_BITS = 6
# Viterbi's decisions are hard, but mostly right in a frame that fails. This is their ratio.
_TRUST = 5


class _Coder:
    def __init__(self, kernel: kernels.Codec, size: int, is_coded: bool) -> None:
        self._kernel, self._size, self._is_coded = kernel, size, is_coded

    def encode(self, message: bytes, scrambler: Bits, amplitude: float, symbols: Samples) -> None:
        self._kernel.encode(message, scrambler, amplitude, symbols)

    def decode(
        self, symbols: Samples, weights: Weights, scrambler: Bits, priors: Weights = NO_PRIORS
    ) -> bytes:
        message = bytearray(self._size)
        self._kernel.decode(symbols, weights, scrambler, message)
        decoded = bytes(message)
        if priors.size and self._is_coded and without_crc(decoded) is None:
            self._kernel.as_ratios(message, scrambler, _TRUST, priors)
        return decoded


class Convolutional:
    rates = tuple(PUNCTURING)

    def code_bits(self, message_bytes: int, rate: str) -> int:
        if not (pattern := PUNCTURING[rate]):
            return 8 * message_bytes
        whole, part = divmod(2 * (8 * message_bytes + _TAIL_BITS), len(pattern))
        return whole * sum(pattern) + sum(pattern[:part])

    def coder(
        self,
        message_bytes: int,
        rate: str,
        constellation: kernels.Constellation,
        cells: Cells,
        frame_cells: int,
    ) -> _Coder:
        kernel = kernels.Codec(message_bytes, PUNCTURING[rate], constellation, cells, frame_cells)
        return _Coder(kernel, message_bytes, rate != "none")
