# SPDX-License-Identifier: GPL-3.0-or-later
"""An END of the command line, as a block to connect."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..link.parts import placement_of
from ..link.settings import Link
from ..radios import Radio, Tuning, is_radio, open_radio
from .adapters import Adapter, FunctionSink, IteratorSource
from .files import RecordingWriter
from .recording import Recording
from .sockets import zmq_sink, zmq_source


@dataclass(frozen=True)
class End:
    block: Any
    #: The stream's rate, where it is not the link's.
    device_rate: float | None = None
    #: How far the stream's centre lies above the link's.
    lo_offset_hz: float = 0
    #: The further arguments of a transmitter that feeds it.
    needs: dict[str, Any] = field(default_factory=dict)
    radio: Radio | None = None
    writer: RecordingWriter | None = None

    @property
    def error(self) -> Exception | None:
        """What ended its stream early."""
        return self.block.error if isinstance(self.block, Adapter) else None

    def transmitter_settings(self) -> dict[str, Any]:
        return {"device_rate": self.device_rate, "lo_offset_hz": self.lo_offset_hz, **self.needs}

    def receiver_settings(self) -> dict[str, Any]:
        place = {"device_rate": self.device_rate, "lo_offset_hz": self.lo_offset_hz}
        return {**place, "dc_blocker": self.radio is not None}

    def describe(self) -> list[str]:
        return self.radio.describe() if self.radio else []

    def settings(self) -> dict[str, Any]:
        return self.radio.settings() if self.radio else {}

    def news(self) -> list[str]:
        """What the user should hear now, and has not heard yet."""
        return []

    def health(self) -> dict[str, Any]:
        """The counts of what has gone wrong in it."""
        return {}

    def spoiled_packets(self) -> int:
        """How many packets that it was to send it may have spoiled, at the most."""
        return 0

    def close(self) -> None:
        """Raises its error, if it has one."""
        if self.error:
            raise self.error
        if self.writer:
            self.writer.close()


def recording_path(text: str) -> Path | None:
    """None for a radio or a socket."""
    return None if is_radio(text) or text.partition(":")[0] == "zmq" else Path(text)


def _radio_end(text: str, link: Link, tuning: Tuning, transmit: bool) -> End:
    radio = open_radio(text, link, tuning, transmit)
    return End(radio.block, radio.sample_rate, radio.shift_hz, radio.needs(), radio)


def open_source(source: Recording | str, link: Link, tuning: Tuning) -> End:
    if isinstance(source, Recording):
        block = IteratorSource(source.read())
    elif is_radio(source):
        return _radio_end(source, link, tuning, transmit=False)
    else:
        block = zmq_source(source.partition(":")[2])
    return End(block, tuning.device_rate, tuning.offset_hz)


def open_sink(text: str, link: Link, tuning: Tuning, format_name: str | None) -> End:
    if is_radio(text):
        return _radio_end(text, link, tuning, transmit=True)
    place = tuning.device_rate, tuning.offset_hz
    placement_of(link, *place)  # refuses before a socket is bound
    if (path := recording_path(text)) is None:
        return End(zmq_sink(text.partition(":")[2]), *place)
    writer = RecordingWriter(path, format_name)
    return End(FunctionSink(writer.write), *place, writer.format.converter, None, writer)
