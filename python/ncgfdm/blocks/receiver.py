# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver."""

import contextlib
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import pmt

from .._common.arrays import Samples
from .._common.checks import instance
from .._common.units import with_prefix
from ..link.observation import Observation
from ..link.parts import layout_of
from ..link.plan import design_recoveries
from ..link.reader import Packet
from ..link.receiver import MEASURES, BurstReceiver
from ..link.settings import Link
from ..radios.health import Health
from ..transport.network import label_of, network_of
from . import observations, pdus
from .base import DONE, Block, never_raises
from .input_health import CLIPPED, GAP_TAGS, InputHealth

_STATS = pmt.intern("stats")
_RX_TIME, _RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
_PORTS = (pdus.PORT, _STATS, *observations.PORTS)
_METADATA = Packet._fields[1 : Packet._fields.index("tones_hz")]
_QUIET_STATS_SECONDS, _SILENT_SECONDS = 0.5, 2.0
_MOST_NETWORKS = 8
_RATE_TOLERANCE = 6e-4  # a device_rate may allow for a crystal's error
_BUFFER_ITEMS = 1 << 20  # enough frames for two cores to share


class receiver(Block):
    """Complex samples at any level to PDUs on the message port "pdus".

    A PDU's metadata has snr_db, evm_db, cfo_hz, rssi_db, sample_position, modulation, code,
    code_rate and smoothing, and rx_time if the source tags it. The port "stats" carries `stats()`.

    For each frame, failed ones too, "symbols", "response" and "profile" carry PDUs that stock
    QT GUI sinks take, and "frames" its measures. "monitor" is for a `link_monitor`. A port that
    is not connected costs nothing.

    Args:
        max_cfo_hz: the largest carrier offset to look for, up to the edge of the input's band. The
            default is 2 % of the sample rate.
        on_packet: called in the block's thread with (payload, metadata) for each packet. A slow
            callback holds back the stream, where a message queue would grow without bound.
        device_rate: the input's sample rate, if it is not the link's. sample_position counts the
            input's samples.
        lo_offset_hz: how far the input's centre lies above the link.
        dc_blocker: with `lo_offset_hz`, first removes the input's DC spike, which would otherwise
            lie among the subcarriers. Set it for a radio's raw samples.
        network: takes only the packets of a transmitter that has this name. With none it takes
            every packet as it is.
    """

    def __init__(
        self,
        link: Link,
        max_cfo_hz: float | None = None,
        on_packet: Callable[[bytes, dict[str, Any]], object] | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dc_blocker: bool = False,
        network: str = "",
    ) -> None:
        self._network, self._label = network, label_of(network)
        # The packets that were not of its own network, by the name on them.
        self._strangers: Counter[str] = Counter()
        self._settings: dict[str, Any] = {
            "link": link,
            "max_cfo_hz": max_cfo_hz,
            "device_rate": device_rate,
            "lo_offset_hz": lo_offset_hz,
            "dc_blocker": bool(dc_blocker),
        }
        self._shape: object = None
        self._configure()
        self._receiver, self._sample_rate = self._next
        super().__init__("receiver", 1, 0, _BUFFER_ITEMS)
        self._on_packet = on_packet
        #: Is shown the input, while someone wants a copy of it.
        self._tap: Callable[[Samples], None] | None = None
        self._publisher = observations.Publisher(self.gateway.message_port_pub)
        self._input, self._warns_of_input = InputHealth(Health(overflows=0, clipped=0)), True
        self._samples = self._gaps = self._ended = 0
        self._first = 0  # the stream position at which the present settings took over
        # Where each unbroken run of samples starts, and its time if that is known.
        self._runs: deque[tuple[int, tuple[int, float] | None]] = deque(maxlen=64)
        self._heard_at, self._reported_at = (0, 0.0), 0.0
        self._stopped_at: float | None = None
        for port in _PORTS:
            self.message_port_register_out(port)

    def set_link(self, link: Link) -> None:
        """If the waveform, the rate or the notches change, a frame that is under way is lost."""
        self._configure(link=link)

    def set_tuning(
        self, max_cfo_hz: float | None, device_rate: float | None = None, lo_offset_hz: float = 0
    ) -> None:
        """As for `set_link`."""
        self._configure(max_cfo_hz=max_cfo_hz, device_rate=device_rate, lo_offset_hz=lo_offset_hz)

    def stats(self) -> dict[str, Any]:
        """Frames detected, and of those bad_header, bad_crc and good; the good ones of an
        other_network; samples read, non_finite values and tagged gaps among them; the
        gaps that are overflows, and the values of I and Q that a converter clipped; and
        the tones_hz and the measures of the latest frame.
        A measure is NaN if that frame did not give it, or the link has since fallen silent."""
        core = self._receiver
        silent = self._samples - self._heard_at[0] > _SILENT_SECONDS * self._sample_rate or (
            (self._stopped_at or time.monotonic()) - self._heard_at[1] > _SILENT_SECONDS
        )
        measures = dict.fromkeys(MEASURES, math.nan)
        measures.update(zip(MEASURES, () if silent else core.measures, strict=False))
        return {
            **vars(core.counters),
            "samples": self._samples,
            "gaps": self._gaps,
            **self._input.health.counts(),
            "other_network": sum(self._strangers.copy().values()),
            "tones_hz": [] if silent else list(core.tones_hz),
            **(measures if self._ended else {}),
        }

    def other_networks(self) -> list[str]:
        """The names that it has heard beside its own, with "" for packets that had none."""
        return list(self._strangers.copy())

    def _begin(self, resumed: bool) -> None:
        self._stopped_at = None
        self._input.restart(self.nitems_read(0))
        run = self._flowgraph_run()  # a radio of ours does that itself
        self._warns_of_input = not (run and any(hasattr(b, "warns_of_input") for b in run.blocks))

    def _end(self) -> None:
        self._receiver.abandon()
        self._stopped_at = self._stopped_at or time.monotonic()

    def _configure(self, **changes: Any) -> None:
        settings = self._settings | changes
        link = instance("link", settings["link"], Link)
        shape = layout_of(link), link.sample_rate, *list(settings.values())[1:]
        if shape != self._shape:
            design_recoveries(link)
            self._next = BurstReceiver(**settings), settings["device_rate"] or link.sample_rate
        self._settings, self._shape = settings, shape

    def _switch(self, core: BurstReceiver, sample_rate: float) -> None:
        self._receiver.abandon()
        core.counters, core.measures = self._receiver.counters, self._receiver.measures
        self._receiver, self._sample_rate, self._first = core, sample_rate, self._samples

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        samples = input_items[0]
        tags = self.get_tags_in_window(0, 0, samples.size)
        for tag in tags:
            self._read_tag(tag)
            if pmt.eq(tag.key, CLIPPED) and pmt.is_integer(tag.value):
                self._input.add_clipped(pmt.to_long(tag.value), samples.size)
        self._input.read_tags(tags)
        self._input.read_samples(samples)
        for line in self._input.health.news() if self._warns_of_input else ():
            self._log.warn(line)
        if tap := self._tap:
            tap(samples)
        self._take(samples)
        self.consume(0, samples.size)
        return DONE if self._is_unheard() else 0

    def _take(self, samples: Samples) -> None:
        if (wanted := self._next)[0] is not self._receiver:
            self._switch(*wanted)
        core, heard = self._receiver, self._heard_ports()
        watched = [port for port in heard if port in observations.PORTS]
        core.observer = partial(self._observe, watched) if watched else None
        self._samples += samples.size
        if observations.MONITOR in heard:
            self._publisher.level(samples, self._input.health.counts())
        for packet in core.process(samples):
            self._deliver(packet, pdus.PORT in heard)
        core.observer = None
        if core.unsupported:
            self._warn("unsupported", core.unsupported)
            core.unsupported = None
        counters, now = core.counters, time.monotonic()
        ended = counters.good + counters.bad_crc + counters.bad_header
        if ended != self._ended:
            self._ended, self._heard_at, self._reported_at = ended, (self._samples, now), 0.0
        if _STATS in heard and now - self._reported_at > _QUIET_STATS_SECONDS:
            self._reported_at = now
            self.message_port_pub(_STATS, pdus.to_dictionary(self.stats()))

    def _is_unheard(self) -> bool:
        """Whether whoever takes its packets has ended."""
        return False

    def _heard_ports(self) -> list[Any]:
        return [port for port in _PORTS if self._is_heard(port)]

    def _observe(self, ports: list[Any], seen: Observation) -> None:
        seen.measures["sample_position"] += self._first
        self._publisher.frame(seen, ports)

    def _read_tag(self, tag: Any) -> None:
        """Nothing carries over between bursts, so a gap only restarts the clock."""
        if not pmt.is_symbol(tag.key) or pmt.symbol_to_string(tag.key) not in GAP_TAGS:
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
            if abs(rate / self._sample_rate - 1) > _RATE_TOLERANCE:
                self._warn(
                    "rate",
                    f"the source runs at {with_prefix(rate, 'S/s', 7)}, but the link is set "
                    f"to {with_prefix(self._sample_rate, 'S/s', 7)}: give the receiver "
                    "that as its device_rate",
                )

    def _deliver(self, packet: Packet, publish: bool) -> None:
        if (network := network_of(packet.payload)) != self._network:
            known = network in self._strangers or len(self._strangers) < _MOST_NETWORKS
            self._strangers[network if known else "…"] += 1
            if self._label:
                return
        payload = packet.payload[len(self._label) :]
        metadata: dict[str, Any] = dict(zip(_METADATA, packet[1:], strict=False))
        metadata["sample_position"] += self._first
        position = max(metadata["sample_position"], 0)
        for start, stamp in reversed(self._runs):
            if start <= position:
                if stamp:
                    seconds, fraction = divmod(stamp[1] + (position - start) / self._sample_rate, 1)
                    metadata["rx_time"] = stamp[0] + int(seconds), fraction
                break
        if publish:
            self.message_port_pub(pdus.PORT, pdus.make_pdu(metadata, payload))
        self._hand_over(payload, metadata)

    def _hand_over(self, payload: bytes, metadata: dict[str, Any]) -> None:
        if self._on_packet:
            try:
                self._on_packet(payload, metadata)
            except Exception as error:
                self._warn("callback", f"on_packet raised {error!r}")
