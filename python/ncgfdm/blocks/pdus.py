# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs to and from Python values."""

import math
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import pmt

PORT = pmt.intern("pdus")
TX_TIME = pmt.intern("tx_time")


def to_dictionary(values: dict[str, Any]) -> Any:
    dictionary = pmt.make_dict()
    for name, value in values.items():
        convert = (
            pmt.from_double
            if isinstance(value, float)
            else pmt.from_long
            if isinstance(value, int) and not isinstance(value, bool)
            else pmt.to_pmt
        )
        dictionary = pmt.dict_add(dictionary, pmt.intern(name), convert(value))
    return dictionary


# Each call into PMT costs microseconds, so a PDU is written in PMT's wire form and read in one.
_SYMBOL, _DOUBLE, _NULL, _PAIR, _DICTIONARY, _VECTOR, _LONG = 2, 4, 6, 7, 9, 10, 13


@lru_cache(maxsize=128)
def _symbol(text: str) -> bytes:
    return struct.pack(">BH", _SYMBOL, len(text.encode())) + text.encode()


def _entry(name: str, value: object) -> bytes:
    if isinstance(value, float):
        wire = struct.pack(">Bd", _DOUBLE, value)
    elif isinstance(value, int):
        wire = struct.pack(">Bq", _LONG, value)
    elif isinstance(value, str):
        wire = _symbol(value)
    else:
        wire = pmt.serialize_str(write_time(*value))  # type: ignore[misc]
    return bytes((_DICTIONARY, _PAIR)) + _symbol(name) + wire


def make_pdu(metadata: Mapping[str, object], payload: bytes) -> Any:
    """The values are numbers, names, or times as (seconds, fraction)."""
    entries = b"".join(map(_entry, metadata, metadata.values()))
    vector = struct.pack(">BBBIBB", _NULL, _VECTOR, 0, len(payload), 1, 0)
    return pmt.deserialize_str(b"%c%b%b%b" % (_PAIR, entries, vector, payload))


def payload_of(message: Any) -> bytes:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError("a message must be a PDU: a pair of metadata and a vector of bytes")
    vector = pmt.cdr(message)  # its wire form ends in the bytes, with no list made of them
    return bytes(pmt.serialize_str(vector)[-pmt.length(vector) :] if pmt.length(vector) else b"")


def read_time(value: Any) -> tuple[int, float]:
    """(whole seconds, fraction), from a tuple or a pair of them, or a number of seconds."""
    try:
        if pmt.is_tuple(value) and pmt.length(value) == 2:
            parts = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        else:
            parts = (
                (pmt.car(value), pmt.cdr(value))
                if pmt.is_pair(value)
                else (pmt.from_long(0), value)
            )
        seconds, fraction = pmt.to_uint64(parts[0]), float(pmt.to_python(parts[1]))
        seconds += math.floor(fraction)
        if pmt.is_number(parts[1]) and 0 <= seconds < 1 << 63:
            return seconds, fraction % 1
    except (RuntimeError, TypeError, ValueError, OverflowError):
        pass
    raise ValueError("a time must be (uint64 seconds, double fraction), or seconds from 0 up")


def write_time(seconds: int, fraction: float) -> Any:
    """As UHD wants it."""
    return pmt.make_tuple(
        pmt.from_uint64(seconds + math.floor(fraction)), pmt.from_double(fraction % 1)
    )


def field_of(message: Any, key: Any) -> Any:
    """Of a PDU's metadata, or None."""
    metadata = pmt.car(message)
    try:
        value = pmt.dict_ref(metadata, key, pmt.PMT_NIL) if pmt.is_dict(metadata) else pmt.PMT_NIL
    except (RuntimeError, ValueError):  # any pair can pass for a dictionary
        return None
    return None if pmt.is_null(value) else value
