# SPDX-License-Identifier: GPL-3.0-or-later
"""An END of the command line, as a block to connect."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..blocks.watched_radio import RadioEnd
from ..link.parts import placement_of
from ..link.settings import Link
from ..radios import Radio, Tuning, is_radio, open_radio
from .adapters import Adapter, FunctionSink, IteratorSource
from .files import RecordingWriter, data_path
from .pipes import is_pipe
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
    #: What the stream's (rate, offset) truly are, if its crystal is off.
    corrected: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    #: Its block has a port for each.
    antennas: int = 1

    @property
    def error(self) -> Exception | None:
        """What ended its stream early."""
        if self.radio:
            return self.radio.health.error
        return self.block.error if isinstance(self.block, Adapter) else None

    def transmitter_settings(self) -> dict[str, Any]:
        return {**self._place(), **self.needs}

    def receiver_settings(self) -> dict[str, Any]:
        return {**self._place(), "dc_blocker": self.radio is not None}

    def describe(self) -> list[str]:
        return self.radio.describe() if self.radio else list(self.notes)

    def settings(self) -> dict[str, Any]:
        return self.radio.settings() if self.radio else {}

    def news(self) -> list[str]:
        """What the user should hear now, and has not heard yet."""
        return self.radio.health.news() if self.radio and not self.error else []

    def health(self) -> dict[str, Any]:
        """The counts of what has gone wrong in it. None is one that its driver hides."""
        if hasattr(self.block, "samples_lost"):
            return {"samples_lost": self.block.samples_lost}
        stats = self.block.stats() if self.radio else {}
        return {name: count for name, count in stats.items() if name not in ("problem", "samples")}

    def spoiled_packets(self) -> int:
        """How many packets that it was to send it may have spoiled, at the most."""
        return int(self.health().get("packets_spoiled", 0))

    def drain(self, abandon: Callable[[], bool]) -> bool:
        """Once the flowgraph has ended, waits until what it holds has gone out. Returns False if
        that has failed, or `abandon` returned True first."""
        return bool(self.block.drain(abandon)) if hasattr(self.block, "drain") else True

    def close(self) -> None:
        """Raises its error, if it has one."""
        if self.error:
            raise self.error
        if self.writer:
            self.writer.close()

    def _place(self) -> dict[str, Any]:
        rate, offset_hz = self.corrected or (self.device_rate, self.lo_offset_hz)
        return {"device_rate": rate, "lo_offset_hz": offset_hz} | (
            {"antennas": 2} if self.antennas > 1 else {}
        )


def recording_path(text: str) -> Path | None:
    """None for a radio or a socket."""
    return None if is_radio(text) or text.partition(":")[0] == "zmq" else Path(text)


def _radio_end(text: str, link: Link, tuning: Tuning, transmit: bool) -> End:
    radio = open_radio(text, link, tuning, transmit)
    place, corrected = (radio.nominal_rate, radio.shift_hz), (radio.sample_rate, radio.shift_hz)
    return End(
        RadioEnd(radio), *place, radio.needs(), radio, corrected=corrected, antennas=tuning.antennas
    )


def _correction(link: Link, tuning: Tuning, centre_hz: float | None = None) -> dict[str, Any]:
    """For the radio that made a recording or a socket's stream, or is to play it. It ran at the
    stream's nominal rate and was tuned to `centre_hz`, unless the tuning says otherwise."""
    if (crystal := tuning.crystal) == 1:
        return {}
    if tuning.frequency_hz is not None:
        centre_hz = tuning.frequency_hz + tuning.offset_hz
    rate = (tuning.device_rate or link.sample_rate) * crystal
    corrected = rate, tuning.offset_hz + (centre_hz or 0) * (crystal - 1)
    placement_of(link, *corrected)
    note = "--ppm corrects only the sample clock here: give --freq to correct the carrier too"
    return {"corrected": corrected, "notes": () if centre_hz else (note,)}


def open_source(source: Recording | str, link: Link, tuning: Tuning) -> End:
    """A recording has as many antennas as it was opened for, whatever the tuning says."""
    antennas = source.antennas if isinstance(source, Recording) else tuning.antennas
    if isinstance(source, Recording):
        block = IteratorSource(source.read(), is_pipe(source.path), antennas)
    elif is_radio(source):
        return _radio_end(source, link, tuning, transmit=False)
    else:
        block = zmq_source(source.partition(":")[2], antennas)
    centre_hz = source.frequency_hz if isinstance(source, Recording) else None
    correction = _correction(link, tuning, centre_hz)
    return End(block, tuning.device_rate, tuning.offset_hz, antennas=antennas, **correction)


def open_sink(text: str, link: Link, tuning: Tuning, format_name: str | None) -> End:
    if is_radio(text):
        return _radio_end(text, link, tuning, transmit=True)
    place = tuning.device_rate, tuning.offset_hz
    placement_of(link, *place)  # refuses before a socket is bound
    antennas = tuning.antennas
    rest = _correction(link, tuning) | {"antennas": antennas}
    if (path := recording_path(text)) is None:
        return End(zmq_sink(text.partition(":")[2], antennas), *place, **rest)
    writer = RecordingWriter(path, format_name, antennas)
    sink = FunctionSink(writer.write, is_pipe(data_path(path)), antennas)
    return End(sink, *place, writer.format.converter, None, writer, **rest)
