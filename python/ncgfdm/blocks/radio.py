# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that are set up for a link, as the command sets them up."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from .._common.arrays import Samples
from .._common.checks import instance
from ..frontend.placement import Placement
from ..frontend.tuner import Tuner
from ..link.parts import placement_of
from ..link.receiver import DEFAULT_MAX_CFO
from ..link.settings import Link
from ..radios import Gain, Tuning, open_radio
from ..radios.radio import refusals
from ..transport.sources import RADIO_REDUNDANCY, Source
from .file_transmitter import file_transmitter
from .internals import logger
from .stream import StreamBlock
from .transmitter import transmitter

_RX_RATE = pmt.intern("rx_rate")
_NO_STREAM, _ONE_STREAM = gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)


class _TunerBlock(StreamBlock):
    def __init__(self, placement: Placement) -> None:
        super().__init__("tuner", has_ending=False)
        self.place(placement)

    def place(self, placement: Placement) -> None:
        self._tuner, self._ratio = Tuner(placement, DEFAULT_MAX_CFO, True), placement.ratio

    def _position_of(self, index: int) -> int:
        return round(index / self._ratio)

    def _value_of(self, tag: Any) -> Any:
        if pmt.eq(tag.key, _RX_RATE) and pmt.is_real(tag.value):
            return pmt.from_double(pmt.to_double(tag.value) / self._ratio)
        return tag.value

    def _convert(self, items: Samples, room: Samples) -> tuple[int, int]:
        items = items[: math.ceil(room.size * self._ratio)]  # a view of them must not stay queued
        self._queued = self._tuner.process(items)
        return items.size, 0


class _RadioBlock(gr.hier_block2):
    def __init__(self, link: Link, device: str, tuning: Tuning, transmit: bool) -> None:
        self._radio = open_radio(device, instance("link", link, Link), tuning, transmit)
        self._link, self._tuning = link, tuning
        name, output = ("transmitter", _NO_STREAM) if transmit else ("source", _ONE_STREAM)
        super().__init__(f"ncgfdm_radio_{name}", _NO_STREAM, output)
        self._describe()

    def settings(self) -> dict[str, Any]:
        """What the radio was set to: its rate, frequency, gain and stages, and filter."""
        return self._radio.settings()

    def set_gain(self, gain: float | str | None) -> None:
        """In dB, or stages by name."""
        self._radio.set_gain(Gain.of(gain))
        self._tuning = dataclasses.replace(self._tuning, gain=Gain.of(gain))

    def set_frequency(self, frequency_hz: float) -> None:
        """Of the signal's centre."""
        self._radio.set_frequency(frequency_hz)
        self._tuning = dataclasses.replace(self._tuning, frequency_hz=frequency_hz)

    def set_link(self, link: Link) -> None:
        """If its rate or its band is another, the radio is set up again."""
        self._change(instance("link", link, Link), self._tuning)

    def set_tuning(
        self, antenna: str | None = None, device_rate: float | None = None, lo_offset_hz: float = 0
    ) -> None:
        """Sets the radio up again, if any of these has changed."""
        kept = self._tuning.frequency_hz, self._tuning.gain
        self._change(self._link, Tuning(*kept, antenna, lo_offset_hz, device_rate))

    def _change(self, link: Link, tuning: Tuning) -> None:
        def band_of(link: Link) -> tuple[float, float]:
            return link.sample_rate, link.bandwidth_hz

        retuned = tuning != self._tuning or band_of(link) != band_of(self._link)
        if retuned:
            try:
                self._configure(link, tuning)
            except ValueError:
                self._configure(self._link, self._tuning)
                raise
            self._describe()
        self._link, self._tuning = link, tuning
        self._follow(retuned)

    def _configure(self, link: Link, tuning: Tuning) -> None:
        with refusals():
            self._radio.configure(link, tuning.frequency_hz or 0, tuning)

    def _follow(self, retuned: bool) -> None:
        """Brings the blocks beside the radio into line."""
        raise NotImplementedError

    def _describe(self) -> None:
        log = logger(self.alias())
        for line in self._radio.describe():
            log.info(line)


class radio_source(_RadioBlock):
    """A radio's samples at the link's rate and centre, for a `receiver`.

    It turns the AGC off, sets the analogue filter to suit the band, and resamples if the radio
    cannot grant the link's rate. It logs what it set, and raises ValueError for what it cannot.

    Args:
        device: "hackrf", "hackrf:ARGS", "soapy:ARGS", or "usrp", "usrp:ARGS" or "uhd:ARGS".
        gain: in dB, or stages by name, such as "LNA=24,VGA=20". None is 32 dB.
        device_rate: the radio's rate, if it is not to be the link's.
        lo_offset_hz: how far the oscillator lies above the signal.
    """

    def __init__(
        self,
        link: Link,
        device: str,
        frequency_hz: float,
        gain: float | str | None = None,
        antenna: str | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
    ) -> None:
        tuning = Tuning(frequency_hz, Gain.of(gain), antenna, lo_offset_hz, device_rate)
        super().__init__(link, device, tuning, transmit=False)
        self._tuner = _TunerBlock(self._placement())
        self.connect(self._radio.block, self._tuner, self)

    def _placement(self) -> Placement:
        return placement_of(self._link, self._radio.sample_rate, self._radio.shift_hz)

    def _follow(self, retuned: bool) -> None:
        if retuned:
            self._tuner.place(self._placement())


class radio_transmitter(_RadioBlock):
    """PDUs on the message port "pdus" to the air: a `transmitter` and its radio.

    The mode, flush, guard, rate and converter are those that the radio needs. The arguments are
    those of `radio_source`, but no gain means the lowest. `shaping=False` only rounds for a
    HackRF's converter. With `files` it sends those as a `file_transmitter` with this `redundancy`,
    and then ends. The transmitter is the attribute `transmitter`.
    """

    def __init__(
        self,
        link: Link,
        device: str,
        frequency_hz: float,
        gain: float | str | None = None,
        antenna: str | None = None,
        device_rate: float | None = None,
        lo_offset_hz: float = 0,
        shaping: bool = True,
        guard: int | None = None,
        max_delay: float | None = None,
        files: Source | Sequence[Source] | None = None,
        redundancy: float = RADIO_REDUNDANCY,
        network: str = "",
    ) -> None:
        tuning = Tuning(frequency_hz, Gain.of(gain), antenna, lo_offset_hz, device_rate)
        super().__init__(link, device, tuning, transmit=True)
        self._shaping = shaping
        needs = self._radio.needs() | ({} if guard is None else {"guard": guard})
        needs |= {"shaping": shaping, "max_delay": max_delay, "network": network}
        self.transmitter = (
            file_transmitter(link, files, redundancy, **needs)
            if files
            else transmitter(link, **needs)
        )
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self.transmitter, "pdus")
        self.connect(self.transmitter, self._radio.block)

    def set_shaping(self, shaping: bool) -> None:
        """Takes effect at the next burst."""
        self._shaping = shaping
        self._follow(False)

    def _follow(self, retuned: bool) -> None:
        needs = self._radio.needs()
        output = needs["device_rate"], needs["lo_offset_hz"], needs.get("dac_bits")
        self.transmitter.set_output(*output, self._shaping, self._link)
