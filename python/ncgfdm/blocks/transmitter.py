# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet transmitter."""

import dataclasses
import math
import time
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import pmt

from .._common.arrays import Samples
from .._common.checks import choice, integer, number
from ..link.builder import check_payload
from ..link.emitter import Emitter
from ..link.header import MAX_PACKET_BYTES
from ..link.modes import ALL_MODES, Mode
from ..link.output import Output
from ..link.parts import layout_of, mode_of
from ..link.settings import Link
from ..radios.driver_queue import LONGEST_QUEUE
from ..radios.soapy import LONGEST_LEAD_IN
from ..radios.usrp import Usrp
from ..transport.network import label_of
from ..waveform.smoothing import Smoothing
from . import pdus
from .base import BUFFER_ITEMS, DONE, Block, never_raises
from .burst_stream import BurstStream, Framing
from .modem import with_order
from .packet_queue import PacketQueue, Queued
from .usrp_commands import Schedule, read_commands

# Idle samples that wait in the buffer delay the next packet, so that buffer is kept short.
_CONTINUOUS_BUFFER_ITEMS = 1 << 15

_WAKE, _TX_MODE = pmt.intern("wake"), pmt.intern("tx_mode")
_FOR_A_USRP = pdus.TX_FREQ, pdus.TX_COMMAND
_NOTICEABLE_SECONDS = 1.0
_WAIT_SECONDS = 0.001
# The zeros that wait for a radio while a burst is kept open. They delay the next packet.
_AHEAD_SECONDS, _LEAST_AHEAD_ITEMS = 0.1, 1 << 14


class _RadioWatch(Protocol):
    """What a radio of ours tells the transmitter in front of it."""

    usrp: Usrp | None

    def played(self) -> float: ...

    def would_cut(self, position: int) -> bool: ...


def _warn_of_unused_delay(output: Output) -> None:
    if output.antennas == 1 and output.antenna_delay_s is not None:
        warnings.warn("antenna_delay_s does nothing without antennas=2", stacklevel=3)


class transmitter(Block):
    """PDUs on the message port "pdus" to bursts of complex samples, within full scale.

    A PDU's tx_mode, such as "qpsk ldpc 1/2", sends it in another mode than the link's. In
    burst mode its tx_freq, the signal's centre, and its tx_command go to a USRP as tags. Such a
    packet starts a burst of its own, once the one before has had time to leave the radio.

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
        max_delay: the seconds of air time that may wait, as a second limit on the queue.
        network: a name that goes with every packet, so that several links can share a channel. It
            takes its own length and 4 bytes more of each packet.
        antennas: 2 gives two outputs, each with half the power and the same tags. The second is the
            first, delayed, so that one antenna's fade is seldom both's. Any receiver decodes it.
        antenna_delay_s: that delay, within the prefix, rounded to the output's samples. None is
            1 µs, or longer in a band under 4 MHz, but at most a quarter of the prefix.
    """

    def __init__(
        self,
        link: Link,
        mode: str = "burst",
        length_tag: str | None = None,
        lead_in: int = LONGEST_LEAD_IN,
        flush: int = LONGEST_QUEUE,
        queue_bytes: int = 64 << 20,
        guard: int = 0,
        join: bool = False,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dac_bits: int | None = None,
        shaping: bool = True,
        dac_full_scale: float | None = None,
        max_delay: float | None = None,
        network: str = "",
        antennas: int = 1,
        antenna_delay_s: float | None = None,
    ) -> None:
        self._label = label_of(network)
        #: The longest payload that it takes.
        self.most_bytes = MAX_PACKET_BYTES - len(self._label)
        self._dac_full_scale = dac_full_scale
        output = Output.of(
            device_rate, lo_offset_hz, dac_bits, shaping, dac_full_scale, antennas, antenna_delay_s
        )
        #: How many outputs it has.
        self.antennas = output.antennas
        _warn_of_unused_delay(output)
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
            Emitter(link, output, ALL_MODES),
            None if self._continuous else framing,
            self._tag_outputs,
        )
        self.set_padding(lead_in, flush)
        self._packets = PacketQueue(integer("queue_bytes", queue_bytes, 1))
        self.set_max_delay(max_delay)
        self._never_quiet = self._continuous
        super().__init__(
            "transmitter",
            0,
            self.antennas,
            _CONTINUOUS_BUFFER_ITEMS if self._continuous else BUFFER_ITEMS,
        )
        self._flush_due = self._flush
        self._finishing = self._finished = self._working = False
        # What has been written and perhaps not yet read, with the position at which each is whole.
        self._under_way: deque[tuple[int, Queued]] = deque()
        self._taken_at_stop: float = math.inf
        self._timed: bool | None = None
        self._radio: Callable[[], _RadioWatch | None] = lambda: None
        self._schedule = Schedule()
        self._counts = {"sent": 0, "rejected": 0, "dropped": 0}
        for port, handler in ((pdus.PORT, self._on_pdu), (_WAKE, self._on_wake)):
            self.message_port_register_in(port)
            self.set_msg_handler(port, handler)

    def set_link(self, link: Link) -> None:
        """Takes effect at the next burst."""
        self._stream.emitter = Emitter(link, self._stream.emitter.output, ALL_MODES)

    def set_output(
        self,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dac_bits: int | None = None,
        shaping: bool = True,
        link: Link | None = None,
    ) -> None:
        """Takes effect at the next burst, together with `link` if that is given."""
        emitter = self._stream.emitter
        kept = self._dac_full_scale, self.antennas, emitter.output.antenna_delay_s
        output = Output.of(device_rate, lo_offset_hz, dac_bits, shaping, *kept)
        self._stream.emitter = Emitter(link or emitter.link, output, ALL_MODES)

    def set_antenna_delay(self, antenna_delay_s: float | None) -> None:
        """Takes effect at the next burst."""
        emitter = self._stream.emitter
        output = dataclasses.replace(emitter.output, antenna_delay_s=antenna_delay_s)
        _warn_of_unused_delay(output)
        self._stream.emitter = Emitter(emitter.link, output, ALL_MODES)

    def set_padding(self, lead_in: int, flush: int) -> None:
        """For continuous mode."""
        self._lead_in = integer("lead_in", lead_in, 0) * self._continuous
        self._flush = integer("flush", flush, 0) * self._continuous

    def set_max_delay(self, max_delay: float | None) -> None:
        """Packets that are already queued stay."""
        limit = math.inf if max_delay is None else number("max_delay", max_delay, 0)
        self._packets.most_seconds = limit

    def set_smoothing(self, smoothing: Smoothing | None) -> None:
        """Takes effect at the next burst."""
        self.set_link(self._stream.emitter.link.replace(smoothing=smoothing))

    def set_order(self, order: int) -> None:
        """Changes the order of the present smoothing, at the next burst."""
        self.set_smoothing(with_order(self._stream.emitter.link.smoothing, order))

    def send(self, payload: bytes, timeout: float | None = None) -> bool:
        """Queues a packet from Python, and waits for room instead of dropping it.

        Returns False if `timeout` seconds passed first, or the flowgraph has stopped. While it is
        locked, packets wait as usual.
        """
        if not self._packets.put(self._queued_as(bytes(memoryview(payload))), timeout):
            return False
        if len(self._packets) <= 1:
            self._post(_WAKE, pmt.PMT_NIL)
        return True

    def finish(self) -> None:
        """Ends the stream once every queued packet is out, so that the flowgraph exits."""
        self._finishing, self._finished = True, False
        self._post(_WAKE, pmt.PMT_NIL)

    def delay(self) -> float:
        """The seconds that the queued packets will take on the air."""
        return self._packets.seconds

    def stats(self) -> dict[str, int]:
        """Packets sent, rejected as malformed, dropped at a full queue or after an error, and now
        queued. Those that a stop or a failed radio kept off the air count as queued again."""
        return {**self._counts, "queued": len(self._packets)}

    def _begin(self, resumed: bool) -> None:
        self._take_back(self._taken_at_stop)  # if nothing has said since how far they got
        self._under_way.clear()
        self._stream.clear()
        self._schedule.restart()
        self._flush_due = self._flush
        if self._finished and not resumed:
            self._finishing = self._finished = False
        if not self._finished:
            self._stream.add_zeros(self._lead_in)
            self._packets.set_closed(False)

    def stop(self) -> bool:
        # After a finish, the blocks downstream go on reading to the end.
        is_cut = self._under_way and not self._finished
        self._taken_at_stop = self._aired() if is_cut else math.inf
        return super().stop()

    def _end(self) -> None:
        self._packets.set_closed(True)

    def _settle(self) -> None:
        if self._under_way:
            self._take_back(self._aired())
        self._under_way.clear()
        self._stream.clear()

    def _aired(self) -> float:
        """How much of its stream has been read, and is not lost if the flowgraph stops now."""
        radio = self._radio()
        return min(self._taken(), radio.played() if radio else math.inf)

    def _handed_over(self, position: int) -> tuple[int, bool]:
        """(the packets that end before a stream position, whether another was under way)."""
        later = sum(end > position for end, _ in self._under_way.copy())
        return self._counts["sent"] - later, later > 0

    def _take_back(self, taken: float) -> None:
        """The packets that were not read to their end go out again, whole."""
        unread = [packet for end, packet in self._under_way if end > taken]
        self._packets.put_back(unread)
        self._counts["sent"] -= len(unread)

    def _pause(self) -> None:
        super()._pause()
        self._post(_WAKE, pmt.PMT_NIL)  # a shared burst may have to be closed

    def _has_sent(self) -> bool:
        return self._stream.end > 0 or bool(self._packets)

    def _is_drained(self) -> bool:
        """A driver's own queue is lost with a lock too, so the flush must follow."""
        flushed = self._stream.end + self._flush if self._stream.end else 0
        return (
            not (self._working or (self._stream.busy and self._stream.end))
            and self._taken() >= flushed
            and not self._radio_holds_a_packet()
        )

    def _radio_holds_a_packet(self) -> bool:
        radio = self._radio()
        return bool(radio and self._stream.end > radio.played())

    def _on_wake(self, message: Any) -> None:
        """The message's arrival is what wakes the scheduler."""

    def _queued_as(
        self, payload: bytes, tx_time: tuple[int, float] | None = None, mode: Mode | None = None
    ) -> Queued:
        check_payload(payload)
        if len(payload) > self.most_bytes:
            raise ValueError(
                f"beside this network's name a packet has at most {self.most_bytes} bytes, not "
                f"{len(payload)}"
            )
        payload = self._label + payload
        link = self._stream.emitter.link
        samples = layout_of(link).samples_for(len(payload), mode or mode_of(link))
        return Queued(payload, tx_time, mode, samples / link.sample_rate)

    def _with_commands(self, packet: Queued, message: Any) -> Queued:
        if self._continuous:
            if any(pdus.field_of(message, key) is not None for key in _FOR_A_USRP):
                self._warn(
                    "untuned",
                    "tx_freq and tx_command need mode='burst' and a USRP: the packet goes out as "
                    "the radio is set",
                )
            return packet
        frequency_hz, command = read_commands(message)
        if frequency_hz is None and command is None:
            return packet
        if usrp := self._usrp():
            usrp.check_command(frequency_hz, command)
        return packet._replace(frequency_hz=frequency_hz, command=command)

    def _usrp(self) -> Usrp | None:
        radio = self._radio()
        return radio.usrp if radio else None

    def _reject(self, reason: str) -> None:
        self._counts["rejected"] += 1
        self._warn("rejected", f"dropped a message: {reason}")

    def _on_pdu(self, message: Any) -> None:
        try:
            payload = pdus.payload_of(message)
            tx_time, mode = (pdus.field_of(message, key) for key in (pdus.TX_TIME, _TX_MODE))
            packet = self._queued_as(
                payload,
                None if tx_time is None else pdus.read_time(tx_time),
                None if mode is None else Mode.named(str(pmt.to_python(mode))),
            )
            packet = self._with_commands(packet, message)
        except Exception as error:  # one that escaped would hang the flowgraph
            self._reject(str(error))
            return
        queue, was_short = self._packets, self.delay() <= _NOTICEABLE_SECONDS
        if not queue.put(packet, timeout=0):
            self._counts["dropped"] += 1
            limit = (
                "max_delay"
                if queue.seconds + packet.seconds > queue.most_seconds
                else "queue_bytes"
            )
            self._warn(
                "dropped",
                "dropped a packet: they come faster than they go out, and "
                f"{queue.seconds:.2g} s of them are waiting ({limit})",
            )
        elif was_short and self.delay() > _NOTICEABLE_SECONDS and not packet.time:
            self._warn(
                "delay",
                "packets come faster than they go out, and now wait over a second: set "
                "max_delay, or use the stream transmitter",
            )

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        size, self._working = output_items[0].size, True
        if self._continuous and not self._stream.busy and not self._packets:
            size = min(size, _CONTINUOUS_BUFFER_ITEMS // 2)
        written, self._finishing = 0, self._finishing or self.finished()
        finishing, start = self._finishing, self.nitems_written(0)
        try:
            while written < size:
                rooms = [room[written:size] for room in output_items]
                if not (count := self._fill(rooms, start + written, finishing)):
                    break
                written += count
        except Exception as error:  # what was written holds packets that count as sent
            self._warn("fault", f"went on after an error: {error!r}")
            finishing = False
        self._working = False
        # A packet waits to retune the radio, or a burst to end.
        if not written and (self._packets or self._stream.is_open) and not self._paused:
            time.sleep(_WAIT_SECONDS)
            self._post(_WAKE, pmt.PMT_NIL)
            return 0
        if written or not finishing:
            return written
        if self._paused:
            if self.finished():  # the scheduler would take an idle block for one that has ended
                self._locked.wait(10)
            return 0
        self._finished = True
        return DONE

    def _fill(self, rooms: list[Samples], position: int, finishing: bool) -> int:
        """The next stretch of the stream. Nothing means idle, or the end."""
        stream, paused, room = self._stream, self._paused, rooms[0]
        if count := stream.read(rooms):
            return count
        # The end can be known before a PDU that was posted earlier has been read.
        while not self._packets and finishing and self.nmsgs(pdus.PORT):
            self._on_pdu(self.delete_head_nowait(pdus.PORT))
        if paused or not self._add_packet(room, position):
            self._end_burst(position, paused)
        if stream.busy:
            return stream.read(rooms)
        if finishing and not paused:
            count = min(self._flush_due * (not self._finished), room.size)
            self._flush_due -= count
            if not count and self._continuous and self._radio_holds_a_packet():
                count = room.size
        else:
            count = room.size * self._continuous
        for idle in rooms:
            idle[:count] = 0
        return count

    def _end_burst(self, position: int, at_once: bool) -> None:
        """Zeros keep it open for as long as its end would discard a packet in the driver."""
        stream, radio = self._stream, self._radio()
        if at_once or not (stream.is_open and radio and radio.would_cut(stream.end)):
            stream.close(position)
            return
        ahead = max(int(_AHEAD_SECONDS * stream.emitter.sample_rate), _LEAST_AHEAD_ITEMS)
        if (count := int(self._taken() + ahead - position)) > 0:
            stream.prolong(count)

    def _add_packet(self, room: Samples, position: int) -> bool:
        opens, schedule = not self._stream.is_open, self._schedule
        while packet := self._packets.get(schedule.may_open if opens else schedule.may_join):
            try:
                self._stream.add_packet(packet, room, position)
            except Exception as error:
                self._counts["dropped"] += 1
                self._warn("fault", f"dropped a packet after an error: {error!r}")
                continue
            if opens and not self._continuous:
                self._command(packet, position)
            self._note(packet, position)
            return True
        return False

    def _command(self, packet: Queued, position: int) -> None:
        """On the first sample of its burst, so that the radio settles during the guard."""
        usrp, shift_hz = self._usrp(), self._stream.emitter.output.lo_offset_hz
        if (start := self._schedule.time_for(packet, position, usrp)) is not None:
            self._tag_outputs(position, pdus.TX_TIME, start)
        if tag := self._schedule.tag_for(packet, shift_hz, usrp):
            self._tag_outputs(position, *tag)
        if usrp and usrp.forgets_first_end and not position:  # gr-uhd cuts the burst at a command
            self._tag_outputs(1, pdus.TX_COMMAND, pmt.make_dict())

    def _note(self, packet: Queued, position: int) -> None:
        emitter, end = self._stream.emitter, self._stream.end
        tail = (
            layout_of(emitter.link).shortest_tail * emitter.sample_rate / emitter.link.sample_rate
        )
        self._under_way.append((end - int(tail), packet))
        if len(self._under_way) % 64 == 0:
            aired = self._aired()
            while self._under_way[0][0] <= aired:
                self._under_way.popleft()
        self._schedule.add(packet, (end - position) / emitter.sample_rate, self._usrp())
        self._counts["sent"] += 1
        self._flush_due = self._flush
        if self._continuous and packet.time:
            self._warn("untimed", "tx_time needs mode='burst': the packet goes out untimed")
        elif not self._continuous and self._timed == (packet.time is None):
            self._warn("mixed", "some PDUs have a tx_time and some none: a USRP needs all or none")
        self._timed = packet.time is not None
