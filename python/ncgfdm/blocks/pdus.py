# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs to and from Python values."""

import contextlib
import ctypes
import math
import struct
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import pmt

from .internals import fall_back

PORT = pmt.intern("pdus")
TX_TIME, TX_FREQ, TX_COMMAND = map(pmt.intern, ("tx_time", "tx_freq", "tx_command"))
_LONG_LIMIT = 1 << (8 * ctypes.sizeof(ctypes.c_long) - 1)  # a count passes it on Windows


def _from_value(value: object) -> Any:
    if isinstance(value, float):
        return pmt.from_double(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return pmt.from_long(value) if value < _LONG_LIMIT else pmt.from_uint64(value)
    return pmt.to_pmt(value)


def to_dictionary(values: Mapping[str, object]) -> Any:
    dictionary = pmt.make_dict()
    for name, value in values.items():
        dictionary = pmt.dict_add(dictionary, pmt.intern(name), _from_value(value))
    return dictionary


# Each call into PMT costs microseconds, so a PDU is written in PMT's wire form and read in one.
_SYMBOL, _DOUBLE, _NULL, _PAIR, _DICTIONARY, _VECTOR, _UINT64, _LONG = 2, 4, 6, 7, 9, 10, 11, 13
_LIST = 8


@lru_cache(maxsize=128)
def _symbol(text: str) -> bytes:
    return struct.pack(">BH", _SYMBOL, len(text.encode())) + text.encode()


def _entry(name: str, value: object) -> bytes:
    if isinstance(value, float):
        wire = struct.pack(">Bd", _DOUBLE, value)
    elif isinstance(value, int):
        wire = struct.pack(">Bq", _LONG if value < _LONG_LIMIT else _UINT64, value)
    elif isinstance(value, str):
        wire = _symbol(value)
    elif isinstance(value, list):
        items = (struct.pack(">Bd", _DOUBLE, item) for item in value)
        wire = struct.pack(">BI", _LIST, len(value)) + b"".join(items)
    else:
        wire = pmt.serialize_str(write_time(*value))  # type: ignore[misc]
    return bytes((_DICTIONARY, _PAIR)) + _symbol(name) + wire


def _by_wire(metadata: Mapping[str, object], payload: bytes) -> Any:
    entries = b"".join(map(_entry, metadata, metadata.values()))
    vector = struct.pack(">BBBIBB", _NULL, _VECTOR, 0, len(payload), 1, 0)
    return pmt.deserialize_str(b"%c%b%b%b" % (_PAIR, entries, vector, payload))


def _by_calls(metadata: Mapping[str, object], payload: bytes) -> Any:
    dictionary = pmt.make_dict()
    for name, value in reversed(list(metadata.items())):  # each goes in at the front
        item = write_time(*value) if isinstance(value, tuple) else _from_value(value)
        dictionary = pmt.dict_add(dictionary, pmt.intern(name), item)
    return pmt.cons(dictionary, pmt.init_u8vector(len(payload), list(payload)))


@cache
def wire_form_holds() -> bool:
    """It is the same from GNU Radio 3.10.1 on, but nothing promises that."""
    metadata = {"a": 0.5, "b": -3, "c": "d", "e": (1, 0.25), "f": [1.5, -2.0]}
    payload = bytes(range(255, 0, -9))
    with contextlib.suppress(AttributeError, RuntimeError, TypeError, ValueError):
        ours, theirs = _by_wire(metadata, payload), _by_calls(metadata, payload)
        wire = pmt.serialize_str(theirs)
        if wire == pmt.serialize_str(ours) and wire.endswith(payload):
            return True
    fall_back("wire form of PMTs that we know", "each PDU costs more")
    return False


def make_pdu(metadata: Mapping[str, object], payload: bytes) -> Any:
    """The values are numbers, lists of floats, names, or times as (seconds, fraction)."""
    return (_by_wire if wire_form_holds() else _by_calls)(metadata, payload)


def payload_of(message: Any) -> bytes:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError("a message must be a PDU: a pair of metadata and a vector of bytes")
    vector = pmt.cdr(message)
    if not wire_form_holds():
        return bytes(pmt.u8vector_elements(vector))
    # Its wire form ends in the bytes, with no list made of them.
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
