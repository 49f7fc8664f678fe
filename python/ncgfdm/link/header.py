# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame header (docs/frame-format.md)."""

from typing import NamedTuple

from ..coding import CODES
from ..coding.crc import CRC_BYTES, with_crc
from ..waveform.constellations import BITS_PER_SYMBOL
from ..waveform.smoothing.derivatives import MAX_ORDER

FORMAT_VERSION = 1
HEADER_BYTES = 8
MAX_PACKET_BYTES = 9000

# A name's place is its number on the air, so these only ever grow at the end.
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
CODINGS = (
    *(("convolutional", rate) for rate in ("none", "1/2", "2/3", "3/4")),
    *(("ldpc", rate) for rate in ("1/3", "1/2", "2/3", "3/4", "5/6")),
)
SMOOTHINGS: tuple[str, ...] = ("none", "nc", "low-interference", "windowed", "least-squares")
# A smoothing that comes after this release stays in the prefix, and needs nothing of a receiver.
SMOOTHINGS += tuple(f"unknown-{number}" for number in range(len(SMOOTHINGS), 16))

CODE_RATES = tuple(dict.fromkeys(rate for _, rate in CODINGS))
#: The bits that every header starts with.
HEADER_PREFIX = bytes(FORMAT_VERSION >> shift & 1 for shift in (3, 2, 1, 0))


class Header(NamedTuple):
    length: int
    modulation: str
    code_rate: str
    smoothing: str = "none"
    order: int = 0
    seed: int = 0
    code: str = "convolutional"

    @property
    def payload_symbols(self) -> int:
        """How many symbols the payload and its CRC need at the least."""
        bits = CODES[self.code].code_bits(self.length + CRC_BYTES, self.code_rate)
        return -(-bits // BITS_PER_SYMBOL[self.modulation])

    def pack(self) -> bytes:
        fields = bytes(
            [
                FORMAT_VERSION << 4 | self.seed,
                *self.length.to_bytes(2, "big"),
                MODULATIONS.index(self.modulation) << 4
                | CODINGS.index((self.code, self.code_rate)),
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
        ("code", code, code < len(CODINGS)),
        ("order", order, order <= MAX_ORDER),
    ):
        if not known:
            raise UnsupportedHeaderError(f"a frame has the {name} {value}, unknown to this release")
    return Header(
        length,
        MODULATIONS[modulation],
        CODINGS[code][1],
        SMOOTHINGS[smoothing],
        order,
        seed,
        CODINGS[code][0],
    )
