# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files of I and Q, as SDR programs record them."""

import contextlib
import io
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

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
_MAGICS = (b"RIFF", b"RF64", b"BW64")
_MOST_PIPED_HEADER_BYTES = 1 << 24
#: sox and arecord state a size just at 2 GiB when they cannot go back to say.
_STAND_IN_SIZES = range((1 << 31) - 0x2000, (1 << 31) + 1)
_MOST_STRAY_BYTES = 4096
#: SDR++ reads the format at fixed places, and takes all from this byte on for samples.
_PLAIN_HEADER_BYTES = 44


class _CutShortError(ValueError):
    pass


class Wav(NamedTuple):
    format: SampleFormat
    sample_rate: int
    start: int
    #: None if the writer never came back to say.
    size: int | None
    frequency_hz: int | None
    comment: bytes
    #: How the file disagrees with its header, in words that follow its name.
    damage: str | None = None


def read_header(path: Path) -> Wav:
    with path.open("rb") as file:
        found = parse_header(file, str(path))
        if found.size is None:
            return found
        beyond = file.seek(0, io.SEEK_END) - found.start - found.size
        if beyond >= 1 << 32:  # its size has wrapped round
            return found._replace(size=None)
        if beyond > _MOST_STRAY_BYTES:
            file.seek(found.start + found.size)
            name, size = struct.unpack("<3sxI", file.read(8))
            if not name.isalnum() or size > beyond:  # no chunk follows
                damage = "holds more samples than its header says, so its writer did not finish"
                return found._replace(size=None, damage=damage)
    return found


def is_wav(head: bytes) -> bool:
    return head[:4] in _MAGICS and head[8:12] == b"WAVE"


def may_be_part_of_header(head: bytes) -> bool:
    """Whether more of a pipe must come before its first bytes can be understood."""
    if len(head) < 12:
        return any(magic.startswith(head[:4]) for magic in _MAGICS)
    with contextlib.suppress(ValueError):
        try:
            parse_header(io.BytesIO(head), "")
        except _CutShortError:
            return len(head) < _MOST_PIPED_HEADER_BYTES
    return False


def parse_header(file: BinaryIO, name: str) -> Wav:
    chunks: dict[bytes, bytes] = {}
    if not is_wav(file.read(12)):
        raise ValueError(f"{name} is not a WAV file: for raw samples, give --format")
    while len(head := file.read(8)) == 8 and head[:4] != b"data" and file.tell() < 1 << 31:
        size, start = int.from_bytes(head[4:], "little"), file.tell()
        chunks[head[:4]] = file.read(min(size, _MOST_CHUNK_BYTES))
        file.seek(start + size + size % 2)
        if not head[:4].strip().isalnum() or len(chunks) > _MOST_CHUNKS:
            break
    start, described = file.tell(), chunks.get(b"fmt ", b"")
    if head[:4] != b"data" or len(head) < 8 or len(described) < 16:
        error = _CutShortError if len(head) < 8 else ValueError
        raise error(f"{name}: the WAV header is damaged or cut short")
    kind, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", described)
    kind = int.from_bytes(described[24:26], "little") if kind == _EXTENSIBLE else kind
    if channels != 2:
        raise ValueError(f"{name} has {channels} channel(s), and I and Q need two: is it audio?")
    if (kind, bits) not in _DATATYPES or not rate:
        raise ValueError(
            f"{name}: cannot read {bits}-bit samples of kind {kind} at {rate} S/s: save it with 8, "
            "16 or 32 bits, or as floats"
        )
    size = int.from_bytes(head[4:], "little")
    if size == _UNKNOWN_SIZE:
        size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    elif size in _STAND_IN_SIZES:
        size = 0
    frequency_hz = int.from_bytes(chunks.get(b"auxi", b"")[32:36], "little")
    comment = chunks.get(b"LIST", b"").partition(_COMMENT[4:])[2][4:].partition(b"\0")[0]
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
    """It has the same length for any size, and is RF64 from 4 GiB on, where `ds64` must lead."""
    kinds = {datatype: kind for kind, datatype in _DATATYPES.items()}
    if reason := cannot_hold(sample_format, rate):
        raise ValueError(reason)
    (kind, bits), frame = kinds[sample_format.datatype], sample_format.sample_bytes

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    byte_rate = min(int(rate) * frame, _UNKNOWN_SIZE)
    described = chunk(b"fmt ", struct.pack("<HHIIHH", kind, 2, int(rate), byte_rate, frame, bits))
    room = chunk(b"JUNK", bytes(28))  # for the sizes of RF64
    # What follows the plain header is a whole number of frames, or SDR++ would mix up I and Q.
    added = len(room) + len(b"LISTsize" + _COMMENT + b"size") + len(comment)
    text = comment + bytes(8 - added % 8)
    notes = chunk(b"LIST", _COMMENT[:4] + chunk(_COMMENT[4:], text))
    total = _PLAIN_HEADER_BYTES - 8 + len(room + notes) + (size or 0)
    if size is not None and total >= _UNKNOWN_SIZE:
        first, sizes = b"RF64", (_UNKNOWN_SIZE, _UNKNOWN_SIZE)
        chunks = chunk(b"ds64", struct.pack("<QQQI", total, size, size // frame, 0)) + described
    else:
        first, chunks = b"RIFF", described + room
        sizes = (_UNKNOWN_SIZE, _UNKNOWN_SIZE) if size is None else (total, size)
    total_size, data_size = (struct.pack("<I", each) for each in sizes)
    return first + total_size + b"WAVE" + chunks + notes + b"data" + data_size
