# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR LDPC code: 3GPP TS 38.212, 5.2.2, 5.3.2 and 7.2.2."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, Samples
from ..bindings import kernels
from .code import NO_PRIORS, Bits, Cells, Weights

_RATES = {"1/3": (1, 3), "1/2": (1, 2), "2/3": (2, 3), "3/4": (3, 4), "5/6": (5, 6)}
_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
#: Each lifting size with its set, from the smallest up.
_LIFTINGS = sorted(
    (base << power, index)
    for index, base in enumerate(_SET_BASES)
    for power in range(8)
    if base << power <= 384
)
_LARGEST_BLOCK, _MESSAGE_COLUMNS, _ROWS = {1: 8448, 2: 3840}, {1: 22, 2: 10}, {1: 46, 2: 42}
_BLOCK_CRC_BITS, _MESSAGE_CRC_BITS = 24, 32
_CORE_ROWS, _PUNCTURED_COLUMNS = 4, 2
# With fewer checks failing than this, most symbols are right, and a retry may succeed.
_CLOSE = 0.06


class Segmentation(NamedTuple):
    graph: int
    blocks: int
    #: A block's bits with its CRC, before the filler.
    filled: int
    lifting: int
    lifting_set: int


def segmentation(bits: int, rate: str) -> Segmentation:
    """Of a message of so many bits, its CRC included."""
    numerator, denominator = _RATES[rate]
    payload_bits = bits - _MESSAGE_CRC_BITS
    small = payload_bits <= 292 or (bits <= _LARGEST_BLOCK[2] and numerator / denominator <= 0.67)
    graph = 2 if small else 1
    largest = _LARGEST_BLOCK[graph]
    blocks = 1 if bits <= largest else -(-bits // (largest - _BLOCK_CRC_BITS))
    filled = -(-bits // blocks) + _BLOCK_CRC_BITS * (blocks > 1)
    columns = (
        22 if graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
    )
    lifting = next(pair for pair in _LIFTINGS if columns * pair[0] >= filled)
    return Segmentation(graph, blocks, filled, *lifting)


@lru_cache(maxsize=1)
def _table() -> Array:
    return np.loadtxt(Path(__file__).resolve().with_name("base_graphs.txt"), np.int32)


@lru_cache(maxsize=256)
def block_code(graph: int, lifting: int, lifting_set: int, rows: int) -> kernels.Ldpc:
    table = _table()
    edges = table[(table[:, 0] == graph) & (table[:, 1] < rows)][:, [1, 2, 3 + lifting_set]]
    return kernels.Ldpc(np.ascontiguousarray(edges), _MESSAGE_COLUMNS[graph], lifting)


class _Coder:
    def __init__(self, kernel: kernels.LdpcCodec, size: int) -> None:
        self._kernel, self._size = kernel, size

    def encode(self, message: bytes, scrambler: Bits, amplitude: float, symbols: Samples) -> None:
        self._kernel.encode(message, scrambler, amplitude, symbols)

    def decode(
        self, symbols: Samples, weights: Weights, scrambler: Bits, priors: Weights = NO_PRIORS
    ) -> bytes:
        message = bytearray(self._size)
        unsatisfied = self._kernel.decode(symbols, weights, scrambler, message, _CLOSE, priors)
        return bytes(message) if unsatisfied < _CLOSE else b""


class Ldpc:
    rates = tuple(_RATES)

    def code_bits(self, message_bytes: int, rate: str) -> int:
        numerator, denominator = _RATES[rate]
        return -(-8 * message_bytes * denominator // numerator)

    def coder(
        self,
        message_bytes: int,
        rate: str,
        constellation: kernels.Constellation,
        cells: Cells,
        frame_cells: int,
    ) -> _Coder:
        graph, blocks, filled, lifting, lifting_set = segmentation(8 * message_bytes, rate)
        sent = -(-cells.size // blocks) * constellation.bits
        parity = sent - filled + _PUNCTURED_COLUMNS * lifting
        rows = min(max(-(-parity // lifting), _CORE_ROWS), _ROWS[graph])
        code = block_code(graph, lifting, lifting_set, rows)
        kernel = kernels.LdpcCodec(message_bytes, blocks, code, constellation, cells, frame_cells)
        return _Coder(kernel, message_bytes)
