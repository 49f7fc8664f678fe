# SPDX-License-Identifier: GPL-3.0-or-later
"""One received file, to a name, a pipe or nowhere."""

import contextlib
import errno
import itertools
import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._common.stdio import STANDARD_OUTPUT, refuse_terminal
from .arrival import Arrival
from .census import Census
from .copier import Copier
from .delivery import Delivery, check_writable, room_for
from .names import shortened
from .pace import HaltedError
from .packets import NAME, FilePacket, Transfer, unpack
from .partial import Shelf, SupersededError
from .permissions import replace_file
from .streams import is_stream_packet

OTHER_FILES = (
    "{} other file(s) were on the air, and only the first that is heard is taken. To take them "
    "all, name a folder (-o inbox/), or give each link a name of its own (--network)"
)
_HOLES_NAMED = 20
_MOST_CUTS = 4  # sizes of packet in which one file is taken
_MOST_STEM_BYTES = 240


def _target_of(output: Path | None) -> Path | None:
    """The file that an output replaces. None for a pipe or a device, which gets a copy."""
    if not output or output == STANDARD_OUTPUT:
        return None
    with contextlib.suppress(FileNotFoundError):
        output.stat()
        if not output.is_file():
            return None
    return Path(os.path.realpath(output))


def _partial_names(target: Path) -> Iterator[Path]:
    stem = shortened(target.name, _MOST_STEM_BYTES)
    for number in itertools.count(1):
        yield target.with_name(f"{stem}.partial{number if number > 1 else ''}")


class FileDelivery(Delivery):
    """The first file that is heard. The output's name only ever holds a file that is whole by its
    checksum. Anything less is kept beside it as NAME.partial, with zeros in its holes, and a later
    delivery goes on from that. With no output, the file is only checked."""

    def __init__(self, output: Path | None) -> None:
        self._output, self._target = output, _target_of(output)
        self._shelf: Shelf | None = None
        if output and self._target:
            self._shelf = Shelf(self._target.parent, self._target.name)
            check_writable(self._shelf.folder, output)
        else:
            refuse_terminal(output)
        self._first: Transfer | None = None
        # One for each size of packet that the file has been sent in.
        self._arrivals: dict[Transfer, Arrival] = {}
        self._whole: Arrival | None = None
        self._census, self._counting = Census(), threading.Lock()
        self._opening = threading.Lock()
        self._useful = self._foreign = 0
        self._heard_a_stream = self._is_too_large = False
        self._is_settled = True
        self._copier: Copier | None = None

    @staticmethod
    def paths_written(output: Path) -> list[Path]:
        if not (target := _target_of(output)):
            return [output]
        free = next(path for path in _partial_names(target) if not os.path.lexists(path))
        return list(dict.fromkeys([output, free, *Shelf(target.parent, target.name).paths()]))

    @property
    def useful(self) -> int:
        return self._useful

    @property
    def finished(self) -> bool:
        if self._whole:
            return not self._census.awaits_a_name
        arrivals = list(self._arrivals.values())
        return bool(arrivals) and all(arrival.assembler.spoiled for arrival in arrivals)

    @property
    def busy(self) -> bool:
        return bool(self._copier and self._copier.busy)

    @property
    def obstacle(self) -> str | None:
        if self._is_too_large and self._first:
            where = self._shelf.folder if self._shelf else tempfile.gettempdir()
            return f"a file of {self._first.size} bytes would not fit on the disk of {where}"
        return f"cannot write the file: {error.strerror}" if (error := self.error) else None

    def take(self, data: bytes, /) -> None:
        if (packet := unpack(data)) is None:
            self._heard_a_stream |= is_stream_packet(data)
            self._foreign += 1
            return
        with self._counting:
            self._census.note(packet)
        if packet.kind == NAME:
            return
        self._first = self._first or packet.transfer
        if packet.transfer.content != self._first.content:
            self._foreign += 1
        elif not self.error:
            self._is_settled = False
            try:
                self._give(packet)
            except OSError as error:
                self._fail(error)

    def mend(self) -> list[Path]:
        return self._mend(last=False)

    def settle(self) -> None:
        if self._is_settled:  # another block may have taken its files since
            return
        self._is_settled = True
        with contextlib.suppress(HaltedError):
            self._mend(last=True)
        for arrival in [] if self._whole else list(self._arrivals.values()):
            with self._noting_errors():
                if arrival.partial:
                    arrival.file.resize(arrival.transfer.size)
        self._rest()

    def rest(self) -> None:
        self.settle()

    def close(self) -> None:
        self._rest()
        for arrival in list(self._arrivals.values()):
            if not arrival.partial:
                arrival.discard()

    def progress(self) -> str:
        if not (arrival := self._best()):
            return "waiting for the first packet"
        assembler, packets = arrival.assembler, arrival.transfer.packets
        count = min(max(assembler.useful, assembler.received), packets)
        return f"received {count} of {packets} packets"

    def report(self) -> dict[str, Any]:
        arrival, first = self._best(), self._first
        counts = dict.fromkeys(("received", "mended", "resumed", "repeated"), 0)
        holes = [(0, first.packets - 1)] if first else []
        kept = self._output if self._whole else None
        if arrival:
            counts = {name: getattr(arrival.assembler, name) for name in counts}
            first, holes = arrival.transfer, arrival.assembler.missing()
            if arrival.partial and not self._whole:
                kept = arrival.partial.path
        with self._counting:
            others = self._census.files_beside(first.content if first else None)
        shortfall = self._shortfall(arrival, holes, "" if self._whole or not kept else str(kept))
        return {
            "complete": shortfall is None,
            "output": kept and str(kept),
            "bytes": first.size if first else None,
            "packets_ok": counts["received"],
            # With no packet at all the file's size is unknown, but one at least is missing.
            "packets_missing": first.packets - counts["received"] if first else 1,
            "missing": holes,
            "packets_mended": counts["mended"],
            "packets_resumed": counts["resumed"],
            "packets_repeated": counts["repeated"],
            "packets_foreign": self._foreign,
            "files_missing": int(shortfall is not None),
            "other_files": others if first else 0,
            "problem": shortfall,
        }

    def _best(self) -> Arrival | None:
        arrivals = list(self._arrivals.values())
        return self._whole or min(arrivals, key=lambda arrival: arrival.bytes_due, default=None)

    def _give(self, packet: FilePacket) -> None:
        arrival = self._arrivals.get(packet.transfer) or self._begin(packet.transfer)
        while arrival and self._whole in (None, arrival):
            before = arrival.assembler.useful
            try:
                arrival.assembler.take(packet)
            except SupersededError:
                arrival = self._begin(packet.transfer, arrival)
            else:
                self._useful += arrival.assembler.useful - before
                return

    def _begin(self, transfer: Transfer, superseded: Arrival | None = None) -> Arrival | None:
        with self._opening:
            if self._whole or self._arrivals.get(transfer) is not superseded:
                return None if self._whole else self._arrivals.get(transfer)
            if superseded and superseded.partial:
                superseded.partial.rest()
            elif len(self._arrivals) >= _MOST_CUTS:
                return None
            shelf, target, partial = self._shelf, self._target, None
            folder = shelf.folder if shelf else Path(tempfile.gettempdir())
            if not superseded and room_for(transfer, folder, shelf) < 0:
                if self._arrivals:
                    return None
                self._is_too_large = True
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if shelf and target:
                shelf.tidy(self.pace)  # or a stale journal might come to name the new file
                partial = shelf.take(transfer, _partial_names(target), private=target.exists())
            arrival = self._arrivals[transfer] = Arrival(transfer, partial, self.pace)
            return arrival

    def _mend(self, last: bool) -> list[Path]:
        if self._whole or self.error or not self._arrivals:
            return []
        with self._noting_errors():
            for arrival in list(self._arrivals.values()):
                if self._verify(arrival, last):
                    return [self._output] if self._output else []
        return []

    def _verify(self, arrival: Arrival, last: bool) -> bool:
        try:
            if not arrival.verify([_partial_names(self._target)] if self._target else [], last):
                return False
            self._deliver(arrival)
        except SupersededError:
            again = self._begin(arrival.transfer, arrival)
            return again is not None and self._verify(again, last)
        return True

    def _deliver(self, arrival: Arrival) -> None:
        if self._target and arrival.partial:
            replace_file(self._target, arrival.partial.let_go())
            arrival.partial.retire()
        elif self._output:  # a reader may take its time, and must hold nothing up
            self._copier = Copier(
                arrival.file.read, arrival.transfer.size, self._output, self.pace, self._fail
            )
        with self._opening:
            self._whole = arrival
        for other in self._arrivals.values():
            if other is not arrival:
                other.discard()
        if self._shelf:
            self._shelf.clear(arrival.transfer.content)
            self._shelf.tidy(self.pace)

    def _rest(self) -> None:
        for arrival in [] if self._whole else list(self._arrivals.values()):
            with self._noting_errors():
                arrival.rest()

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except SupersededError:  # the next packet finds what has become of the file
            pass
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.error = self.error or error

    def _shortfall(
        self, arrival: Arrival | None, holes: list[tuple[int, int]], kept: str
    ) -> str | None:
        where = f". What arrived is in {kept}" if kept else ""
        if obstacle := self.obstacle:
            return obstacle + where
        if not arrival:
            return self._why_nothing()
        if (copier := self._copier) and not copier.is_done:
            name = "standard output" if self._output == STANDARD_OUTPUT else self._output
            if not copier.has_opened:
                return f"the file arrived whole, but nothing opened {name} to read it"
            return (
                f"the file arrived whole, but the reader of {name} took only {copier.bytes_taken} "
                f"of its {arrival.transfer.size} bytes"
            )
        if self._whole:
            return None
        if arrival.assembler.spoiled:
            return (
                "every packet arrived, but the checksum is wrong: did the file change while it "
                f"was sent?{where[1:]}"
            )
        if arrival.assembler.has_work or not holes:
            task = "mending" if holes else "checking"
            again = ", and receiving it again goes on from there" if kept else ""
            return f"{task} the file had not ended{where}{again}"
        named = ", ".join(
            str(first) if first == last else f"{first}-{last}"
            for first, last in holes[:_HOLES_NAMED]
        )
        more = f" and {len(holes) - _HOLES_NAMED} more runs" if len(holes) > _HOLES_NAMED else ""
        return (
            f"missing packets {named}{more} (counted from 0){where}. Sending with more "
            "redundancy (--redundancy) fills such holes"
        )

    def _why_nothing(self) -> str:
        if self._heard_a_stream:
            return "what arrived is a stream, and no file: receive it as one (--stream)"
        if self._foreign:
            return f"{self._foreign} packets arrived, but none is part of a file"
        return "no packet of a file arrived"
