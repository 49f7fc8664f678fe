# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from .._arrays import Samples
from .._units import with_prefix
from ..link.reader import Packet
from ..link.receiver import BurstReceiver
from ..link.settings import Link
from . import pdus
from .base import Block, never_raises

_STATS = pmt.intern("stats")
_RX_TIME, _RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
_GAP_TAGS = ("rx_time", "rx_rate", "rx_freq")
_MEASURES = ("snr_db", "evm_db", "cfo_hz", "rssi_db")
_METADATA = Packet._fields[1:-1]
_QUIET_STATS_SECONDS = 0.5
_BUFFER_ITEMS = 1 << 20  # enough frames for two cores to share


class receiver(Block):
    """Complex samples at any level to PDUs on the message port "pdus".

    A PDU's metadata has snr_db, evm_db, cfo_hz, rssi_db, sample_position, modulation, code,
    code_rate and smoothing, and rx_time if the source tags it. The port "stats" carries `stats()`.

    Args:
        max_cfo_hz: the largest carrier offset to look for. The default is 2 % of the sample rate.
        on_packet: called in the block's thread with (payload, metadata) for each packet. A slow
            callback holds back the stream, where a message queue would grow without bound.
        device_rate: the input's sample rate, if it is not the link's. sample_position counts the
            input's samples.
        lo_offset_hz: how far the input's centre lies above the link.
    """

    def __init__(
        self,
        link: Link,
        max_cfo_hz: float | None = None,
        on_packet: Callable[[bytes, dict[str, Any]], object] | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
    ) -> None:
        self._receiver = BurstReceiver(link, max_cfo_hz, device_rate, lo_offset_hz)
        super().__init__("receiver", 1, 0, _BUFFER_ITEMS)
        self._sample_rate = device_rate or link.sample_rate
        self._on_packet = on_packet
        self._latest: Packet | None = None
        self._samples = self._gaps = 0
        # Where each unbroken run of samples starts, and its time if that is known.
        self._runs: deque[tuple[int, tuple[int, float] | None]] = deque(maxlen=64)
        self._reported, self._reported_at = 0, 0.0
        self.message_port_register_out(pdus.PORT)
        self.message_port_register_out(_STATS)

    def stats(self) -> dict[str, Any]:
        """Frames detected, and of those bad_header, bad_crc and good; samples read, non_finite
        values and tagged gaps among them; the tones_hz removed from the latest frame; and the
        measures of the latest good packet."""
        latest = {name: getattr(self._latest, name) for name in _MEASURES if self._latest}
        return {
            **vars(self._receiver.counters),
            "samples": self._samples,
            "gaps": self._gaps,
            "tones_hz": list(self._receiver.tones_hz),
            **latest,
        }

    def stop(self) -> bool:
        self._receiver.abandon()
        return super().stop()

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples, core = input_items[0], self._receiver
        for tag in self.get_tags_in_window(0, 0, samples.size):
            self._read_tag(tag)
        self._samples += samples.size
        publish = self._is_heard(pdus.PORT)
        for packet in core.process(samples):
            self._deliver(packet, publish)
        if core.unsupported:
            self._warn("unsupported", core.unsupported)
            core.unsupported = None
        ended, now = (
            core.counters.good + core.counters.bad_crc + core.counters.bad_header,
            time.monotonic(),
        )
        if ended != self._reported or now - self._reported_at > _QUIET_STATS_SECONDS:
            self._reported, self._reported_at = ended, now
            if self._is_heard(_STATS):
                self.message_port_pub(_STATS, pdus.to_dictionary(self.stats()))
        self.consume(0, samples.size)
        return 0

    def _read_tag(self, tag: Any) -> None:
        """Nothing carries over between bursts, so a gap only restarts the clock."""
        if not pmt.is_symbol(tag.key) or pmt.symbol_to_string(tag.key) not in _GAP_TAGS:
            return
        position = self._samples + tag.offset - self.nitems_read(0)
        if not self._runs or self._runs[-1][0] != position:
            self._runs.append((position, None))
            self._gaps += position > 0
        if pmt.eq(tag.key, _RX_TIME):
            with contextlib.suppress(ValueError):
                self._runs[-1] = (position, pdus.read_time(tag.value))
        elif pmt.eq(tag.key, _RX_RATE) and pmt.is_real(tag.value):
            rate = pmt.to_double(tag.value)
            if abs(rate / self._sample_rate - 1) > 1e-4:
                self._warn(
                    "rate",
                    f"the source runs at {with_prefix(rate, 'S/s', 7)}, but the link is set "
                    f"to {with_prefix(self._sample_rate, 'S/s', 7)}: give the receiver "
                    "that as its device_rate",
                )

    def _deliver(self, packet: Packet, publish: bool) -> None:
        self._latest = packet
        metadata: dict[str, Any] = dict(zip(_METADATA, packet[1:-1], strict=True))
        position = max(packet.sample_position, 0)
        for start, stamp in reversed(self._runs):
            if start <= position:
                if stamp:
                    seconds, fraction = divmod(stamp[1] + (position - start) / self._sample_rate, 1)
                    metadata["rx_time"] = stamp[0] + int(seconds), fraction
                break
        if publish:
            self.message_port_pub(pdus.PORT, pdus.make_pdu(metadata, packet.payload))
        if self._on_packet:
            try:
                self._on_packet(packet.payload, metadata)
            except Exception as error:
                self._warn("callback", f"on_packet raised {error!r}")
