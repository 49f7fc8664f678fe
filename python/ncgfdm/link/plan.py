# SPDX-License-Identifier: GPL-3.0-or-later
"""What a header says of its frame."""

import contextlib
from functools import lru_cache
from typing import NamedTuple

from .._common.arrays import Samples
from ..bindings import kernels
from ..coding.code import Bits, Coder
from ..waveform.constellations import BITS_PER_SYMBOL
from ..waveform.parameters import Waveform
from ..waveform.recovery import as_rows, orthonormal, smooth_symbols
from ..waveform.smoothing import NContinuous
from ..waveform.smoothing.derivatives import MAX_ORDER
from .header import Header, UnsupportedHeaderError, unpack_header
from .layout import HEADER_SYMBOLS, Layout
from .modes import Mode
from .settings import Link

_MOST_SYMBOLS_FOR_ALL_ORDERS = 1 << 13
# How far under its mode's SNR a frame may still decode: so many decibels, and so many more over the
# root of its bytes.
_LUCK_DB = {"ldpc": (0.4, 10), "convolutional": (2, 12), "none": (5, 20)}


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
    """Frames with the same header share one."""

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
    #: The lowest `kernels.effective_snr` at which decoding was seen to succeed.
    decodable_snr: float


def _decodable_snr(header: Header, snr: float, filled: float) -> float:
    """`filled` is the share of its cells that the payload needs. The rest carry more parity."""
    points: int = 2 ** BITS_PER_SYMBOL[header.modulation]
    told = ((1 + snr) / (1 + snr / points)) ** filled
    always_db, short_db = _LUCK_DB[header.code if header.code_rate != "none" else "none"]
    luck_db = always_db + short_db / header.length**0.5
    return float((told - 1) / (1 - told / points) / 10 ** (luck_db / 10))


def plan_for(layout: Layout, data: bytes) -> Plan | None:
    """None if the header is damaged."""
    if (header := unpack_header(data)) is None:
        return None
    blocks, recover = layout.blocks_for(header), header.smoothing == NContinuous.name
    snr = 10 ** (Mode(header.modulation, header.code, header.code_rate).needed_snr_db / 10)
    filled = header.payload_symbols / (blocks * layout.data_symbols - HEADER_SYMBOLS)
    return Plan(
        header,
        blocks,
        layout.frame_length(blocks) + layout.shortest_tail,
        layout.write_header(header),
        *layout.coding(header),
        _smooth_basis(layout.waveform, header.order) if recover else None,
        snr,
        2 ** (8 * header.length / (blocks * layout.data_symbols)) - 1,
        _decodable_snr(header, snr, filled),
    )
