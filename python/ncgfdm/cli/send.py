# SPDX-License-Identifier: GPL-3.0-or-later
"""Send files to a recording, a radio or a ZeroMQ socket."""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gnuradio import gr

from .. import Link, file_transmitter, transmitter
from .._common.sockets import is_udp
from .._common.stdio import STANDARD_OUTPUT
from .._common.units import with_prefix
from ..io.ends import End, open_sink, recording_path
from ..io.files import data_path
from ..link.output import Output
from ..transport.sources import RADIO_REDUNDANCY
from ..transport.stream_feeder import StreamFeeder
from . import options, settings, values
from .outcome import Outcome, Progress, say
from .running import run_flowgraph

_MAX_DELAY_SECONDS = 0.2
_STREAM_QUEUE_BYTES = 1 << 20
_DRAIN_SECONDS = 0.3  # a radio still holds samples when its sink has taken the last


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="the files to send, - for standard input, or udp:PORT for datagrams",
    )
    add("--to", required=True, type=values.output, metavar="END", help=options.END_HELP)
    add("--stream", action="store_true", help="send bytes as they come, with no checksum or repair")
    add(
        "--max-delay",
        type=values.quantity("s", 0),
        metavar="SECONDS",
        help=f"the most of a stream that may wait for the air (default: {_MAX_DELAY_SECONDS})",
    )
    options.add_network(parser)
    options.add_packet_options(parser)
    options.add_transmitter_options(parser)
    options.add_end_options(parser)
    options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    streams = arguments.stream or is_udp(arguments.files[0])
    _check(arguments, streams)
    link = settings.link_to_send(arguments)
    end = open_sink(arguments.to, link, settings.tuning_from(arguments), arguments.format)
    needs = settings.transmitter_settings(end, arguments)
    needs["network"] = arguments.network
    say(*end.describe())

    def transmit(block: transmitter, progress: Callable[[], str], wind_up: Any = None) -> bool:
        if end.writer:
            rate, on_air = (
                end.device_rate or link.sample_rate,
                Output.among(needs).link_on_air(link),
            )
            end.writer.begin(on_air, rate, end.lo_offset_hz, arguments.freq)
        flowgraph = gr.top_block("ncgfdm send")
        flowgraph.connect(block, end.block)
        with Progress() as line:
            interrupted = run_flowgraph(
                flowgraph, lambda: line.show(progress()), wind_up=wind_up, ends=[end]
            )
        end.close()
        time.sleep(0 if end.writer or (interrupted and not wind_up) else _DRAIN_SECONDS)
        return interrupted

    return (_send_stream if streams else _send_files)(arguments, link, end, needs, transmit)


def _check(arguments: argparse.Namespace, streams: bool) -> None:
    if streams and len(arguments.files) > 1:
        raise ValueError("--stream takes one FILE")
    for name in arguments.files:
        if name != "-" and not (streams and is_udp(name)):
            Path(name).stat()  # fails before a radio is opened
    path = recording_path(arguments.to)
    if not path or path == STANDARD_OUTPUT:
        return
    if {path.resolve(), data_path(path).resolve()} & {Path(n).resolve() for n in arguments.files}:
        raise ValueError(f"--to {path} would overwrite the file to be sent: choose another name")
    endless = arguments.redundancy == math.inf and not streams
    if endless and not (path.is_fifo() or path.is_char_device()):
        raise ValueError(
            "--redundancy forever would fill the disk: give a percentage for a recording"
        )


def _send_files(
    arguments: argparse.Namespace,
    link: Link,
    end: End,
    needs: dict[str, Any],
    transmit: Callable[..., bool],
) -> Outcome:
    usual = RADIO_REDUNDANCY if end.radio else 0
    redundancy = usual if arguments.redundancy is None else arguments.redundancy
    block = file_transmitter(
        link, arguments.files, redundancy, arguments.packet_bytes, arguments.repeat, **needs
    )
    block.logs_problem, total = False, block.report()["packets_to_send"]
    interrupted = transmit(
        block, lambda: f"sent {block.stats()['sent']}{f' of {total}' if total else ''} packets"
    )
    report, samples = block.report(), block.nitems_written(0)
    rate, sent = end.device_rate or link.sample_rate, report["packets_sent"]
    if interrupted and total:  # what the end had yet to take is lost
        report["problem"] = report["problem"] or f"stopped after {sent} of {total} packets"
    return Outcome.of(
        report
        | {"samples": samples, "air_seconds": samples / rate}
        | end.settings()
        | end.health(),
        [
            f"sent {report['bytes']} bytes in {sent} packets: {samples} samples, "
            f"{samples / rate:.3g} s at {with_prefix(rate, 'S/s', 6)}"
        ],
    )


def _send_stream(
    arguments: argparse.Namespace,
    link: Link,
    end: End,
    needs: dict[str, Any],
    transmit: Callable[..., bool],
) -> Outcome:
    delay = _MAX_DELAY_SECONDS if arguments.max_delay is None else arguments.max_delay
    block = transmitter(link, queue_bytes=_STREAM_QUEUE_BYTES, max_delay=delay, **needs)
    feeder = StreamFeeder(arguments.files[0], arguments.packet_bytes, say)
    feeder.start(block)
    transmit(
        block,
        lambda: f"sent {feeder.bytes} bytes, with {1e3 * block.delay():.0f} ms waiting",
        feeder.stop,
    )
    feeder.finish()
    sent, dropped = block.stats()["sent"], feeder.dropped
    report = {"bytes": feeder.bytes, "packets_sent": sent, "packets_dropped": dropped}
    return Outcome.of(
        report | {"problem": f"{dropped} datagrams were dropped" if dropped else None},
        [f"sent {feeder.bytes} bytes in {sent} packets"],
    )
