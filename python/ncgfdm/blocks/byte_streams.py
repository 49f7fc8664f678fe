# SPDX-License-Identifier: GPL-3.0-or-later
"""What the stream transmitter and the stream receiver share."""

from typing import Any

from gnuradio import gr

from .wiring import Stream

BYTES = gr.io_signature(1, 1, gr.sizeof_char)
SAMPLES = gr.io_signature(1, 1, gr.sizeof_gr_complex)
BUFFER_BYTES = 1 << 16
WAIT_SECONDS = 0.05  # between chances for the scheduler to stop a block that waits


def unread_before(block: Any, streams: list[Stream]) -> int:
    """The items that wait in all the buffers upstream of a block."""
    feeding = [stream for stream in streams if stream.reader.unique_id() == block.unique_id()]
    return sum(stream.unread() + unread_before(stream.writer, streams) for stream in feeding)


def unread_after(block: Any, streams: list[Stream]) -> int:
    """The same, downstream."""
    fed = [stream for stream in streams if stream.writer.unique_id() == block.unique_id()]
    return sum(stream.unread() + unread_after(stream.reader, streams) for stream in fed)
