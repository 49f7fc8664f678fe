# SPDX-License-Identifier: GPL-3.0-or-later
"""A random linear fountain code over GF(256).

Each repair packet is a sum of all the pieces of its group, with factors of its own. Any packets
of a group, as many as it has pieces, give it back 255 times in 256, and each further packet makes
failure 256 times rarer.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..bindings import kernels
from .packets import Reader, Transfer

Rows = NDArray[np.uint8]

_COLUMNS_AT_ONCE = 64


def _factors(transfer: Transfer, number: int, count: int) -> Rows:
    seed = b"ncgfdm repair" + transfer.digest + number.to_bytes(4, "big")
    return np.maximum(np.frombuffer(hashlib.shake_128(seed).digest(count), np.uint8), 1)


def read_rows(transfer: Transfer, pieces: Sequence[int], read: Reader) -> Rows:
    """The last piece of a file is filled up with zeros."""
    width = transfer.length_of(0)
    data = (
        read(transfer.length_of(i), i * transfer.chunk_bytes).ljust(width, b"\0") for i in pieces
    )
    return np.frombuffer(b"".join(data), np.uint8).reshape(len(pieces), width)


def repair(transfer: Transfer, number: int, group: Rows) -> bytes:
    body = bytearray(group.shape[1])
    kernels.add_combination(_factors(transfer, number, len(group)), group, body)
    return bytes(body)


def recover(
    transfer: Transfer,
    is_held: NDArray[np.bool_],
    held: Rows,
    repairs: Mapping[int, bytes],
    step: Callable[[], None],
) -> Rows | None:
    """The pieces of a group that are not held, or None if these repair packets are too few.

    A whole group can take seconds, so it goes in short stretches, and calls `step` between them.
    """
    unknowns, width = is_held.size - len(held), held.shape[1]
    rows = np.empty((len(repairs), unknowns + width), np.uint8)
    for row, (number, body) in zip(rows, repairs.items(), strict=True):
        step()
        factors = _factors(transfer, number, is_held.size)
        row[:unknowns], row[unknowns:] = factors[~is_held], np.frombuffer(body, np.uint8)
        kernels.add_combination(factors[is_held], held, row[unknowns:])
    pivots = []
    for start in range(0, unknowns, _COLUMNS_AT_ONCE):
        step()
        count = min(_COLUMNS_AT_ONCE, unknowns - start)
        if len(rows) < count or not kernels.eliminate(rows, rows.shape[1], count):
            return None
        pivots.append(rows[:count, count:].copy())
        rows = rows[count:, count:].copy()
    pieces, known = np.empty((unknowns, width), np.uint8), 0
    for block in reversed(pivots):
        step()
        solved, fresh = pieces[unknowns - known :], pieces[: unknowns - known][-len(block) :]
        fresh[:] = block[:, known:]
        for row, piece in zip(block, fresh, strict=True) if known else ():
            kernels.add_combination(row[:known], solved, piece)
        known += len(block)
    return pieces
