# SPDX-License-Identifier: GPL-3.0-or-later
"""A file, a pipe or a UDP port to bursts, as a numbered stream with bounded delay."""

import math
import threading
import time
from collections import Counter
from typing import Any

from .._common.checks import integer
from ..link.settings import Link
from ..transport.stream_sources import open_stream
from ..transport.streams import HEADER_BYTES, StreamNumbering
from .job_transmitter import JobTransmitter

_POLL_SECONDS = 0.01
_REASONS = {
    "late": "they come faster than the air takes them (--max-delay)",
    "long": "they are longer than a packet, {most} bytes",
    "overflow": "they overflowed the socket's buffer, which `sysctl net.core.rmem_max` limits",
    "stopped": "they were still waiting for the air when the stream was stopped",
}


class StreamSender(JobTransmitter):
    """A pipe is held back while the queue is full. Datagrams cannot be, so they are dropped. Each
    loss skips a number, so that the receiver counts it too."""

    def __init__(self, link: Link, source: str, packet_bytes: int, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._most = self.most_bytes - HEADER_BYTES
        self._piece_bytes = integer("packet_bytes", packet_bytes, 1, self._most)
        self._source = open_stream(source, self._piece_bytes)
        self._numbering = StreamNumbering()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._due = math.inf
        self._dropped: Counter[str] = Counter()
        self._told: dict[str, int] = {}
        self._problem: str | None = None
        self._pieces_in_all = math.inf  # known at its end
        self.bytes = self._pieces = 0

    def wind_up(self, seconds: float) -> None:
        """Ends the stream. What has not gone to the air after so long is given up."""
        self._due = min(self._due, time.monotonic() + seconds)

    def samples_to_send(self) -> int | None:
        """None unless its source is a file."""
        if (size := self._source.size) is None:
            return None
        count, rest = divmod(size, self._piece_bytes)
        lengths = Counter({HEADER_BYTES + self._piece_bytes: count})
        lengths.update([HEADER_BYTES + rest] * bool(rest) + [*map(len, self._numbering.ending())])
        return self._samples_for(lengths)

    def spare_packets(self) -> float:
        return 0

    def news(self) -> list[str]:
        """Of each kind of loss, whenever its count has doubled."""
        lines = []
        for kind, count in self._dropped.copy().items():
            if kind != "stopped" and count >= 2 * self._told.get(kind, 0):
                self._told[kind] = count
                lines.append(f"dropped {count} datagram(s) so far: {self._reason(kind)}")
        if self._source.overflowed() is None and not self._told.get("hidden"):
            self._told["hidden"] = 1
            lines.append("this system does not count what overflows a socket, so nor can we")
        return lines

    def report(self) -> dict[str, Any]:
        dropped, what = self._dropped.copy(), "packets" if self._source.waits else "datagrams"
        faults = [self._problem] if self._problem else []
        if not (faults or self._source.is_whole):
            faults.append(f"stopped after {self.bytes} bytes, before the end of the stream")
            del dropped["stopped"]
        faults += [f"{n} {what} were dropped: {self._reason(kind)}" for kind, n in dropped.items()]
        return {
            "bytes": self.bytes,
            "packets_sent": self.stats()["sent"],
            "packets_dropped": sum(self._dropped.copy().values()),
            "problem": "; ".join(faults) or None,
            **({"error": self._problem} if self._problem else {}),
        }

    def _needed_packets(self) -> float:
        return self._pieces_in_all + 1  # with the first mark of the end

    def _reason(self, kind: str) -> str:
        return _REASONS[kind].format(most=self._most)

    def _begin(self, resumed: bool) -> None:
        super()._begin(resumed)
        if self._feeder.ident is None:
            self._feeder.start()

    def _end(self) -> None:
        super()._end()
        self.wind_up(0)
        self._feeder.join()

    def _is_overdue(self) -> bool:
        return time.monotonic() >= self._due

    def _feed(self) -> None:
        source, is_whole = self._source, False
        try:
            for piece in source.pieces(lambda: self._due < math.inf):
                self._count_overflow()
                if not self._offer(piece):
                    break
            self._count_overflow()
            is_whole = source.is_whole
        except Exception as error:  # one that escaped would leave the stream with no end
            self._problem = f"cannot read the stream: {getattr(error, 'strerror', None) or error}"
        while self._packets and not self._is_overdue():
            time.sleep(_POLL_SECONDS)
        while unsent := self._packets.get():
            self._dropped["stopped"] += 1
            self.bytes -= len(unsent.payload) - len(self._label) - HEADER_BYTES
        self._pieces_in_all = self._pieces - self._dropped["stopped"]
        for packet in self._numbering.ending(is_whole):
            self.send(packet)
        self.finish()

    def _offer(self, piece: bytes) -> bool:
        """Whether there is time for more."""
        if len(piece) > self._most:
            self._drop("long", 1)
            return True
        packet, waits = self._numbering.packet(piece), self._source.waits
        while not self.send(packet, _POLL_SECONDS if waits else 0):
            if not waits:
                self._drop("late", 1)
                return not self._is_overdue()  # a flood never leaves its socket empty
            if self._is_overdue():
                return False
        self._numbering.advance()
        self.bytes, self._pieces = self.bytes + len(piece), self._pieces + 1
        return not (waits and self._is_overdue())

    def _count_overflow(self) -> None:
        if (count := (self._source.overflowed() or 0) - self._dropped["overflow"]) > 0:
            self._drop("overflow", count)

    def _drop(self, kind: str, count: int) -> None:
        self._dropped[kind] += count
        self._numbering.advance(count)
