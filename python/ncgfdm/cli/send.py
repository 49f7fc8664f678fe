# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file to a recording, a radio or a ZeroMQ socket."""

import argparse
import time
from pathlib import Path

from gnuradio import gr

from .._units import with_prefix
from ..blocks.transmitter import transmitter
from ..io.ends import End, open_sink, recording_path
from ..io.recording import data_path
from ..link.settings import Link
from ..radios.usrp import GUARD
from ..transport.files import FileSender
from . import options
from .outcome import Outcome, Progress, say
from .running import SEND_QUEUE_BYTES, Feeder, open_to_send, run_flowgraph

_DRAIN_SECONDS = 0.3  # a radio still holds samples when its sink has taken the last


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the file to send, or - for standard input")
    parser.add_argument(
        "--to", required=True, type=options.output, metavar="END", help=options.END_HELP
    )
    options.add_packet_options(parser)
    options.add_converter_options(
        parser, "round for a converter (default: 8 for a HackRF and for 8-bit recordings)"
    )
    parser.add_argument(
        "--guard",
        type=options.whole_number,
        metavar="N",
        help=f"zeros at each end of a burst (default: {GUARD} for a USRP, else none)",
    )
    options.add_end_options(parser)
    options.add_link_options(parser)


def transmitter_for(end: End, link: Link, arguments: argparse.Namespace) -> transmitter:
    """Set up for what the end needs. A recording is begun, and a radio's settings are said."""
    needs = {"device_rate": end.device_rate, "lo_offset_hz": end.lo_offset_hz, **end.needs}
    if arguments.dac_bits not in (None, needs.get("dac_bits")):
        if "dac_bits" in needs:
            raise ValueError(f"--dac-bits does not apply: this end has {needs['dac_bits']} bits")
        needs["dac_bits"] = arguments.dac_bits
    if arguments.shaping == "on" and "dac_bits" not in needs:
        raise ValueError("--shaping on needs --dac-bits: this end has no converter that we know")
    if arguments.guard is not None:
        needs["guard"] = arguments.guard
    shaping = "dac_bits" in needs and arguments.shaping != "off"
    link = options.cleanest(link, arguments).for_converter() if shaping else link
    block = transmitter(link, queue_bytes=SEND_QUEUE_BYTES, shaping=shaping, **needs)
    if end.writer:
        end.writer.begin(
            link, end.device_rate or link.sample_rate, end.lo_offset_hz, arguments.freq
        )
    say(*end.radio.describe() if end.radio else ())
    return block


def run(arguments: argparse.Namespace) -> Outcome:
    link, path = options.link_from(arguments), recording_path(arguments.to)
    with open_to_send(arguments.file) as file, Progress() as progress:
        if path and Path(arguments.file).resolve() in (path.resolve(), data_path(path).resolve()):
            raise ValueError(
                f"--to {path} would overwrite the file to be sent: choose another name"
            )
        sender = FileSender(file, arguments.packet_bytes)
        end = open_sink(arguments.to, link, options.tuning_from(arguments), arguments.format)
        block = transmitter_for(end, link, arguments)
        flowgraph = gr.top_block("ncgfdm send")
        flowgraph.connect(block, *end.blocks)
        feeder = Feeder(sender, arguments.repeat, block)

        def tick() -> bool:
            progress.show(f"sent {block.stats()['sent']} of {feeder.total} packets")
            return False

        feeder.prime_and_start()
        interrupted = run_flowgraph(flowgraph, tick)
        end.raise_any_error()
        end.close()
        feeder.finish()
    if path is None and not interrupted:
        time.sleep(_DRAIN_SECONDS)
    sent, samples = block.stats()["sent"], block.nitems_written(0)
    rate = end.device_rate or link.sample_rate
    seconds = samples / rate
    return Outcome(
        {
            "bytes": sender.transfer.size,
            "packets": sender.transfer.packets,
            "packets_sent": sent,
            "samples": samples,
            "air_seconds": seconds,
            **(end.radio.settings() if end.radio else {}),
        },
        [
            (
                f"sent {sender.transfer.size} bytes in {sent} packets: {samples} samples, "
                f"{seconds:.3g} s at {with_prefix(rate, 'S/s', 6)}"
            )
        ],
        f"stopped after {sent} of {feeder.total} packets"
        if interrupted or sent < feeder.total
        else None,
    )
