# SPDX-License-Identifier: GPL-3.0-or-later
"""Which files the senders have announced, and how many of them were never heard.

A name packet gives a file's place in its send, and the send's count. A send of several files also
marks its names, in a way that every release passes over (docs/frame-format.md). The mark tells
sends apart, and holds the sum of their digests, which can vouch for files whose names were lost.
"""

import hashlib
import itertools
import math
import re
import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from .names import safe_name, shortened
from .packets import MOST_FILES, MOST_NAME_BYTES, NAME, NAME_SPACING, PIECE, Content, FilePacket

_MARK = re.compile(rb"[0-9a-f]{20}(?=/)")
_SUM_DIGITS = 12
_MODULUS = 1 << 4 * _SUM_DIGITS
_MOST_KNOWN = 1 << 18
_MOST_SEARCHED = 50_000  # digests that are added up in looking for a sum
# A name may follow its file, so one is waited for: some seconds, or some packets of a slow link.
_NAME_SECONDS, _MOST_NAME_SECONDS, _NAME_GAPS = 2.0, 30.0, 4


def _sum_of(contents: Iterable[Content]) -> int:
    return sum(int.from_bytes(d[: _SUM_DIGITS // 2], "big") for d, _ in contents) % _MODULUS


def name_bodies(contents: Sequence[Content], names: Sequence[bytes]) -> list[bytes]:
    """What the name packets of one send carry."""
    mark = b""
    if len(names) > 1:
        listing = hashlib.sha256(repr(list(zip(contents, names, strict=True))).encode())
        mark = f"{listing.hexdigest()[:8]}{_sum_of(contents):0{_SUM_DIGITS}x}/".encode()
    room = MOST_NAME_BYTES - len(mark)
    # A receiver reads a backslash as the end of a folder's name, and the mark alone as a name.
    texts = (
        name.decode(errors="surrogateescape").replace("\\", "_") or "." * bool(mark)
        for name in names
    )
    return [mark + shortened(text, room).encode(errors="surrogateescape") for text in texts]


def mark_of(packet: FilePacket) -> bytes:
    """Of a name packet's send, or nothing if it has none."""
    match = _MARK.match(packet.body) if packet.number & MOST_FILES > 1 else None
    return match[0] if match else b""


class Entry(NamedTuple):
    """A file that is to be stored. Sent again under its name, it is the same entry."""

    content: Content
    #: Empty if it was sent without one.
    name: str
    #: Tells apart files of one send that have both the same bytes and the same name.
    twin: int


class _Send:
    """One marked send, or all the unmarked ones that have the same count."""

    def __init__(self, mark: bytes, count: int) -> None:
        self.count = count
        self.sum = int(mark[-_SUM_DIGITS:], 16) if mark else None
        self.places: dict[int, dict[tuple[Content, str], Entry]] = {}
        self.twins: Counter[tuple[Content, str]] = Counter()
        self.contents: Counter[Content] = Counter()
        #: The most files that have had one place, which is the fewest sends that it can be.
        self.depth = 0


class Census:
    def __init__(self) -> None:
        #: Each file of which anything was heard, and how many times over its pieces were.
        self.passes: dict[Content, float] = {}
        #: Those of them that no name packet has announced, with their counts of packets.
        self.nameless: dict[Content, int] = {}
        self._entries: set[Entry] = set()
        self._sends: dict[tuple[bytes, int], _Send] = {}
        self._places = 0
        self._overflowed = False
        self._heard_at = self._name_due_until = -math.inf

    def note(self, packet: FilePacket) -> Entry | None:
        """Returns the file that it announces, if that is news."""
        transfer, content, now = packet.transfer, packet.transfer.content, time.monotonic()
        gap, self._heard_at = now - self._heard_at, now
        if content not in self.passes:
            if len(self.passes) >= _MOST_KNOWN:
                self._overflowed = True
                return None
            self.passes[content], self.nameless[content] = 0, 0
        if packet.kind == NAME:
            return self._note_name(packet)
        if packet.kind == PIECE:
            self.passes[content] += 1 / transfer.packets
        if content in self.nameless:
            self.nameless[content] += 1
            if self.nameless[content] <= transfer.packets + 2 * NAME_SPACING:
                slow = min(_NAME_GAPS * gap, _MOST_NAME_SECONDS) if math.isfinite(gap) else 0
                self._name_due_until = now + max(_NAME_SECONDS, slow)
        return None

    @property
    def awaits_a_name(self) -> bool:
        """Whether a name may be about to come, and with it the news of further files."""
        return bool(self.nameless) and time.monotonic() < self._name_due_until

    @property
    def has_vacancy(self) -> bool:
        """Whether some send has a file whose name has not come."""
        return any(len(send.places) < send.count for send in self._sends.values())

    def files_beside(self, content: Content | None) -> int:
        """How many files it knows of that have other bytes than these."""
        heard: list[Content | None] = [*self.nameless, *(entry.content for entry in self._entries)]
        return len(heard) - heard.count(content) + self.unheard()

    def unheard(self) -> int:
        """How many announced files, at the least, nothing was heard of."""
        spare, total = set(self.nameless), int(self._overflowed)
        unsure = []
        for send in self._sends.values():
            if not (vacant := self._vacancies(send)):
                continue
            if send.sum is None:
                unsure.append((vacant, 0))
            elif (found := self._vouched_for(send, vacant)) is not None:
                spare -= set(found)
            else:  # where the sum could be checked and is wrong, one at least is missing
                checked = len(self.nameless) < vacant or _is_searchable(len(self.nameless), vacant)
                unsure.append((vacant, int(checked)))
        stand_ins = len(spare)
        for vacant, least in unsure:
            used = min(stand_ins, vacant - least)
            stand_ins, total = stand_ins - used, total + vacant - used
        return total

    def _note_name(self, packet: FilePacket) -> Entry | None:
        content, count = packet.transfer.content, packet.number & MOST_FILES
        if self._places + len(self._entries) >= 2 * _MOST_KNOWN:
            self._overflowed = True
            return None
        self.nameless.pop(content, None)
        key = content, safe_name(packet.body, "")
        entry = Entry(*key, 0)
        if count > 1:
            if not (send := self._sends.get(which := (mark_of(packet), count))):
                send = self._sends[which] = _Send(*which)
            if key in (place := send.places.setdefault(packet.number >> 16, {})):
                return None
            entry = place[key] = Entry(*key, send.twins[key])
            send.twins[key] += 1
            send.contents[content] += 1
            send.depth, self._places = max(send.depth, len(place)), self._places + 1
        if entry in self._entries:
            return None
        self._entries.add(entry)
        return entry

    def _vacancies(self, send: _Send) -> int:
        """Unmarked sends may share a file, which has then been heard once for each."""
        vacant = send.depth * (send.count - len(send.places))
        if send.depth == 1:
            return vacant
        turns = [
            sum(max(round(self.passes[c] / send.contents[c]), 1) for c, _ in place)
            for place in send.places.values()
        ]
        most = max(turns)
        return vacant + sum(
            min(send.depth - len(place), most - heard)
            for place, heard in zip(send.places.values(), turns, strict=True)
        )

    def _vouched_for(self, send: _Send, vacant: int) -> Collection[Content] | None:
        """The files that came without a name or in other sends, and make up its sum."""
        if send.sum is None or vacant > len(self.passes) - len(send.contents):
            return None
        rest = (send.sum - _sum_of(send.contents.elements())) % _MODULUS
        for other in self._sends.values():
            is_like = (other.sum, other.count) == (rest, vacant)
            if is_like and not other.contents.keys() & send.contents.keys():
                return ()
        for pool in (self.nameless.keys(), self.passes.keys() - send.contents.keys()):
            if _is_searchable(len(pool), vacant):
                for files in itertools.combinations(pool, vacant):
                    if _sum_of(files) == rest:
                        return files
        return None


def _is_searchable(pool: int, wanted: int) -> bool:
    if wanted in (1, pool):
        return True
    return (
        0 < min(wanted, pool - wanted) < 16 and wanted * math.comb(pool, wanted) <= _MOST_SEARCHED
    )
