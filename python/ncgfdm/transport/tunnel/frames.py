# SPDX-License-Identifier: GPL-3.0-or-later
"""The tunnel's frames, version 1."""

import struct
from typing import NamedTuple

from ...link.header import MAX_PACKET_BYTES

MAGIC = b"NT\1"
_ENVELOPE = struct.Struct(">3s?4s8s8sQ")
_HELLO = struct.Struct(">B8s8s")
_STATUS = struct.Struct(">BQHhQQB")
_NUMBER, _LENGTH = struct.Struct(">Q"), struct.Struct(">H")
_HELLO_KIND, _REPORT_KIND, _PROBE_KIND, _DATA_KIND = range(4)
ENVELOPE_BYTES = _ENVELOPE.size
NOBODY = bytes(8)
#: How many frames may be on their way.
WINDOW = 1024
#: The most that a frame adds to its packets and their lengths, its seal included.
MOST_OVERHEAD_BYTES = ENVELOPE_BYTES + _STATUS.size + WINDOW // 8 + _NUMBER.size + 16
#: The largest packet that a frame carries.
MAX_IP_BYTES = MAX_PACKET_BYTES - MOST_OVERHEAD_BYTES - _LENGTH.size
_ACK_DELAY_UNIT, _SNR_UNIT = 1e-4, 0.1


class Envelope(NamedTuple):
    """It is sent in the clear."""

    sealed: bool
    network: bytes
    #: Each end draws its name anew when it starts.
    sender: bytes
    addressee: bytes
    #: Of all the frames of that sender.
    count: int  # type: ignore[assignment]

    def pack(self) -> bytes:
        return _ENVELOPE.pack(MAGIC, *self)


def read_envelope(frame: bytes) -> Envelope | None:
    if len(frame) < ENVELOPE_BYTES or not frame.startswith(MAGIC):
        return None
    return Envelope(*_ENVELOPE.unpack_from(frame)[1:])


class Hello(NamedTuple):
    challenge: bytes
    #: The challenge that this answers, or NOBODY.
    answer: bytes

    def pack(self) -> bytes:
        return _HELLO.pack(_HELLO_KIND, *self)


class Status(NamedTuple):
    #: The count of the latest frame that was heard, how long ago, and the SNR of late.
    heard: int
    ack_delay_seconds: float
    snr_db: float
    #: The cumulative and the selective acknowledgements: every data frame below this number has
    #: come, and those above it whose bits are set.
    expected: int
    sack_bitmap: int
    #: No data frame below this number will be sent again.
    oldest: int
    wants_reply: bool = False
    number: int = 0
    packets: tuple[bytes, ...] = ()

    def pack(self) -> bytes:
        kind = _DATA_KIND if self.packets else _PROBE_KIND if self.wants_reply else _REPORT_KIND
        bits = self.sack_bitmap.to_bytes(-(-self.sack_bitmap.bit_length() // 8), "little")
        ack_delay = min(max(round(self.ack_delay_seconds / _ACK_DELAY_UNIT), 0), 0xFFFF)
        snr = round(min(max(self.snr_db, -100), 100) / _SNR_UNIT)
        parts = [
            _STATUS.pack(kind, self.heard, ack_delay, snr, self.expected, self.oldest, len(bits)),
            bits,
        ]
        if self.packets:
            parts += [
                _NUMBER.pack(self.number),
                *(_LENGTH.pack(len(packet)) + packet for packet in self.packets),
            ]
        return b"".join(parts)


def read_body(body: bytes) -> Hello | Status | None:
    """None if it is malformed."""
    try:
        if body[0] == _HELLO_KIND:
            return Hello(*_HELLO.unpack(body)[1:])
        kind, heard, ack_delay, snr, expected, oldest, size = _STATUS.unpack_from(body)
        at, number, packets = _STATUS.size + size, 0, []
        sack_bitmap = int.from_bytes(body[_STATUS.size : at], "little")
        if kind == _DATA_KIND:
            (number,), at = _NUMBER.unpack_from(body, at), at + _NUMBER.size
            while at < len(body):
                (length,), at = _LENGTH.unpack_from(body, at), at + _LENGTH.size
                packets.append(body[at : at + length])
                at += length
    except (IndexError, struct.error):
        return None
    if (
        kind > _DATA_KIND
        or at != len(body)
        or size > WINDOW // 8
        or not all(packets)
        or (kind == _DATA_KIND) != bool(packets)
    ):
        return None
    if max(number, oldest) >= 1 << 62:  # so that no sum of them outgrows its field
        return None
    return Status(
        heard,
        ack_delay * _ACK_DELAY_UNIT,
        snr * _SNR_UNIT,
        expected,
        sack_bitmap,
        oldest,
        kind != _REPORT_KIND,
        number,
        tuple(packets),
    )
