# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of bytes to bursts. It can push back, where a message port cannot."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._common.arrays import Array
from .._common.checks import integer
from ..link.settings import Link
from ..transport.streams import HEADER_BYTES, StreamNumbering
from .base import DONE, Block, never_raises
from .byte_streams import BUFFER_BYTES, BYTES, WAIT_SECONDS, unread_before
from .transmitter import transmitter

_BRIEF_SECONDS = 0.001
#: By their places in the input.
_Lengths = dict[int, object]


class _ByteSink(Block):
    """Takes bytes only as fast as the transmitter has room."""

    def __init__(
        self, sender: transmitter, packet_bytes: int, length_tag: str | None, numbered: bool
    ) -> None:
        super().__init__("byte_sink", 1, 0, BUFFER_BYTES, np.uint8)
        self._numbering = StreamNumbering() if numbered else None
        self._most_bytes = sender.most_bytes - HEADER_BYTES * numbered
        self._sender, self._packet_bytes = (
            sender,
            integer("packet_bytes", packet_bytes, 1, self._most_bytes),
        )
        self._length_tag = pmt.intern(length_tag) if length_tag else None
        # The packet that is being gathered, and how long its tag says that it is.
        self._partial, self._length = b"", 0
        # What it last saw left in its input buffer, which a lock or a stop will empty.
        self._unread: tuple[bytes, _Lengths] = b"", {}
        self._was_cut = self._has_hole = False
        #: How often GNU Radio has thrown away input that was on its way here.
        self.holes = 0

    def stop(self) -> bool:
        # It also ends when its transmitter stops, and that says nothing of its source.
        self._was_cut = self._sender._packets.closed or not self._has_ended()
        if not self._was_cut:
            self._abandon()
            if self._numbering:
                for packet in self._numbering.ending():
                    self._queue(packet, None)
                self._numbering = StreamNumbering()  # for the next start
            self._sender.finish()
        return super().stop()

    def _settle(self) -> None:
        (data, lengths), self._unread = self._unread, (b"", {})
        self._take(data, lengths, None)
        if self._was_cut and (run := self._flowgraph_run()):
            self._has_hole = unread_before(self, run.streams) > len(data)
        self._was_cut = False

    def _begin(self, resumed: bool) -> None:
        if self._has_hole:
            self._has_hole, self.holes = False, self.holes + 1
            self._warn(
                "hole",
                "the stream has a hole: GNU Radio emptied the buffers in front of this block when "
                f"the flowgraph was {'unlocked' if resumed else 'stopped'}",
            )
            self._abandon()
            if self._numbering:  # so that the far end knows of it too
                self._numbering.advance()

    @never_raises
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        data, start, key = input_items[0].tobytes(), self.nitems_read(0), self._length_tag
        tags = [] if key is None else self.get_tags_in_window(0, 0, len(data), key)
        lengths = {tag.offset - start: pmt.to_python(tag.value) for tag in tags}
        used = self._take(data, lengths, _BRIEF_SECONDS if self._paused else WAIT_SECONDS)
        self.consume(0, used)
        left = data[used:]
        self._unread = (
            left,
            {at - used: size for at, size in lengths.items() if at >= used and left},
        )
        return DONE if self._sender._packets.closed else 0

    def _take(self, data: bytes, lengths: _Lengths, wait: float | None) -> int:
        """Returns how many bytes it has used. With no `wait`, the queue's limit does not count."""
        if self._length_tag is None:
            return self._cut(data, wait)
        used = 0
        for end in sorted({*lengths, len(data)} - {0}):
            if used in lengths:
                self._open(lengths[used])
            stop = min(used + self._length - len(self._partial), end)
            packet = self._partial + data[used:stop]
            if packet and len(packet) == self._length:
                if not self._send(packet, wait):
                    return used
                packet, self._length = b"", 0
            if stop < end:
                self._warn("untagged", f"dropped {end - stop} bytes that lie in no tagged packet")
            self._partial, used = packet, end
        return used

    def _cut(self, data: bytes, wait: float | None) -> int:
        used = 0
        while packet := data[used : used + self._packet_bytes]:
            if wait and len(packet) < self._packet_bytes and self._sender._packets:
                time.sleep(0 if used else _BRIEF_SECONDS)  # more may come before the air is free
                break
            if not self._send(packet, wait):
                break
            used += len(packet)
        return used

    def _send(self, piece: bytes, wait: float | None) -> bool:
        if not self._numbering:
            return self._queue(piece, wait)
        if sent := self._queue(self._numbering.packet(piece), wait):
            self._numbering.advance()
        return sent

    def _queue(self, packet: bytes, wait: float | None) -> bool:
        if wait is None:
            self._sender._packets.put_anyway(self._sender._queued_as(packet))
        return wait is None or self._sender.send(packet, wait)

    def _open(self, length: object) -> None:
        self._abandon()
        if isinstance(length, int) and 1 <= length <= self._most_bytes:
            self._length = length
        else:
            self._reject(f"a packet has 1 to {self._most_bytes} bytes, not {length}")

    def _abandon(self) -> None:
        if self._partial:
            self._reject(f"its tag says {self._length} bytes, and {len(self._partial)} came")
        self._partial, self._length = b"", 0

    def _reject(self, reason: str) -> None:
        self._sender._reject(reason)
        if self._numbering:  # so that the far end knows of the hole too
            self._numbering.advance()


class stream_transmitter(gr.hier_block2):
    """Bytes to bursts. It takes its input no faster than the air does, so nothing is dropped.

    Bytes go out as they come, in packets of up to `packet_bytes`. With `input_tag`, that length
    tag marks each packet instead. The stream ends when the input does. With `numbered`, it has the
    format of `ncgfdm send --stream`, in which a receiver can tell a loss and the end. The other
    keywords are those of `transmitter`, which is the attribute `transmitter`.
    """

    def __init__(
        self,
        link: Link,
        packet_bytes: int = 1500,
        input_tag: str | None = None,
        numbered: bool = False,
        **settings: Any,
    ) -> None:
        settings.setdefault("queue_bytes", BUFFER_BYTES)
        sender = transmitter(link, **settings)
        sink = _ByteSink(sender, packet_bytes, input_tag, numbered)
        samples = gr.io_signature(sender.antennas, sender.antennas, gr.sizeof_gr_complex)
        super().__init__("ncgfdm_stream_transmitter", BYTES, samples)
        self.transmitter, self._sink = sender, sink
        self.connect(self, sink)
        for port in range(sender.antennas):
            self.connect((sender, port), (self, port))

    def set_link(self, link: Link) -> None:
        """Takes effect at the next burst."""
        self.transmitter.set_link(link)

    def stats(self) -> dict[str, int]:
        """The counts of the packet block inside it, and the holes that a lock or a stop has left
        in the input."""
        return self.transmitter.stats() | {"holes": self._sink.holes}
