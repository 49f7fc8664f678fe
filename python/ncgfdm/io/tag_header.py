# SPDX-License-Identifier: GPL-3.0-or-later
"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags."""

import struct
from typing import Any, NamedTuple

import pmt

_MAGIC, _FIXED = b"\xf0\x5f\x01", struct.Struct("<3xQQ")
#: The tags that tell a receiver of time and of gaps, by their serialised keys.
_KEPT = {pmt.serialize_str(pmt.intern(key)): key for key in ("rx_time", "rx_rate", "rx_freq")}
_MOST_VALUE_BYTES = 64
# PMT's serial types. Those of a fixed size have that many bytes after their type.
_SYMBOL, _PAIRS, _LISTS, _UNIFORM_VECTOR = 2, (7, 9), (8, 12), 10
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class TagHeader(NamedTuple):
    size: int
    #: How many items the sender had sent before.
    offset: int
    #: (the index in this message, the key, the value).
    tags: list[tuple[int, str, Any]]


def read_tag_header(message: memoryview) -> TagHeader | None:
    """None for a message that has none."""
    if message[:3] != _MAGIC:
        return None
    try:
        (offset, count), position, tags = _FIXED.unpack_from(message), _FIXED.size, []
        for _ in range(count):
            (tag_offset,) = struct.unpack_from("<Q", message, position)
            value = _end_of_pmt(message, position + 8)
            source = _end_of_pmt(message, value)
            key = _KEPT.get(bytes(message[position + 8 : value]))
            if key and source - value <= _MOST_VALUE_BYTES:
                found = pmt.deserialize_str(bytes(message[value:source]))
                tags.append((tag_offset - offset, key, found))
            position = _end_of_pmt(message, source)
    except (struct.error, LookupError, ValueError, RuntimeError):  # samples that begin like one
        return None
    return TagHeader(position, offset, tags)


def _end_of_pmt(data: memoryview, position: int) -> int:
    """PMT's own reader does not say how much it read, and trusts the sizes that it finds."""
    left = 1
    while left:
        kind, position, left = data[position], position + 1, left - 1
        if kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", data, position)[0]
        elif kind in _PAIRS:
            left += 2
        elif kind in _LISTS:
            left, position = left + struct.unpack_from(">I", data, position)[0], position + 4
        elif kind == _UNIFORM_VECTOR:
            item, count, padding = struct.unpack_from(">BIB", data, position)
            position += 6 + padding + count * _ITEM_BYTES[item & 0x7F]
        else:
            position += _FIXED_BYTES[kind]
    if position > len(data):
        raise IndexError
    return position
