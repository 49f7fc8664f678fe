# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files of I and Q, as SDR programs record them."""

import struct
from pathlib import Path
from typing import NamedTuple

from .formats import SampleFormat

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS, _MOST_CHUNK_BYTES = 1000, 1 << 16
_COMMENT = b"INFOICMT"


class Wav(NamedTuple):
    format: SampleFormat
    sample_rate: int
    start: int
    #: None if the writer never came back to say.
    size: int | None
    frequency_hz: int | None
    comment: bytes


def read_header(path: Path) -> Wav:
    if not path.is_file():
        raise ValueError(f"{path}: a WAV must be a file. For a pipe, give the samples' --format")
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise ValueError(f"{path} is not a WAV file: for raw samples, give --format")
        while len(head := file.read(8)) == 8 and head[:4] != b"data" and file.tell() < 1 << 31:
            size, start = int.from_bytes(head[4:], "little"), file.tell()
            chunks[head[:4]] = file.read(min(size, _MOST_CHUNK_BYTES))
            file.seek(start + size + size % 2)
            if (not head[:4].isalnum() and not head[:4].strip().isalnum()) or len(
                chunks
            ) > _MOST_CHUNKS:
                break
        start = file.tell()
    described = chunks.get(b"fmt ", b"")
    if head[:4] != b"data" or len(head) < 8 or len(described) < 16:
        raise ValueError(f"{path}: the WAV header is damaged or cut short")
    kind, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", described)
    kind = int.from_bytes(described[24:26], "little") if kind == _EXTENSIBLE else kind
    if channels != 2:
        raise ValueError(f"{path} has {channels} channel(s), and I and Q need two: is it audio?")
    if (kind, bits) not in _DATATYPES or not rate:
        raise ValueError(
            f"{path}: cannot read {bits}-bit samples of kind {kind} at {rate} S/s: save it with 8, "
            "16 or 32 bits, or as floats"
        )
    size = int.from_bytes(head[4:], "little")
    if size == _UNKNOWN_SIZE:
        size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    elif path.stat().st_size - start - size >= 1 << 32:  # its size has wrapped round
        size = 0
    frequency_hz = int.from_bytes(chunks.get(b"auxi", b"")[32:36], "little")
    comment = chunks.get(b"LIST", b"").partition(_COMMENT)[2][4:].rstrip(b"\0")
    is_xml = chunks.get(b"auxi", b"").startswith(b"<")
    return Wav(
        SampleFormat.named(_DATATYPES[kind, bits]),
        rate,
        start,
        size or None,
        None if is_xml else frequency_hz or None,
        comment,
    )


def cannot_hold(sample_format: SampleFormat, rate: float) -> str | None:
    """Why a WAV cannot hold such samples, if it cannot."""
    if sample_format.datatype not in _DATATYPES.values():
        return f"a WAV holds cu8, ci16 or cf32, and not {sample_format.datatype}"
    if not (float(rate).is_integer() and rate < 1 << 32):
        return f"a WAV needs a whole number of samples a second, not {rate}"
    return None


def header(sample_format: SampleFormat, rate: float, comment: bytes, size: int | None) -> bytes:
    """It has the same length for any size, and is RF64 from 4 GiB on."""
    kinds = {datatype: kind for kind, datatype in _DATATYPES.items()}
    if reason := cannot_hold(sample_format, rate):
        raise ValueError(reason)
    (kind, bits), frame = kinds[sample_format.datatype], sample_format.sample_bytes

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    text = comment + bytes(2 - len(comment) % 2)
    middle = chunk(
        b"fmt ",
        struct.pack(
            "<HHIIHH", kind, 2, int(rate), min(int(rate) * frame, _UNKNOWN_SIZE), frame, bits
        ),
    )
    middle += chunk(b"LIST", _COMMENT[:4] + chunk(_COMMENT[4:], text))
    total = 48 + len(middle) + (size or 0)
    if size is not None and total >= _UNKNOWN_SIZE:
        first, sizes = b"RF64", (_UNKNOWN_SIZE, _UNKNOWN_SIZE)
        wide = chunk(b"ds64", struct.pack("<QQQI", total, size, size // frame, 0))
    else:
        first, wide = b"RIFF", chunk(b"JUNK", bytes(28))
        sizes = (_UNKNOWN_SIZE, _UNKNOWN_SIZE) if size is None else (total, size)
    return b"%b%bWAVE%b%bdata%b" % (
        first,
        struct.pack("<I", sizes[0]),
        wide,
        middle,
        struct.pack("<I", sizes[1]),
    )
