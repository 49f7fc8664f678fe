# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a sender into an end, and judges whether all of it went out."""

from functools import partial

from gnuradio import gr

from .. import file_transmitter
from .._common.units import with_prefix
from ..blocks.stream_sender import StreamSender
from ..io.ends import End
from ..io.socket_sink import SocketSink
from .outcome import Outcome, Progress, reason_of, say
from .running import connect, ran_to_its_end, run_flowgraph
from .stopping import stopping

# Shares of the time that the command has to stop in: for a stream's queue, and for the end's.
_QUEUE_EMPTIED, _END_EMPTIED = 0.2, 0.8
_MORE_REPAIR = ", or raise --redundancy"


class Transmission:
    def __init__(self, block: file_transmitter | StreamSender, end: End) -> None:
        self._block, self._end = block, end
        self._stream = block if isinstance(block, StreamSender) else None
        self._socket = end.block if isinstance(end.block, SocketSink) else None
        self._total = block.report().get("packets_to_send")
        self._is_endless = not self._stream and self._total is None
        self._is_out = False

    def run(self, timeout: float | None) -> None:
        flowgraph, end, stream = gr.top_block("ncgfdm send"), self._end, self._stream
        connect(flowgraph, end.antennas, self._block, end.block)
        is_due = stopping.after(timeout)
        wind_up = partial(stream.wind_up, _QUEUE_EMPTIED * stopping.seconds) if stream else None

        def tick() -> bool:
            say(*stream.news() if stream else ())
            line.show(self._progress())
            return not self._is_endless and self._has_served()

        def is_overdue() -> bool:
            return is_due() and (stopping.has_spent(_END_EMPTIED) or stopping.signals > 1)

        with Progress() as line:
            run_flowgraph(flowgraph, tick, False, wind_up, timeout, [end])
        self._is_out = ran_to_its_end() and not end.error and end.drain(is_overdue)
        say(*end.news())

    def conclude(self, rate: float) -> Outcome:
        block, end = self._block, self._end
        report, samples = block.report(), block.nitems_written(0) if block._has_run else 0
        report |= {"samples": samples, "air_seconds": samples / rate, "antennas": end.antennas}
        on_each = ", on each of two antennas" if end.antennas > 1 else ""
        outcome = Outcome.of(
            report | end.settings() | end.health(),
            [
                f"sent {report['bytes']} bytes in {report['packets_sent']} packets: {samples} "
                f"samples, {samples / rate:.3g} s at {with_prefix(rate, 'S/s', 6)}{on_each}"
            ],
        )
        if self._has_served():
            if not self._stream:
                outcome.problem = outcome.result["problem"] = report.get("error")
        elif end.error:
            outcome.fail(reason_of(end.error))
        elif not self._is_out and (outcome.problem or not self._is_endless):
            if self._socket and self._socket.problem:
                outcome.fall_short(self._socket.problem)
            elif not outcome.problem:
                outcome.fall_short("stopped before the last packets had gone out")
        if (spoiled := end.spoiled_packets()) > block.spare_packets():
            outcome.fall_short(
                f"the radio ran dry or was late, which may have spoiled {spoiled} packet(s): "
                f"lower the rate or the load on this computer{'' if self._stream else _MORE_REPAIR}"
            )
        if outcome.problem and not self._stream:  # the bytes are the files', and not what went out
            outcome.lines = [] if end.error else [f"sent {report['packets_sent']} packets"]
        return outcome

    def _has_served(self) -> bool:
        """Whether the receiver has left with all that it needs, as it does before the last names
        and repair packets."""
        read, writer = self._socket.read_by_first if self._socket else None, self._end.writer
        if writer and isinstance(self._end.error, BrokenPipeError):
            read = writer.samples_read()
        return read is not None and read >= self._block._needed_samples

    def _progress(self) -> str:
        if self._socket and self._socket.is_waiting:
            return "waiting for a receiver"
        if stream := self._stream:
            return f"sent {stream.bytes} bytes, with {1e3 * stream.delay():.0f} ms waiting"
        total = f" of {self._total}" if self._total else ""
        return f"sent {self._block.stats()['sent']}{total} packets"
