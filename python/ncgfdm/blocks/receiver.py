# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver."""

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import pmt

from .._common.arrays import Samples
from .._common.checks import MAX_ANTENNAS, instance, integer
from .._common.units import with_prefix
from ..analysis.antennas import AntennaComparison
from ..analysis.csi import CsiFile
from ..link.observation import Diversity, Observation
from ..link.parts import layout_of
from ..link.plan import design_recoveries
from ..link.reader import Packet
from ..link.receiver import MEASURES, BurstReceiver
from ..link.settings import Link
from ..radios.health import Health
from ..transport.network import label_of, network_of
from . import channel_state, observations, pdus
from .base import DONE, Block, never_raises
from .in_step import InStep, streams_into
from .input_health import CLIPPED, InputHealth
from .timeline import Timeline

_STATS, _RX_RATE = pmt.intern("stats"), pmt.intern("rx_rate")
_PORTS = (pdus.PORT, _STATS, *observations.PORTS, channel_state.PORT)
_METADATA = Packet._fields[1 : Packet._fields.index("tones_hz")]
_QUIET_STATS_SECONDS, _SILENT_SECONDS = 0.5, 2.0
_MOST_NETWORKS = 8
_RATE_TOLERANCE = 6e-4  # a device_rate may allow for a crystal's error
_BUFFER_ITEMS = 1 << 20  # enough frames for two cores to share
_COMPARED_SECONDS = 1.0  # of the stream, between comparisons of the antennas: longer than a fade


def _figures(diversity: Sequence[Any]) -> dict[str, Any]:
    """With lists, since a tuple among metadata is a time."""
    snr_db, rssi_db, combined_db = diversity
    values = [*map(float, snr_db)], [*map(float, rssi_db)], float(combined_db)
    return dict(zip(Diversity._fields, values, strict=True))


class receiver(Block):
    """Complex samples at any level to PDUs on the message port "pdus".

    A PDU's metadata has snr_db, evm_db, cfo_hz, rssi_db, sample_position, modulation, code,
    code_rate and smoothing, and rx_time if the source tags it. The port "stats" carries `stats()`.

    For each frame, failed ones too, "symbols", "response" and "profile" carry PDUs that stock
    QT GUI sinks take, and "frames" its measures. "csi" carries its complex response, and
    "monitor" is for a `link_monitor`. A port that is not connected costs nothing.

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
        antennas: 1, or 2 for two inputs from one radio, which it combines. The measures are then
            the better antenna's, and antenna_snr_db, antenna_rssi_db and combined_snr_db join
            them. It ends with the shorter input.
        on_csi: called in the block's thread with (response, metadata) for each frame, failed ones
            too. The response is complex, with a row for each antenna.
        csi_path: saves those in a file, which ends in .npy for NumPy or in .mat for MATLAB.
    """

    _reads_in_step = True

    def __init__(
        self,
        link: Link,
        max_cfo_hz: float | None = None,
        on_packet: Callable[[bytes, dict[str, Any]], object] | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        dc_blocker: bool = False,
        network: str = "",
        antennas: int = 1,
        on_csi: Callable[[Samples, dict[str, Any]], object] | None = None,
        csi_path: str | os.PathLike[str] | None = None,
    ) -> None:
        self._antennas = antennas = integer("antennas", antennas, 1, MAX_ANTENNAS)
        if on_csi and not callable(on_csi):
            raise TypeError(f"on_csi must be a function of (response, metadata), not {on_csi!r}")
        if on_packet and not callable(on_packet):  # a released program may rely on the ports
            text = f"on_packet must be a function of (payload, metadata), not {on_packet!r}"
            warnings.warn(text, stacklevel=2)
        self._network, self._label = network, label_of(network)
        # The packets that were not of its own network, by the name on them.
        self._strangers: Counter[str] = Counter()
        self._settings: dict[str, Any] = {
            "link": link,
            "max_cfo_hz": max_cfo_hz,
            "device_rate": device_rate,
            "lo_offset_hz": lo_offset_hz,
            "dc_blocker": bool(dc_blocker),
            "antennas": antennas,
        }
        self._shape: object = None
        self._configure()
        self._receiver, self._sample_rate = self._next
        self._csi_file = CsiFile(csi_path) if csi_path else None
        super().__init__("receiver", antennas, 0, _BUFFER_ITEMS)
        self._on_packet, self._on_csi = on_packet, on_csi
        self._unpaired: list[Observation] = []  # frames whose packets have yet to come out
        #: Is shown each antenna's input, while someone wants a copy of it.
        self._tap: Callable[[Sequence[Samples]], None] | None = None
        self._publisher = observations.Publisher(self.gateway.message_port_pub, antennas)
        self._health, self._warns_of_input = Health(overflows=0, clipped=0), True
        self._inputs = [InputHealth(self._health) for _ in range(antennas)]
        self._in_step, self._timeline = InStep(antennas), Timeline()
        self._comparison, self._compared_at = AntennaComparison(), 0
        self._samples = self._ended = 0
        self._first = 0  # the stream position at which the present settings took over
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
        A measure is NaN if that frame did not give it, or the link has since fallen silent.
        Two antennas add their three measures and antenna_clipped, and a `csi_path` csi_frames."""
        core = self._receiver
        silent = self._samples - self._heard_at[0] > _SILENT_SECONDS * self._sample_rate or (
            (self._stopped_at or time.monotonic()) - self._heard_at[1] > _SILENT_SECONDS
        )
        measures = dict.fromkeys(MEASURES, math.nan)
        measures.update(zip(MEASURES, () if silent else core.measures, strict=False))
        more: dict[str, Any] = {"csi_frames": self._csi_file.frames} if self._csi_file else {}
        if self._antennas > 1:
            more["antenna_clipped"] = [each.clipped for each in self._inputs]
            unknown = [math.nan] * self._antennas
            measures |= _figures((not silent and core.diversity) or (unknown, unknown, math.nan))
        return {
            **vars(core.counters),
            "samples": self._samples,
            "gaps": self._timeline.gaps,
            **self._health.counts(),
            "other_network": sum(self._strangers.copy().values()),
            "tones_hz": [] if silent else list(core.tones_hz),
            **(measures if self._ended else {}),
            **more,
        }

    def other_networks(self) -> list[str]:
        """The names that it has heard beside its own, with "" for packets that had none."""
        return list(self._strangers.copy())

    def antenna_fault(self) -> str | None:
        """With two antennas, what the latest frames show to be wrong with one of them: that it is
        dead, hears no frame, is unclear or is far weaker. None if both do their part, or
        there are too few frames to tell."""
        return fault.text if (fault := self._comparison.fault()) else None

    def csi_problem(self) -> str | None:
        """Why the file at `csi_path` lacks frames, or None."""
        return self._csi_file.problem if self._csi_file else None

    def stop(self) -> bool:
        if self._antennas > 1 and self._has_ended() and (run := self._flowgraph_run()):
            unread = [stream.unread() for stream in streams_into(self, run)]
            if any(unread) and not all(unread):
                self._warn(
                    "unequal",
                    f"input {unread.index(0)} has ended, so the rest of the other is not read",
                )
        return super().stop()

    def _begin(self, resumed: bool) -> None:
        self._stopped_at, run = None, self._flowgraph_run()
        if self._antennas > 1 and run:
            self._in_step.begin(self, run, resumed)
        self._inputs[0].restart(self.nitems_read(0))
        # A radio of ours does that itself.
        self._warns_of_input = not (run and any(hasattr(b, "warns_of_input") for b in run.blocks))
        if self._csi_file:
            self._csi_file.open(
                self._antennas, layout_of(self._settings["link"]).preamble.bins.size
            )
            self._tell_of_csi_file()

    def _settle(self) -> None:
        if self._antennas > 1 and self._paused and self._has_run and (run := self._flowgraph_run()):
            self._in_step.settle(self, run)

    def _end(self) -> None:
        self._receiver.abandon()
        self._stopped_at = self._stopped_at or time.monotonic()
        self._tell_of_antennas()
        if self._csi_file:
            self._csi_file.close()
            self._tell_of_csi_file()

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
        core.diversity = self._receiver.diversity
        self._receiver, self._sample_rate, self._first = core, sample_rate, self._samples

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if any(self._in_step.leads) and self._skip_leads(input_items):
            return 0
        count = min(items.size for items in input_items)
        inputs = [items[:count] for items in input_items]
        self._read_tags(count)
        for health, samples in zip(self._inputs, inputs, strict=True):
            health.read_samples(samples)
        for line in self._health.news() if self._warns_of_input else ():
            self._log.warn(line)
        if tap := self._tap:
            tap(inputs)
        self._take(*inputs)
        for port in range(self._antennas):
            self.consume(port, count)
        return DONE if self._is_unheard() else 0

    def _skip_leads(self, input_items: list[Samples]) -> bool:
        """Returns whether any input had samples from before the others' first."""
        leads = [lead - self.nitems_read(port) for port, lead in enumerate(self._in_step.leads)]
        for port, lead in enumerate(leads):
            if lead > 0:
                self.consume(port, min(lead, input_items[port].size))
        return any(lead > 0 for lead in leads)

    def _read_tags(self, count: int) -> None:
        """Of all inputs, as if they were the first's. Where they differ, the first has the say."""
        start, tags = self.nitems_read(0), []
        for port in reversed(range(self._antennas)):
            for tag in self.get_tags_in_window(port, 0, count):
                tag.offset += start - self.nitems_read(port)
                tags.append(tag)
                if pmt.eq(tag.key, CLIPPED) and pmt.is_integer(tag.value):
                    self._inputs[port].add_clipped(pmt.to_long(tag.value), count)
        tags.sort(key=attrgetter("offset"))
        for tag in tags:
            self._timeline.read(self._samples + tag.offset - start, tag)
            if pmt.eq(tag.key, _RX_RATE) and pmt.is_real(tag.value):
                self._check_rate(pmt.to_double(tag.value))
        self._inputs[0].read_tags(tags)

    def _take(self, *inputs: Samples) -> None:
        """Each antenna's samples."""
        if (wanted := self._next)[0] is not self._receiver:
            self._switch(*wanted)
        core, heard = self._receiver, self._heard_ports()
        watched = [port for port in heard if port in observations.PORTS]
        wants_csi = bool(self._on_csi or self._csi_file or channel_state.PORT in heard)
        core.observer = partial(self._observe, watched, wants_csi) if watched or wants_csi else None
        self._samples += inputs[0].size
        if observations.MONITOR in heard:
            overflows, clipped = (
                self._health.counts()["overflows"],
                [h.clipped for h in self._inputs],
            )
            self._publisher.level(inputs, clipped, overflows or 0)
        packets = core.process(inputs if self._antennas > 1 else inputs[0])
        core.observer = None
        if self._unpaired:
            self._pass_on_states(packets, channel_state.PORT in heard)
        for packet in packets:
            self._deliver(packet, pdus.PORT in heard)
        if core.unsupported:
            self._warn("unsupported", core.unsupported)
            core.unsupported = None
        counters, now = core.counters, time.monotonic()
        ended = counters.good + counters.bad_crc + counters.bad_header
        if ended != self._ended:
            if self._antennas > 1:
                self._compare_antennas(packets, ended - self._ended)
            self._ended, self._heard_at, self._reported_at = ended, (self._samples, now), 0.0
        if _STATS in heard and now - self._reported_at > _QUIET_STATS_SECONDS:
            self._reported_at = now
            self.message_port_pub(_STATS, pdus.to_dictionary(self.stats()))

    def _compare_antennas(self, packets: list[Packet], frames: int) -> None:
        for diversity in [packet.diversity for packet in packets] or [self._receiver.diversity]:
            if diversity:
                count = 1 if packets else frames
                self._comparison.add(diversity.antenna_snr_db, diversity.antenna_rssi_db, count)
        if self._samples - self._compared_at > _COMPARED_SECONDS * self._sample_rate:
            self._compared_at = self._samples
            self._tell_of_antennas()

    def _tell_of_antennas(self) -> None:
        fault = self._comparison.fault()
        is_news = fault and (self._warns_of_input or fault.kind != "dead")
        if fault and is_news and not self._warnings[fault.brief]:
            self._warn(fault.brief, fault.text)

    def _is_unheard(self) -> bool:
        """Whether whoever takes its packets has ended."""
        return False

    def _heard_ports(self) -> list[Any]:
        return [port for port in _PORTS if self._is_heard(port)]

    def _observe(self, ports: list[Any], wants_csi: bool, seen: Observation) -> None:
        measures = seen.measures
        measures["sample_position"] += self._first
        if self._antennas > 1:
            measures |= _figures([measures[name] for name in Diversity._fields])
        self._publisher.frame(seen, ports)
        if wants_csi:
            self._unpaired.append(seen)

    def _pass_on_states(self, packets: list[Packet], publish: bool) -> None:
        frames, self._unpaired, link = self._unpaired, [], self._receiver.settings[0]
        packets = [p._replace(sample_position=p.sample_position + self._first) for p in packets]
        for state in channel_state.states_of(
            frames, packets, link, self._sample_rate, self._timeline
        ):
            if publish:
                self.message_port_pub(channel_state.PORT, state.to_pdu())
            if self._csi_file:
                self._csi_file.write(*state)
            self._call("on_csi", self._on_csi, *state)
        self._tell_of_csi_file()

    def _tell_of_csi_file(self) -> None:
        if (problem := self.csi_problem()) and not self._warnings["csi"]:
            self._warn("csi", problem)

    def _check_rate(self, rate: float) -> None:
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
        if packet.diversity:
            metadata |= _figures(packet.diversity)
        if stamp := self._timeline.at(metadata["sample_position"], self._sample_rate).get(
            "rx_time"
        ):
            metadata["rx_time"] = stamp
        if publish:
            self.message_port_pub(pdus.PORT, pdus.make_pdu(metadata, payload))
        self._hand_over(payload, metadata)

    def _hand_over(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._call("on_packet", self._on_packet, payload, metadata)

    def _call(self, name: str, callback: Callable[..., object] | None, *arguments: Any) -> None:
        if callback:
            try:
                callback(*arguments)
            except Exception as error:
                self._warn("callback", f"{name} raised {error!r}")
