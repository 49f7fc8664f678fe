# SPDX-License-Identifier: GPL-3.0-or-later
"""An END of the command line, as blocks to connect."""

from collections.abc import Callable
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
    #: In the order that samples pass through them.
    blocks: list[Any]
    #: The stream's rate, where it is not the link's.
    device_rate: float | None = None
    #: How far the stream's centre lies above the link's.
    lo_offset_hz: float = 0
    #: The further arguments of a transmitter that feeds it.
    needs: dict[str, Any] = field(default_factory=dict)
    radio: Radio | None = None
    writer: RecordingWriter | None = None
    close: Callable[[], None] = lambda: None

    def raise_any_error(self) -> None:
        for block in self.blocks:
            if isinstance(block, Adapter) and block.error:
                raise block.error


def recording_path(text: str) -> Path | None:
    """None for a radio or a socket."""
    return None if is_radio(text) or text.partition(":")[0] == "zmq" else Path(text)


def _radio_end(text: str, link: Link, tuning: Tuning, transmit: bool) -> End:
    radio = open_radio(text, link, tuning, transmit)
    return End([radio.block], radio.sample_rate, radio.shift_hz, radio.needs(), radio)


def open_source(source: Recording | str, link: Link, tuning: Tuning) -> End:
    if isinstance(source, Recording):
        block = IteratorSource(source.read())
    elif is_radio(source):
        return _radio_end(source, link, tuning, transmit=False)
    else:
        block = zmq_source(source.partition(":")[2])
    return End([block], tuning.device_rate, tuning.offset_hz)


def open_sink(text: str, link: Link, tuning: Tuning, format_name: str | None) -> End:
    if is_radio(text):
        return _radio_end(text, link, tuning, transmit=True)
    placement_of(link, tuning.device_rate, tuning.offset_hz)  # refuses before a file is made
    place = tuning.device_rate, tuning.offset_hz
    if (path := recording_path(text)) is None:
        return End([zmq_sink(text.partition(":")[2])], *place)
    writer = RecordingWriter(path, format_name)
    return End(
        [FunctionSink(writer.write)], *place, writer.format.converter, None, writer, writer.close
    )
