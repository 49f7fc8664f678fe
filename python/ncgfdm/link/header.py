# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame header and the checksums (docs/frame-format.md)."""

import zlib
from typing import NamedTuple

from ..waveform.constellations import BITS_PER_SYMBOL
from ..waveform.smoothing.derivatives import MAX_ORDER

FORMAT_VERSION = 1
HEADER_BYTES = 8
CRC_BYTES = 4
MAX_PACKET_BYTES = 9000

# A name's place is its number on the air, so these only ever grow at the end.
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
CODE_RATES = ("none", "1/2", "2/3", "3/4")
SMOOTHINGS: tuple[str, ...] = ("none", "nc", "low-interference", "windowed", "least-squares")
# A smoothing that comes after this release stays in the prefix, and needs nothing of a receiver.
SMOOTHINGS += tuple(f"unknown-{number}" for number in range(len(SMOOTHINGS), 16))

#: Which of the code's output bits are sent.
PUNCTURING = {"none": b"", "1/2": b"\1\1", "2/3": b"\1\1\1\0", "3/4": b"\1\1\1\0\0\1"}
_TAIL_BITS = 6


class Header(NamedTuple):
    length: int
    modulation: str
    code_rate: str
    smoothing: str = "none"
    order: int = 0
    seed: int = 0

    @property
    def payload_symbols(self) -> int:
        """How many symbols the payload and its CRC need at the least."""
        bits = 8 * (self.length + CRC_BYTES)
        if pattern := PUNCTURING[self.code_rate]:
            whole, part = divmod(2 * (bits + _TAIL_BITS), len(pattern))
            bits = whole * sum(pattern) + sum(pattern[:part])
        return -(-bits // BITS_PER_SYMBOL[self.modulation])

    def pack(self) -> bytes:
        fields = bytes(
            [
                FORMAT_VERSION << 4 | self.seed,
                *self.length.to_bytes(2, "big"),
                MODULATIONS.index(self.modulation) << 4 | CODE_RATES.index(self.code_rate),
                SMOOTHINGS.index(self.smoothing) << 4 | self.order,
            ]
        )
        return with_crc(fields)[:HEADER_BYTES]


class UnsupportedHeaderError(ValueError):
    """The header is whole, but asks for something that this release does not know."""


def unpack_header(data: bytes) -> Header | None:
    """None if the checksum fails."""
    if len(data) != HEADER_BYTES or with_crc(data[:5])[:HEADER_BYTES] != data:
        return None
    version, seed = divmod(data[0], 16)
    length = int.from_bytes(data[1:3], "big")
    modulation, code = divmod(data[3], 16)
    smoothing, order = divmod(data[4], 16)
    for name, value, known in (
        ("format version", version, version == FORMAT_VERSION),
        ("length", length, 1 <= length <= MAX_PACKET_BYTES),
        ("modulation", modulation, modulation < len(MODULATIONS)),
        ("code", code, code < len(CODE_RATES)),
        ("order", order, order <= MAX_ORDER),
    ):
        if not known:
            raise UnsupportedHeaderError(f"a frame has the {name} {value}, unknown to this release")
    return Header(
        length, MODULATIONS[modulation], CODE_RATES[code], SMOOTHINGS[smoothing], order, seed
    )


def with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "big")


def without_crc(data: bytes) -> bytes | None:
    """None if the checksum fails."""
    body = data[:-CRC_BYTES]
    return body if zlib.crc32(body).to_bytes(CRC_BYTES, "big") == data[-CRC_BYTES:] else None
