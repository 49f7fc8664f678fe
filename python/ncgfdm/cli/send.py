# SPDX-License-Identifier: GPL-3.0-or-later
"""Send files to a recording, a radio or a ZeroMQ socket."""

import argparse
import math
import stat
from pathlib import Path

from .. import file_transmitter
from .._common.paths import refuse_overwriting
from .._common.sockets import is_udp
from .._common.stdio import STANDARD_INPUT
from ..blocks.stream_sender import StreamSender
from ..io.ends import open_sink, recording_path
from ..io.files import files_of
from ..io.pipes import is_pipe
from ..link.output import Output
from ..transport.sources import RADIO_REDUNDANCY
from . import options, settings, values
from .outcome import Outcome, say
from .running import opening
from .stopping import stopping
from .transmission import Transmission

_MAX_DELAY_SECONDS = 0.2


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
    options.add_timeout(parser, "stop after this long, as on Ctrl-C")
    options.add_network(parser)
    options.add_packet_options(parser)
    options.add_transmitter_options(parser)
    options.add_end_options(parser)
    options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    streams = arguments.stream or is_udp(arguments.files[0])
    _check(arguments, streams)
    link = settings.link_to_send(arguments)
    with opening(arguments.to, arguments.timeout):
        end = open_sink(arguments.to, link, settings.tuning_from(arguments), arguments.format)
    needs = settings.transmitter_settings(end, arguments) | {"network": arguments.network}
    say(*end.describe())
    block: file_transmitter | StreamSender
    if streams:
        delay = _MAX_DELAY_SECONDS if arguments.max_delay is None else arguments.max_delay
        source, packet_bytes = arguments.files[0], arguments.packet_bytes
        block = StreamSender(link, source, packet_bytes, max_delay=delay, **needs)
    else:
        usual = RADIO_REDUNDANCY if end.radio else 0
        block = file_transmitter(
            link,
            arguments.files,
            usual if arguments.redundancy is None else arguments.redundancy,
            arguments.packet_bytes,
            arguments.repeat,
            stopping.after(arguments.timeout),
            **needs,
        )
        block.logs_problem = False
    rate = end.device_rate or link.sample_rate
    if end.writer:
        samples = block.samples_to_send() if arguments.timeout is None else None
        on_air = Output.among(needs).link_on_air(link)
        end.writer.begin(on_air, rate, end.lo_offset_hz, arguments.freq, samples)
    with stopping.deferred():
        (transmission := Transmission(block, end)).run(arguments.timeout)
        if end.writer:
            end.writer.close()
        return transmission.conclude(rate)


def _check(arguments: argparse.Namespace, streams: bool) -> None:
    if streams and len(arguments.files) > 1:
        raise ValueError("--stream takes one FILE")
    inputs = [Path(name) for name in arguments.files if not (streams and is_udp(name))]
    for path in set(inputs) - {STANDARD_INPUT}:
        if stat.S_ISDIR(path.stat().st_mode):  # these fail before a radio is opened
            raise ValueError(f"{path} is a folder: name its files, as in {path / '*'}")
    if not (target := recording_path(arguments.to)):
        return
    refuse_overwriting((("--to", path) for path in files_of(target) or [target]), inputs)
    endless = arguments.redundancy == math.inf and not streams and arguments.timeout is None
    if endless and not is_pipe(target):
        raise ValueError(
            "--redundancy forever would fill the disk: give a percentage for a recording"
        )
