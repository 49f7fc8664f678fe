# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter."""

from typing import Any

import pmt

from .._arrays import Samples
from .._checks import choice, integer
from ..frontend.converter import Converter
from ..link.builder import check_payload
from ..link.emitter import Emitter
from ..link.settings import Link
from ..waveform.smoothing import Smoothing
from . import pdus
from .base import BUFFER_ITEMS, Block, never_raises
from .burst_stream import BurstStream, Framing
from .modem import with_order
from .packet_queue import PacketQueue, Queued

# A HackRF's driver sends only whole buffers of 131072 samples, and can lose the first four.
_LEAD_IN = 5 * 131072
# Stopping discards what a Soapy driver has queued. LimeSuite's 2²² samples are the most known.
_FLUSH = 6 << 20
# Idle samples that wait in the buffer delay the next packet, so that buffer is kept short.
_CONTINUOUS_BUFFER_ITEMS = 1 << 15

_WAKE, _SYSTEM = pmt.intern("wake"), pmt.intern("system")


class transmitter(Block):
    """PDUs on the message port "pdus" to bursts of complex samples, within full scale.

    Args:
        mode: "burst" gives samples only for packets, tagged tx_sob and tx_eob as a USRP wants.
            A PDU's tx_time becomes a tag. "continuous" fills the time between bursts with
            zeros and tags nothing, as a HackRF needs.
        length_tag: in burst mode, a tag to carry each burst's length, in place of tx_sob and
            tx_eob.
        lead_in, flush: the zeros before the first burst and after the last, in continuous mode.
            The flush must outlast the driver's queue, which is discarded when the stream stops.
        queue_bytes: how much may wait. PDUs past that are dropped and counted; `send` waits.
        guard: in burst mode, the zeros at each end of a burst, inside its tags. A USRP switches
            its front end during them. A tx_time stays that of the packet's first sample.
        join: in burst mode, untimed packets that are already waiting share one burst.
        device_rate: the output's sample rate, if it is not the link's.
        lo_offset_hz: how far the radio's oscillator lies above the signal, which is shifted down
            by as much.
        dac_bits: rounds to the steps of a converter, such as a HackRF's 8 bits.
        shaping: with `dac_bits`, sends `link.for_converter()`, and moves the rounding noise out
            of the neighbouring channels.
        dac_full_scale: the integer that the driver makes of the value 1, if not the largest.
    """

    def __init__(
        self,
        link: Link,
        mode: str = "burst",
        length_tag: str | None = None,
        lead_in: int = _LEAD_IN,
        flush: int = _FLUSH,
        queue_bytes: int = 64 << 20,
        guard: int = 0,
        join: bool = False,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dac_bits: int | None = None,
        shaping: bool = True,
        dac_full_scale: float | None = None,
    ) -> None:
        converter = None if dac_bits is None else Converter(dac_bits, dac_full_scale)
        self._output = device_rate, lo_offset_hz, converter, bool(shaping)
        self._continuous = choice("mode", mode, ("burst", "continuous")) == "continuous"
        if length_tag and self._continuous:
            raise ValueError("length_tag needs mode='burst': idle samples would lie in no burst")
        if self._continuous and (guard or join):
            raise ValueError("guard and join need mode='burst': a continuous stream has no bursts")
        if length_tag and join:
            raise ValueError(
                "join needs tx_sob and tx_eob: a length_tag cannot grow once it is out"
            )
        framing = Framing(
            pmt.intern(length_tag) if length_tag else None,
            integer("guard", guard, 0, 1 << 24),
            join,
        )
        self._stream = BurstStream(
            Emitter(link, *self._output), None if self._continuous else framing, self._tag
        )
        self._lead_in = integer("lead_in", lead_in, 0) * self._continuous
        self._flush = integer("flush", flush, 0) * self._continuous
        self._packets = PacketQueue(integer("queue_bytes", queue_bytes, 1))
        super().__init__(
            "transmitter",
            0,
            1,
            _CONTINUOUS_BUFFER_ITEMS if self._continuous else BUFFER_ITEMS,
        )
        self._stream.add_zeros(self._lead_in)
        self._flush_due = self._flush
        self._timed: bool | None = None
        self._counts = {"sent": 0, "rejected": 0, "dropped": 0}
        for port, handler in ((pdus.PORT, self._on_pdu), (_WAKE, self._on_wake)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def set_link(self, link: Link) -> None:
        """Takes effect at the next burst."""
        self._stream.emitter = Emitter(link, *self._output)

    def set_smoothing(self, smoothing: Smoothing | None) -> None:
        """Takes effect at the next burst."""
        self.set_link(self._stream.emitter.link.replace(smoothing=smoothing))

    def set_order(self, order: int) -> None:
        """Changes the order of the present smoothing, at the next burst."""
        self.set_smoothing(with_order(self._stream.emitter.link.smoothing, order))

    def send(self, payload: bytes, timeout: float | None = None) -> bool:
        """Queues a packet from Python, and waits for room instead of dropping it.

        Returns False if `timeout` seconds passed first, or the flowgraph has stopped.
        """
        payload = bytes(memoryview(payload))
        check_payload(payload)
        if not self._packets.put(Queued(payload, None), timeout):
            return False
        if len(self._packets) <= 1:
            self._post(_WAKE, pmt.PMT_NIL)
        return True

    def finish(self) -> None:
        """Ends the stream once every queued packet is out, so that the flowgraph exits."""
        self._post(_SYSTEM, pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def stats(self) -> dict[str, int]:
        """Packets sent, rejected as malformed, dropped at a full queue, and now queued."""
        return {**self._counts, "queued": len(self._packets)}

    def start(self) -> bool:
        self._packets.set_closed(False)
        return super().start()

    def stop(self) -> bool:
        self._packets.set_closed(True)
        return super().stop()

    def _on_wake(self, message: Any) -> None:
        """The message's arrival is what wakes the scheduler."""

    def _on_pdu(self, message: Any) -> None:
        try:
            payload = pdus.payload_of(message)
            check_payload(payload)
            packet = Queued(payload, pdus.time_of(message))
        except Exception as error:  # one that escaped would hang the flowgraph
            self._counts["rejected"] += 1
            self._warn("rejected", f"dropped a message: {error}")
            return
        if not self._packets.put(packet, timeout=0):
            self._counts["dropped"] += 1
            self._warn(
                "dropped",
                "dropped a packet: they come faster than they go out, and "
                f"{self._packets.most_bytes} bytes are waiting (queue_bytes)",
            )

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        room = output_items[0]
        if self._continuous and not self._stream.busy and not self._packets:
            room = room[: _CONTINUOUS_BUFFER_ITEMS // 2]
        written = 0
        while written < room.size and (count := self._fill(room[written:], written)):
            written += count
        return written

    def _fill(self, room: Samples, offset: int) -> int:
        """The next stretch of the stream. Nothing means idle, or the end."""
        stream = self._stream
        if count := stream.read(room):
            return count
        # The scheduler can read "done" before a PDU that was posted earlier, and then stop.
        while not self._packets and self.finished() and self.nmsgs(pdus.PORT):
            self._on_pdu(self.delete_head_nowait(pdus.PORT))
        if packet := stream.advance(self._packets, room, self.nitems_written(0) + offset):
            self._note(packet)
        if stream.busy:
            return stream.read(room)
        if self.finished():
            count = min(self._flush_due, room.size)
            self._flush_due -= count
        else:
            count = room.size * self._continuous
        room[:count] = 0
        return count

    def _note(self, packet: Queued) -> None:
        self._counts["sent"] += 1
        self._flush_due = self._flush
        if self._continuous and packet.time:
            self._warn("untimed", "tx_time needs mode='burst': the packet goes out untimed")
        elif not self._continuous and self._timed == (packet.time is None):
            self._warn("mixed", "some PDUs have a tx_time and some none: a USRP needs all or none")
        self._timed = packet.time is not None

    def _tag(self, position: int, key: Any, value: Any) -> None:
        self.add_item_tag(0, position, key, value)
