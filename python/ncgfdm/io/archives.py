# SPDX-License-Identifier: GPL-3.0-or-later
"""The members of a tar or zip archive, in bounded memory, and as far as they are whole."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import math
import struct
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from .._common.clock import deadline

_PIECE_BYTES, _MOST_MEMBERS, _MOST_KEPT_BYTES = 1 << 19, 100_000, 64 << 20
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_ZIP_MAGIC, _ZIP_HEADER = b"PK\x03\x04", struct.Struct("<4s2xHH4xIIIHH")
_ZIP_IS_ENCRYPTED, _ZIP_SIZES_FOLLOW, _ZIP_UNKNOWN = 1, 8, 0xFFFFFFFF
_CUT = "is cut short"


class DamageError(Exception):
    """The rest cannot be read, or what was read is wrong. The text follows the archive's name."""


@dataclass(frozen=True)
class Member:
    size: int
    #: Its bytes, in pieces. An empty one means that they have yet to be reached.
    read: Callable[[], Iterator[bytes]]


class Contents(NamedTuple):
    members: dict[PurePosixPath, Member]
    #: The last member that was asked for, and its bytes.
    kept: tuple[PurePosixPath, bytes] | None
    damage: str | None


def contents_of(
    path: Path, keeps: Callable[[PurePosixPath], bool], timeout: float | None = None
) -> Contents:
    """A compressed tar has no index, so this unpacks all of it once, for `timeout` at most."""
    until = deadline(timeout)

    def in_time(pieces: Iterator[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            if time.monotonic() > until:
                raise TimeoutError(f"{path} was still being unpacked when the time ran out")
            yield piece

    with path.open("rb") as file:
        head = file.read(512)
    if head[257:262] != b"ustar":
        if head.startswith(_ZIP_MAGIC):
            return _zip_contents(path, keeps, in_time)
        for magic, opener in _OPENERS.items():
            if head.startswith(magic):
                unpack = partial(_unpacked, opener, path)
                stream = _Forward(in_time(unpack()))
                return _tar_contents(stream, keeps, partial(_part_of, unpack))
    with path.open("rb") as file:
        return _tar_contents(file, keeps, partial(_part_of_file, path))


def _unpacked(opener: Callable[..., Any], *arguments: Any) -> Iterator[bytes]:
    piece = bytearray()
    try:
        with opener(*arguments) as file:
            while data := file.read1(_PIECE_BYTES):  # read() drops what it had before an error
                piece += data
                if len(piece) >= _PIECE_BYTES:
                    yield bytes(piece)
                    piece.clear()
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        yield bytes(piece)
        raise DamageError(
            _CUT if isinstance(error, EOFError) else f"is damaged ({error})"
        ) from None
    yield bytes(piece)


def _part_of(unpack: Callable[[], Iterator[bytes]], start: int, size: int) -> Iterator[bytes]:
    for piece in unpack():
        yield piece[max(start, 0) : start + size]
        start -= len(piece)
        if start + size <= 0:
            return


def _part_of_file(path: Path, start: int, size: int) -> Iterator[bytes]:
    with path.open("rb", buffering=0) as file:
        file.seek(start)
        while data := file.read(min(size, _PIECE_BYTES)):
            size -= len(data)
            yield data


class _Forward:
    """Pieces as a file that seeks only forward, and ends where the damage begins."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest, self._position = pieces, memoryview(b""), 0
        self.damage: str | None = None

    def _take(self, size: float) -> Iterator[memoryview]:
        while size > 0:
            try:
                self._rest = self._rest or memoryview(next(self._pieces))
            except StopIteration:
                return
            except DamageError as error:
                self.damage = str(error)
                return
            count = int(min(size, len(self._rest)))
            part, self._rest = self._rest[:count], self._rest[count:]
            self._position, size = self._position + count, size - count
            yield part

    def read(self, size: int) -> bytes:
        return b"".join(self._take(min(size, _MOST_KEPT_BYTES)))

    def tell(self) -> int:
        return self._position

    def seek(self, position: int, from_end: int = 0) -> int:
        for _ in self._take(math.inf if from_end else position - self._position):
            pass
        return self._position


def _tar_contents(
    file: Any,
    keeps: Callable[[PurePosixPath], bool],
    part: Callable[[int, int], Iterator[bytes]],
) -> Contents:
    places, kept, damage = {}, None, None
    try:
        with tarfile.open(fileobj=file, mode="r:") as archive:
            for entry in itertools.islice(archive, _MOST_MEMBERS):
                if entry.issparse():
                    damage = "holds a sparse file, which must be unpacked with tar first"
                elif entry.isfile() and entry.size >= 0:
                    name = PurePosixPath(entry.name)
                    places[name] = entry.offset_data, entry.size
                    if keeps(name):
                        kept = name, file.read(min(entry.size, _MOST_KEPT_BYTES))
    except (tarfile.TarError, ValueError, OverflowError):
        damage = "is cut short or damaged" if places else "is no tar or zip archive"
    end, members = file.seek(0, 2), {}  # a compressed one has its checksum at the end
    for name, (start, size) in places.items():
        there = max(min(size, end - start), 0)
        members[name] = Member(there, partial(part, start, there))
        if there < size:
            damage, kept = _CUT, None if kept and kept[0] == name else kept
    return Contents(members, kept, getattr(file, "damage", None) or damage)


def _zip_contents(
    path: Path,
    keeps: Callable[[PurePosixPath], bool],
    in_time: Callable[[Iterator[bytes]], Iterator[bytes]],
) -> Contents:
    members, kept, damage = {}, None, None
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                read = partial(_zip_member, path, entry)
                members[PurePosixPath(entry.filename)] = Member(entry.file_size, read)
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError, struct.error):
        members, damage = dict(_zip_members_with_no_index(path, in_time)), _CUT
    if names := list(filter(keeps, members)):
        stream = _Forward(members[names[-1]].read())
        data = stream.read(_MOST_KEPT_BYTES)
        kept, damage = None if stream.damage else (names[-1], data), damage or stream.damage
    return Contents(members, kept, damage)


class _ZipEntry(NamedTuple):
    name: str
    method: int
    start: int
    #: Before it is unpacked. None if its writer could not go back to say.
    size: int | None


def _zip_entry(path: Path, position: int) -> _ZipEntry:
    """From the header that stands before each member."""
    with path.open("rb") as file:
        file.seek(max(position, 0))
        head = file.read(_ZIP_HEADER.size)
        if len(head) < _ZIP_HEADER.size or not head.startswith(_ZIP_MAGIC):
            raise DamageError("is damaged (a member has no header)")
        _, flags, method, _, size, _, name_bytes, extra_bytes = _ZIP_HEADER.unpack(head)
        name, extra = file.read(name_bytes).decode(errors="replace"), file.read(extra_bytes)
        if flags & _ZIP_IS_ENCRYPTED:
            raise DamageError("needs a password")
        if size == _ZIP_UNKNOWN:  # ZIP64 has both sizes in its own field, the packed one second
            size = int.from_bytes(extra.partition(b"\x01\x00\x10\x00")[2][8:16], "little")
        return _ZipEntry(name, method, file.tell(), None if flags & _ZIP_SIZES_FOLLOW else size)


def _zip_member(path: Path, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    local, crc = _zip_entry(path, entry.header_offset), 0
    if local.method in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with zipfile.ZipFile(path) as archive:
            yield from _unpacked(archive.open, entry)
        return
    for piece in _inflated(path, local._replace(size=entry.compress_size)):
        crc = zlib.crc32(piece, crc)
        yield piece
    if crc != entry.CRC:
        raise DamageError("is damaged (a member's checksum is wrong)")


def _inflated(path: Path, entry: _ZipEntry) -> Iterator[bytes]:
    """Not by zipfile, which withholds the last piece before any damage."""
    pieces = _part_of_file(path, entry.start, 1 << 62 if entry.size is None else entry.size)
    if entry.method == zipfile.ZIP_STORED:
        yield from pieces
        return
    if entry.method != zipfile.ZIP_DEFLATED:
        raise DamageError(f"is packed by method {entry.method}, which must be unpacked first")
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        for packed in pieces:
            while not inflater.eof and (piece := inflater.decompress(packed, _PIECE_BYTES)):
                packed = inflater.unconsumed_tail
                yield piece
            if inflater.eof:
                return
    except zlib.error as error:
        raise DamageError(f"is damaged ({error})") from None
    raise DamageError(_CUT)


def _zip_members_with_no_index(
    path: Path, in_time: Callable[[Iterator[bytes]], Iterator[bytes]]
) -> Iterator[tuple[PurePosixPath, Member]]:
    """The index is at the end, so a cut takes it first."""
    position = 0
    with contextlib.suppress(DamageError):
        for _ in range(_MOST_MEMBERS):
            entry = _zip_entry(path, position)
            read = partial(_inflated, path, entry)
            yield PurePosixPath(entry.name), Member(_Forward(in_time(read())).seek(0, 2), read)
            if entry.size is None:
                return
            position = entry.start + entry.size
