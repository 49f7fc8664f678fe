# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file to a recording, a radio or a ZeroMQ socket."""

import argparse
import time
from pathlib import Path

from gnuradio import gr

from .._units import with_prefix
from ..blocks.transmitter import transmitter
from ..io.ends import open_sink, recording_path
from ..io.recording import data_path
from ..transport.files import FileSender
from . import options
from .outcome import Outcome, Progress
from .running import SEND_QUEUE_BYTES, Feeder, open_to_send, run_flowgraph

_DRAIN_SECONDS = 0.3  # a radio still holds samples when its sink has taken the last


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the file to send, or - for standard input")
    parser.add_argument(
        "--to", required=True, type=options.output, metavar="END", help=options.END_HELP
    )
    options.add_packet_options(parser)
    options.add_end_options(parser)
    options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    link, path = options.link_from(arguments), recording_path(arguments.to)
    with open_to_send(arguments.file) as file, Progress() as progress:
        if path and Path(arguments.file).resolve() in (path.resolve(), data_path(path).resolve()):
            raise ValueError(
                f"--to {path} would overwrite the file to be sent: choose another name"
            )
        sender = FileSender(file, arguments.packet_bytes)
        end = open_sink(arguments.to, link, options.tuning_from(arguments), arguments.format)
        block = transmitter(link, end.mode, queue_bytes=SEND_QUEUE_BYTES)
        flowgraph = gr.top_block("ncgfdm send")
        flowgraph.connect(block, *end.blocks)
        feeder = Feeder(sender, arguments.repeat, block)

        def tick() -> bool:
            progress.show(f"sent {block.stats()['sent']} of {feeder.total} packets")
            return False

        feeder.start()
        interrupted = run_flowgraph(flowgraph, tick)
        end.raise_any_error()
        end.close()
        feeder.finish()
    if path is None and not interrupted:
        time.sleep(_DRAIN_SECONDS)
    sent, samples = block.stats()["sent"], block.nitems_written(0)
    seconds = samples / link.sample_rate
    return Outcome(
        {
            "bytes": sender.transfer.size,
            "packets": sender.transfer.packets,
            "packets_sent": sent,
            "samples": samples,
            "air_seconds": seconds,
        },
        [
            (
                f"sent {sender.transfer.size} bytes in {sent} packets: {samples} samples, "
                f"{seconds:.3g} s at {with_prefix(link.sample_rate, 'S/s', 6)}"
            )
        ],
        f"stopped after {sent} of {feeder.total} packets"
        if interrupted or sent < feeder.total
        else None,
    )
