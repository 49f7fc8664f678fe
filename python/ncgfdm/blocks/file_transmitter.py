# SPDX-License-Identifier: GPL-3.0-or-later
"""Files to bursts."""

import contextlib
import itertools
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._common.checks import integer
from ..link.settings import Link
from ..transport.packets import HEADER_BYTES
from ..transport.sources import PACKET_BYTES, Source, Sources
from .job_transmitter import JobTransmitter

_QUEUE_BYTES = 1 << 20  # enough to keep a radio busy. The files stay on disk
_FEEDER_SECONDS = 0.3  # that a start or a stop waits for it. It may be deep in a checksum


class file_transmitter(JobTransmitter):
    """Sends files as `ncgfdm send` does: with their names, a checksum and repair packets.

    It reads them no faster than the air takes them, and its stream ends when they are out.
    Started again after that, it sends them as they then are. The other keywords are those of
    `transmitter`.

    Args:
        paths: a file's path or a list of them. "-" is standard input, and an open binary file
            serves too, if it stays open.
        redundancy: repair packets, as a percentage of each file's own. Each fills any one hole.
            `math.inf` goes on until `finish`, and a receiver may join at any time.
        packet_bytes: the bytes of the file in each packet.
        repeat: how often everything is sent.
        abandon: is asked again and again while the block is being made, which waits for the end
            of each pipe and for each checksum. If it is true, that raises InterruptedError.
    """

    #: False for a program that reads the problem from `report`, and says it itself.
    logs_problem = True

    def __init__(
        self,
        link: Link,
        paths: Source | Sequence[Source],
        redundancy: float = 0,
        packet_bytes: int = PACKET_BYTES,
        repeat: int = 1,
        abandon: Callable[[], bool] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(link, **{"queue_bytes": _QUEUE_BYTES, **settings})
        integer("packet_bytes", packet_bytes, 1, self.most_bytes - HEADER_BYTES)
        weakref.finalize(self, (copies := contextlib.ExitStack()).close)

        def step() -> None:
            if abandon and abandon():
                raise InterruptedError("stopped before the files had been read, so none was sent")

        self._sources = Sources(paths, redundancy, packet_bytes, repeat, copies, step)
        self._feeder: threading.Thread | None = None
        self._unsent: Iterator[bytes] | None = None
        self._broadcast = self._sources.broadcast(step)
        self._rewind(iter(self._broadcast))
        self._feed(0)  # so that the opening packets already share one burst

    def finish(self) -> None:
        """Reads no more of the files, and ends the stream once what is queued is out."""
        self._unsent = None
        super().finish()

    def report(self) -> dict[str, Any]:
        """The files' bytes and packets; packets_sent, of packets_to_send with repairs and names,
        which is None if they never end; and the problem, or None if all has gone out."""
        transfers, total = self._broadcast.transfers, self._broadcast.total
        pieces = sum(transfer.packets for transfer in transfers)
        sent = self.stats()["sent"] - self._sent_before
        problem = self._problem
        if not problem and sent < (due := total or self._broadcast.first_round):
            problem = f"stopped after {sent} of {due} packets"
        return {
            "bytes": sum(transfer.size for transfer in transfers),
            "packets": pieces,
            "packets_sent": sent,
            "packets_to_send": total,
            "problem": problem,
            **({"error": self._problem} if self._problem else {}),
        }

    def samples_to_send(self) -> int | None:
        """The samples of one whole run with the present settings, or None if it never ends.

        Bursts that `join` save their guards, and a continuous stream that has to wait for the disk
        fills the time with more zeros.
        """
        broadcast = self._broadcast
        return None if broadcast.total is None else self._samples_for(broadcast.lengths())

    def spare_packets(self) -> float:
        """How many packets may be lost, whichever they are, and the files still arrive."""
        return self._broadcast.spare

    def _needed_packets(self) -> float:
        return self._sent_before + self._broadcast.first_round

    def _read_afresh(self) -> Iterator[bytes]:
        self._broadcast = self._sources.broadcast()
        yield from self._broadcast

    def _rewind(self, packets: Iterator[bytes]) -> None:
        self._unsent = packets
        self._problem: str | None = None
        # The packet that the queue last refused, and whose it is.
        self._refused: tuple[Iterator[bytes], bytes] | None = None
        self._sent_before = self.stats()["sent"]

    def _begin(self, resumed: bool) -> None:
        again = self._finished and not resumed
        super()._begin(resumed)
        if again:
            self._rewind(self._read_afresh())
        if self._unsent and not (resumed and self._feeder and self._feeder.is_alive()):
            primed, earlier = threading.Event(), self._feeder
            self._feeder = threading.Thread(target=self._run, args=[earlier, primed], daemon=True)
            self._feeder.start()
            primed.wait(_FEEDER_SECONDS)

    def _end(self) -> None:
        super()._end()
        if self._feeder:
            self._feeder.join(_FEEDER_SECONDS)

    def _run(self, earlier: threading.Thread | None, primed: threading.Event) -> None:
        if earlier:
            earlier.join()
        self._feed(0)
        primed.set()
        self._feed(None)

    def _feed(self, timeout: float | None) -> None:
        """Until the queue refuses a packet, which then stays the next."""
        if not (unsent := self._unsent):
            return
        refused, self._refused = self._refused, None
        first = [refused[1]] if refused and refused[0] is unsent else []
        try:
            for packet in itertools.chain(first, unsent):
                if self._unsent is not unsent:
                    return
                if not self.send(packet, timeout):
                    self._refused = unsent, packet
                    return
        except Exception as error:  # one that escaped would leave the stream with no end
            if self._unsent is unsent:
                self._problem = str(error) or repr(error)
                if self.logs_problem:
                    self._warn("file", self._problem)
        if self._unsent is unsent:
            self.finish()
