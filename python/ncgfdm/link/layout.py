# SPDX-License-Identifier: GPL-3.0-or-later
"""Where everything lies in a frame (docs/frame-format.md). Both ends share it."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Samples
from ..bindings import kernels
from ..coding import CODES, Coder
from ..coding.code import Bits
from ..coding.convolutional import PUNCTURING
from ..coding.crc import CRC_BYTES, with_crc
from ..frontend.band import Stretches
from ..waveform.constellations import BITS_PER_SYMBOL, SLICERS
from ..waveform.parameters import Waveform
from ..waveform.smoothing import Design, LowInterference, NContinuous, Smoothing, design_of
from . import sequences
from .header import HEADER_BYTES, HEADER_PREFIX, Header
from .modes import Mode
from .notches import emptied_by
from .preamble import Preamble

HEADER_SYMBOLS = 140  # QPSK, so every coded bit is sent twice
_PILOT_SPACING = 12
_FEWEST_PILOTS = 8
_FEWEST_SYMBOLS = 12
_SHORTEST_TAIL = 32
_SEED_STEP = 4096
# With its CRC of 24 bits, a list this long passes one header of noise in 300,000.
_HEADERS_LISTED = 48


class Layout:
    """A cell is one symbol's place: K·M for each block after the preamble, in time order."""

    def __init__(self, wf: Waveform, dc_subcarriers: int, notches: Stretches = ()) -> None:
        self.waveform = wf
        k, m = wf.subcarriers, wf.subsymbols
        #: Which subcarriers are in use.
        self.active = 2 * np.abs(np.arange(k) - k // 2) >= dc_subcarriers
        self.active &= ~emptied_by(notches, wf)
        self.shortest_tail = max(wf.cp_length, _SHORTEST_TAIL)
        in_use = np.flatnonzero(self.active)
        self.symbols_in_use: int = in_use.size * m
        self.share_in_use = self.symbols_in_use / wf.symbols_per_block
        if self.symbols_in_use < _FEWEST_SYMBOLS:
            raise ValueError(
                f"a link needs {_FEWEST_SYMBOLS} symbols in a block for its pilots and data, and "
                f"this waveform leaves {self.symbols_in_use}: "
                + ("narrow the notches (--notch)" if notches else "raise subcarriers or subsymbols")
            )
        self.preamble = Preamble(wf, self.active)

        spacing = min(_PILOT_SPACING, max(self.symbols_in_use // _FEWEST_PILOTS, 3))
        is_pilot = (np.arange(in_use.size) + 5 * np.arange(m)[:, None]) % spacing == 0
        if in_use.size < spacing:  # too few subcarriers for the diagonal pattern
            is_pilot = np.arange(self.symbols_in_use).reshape(m, -1) % spacing == 0
        cells = (np.arange(m)[:, None] * k + in_use).astype(np.int32)
        #: The pilots' cells in each block.
        self.pilot_cells = cells[is_pilot]
        self._data_cells: NDArray[np.int32] = cells[~is_pilot]
        self.data_symbols: int = self._data_cells.size
        self.header_blocks = -(-HEADER_SYMBOLS // self._data_cells.size)
        self._header_codec = kernels.Codec(
            HEADER_BYTES,
            PUNCTURING["1/2"],
            SLICERS["qpsk"],
            self._interleaved(self._data_cells_of(self.header_blocks)[:HEADER_SYMBOLS]),
            self.header_blocks * wf.symbols_per_block,
        )
        self._header_scrambler = sequences.bits(
            "header", 2 * self.header_blocks * wf.symbols_per_block
        )
        #: The cells from the first up to this hold only the header, pilots and nothing.
        self.header_end = int(self._data_cells_of(self.header_blocks)[HEADER_SYMBOLS - 1]) + 1
        self._pilots = np.zeros(0, np.complex64)
        self._payload_cells = lru_cache(maxsize=64)(self._find_payload_cells)
        self._payload_coder = lru_cache(maxsize=64)(self._make_payload_coder)

    def blocks_for(self, header: Header) -> int:
        """How many blocks follow the preamble."""
        return -(-(HEADER_SYMBOLS + header.payload_symbols) // self._data_cells.size)

    def frame_length(self, blocks: int) -> int:
        """In samples, without the tail."""
        return self.preamble.length + blocks * self.waveform.block_length

    def samples_for(self, packet_bytes: int, mode: Mode) -> int:
        """A burst's length, if it has the usual tail."""
        header = Header(packet_bytes, mode.modulation, mode.code_rate, code=mode.code)
        return self.frame_length(self.blocks_for(header)) + self.shortest_tail

    def edge_design(self, smoothing: Smoothing | None) -> Design:
        """What joins the preamble and the tail on. NContinuous would disturb the preamble, so
        its low-interference form stands in wherever the prefix has room for that."""
        wf = self.waveform
        if (
            isinstance(smoothing, NContinuous)
            and wf.cp_length >= (smoothing.order + 1) * wf.oversampling
        ):
            smoothing = LowInterference(smoothing.order)
        return design_of(smoothing, wf)

    def tail_length(self, smoothing: Smoothing | None) -> int:
        """Padded with zeros, so that a frame is whole even if a filter keeps the last samples."""
        return max(self.edge_design(smoothing).tail.length, self.shortest_tail)

    def pilots(self, blocks: int) -> Samples:
        """A frame that holds only its pilots. Do not write to it."""
        size, known = self.waveform.symbols_per_block, self._pilots
        if known.size < blocks * size:
            frame = np.zeros((2 * blocks, size), np.complex64)
            values = sequences.qpsk("pilots", len(frame) * self.pilot_cells.size)
            frame[:, self.pilot_cells] = values.reshape(len(frame), -1)
            self._pilots = known = frame.ravel()
        return known[: blocks * size]

    def write_header(self, header: Header, amplitude: float = 1) -> Samples:
        """A new frame with its pilots and header."""
        symbols = self.pilots(self.blocks_for(header)) * np.float32(amplitude)
        self._header_codec.encode(header.pack(), self._header_scrambler, amplitude, symbols)
        return symbols

    def write_frame(self, header: Header, payload: bytes, amplitude: float = 1) -> Samples:
        symbols, (coder, scrambler) = self.write_header(header, amplitude), self.coding(header)
        coder.encode(with_crc(payload), scrambler, amplitude, symbols)
        return symbols

    def read_header(self, symbols: Samples, weights: NDArray[np.float32]) -> bytes:
        message = bytearray(HEADER_BYTES)
        self._header_codec.decode(symbols, weights, self._header_scrambler, message)
        return bytes(message)

    def list_headers(self, symbols: Samples, weights: NDArray[np.float32]) -> list[bytes]:
        """The likeliest, in order."""
        room = bytearray(_HEADERS_LISTED * HEADER_BYTES)
        count = self._header_codec.list(
            symbols, weights, self._header_scrambler, HEADER_PREFIX, room
        )
        listed = bytes(room)
        return [listed[i * HEADER_BYTES : (i + 1) * HEADER_BYTES] for i in range(count)]

    def coding(self, header: Header) -> tuple[Coder, Bits]:
        """The payload's coder and scrambler."""
        coder, places = self._payload_coder(
            header.length, header.modulation, header.code, header.code_rate
        )
        start = header.seed * _SEED_STEP
        return coder, sequences.bits("payload", start + places)[start:]

    def _make_payload_coder(
        self, length: int, modulation: str, code: str, rate: str
    ) -> tuple[Coder, int]:
        blocks = self.blocks_for(Header(length, modulation, rate, code=code))
        cells = blocks * self.waveform.symbols_per_block
        coder = CODES[code].coder(
            length + CRC_BYTES, rate, SLICERS[modulation], self._payload_cells(blocks), cells
        )
        return coder, cells * max(BITS_PER_SYMBOL[modulation], 2)

    def _find_payload_cells(self, blocks: int) -> NDArray[np.int32]:
        return self._interleaved(self._data_cells_of(blocks)[HEADER_SYMBOLS:])

    def _data_cells_of(self, blocks: int) -> NDArray[np.int32]:
        starts = np.arange(blocks, dtype=np.int32) * self.waveform.symbols_per_block
        return (starts[:, None] + self._data_cells).ravel()

    def _interleaved(self, cells: NDArray[np.int32]) -> NDArray[np.int32]:
        """Successive bits hop across the band by the golden section, which spreads any few of
        them as evenly as can be over a frequency-selective channel."""
        by_frequency = cells[np.argsort(cells % self.waveform.subcarriers, kind="stable")]
        hop = cells.size * 382 // 1000
        while math.gcd(hop, cells.size) != 1:
            hop += 1
        return np.take(by_frequency, np.arange(cells.size, dtype=np.int64) * hop % cells.size)
