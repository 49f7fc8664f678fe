# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of channel state information (CSI): a record for each frame, for NumPy or for MATLAB.

Both formats hold the records one after the other, behind a header that counts them. The count is
rewritten after each record, so a file is whole at every moment and nothing is held in memory.
"""

import contextlib
import io
import math
import os
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._common.arrays import Array, Samples
from .._common.outputs import OutputFile

#: How much of its packet a record holds: enough for a sender's address and a sequence number.
HEAD_BYTES = 32
_NUMBERS = ("time_s", "unix_time", "rx_time", "rx_freq", "first_hz", "step_hz")
_MEASURES = ("snr_db", "cfo_hz", "rssi_db")


def _record(response: Samples, metadata: Mapping[str, Any]) -> Array:
    antennas, bins = response.shape
    fields: list[tuple[Any, ...]] = [
        ("csi", "<c8", (antennas, bins)),
        ("measured", "?", (bins,)),
        ("outcome", "<U10"),
        ("sample_position", "<i8"),
        *((name, "<f8") for name in _NUMBERS),
        *((name, "<f4") for name in _MEASURES),
        ("bytes", "<i4"),
        ("network", "<U32"),
        ("payload_head", "u1", (HEAD_BYTES,)),
    ]
    if antennas > 1:
        fields += [(name, "<f4", (antennas,)) for name in ("antenna_snr_db", "antenna_rssi_db")]
        fields.append(("combined_snr_db", "<f4"))
    values = {"bytes": 0, "rx_freq": math.nan, "csi": response, **metadata}
    values["rx_time"] = sum(metadata.get("rx_time", [math.nan]))
    values["payload_head"] = list(metadata.get("payload_head", b"").ljust(HEAD_BYTES, b"\0"))
    blanks = {"outcome": "", "network": ""}
    return np.array(tuple(values.get(name, blanks.get(name, 0)) for name, *_ in fields), fields)


class _Npy:
    """One structured array, so every record must have the same shape."""

    def __init__(self, like: Array) -> None:
        self._kind, self._count = like.dtype, 0
        rest = f", 'fortran_order': False, 'descr': {like.dtype.descr}}}"
        self._rest = rest + " " * (-(len(self._opening(0)) + len(rest) + 11) % 64) + "\n"

    @staticmethod
    def _opening(count: int) -> str:
        return f"{{'shape': ({count:19},)"

    def start(self) -> bytes:
        text = (self._opening(0) + self._rest).encode()
        return b"\x93NUMPY\1\0" + struct.pack("<H", len(text)) + text

    def add(self, record: Array, end: int) -> tuple[bytes, int, bytes]:
        """(what goes at the `end` of the file, where the header changes, and to what)."""
        if record.dtype != self._kind:
            raise ValueError("the link's waveform has changed, which only a .mat file can follow")
        self._count += 1
        return record.tobytes(), 10, self._opening(self._count).encode()


# From MathWorks' "MAT-File Format", level 5: the types of data, and the classes of arrays.
_INT8, _UINT8, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX, _UTF16 = 1, 2, 5, 6, 7, 9, 14, 17
_STRUCT, _CHARS, _DOUBLES, _SINGLES, _BYTES, _LOGICAL, _COMPLEX = 2, 4, 6, 7, 9, 0x200, 0x800
_NAME_BYTES = 32
_MOST_VARIABLE_BYTES = (1 << 31) - 1


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(flags: int, shape: tuple[int, ...], name: bytes, data: bytes, more: int = 0) -> bytes:
    """`more` bytes of it follow."""
    body = struct.pack("<4I2I2i", _UINT32, 8, flags, 0, _INT32, 8, *shape)
    body += _element(_INT8, name) + data
    return struct.pack("<II", _MATRIX, len(body) + more) + body


def _field(value: Array) -> bytes:
    kind, shape = value.dtype.kind, (1, 1, *value.shape)[-2:]
    if kind == "U":
        text = str(value).encode("utf-16-le")
        return _matrix(_CHARS, (int(bool(text)), len(text) // 2), b"", _element(_UTF16, text))
    if kind == "c":
        parts = (_element(_SINGLE, part.tobytes("F")) for part in (value.real, value.imag))
        return _matrix(_SINGLES | _COMPLEX, shape, b"", b"".join(parts))
    if kind in "bu":
        flags = _BYTES | _LOGICAL * (kind == "b")
        return _matrix(flags, shape, b"", _element(_UINT8, value.tobytes()))
    return _matrix(_DOUBLES, shape, b"", _element(_DOUBLE, value.astype("<f8").tobytes()))


class _Mat:
    """A struct array, `frames`. MATLAB takes no variable of more than 2 GB, so `frames_2` and so
    on follow it."""

    def __init__(self, like: Array) -> None:
        self._names = like.dtype.names or ()
        names = b"".join(name.encode().ljust(_NAME_BYTES, b"\0") for name in self._names)
        self._fields = struct.pack("<HHi", _INT32, 4, _NAME_BYTES) + _element(_INT8, names)
        # The variable that is growing: its number, where it starts, and what it holds.
        self._number, self._place, self._count, self._bytes = 1, 128, 0, 0

    def _header(self) -> bytes:
        name = b"frames" if self._number == 1 else b"frames_%d" % self._number
        return _matrix(_STRUCT, (1, self._count), name, self._fields, self._bytes)

    def start(self) -> bytes:
        text = b"MATLAB 5.0 MAT-file, channel state from gr-ncgfdm"
        return text.ljust(116) + bytes(8) + b"\0\1IM" + self._header()

    def add(self, record: Array, end: int) -> tuple[bytes, int, bytes]:
        """As for `_Npy`."""
        data, opening = b"".join(_field(record[name]) for name in self._names), b""
        if end + len(data) - self._place > _MOST_VARIABLE_BYTES:
            self._number, self._place, self._count, self._bytes = self._number + 1, end, 0, 0
            opening = self._header()
        self._count, self._bytes = self._count + 1, self._bytes + len(data)
        return opening + data, self._place, self._header()


_FORMATS: dict[str, type[_Npy] | type[_Mat]] = {".npy": _Npy, ".mat": _Mat}


def check_path(name: str | os.PathLike[str]) -> Path:
    """Raises ValueError or OSError if channel state cannot be saved there."""
    path = Path(os.path.expanduser(name))
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(
            "a file of channel state must end in .npy for NumPy, or in .mat for MATLAB and "
            f"Octave, and {os.fspath(name)!r} does not"
        )
    OutputFile(path).check()
    if path.exists() and not (path.is_file() or path.is_char_device()):
        raise ValueError(f"{path} is no ordinary file, so its count of frames cannot be rewritten")
    return path


class CsiFile:
    """It touches the file only once it is opened, and raises nothing from then on: the first fault
    becomes its `problem`, and ends the writing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.frames = check_path(path), 0
        self._place = self.path.absolute()
        self._fault: str | None = None
        self._file: io.FileIO | None = None
        self._end = 0

    @property
    def problem(self) -> str | None:
        return self._fault and (
            f"the channel state in {self.path} ends after {self.frames} frame(s): {self._fault}"
        )

    def open(self, antennas: int, bins: int) -> None:
        """The first time, it leaves a file with no frame. After a `close` it goes on."""
        if not (self._file or self._fault):
            try:
                self._file = io.FileIO(self._place, "r+" if self.frames else "w")
                if not self.frames:
                    self._start(_record(np.zeros((antennas, bins), np.complex64), {}))
            except OSError as error:
                self._fail(error)

    def write(self, response: Samples, metadata: Mapping[str, Any]) -> None:
        if not self._file:
            return
        try:
            record = _record(response, metadata)
            if not self.frames:  # the link may have changed since it was opened
                self._start(record)
            data, place, header = self._format.add(record, self._end)
            self._put(self._end, data)
            self._put(place, header)
            self._end, self.frames = self._end + len(data), self.frames + 1
        except (OSError, ValueError) as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._end)
            self._fail(error)

    def close(self) -> None:
        file, self._file = self._file, None
        try:
            if file:
                file.close()
        except OSError as error:  # a network's disk may tell only now
            self._fail(error)

    def _start(self, like: Array) -> None:
        self._format = _FORMATS[self.path.suffix.lower()](like)
        self._put(0, header := self._format.start())
        if self._file and len(header) < self._end:
            self._file.truncate()
        self._end = len(header)

    def _put(self, place: int, data: bytes) -> None:
        assert self._file is not None
        self._file.seek(place)
        while data:
            data = data[self._file.write(data) :]

    def _fail(self, error: Exception) -> None:
        self._fault = self._fault or getattr(error, "strerror", None) or str(error)
        self.close()
