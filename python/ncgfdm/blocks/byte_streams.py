# SPDX-License-Identifier: GPL-3.0-or-later
"""The link for streams of bytes, which can push back where message ports cannot."""

import threading
import time
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._arrays import Array
from .._checks import integer
from ..link.header import MAX_PACKET_BYTES
from ..link.settings import Link
from .base import DONE, Block, never_raises
from .receiver import receiver
from .transmitter import transmitter

_BYTES, _SAMPLES = (
    gr.io_signature(1, 1, gr.sizeof_char),
    gr.io_signature(1, 1, gr.sizeof_gr_complex),
)
_BUFFER_BYTES = 1 << 16
_WAIT_SECONDS = 0.05  # between chances for the scheduler to stop a block that waits


class _ByteSink(Block):
    """Takes bytes only as fast as the transmitter has room."""

    def __init__(self, sender: transmitter, packet_bytes: int, length_tag: str | None) -> None:
        super().__init__("byte_sink", 1, 0, _BUFFER_BYTES, np.uint8)
        self._sender, self._packet_bytes = sender, packet_bytes
        self._wanted = 1  # bytes, before it can go on
        self._length_tag = pmt.intern(length_tag) if length_tag else None

    def stop(self) -> bool:
        if self.detail().done():  # its source has ended
            self._sender.finish()
        return super().stop()

    @never_raises
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        data = input_items[0]
        used = self._cut(data) if self._length_tag is None else self._follow_tags(data)
        self.consume(0, used)
        return DONE if self._sender._packets.closed else 0

    def _cut(self, data: Array) -> int:
        used = 0
        while used < data.size:
            packet = data[used : used + self._packet_bytes]
            if packet.size < self._packet_bytes and self._sender._packets:
                time.sleep(0 if used else 0.001)  # more may come before the air is free
                break
            if not self._sender.send(packet.tobytes(), _WAIT_SECONDS):
                break
            used += packet.size
        return used

    def _follow_tags(self, data: Array) -> int:
        start, used = self.nitems_read(0), 0
        tags = sorted(
            self.get_tags_in_window(0, 0, data.size, self._length_tag), key=lambda tag: tag.offset
        )
        for tag in tags:
            at, length = tag.offset - start, pmt.to_python(tag.value)
            if at < used or not isinstance(length, int) or not 1 <= length <= MAX_PACKET_BYTES:
                self._sender._reject(
                    f"a tagged packet must have 1 to {MAX_PACKET_BYTES} bytes of its own, not "
                    f"{length}"
                )
                continue
            if at > used:
                self._warn("untagged", f"dropped {at - used} bytes that lie in no tagged packet")
            if at + length > data.size:
                self._wanted = length
                return int(at)
            if not self._sender.send(data[at : at + length].tobytes(), _WAIT_SECONDS):
                return int(at)
            used, self._wanted = at + length, 1
        if used < data.size:
            self._warn("untagged", f"dropped {data.size - used} bytes that lie in no tagged packet")
        return data.size

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._wanted]


class _ByteSource(Block):
    def __init__(self, length_tag: str | None) -> None:
        super().__init__("byte_source", 0, 1, _BUFFER_BYTES, np.uint8)
        self._length_tag = pmt.intern(length_tag) if length_tag else None
        self._packets: deque[bytes] = deque()
        self._changed, self.has_ended = threading.Condition(), False
        self.set_blkd_input_timer_value(1)  # it does its own waiting

    def put(self, payload: bytes, _: object) -> None:
        """Holds the receiver back while the bytes are not taken."""
        with self._changed:
            while len(self._packets) > 16 and self._running:
                self._changed.wait(_WAIT_SECONDS)
            self._packets.append(payload)
            self._changed.notify_all()

    def _begin(self, resumed: bool) -> None:
        self.has_ended = False

    @never_raises
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        room = output_items[0]
        written = self._dequeue(room)
        with self._changed:
            self._changed.wait_for(
                lambda: written or self._packets or self.has_ended, _WAIT_SECONDS
            )
            ended = self.has_ended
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
        super().__init__(link, on_packet=source.put, **settings)
        self._source = source

    def stop(self) -> bool:
        self._source.has_ended = self.detail().done()
        return super().stop()

    def _is_unheard(self) -> bool:
        return not self._source._running and not self._source._paused


class stream_transmitter(gr.hier_block2):
    """Bytes to bursts. It takes its input no faster than the air does, so nothing is dropped.

    Bytes go out as they come, in packets of up to `packet_bytes`. With `input_tag`, that length
    tag marks each packet instead. The stream ends when the input does. The other keywords are
    those of `transmitter`, which is the attribute `transmitter`.
    """

    def __init__(
        self, link: Link, packet_bytes: int = 1500, input_tag: str | None = None, **settings: Any
    ) -> None:
        size = integer("packet_bytes", packet_bytes, 1, MAX_PACKET_BYTES)
        settings.setdefault("queue_bytes", _BUFFER_BYTES)
        sender = transmitter(link, **settings)
        super().__init__("ncgfdm_stream_transmitter", _BYTES, _SAMPLES)
        self.transmitter = sender
        self.connect(self, _ByteSink(sender, size, input_tag))
        self.connect(sender, self)

    def set_link(self, link: Link) -> None:
        """Takes effect at the next burst."""
        self.transmitter.set_link(link)

    def stats(self) -> dict[str, int]:
        return self.transmitter.stats()


class stream_receiver(gr.hier_block2):
    """Samples to the bytes of each good packet, in order. A slow reader holds the samples back.

    A lost packet leaves its bytes out. With `output_tag`, that length tag marks each packet. The
    other keywords are those of `receiver`, which is the attribute `receiver`, and its ports
    "stats" and "monitor" are here too.
    """

    def __init__(self, link: Link, output_tag: str | None = None, **settings: Any) -> None:
        source = _ByteSource(output_tag)
        listener = _FeedingReceiver(source, link, **settings)
        super().__init__("ncgfdm_stream_receiver", _SAMPLES, _BYTES)
        self.receiver = listener
        self.connect(self, listener)
        self.connect(source, self)
        for port in ("stats", "monitor"):
            self.message_port_register_hier_out(port)
            self.msg_connect(listener, port, self, port)

    def set_link(self, link: Link) -> None:
        self.receiver.set_link(link)

    def stats(self) -> dict[str, Any]:
        return self.receiver.stats()
