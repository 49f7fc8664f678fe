# SPDX-License-Identifier: GPL-3.0-or-later
"""An END of the command line, as blocks to connect."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..link.settings import Link
from .adapters import Adapter, FunctionSink, IteratorSource
from .radios import Tuning, open_radio
from .recording import Recording, RecordingWriter
from .sockets import zmq_sink, zmq_source


@dataclass(frozen=True)
class End:
    #: In the order that samples pass through them.
    blocks: list[Any]
    #: The transmitter's mode that it needs.
    mode: str = "burst"
    close: Callable[[], None] = lambda: None

    def raise_any_error(self) -> None:
        for block in self.blocks:
            if isinstance(block, Adapter) and block.error:
                raise block.error


def _split(text: str) -> tuple[str, str]:
    """("uhd", "soapy" or "zmq", its arguments), or ("", a path)."""
    scheme, _, arguments = text.partition(":")
    if scheme == "hackrf":
        return "soapy", f"driver=hackrf,{arguments}".rstrip(",")
    return (scheme, arguments) if scheme in ("uhd", "soapy", "zmq") else ("", text)


def recording_path(text: str) -> Path | None:
    """None for a radio or a socket."""
    return None if _split(text)[0] else Path(text)


def open_source(source: Recording | str, link: Link, tuning: Tuning) -> End:
    if isinstance(source, Recording):
        return End([IteratorSource(source.read())])
    scheme, arguments = _split(source)
    return End(
        [zmq_source(arguments)]
        if scheme == "zmq"
        else open_radio(scheme, arguments, link, tuning, transmit=False)
    )


def open_sink(text: str, link: Link, tuning: Tuning, format_name: str | None) -> End:
    scheme, arguments = _split(text)
    if not scheme:
        writer = RecordingWriter(Path(text), format_name, link, tuning.frequency_hz)
        return End([FunctionSink(writer.write)], close=writer.close)
    if scheme == "zmq":
        return End([zmq_sink(arguments)])
    # gr-soapy knows no burst tags, and its length-tag mode loses bursts.
    return End(
        open_radio(scheme, arguments, link, tuning, transmit=True),
        mode="burst" if scheme == "uhd" else "continuous",
    )
