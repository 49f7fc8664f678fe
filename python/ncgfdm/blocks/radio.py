# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that are set up for a link, as the command sets them up."""

from typing import Any

from gnuradio import gr

from .._arrays import Samples
from .._checks import instance
from ..frontend.placement import Placement
from ..frontend.tuner import Tuner
from ..link.receiver import DEFAULT_MAX_CFO
from ..link.settings import Link
from ..radios import Gain, Radio, Tuning, open_radio
from .stream import StreamBlock
from .transmitter import transmitter

_NO_STREAM, _ONE_STREAM = gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)


class _TunerBlock(StreamBlock):
    def __init__(self, placement: Placement) -> None:
        super().__init__("tuner", has_ending=False)
        self._tuner, self._ratio = Tuner(placement, DEFAULT_MAX_CFO), placement.ratio

    def _position_of(self, index: int) -> int:
        return round(index / self._ratio)

    def _convert(self, items: Samples, room: Samples) -> tuple[int, int]:
        self._queued = self._tuner.process(items)
        return items.size, 0


class _RadioBlock(gr.hier_block2):
    def __init__(self, name: str, radio: Radio) -> None:
        super().__init__(
            f"ncgfdm_{name}", _NO_STREAM, _NO_STREAM if radio.transmit else _ONE_STREAM
        )
        self._radio = radio
        log = gr.logger(self.alias())
        for line in radio.describe():
            log.info(line)

    def settings(self) -> dict[str, Any]:
        """What the radio was set to: its rate, frequency, gain and stages, and filter."""
        return self._radio.settings()

    def set_gain(self, gain: float | str | None) -> None:
        self._radio.set_gain(Gain.of(gain))

    def set_frequency(self, frequency_hz: float) -> None:
        self._radio.set_frequency(frequency_hz)


class radio_source(_RadioBlock):
    """A radio's samples at the link's rate and centre, for a `receiver`.

    It turns the AGC off, sets the analogue filter to suit the band, and resamples if the radio
    cannot grant the link's rate. It logs what it set, and raises ValueError for what it cannot.

    Args:
        device: "hackrf", "hackrf:ARGS", "soapy:ARGS" or "uhd:ARGS".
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
        radio = open_radio(device, instance("link", link, Link), tuning, transmit=False)
        super().__init__("radio_source", radio)
        self._chain = list(radio.blocks)
        if radio.sample_rate != link.sample_rate or radio.shift_hz:
            self._chain.append(_TunerBlock(link._placed(radio.sample_rate, radio.shift_hz)))
        self.connect(*self._chain, self)


class radio_transmitter(_RadioBlock):
    """PDUs on the message port "pdus" to the air: a `transmitter` and its radio.

    The mode, flush, guard, rate and converter are those that the radio needs. The arguments are
    those of `radio_source`, but no gain means the lowest. `shaping=False` only rounds for a
    HackRF's converter. The transmitter is the attribute `transmitter`.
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
    ) -> None:
        tuning = Tuning(frequency_hz, Gain.of(gain), antenna, lo_offset_hz, device_rate)
        radio = open_radio(device, instance("link", link, Link), tuning, transmit=True)
        super().__init__("radio_transmitter", radio)
        needs = radio.needs() | ({} if guard is None else {"guard": guard})
        self.transmitter = transmitter(link, shaping=shaping, max_delay=max_delay, **needs)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self.transmitter, "pdus")
        self.connect(self.transmitter, *radio.blocks)

    def set_link(self, link: Link) -> None:
        """Takes effect at the next burst. The radio keeps its rate and its filter."""
        self.transmitter.set_link(link)
