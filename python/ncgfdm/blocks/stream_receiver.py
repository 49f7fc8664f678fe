# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples to a stream of bytes."""

import threading
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._common.arrays import Array
from ..link.settings import Link
from ..transport.streams import ANOTHER_STREAM, StreamFollower, is_stream_packet
from .base import DONE, Block, never_raises
from .byte_streams import BUFFER_BYTES, BYTES, WAIT_SECONDS, unread_after
from .receiver import receiver


class _ByteSource(Block):
    def __init__(self, length_tag: str | None, follower: StreamFollower | None) -> None:
        super().__init__("byte_source", 0, 1, BUFFER_BYTES, np.uint8)
        self._length_tag = pmt.intern(length_tag) if length_tag else None
        self.follower = follower
        self._packets: deque[bytes] = deque()
        self._changed, self.has_ended = threading.Condition(), False
        self.set_blkd_input_timer_value(1)  # it does its own waiting
        self._was_cut = False
        #: Items downstream of it that GNU Radio threw away before they were read.
        self.discarded = self._logged = 0

    def stop(self) -> bool:
        self._was_cut = not self._has_ended()
        return super().stop()

    def _settle(self) -> None:
        if self._was_cut and (run := self._flowgraph_run()):
            self.discarded += unread_after(self, run.streams)
        self._was_cut = False

    def put(self, payload: bytes) -> None:
        """Holds the receiver back while the bytes are not taken."""
        with self._changed:
            while len(self._packets) > 16 and self._running:
                self._changed.wait(WAIT_SECONDS)
                if self.follower:
                    self.follower.note_held_back()
            self._packets.append(payload)
            self._changed.notify_all()

    def _begin(self, resumed: bool) -> None:
        self.has_ended = False
        if lost := self.discarded - self._logged:
            self._logged = self.discarded
            self._warn("hole", f"{lost} items were still unread when GNU Radio emptied its buffers")

    @never_raises
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        room = output_items[0]
        written = self._dequeue(room)
        with self._changed:
            self._changed.wait_for(lambda: written or self._packets or self.has_ended, WAIT_SECONDS)
            ended = self.has_ended
            if self.follower and not self._packets:
                self._packets += self.follower.poll()
            while written < room.size and self._packets:
                self._queued = np.frombuffer(self._packets.popleft(), np.uint8)
                if self._length_tag is not None:
                    self.add_item_tag(
                        0,
                        self.nitems_written(0) + written,
                        self._length_tag,
                        pmt.from_long(self._queued.size),
                    )
                written += self._dequeue(room[written:])
            self._changed.notify_all()
        return DONE if ended and not written else written


class _FeedingReceiver(receiver):
    def __init__(self, source: _ByteSource, link: Link, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._source, self._follower = source, source.follower

    def stats(self) -> dict[str, Any]:
        counts = self._follower.report() if self._follower else {}
        if counts:
            del counts["problem"]
            counts["complete"] &= not self._source.discarded
        return super().stats() | counts | {"discarded": self._source.discarded}

    def _hand_over(self, payload: bytes, metadata: dict[str, Any]) -> None:
        super()._hand_over(payload, metadata)
        with self._source._changed:  # the source polls the follower
            for piece in self._pieces_of(payload):
                self._source.put(piece)

    def _pieces_of(self, payload: bytes) -> list[bytes]:
        if follower := self._follower:
            lost, pieces = follower.lost, follower.take(payload)
            if follower.lost > lost:
                self._warn("lost", f"{follower.lost - lost} packet(s) of the stream are missing")
            if not pieces and follower.others and not self._warnings["others"]:
                self._warn("others", ANOTHER_STREAM.format(follower.others[0], "network"))
        else:
            pieces = [payload]
            if is_stream_packet(payload) and not self._warnings["numbered"]:
                self._warn("numbered", "these packets look numbered: set numbered at this end too")
        return pieces

    def _end(self) -> None:
        super()._end()
        if self._follower and (problem := self._follower.report()["problem"]):
            self._warn("stream", problem)

    def stop(self) -> bool:
        has_ended = self._has_ended()
        with self._source._changed:
            for piece in self._follower.hand_over() if has_ended and self._follower else ():
                self._source.put(piece)
        self._source.has_ended = has_ended
        return super().stop()

    def _is_unheard(self) -> bool:
        return not self._source._running and not self._source._paused


class stream_receiver(gr.hier_block2):
    """Samples to the bytes of each good packet, in order. A slow reader holds the samples back.

    A lost packet leaves its bytes out. With `output_tag`, that length tag marks each packet. With
    `numbered` it takes the format of `ncgfdm send --stream`, logs each loss, and adds packets_ok,
    packets_missing, packets_foreign, other_streams, ended and complete to its `stats`. The other
    keywords are those of `receiver`, which is the attribute `receiver`, and its ports "stats",
    "monitor" and "csi" are here too.
    """

    def __init__(
        self, link: Link, output_tag: str | None = None, numbered: bool = False, **settings: Any
    ) -> None:
        source = _ByteSource(output_tag, StreamFollower() if numbered else None)
        listener = _FeedingReceiver(source, link, **settings)
        antennas = listener._antennas
        inputs = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
        super().__init__("ncgfdm_stream_receiver", inputs, BYTES)
        self.receiver = listener
        for antenna in range(antennas):
            self.connect((self, antenna), (listener, antenna))
        self.connect(source, self)
        for port in ("stats", "monitor", "csi"):
            self.message_port_register_hier_out(port)
            self.msg_connect(listener, port, self, port)

    def set_link(self, link: Link) -> None:
        """As for `receiver`."""
        self.receiver.set_link(link)

    def stats(self) -> dict[str, Any]:
        """The counts of the packet block inside it, and the items downstream of it that a stop has
        discarded."""
        return self.receiver.stats()
