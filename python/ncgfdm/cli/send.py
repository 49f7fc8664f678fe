# SPDX-License-Identifier: GPL-3.0-or-later
"""Send files to a recording, a radio or a ZeroMQ socket."""

import argparse
import contextlib
import math
import os
import resource
import time
from pathlib import Path

from gnuradio import gr

from .._common.stdio import STANDARD_OUTPUT
from .._common.units import with_prefix
from ..blocks.transmitter import transmitter
from ..io.ends import End, open_sink, recording_path
from ..io.files import data_path
from ..link.settings import Link
from ..radios import is_radio
from ..radios.usrp import GUARD
from ..transport.packets import Transfer
from ..transport.sender import Broadcast, FileSender
from . import options
from .outcome import Outcome, Progress, say
from .running import SEND_QUEUE_BYTES, Feeder, open_to_send, run_flowgraph
from .streaming import StreamFeeder, is_udp

_MAX_DELAY_SECONDS = 0.2
_DRAIN_SECONDS = 0.3  # a radio still holds samples when its sink has taken the last


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="the files to send, - for standard input, or udp:PORT for datagrams",
    )
    parser.add_argument(
        "--to", required=True, type=options.output, metavar="END", help=options.END_HELP
    )
    parser.add_argument(
        "--stream",
        action="store_true",
        help="send bytes as they come, with no checksum and no repair",
    )
    parser.add_argument(
        "--max-delay",
        type=options.quantity("s", 0),
        metavar="SECONDS",
        help=f"the most of a stream that may wait for the air (default: {_MAX_DELAY_SECONDS})",
    )
    options.add_packet_options(parser)
    parser.add_argument(
        "--names",
        action="store_true",
        help="send a lone file's name too, as is done for several files and with redundancy",
    )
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


def transmitter_for(
    end: End, link: Link, arguments: argparse.Namespace, max_delay: float | None = None
) -> transmitter:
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
    block = transmitter(
        link, queue_bytes=SEND_QUEUE_BYTES, shaping=shaping, max_delay=max_delay, **needs
    )
    if end.writer:
        end.writer.begin(
            link, end.device_rate or link.sample_rate, end.lo_offset_hz, arguments.freq
        )
    say(*end.radio.describe() if end.radio else ())
    return block


def _refuse_overwriting(arguments: argparse.Namespace) -> None:
    path = recording_path(arguments.to)
    for name in arguments.files:
        if (
            path
            and name != "-"
            and Path(name).resolve() in (path.resolve(), data_path(path).resolve())
        ):
            raise ValueError(
                f"--to {path} would overwrite the file to be sent: choose another name"
            )


def _broadcast(
    arguments: argparse.Namespace, files: contextlib.ExitStack
) -> tuple[Broadcast, list[Transfer]]:
    _refuse_overwriting(arguments)
    path = recording_path(arguments.to)
    redundancy = arguments.redundancy
    if redundancy is None:
        redundancy = options.RADIO_REDUNDANCY if is_radio(arguments.to) else 0
    if (
        redundancy == math.inf
        and path
        and path != STANDARD_OUTPUT
        and not (path.is_fifo() or path.is_char_device())
    ):
        raise ValueError(
            "--redundancy forever would fill the disk: give a percentage for a recording"
        )
    _, most_open = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_open, most_open))
    senders = [
        FileSender(files.enter_context(open_to_send(name)), arguments.packet_bytes)
        for name in arguments.files
    ]
    named = len(senders) > 1 or redundancy or arguments.names
    names = [b"" if name == "-" else os.fsencode(Path(name).name) for name in arguments.files]
    broadcast = Broadcast(senders, names if named else None, redundancy, arguments.repeat)
    return broadcast, [sender.transfer for sender in senders]


def _stream(arguments: argparse.Namespace, link: Link) -> Outcome:
    if len(arguments.files) > 1:
        raise ValueError("a stream has one source")
    _refuse_overwriting(arguments)
    feeder = StreamFeeder(arguments.files[0], arguments.packet_bytes)
    end = open_sink(arguments.to, link, options.tuning_from(arguments), arguments.format)
    delay = _MAX_DELAY_SECONDS if arguments.max_delay is None else arguments.max_delay
    block, flowgraph = transmitter_for(end, link, arguments, delay), gr.top_block("ncgfdm send")
    flowgraph.connect(block, *end.blocks)
    with Progress() as progress:

        def tick() -> bool:
            progress.show(f"sent {feeder.bytes} bytes, with {1e3 * block.delay():.0f} ms waiting")
            return False

        feeder.feed(block)
        run_flowgraph(flowgraph, tick, wind_up=feeder.stop)
    end.raise_any_error()
    end.close()
    feeder.finish()
    time.sleep(_DRAIN_SECONDS * (not end.writer))
    result = {
        "bytes": feeder.bytes,
        "packets_sent": block.stats()["sent"],
        "packets_dropped": feeder.dropped,
    }
    problem = f"{feeder.dropped} datagrams were dropped" if feeder.dropped else None
    return Outcome(
        result, [f"sent {feeder.bytes} bytes in {result['packets_sent']} packets"], problem
    )


def run(arguments: argparse.Namespace) -> Outcome:
    link = options.link_from(arguments)
    if arguments.stream or is_udp(arguments.files[0]):
        return _stream(arguments, link)
    with contextlib.ExitStack() as files, Progress() as progress:
        broadcast, transfers = _broadcast(arguments, files)
        end = open_sink(arguments.to, link, options.tuning_from(arguments), arguments.format)
        block = transmitter_for(end, link, arguments)
        flowgraph = gr.top_block("ncgfdm send")
        flowgraph.connect(block, *end.blocks)
        feeder, total = Feeder(broadcast, block), broadcast.total

        def tick() -> bool:
            progress.show(f"sent {block.stats()['sent']}{f' of {total}' if total else ''} packets")
            return False

        feeder.prime_and_start()
        interrupted = run_flowgraph(flowgraph, tick)
        end.raise_any_error()
        end.close()
        feeder.finish()
    if not end.writer and not interrupted:
        time.sleep(_DRAIN_SECONDS)

    sent, samples = block.stats()["sent"], block.nitems_written(0)
    rate, size = end.device_rate or link.sample_rate, sum(transfer.size for transfer in transfers)
    pieces = sum(transfer.packets for transfer in transfers)
    short = sent < pieces if total is None else interrupted or sent < total
    return Outcome(
        {
            "bytes": size,
            "packets": pieces,
            "packets_sent": sent,
            "samples": samples,
            "air_seconds": samples / rate,
            **(end.radio.settings() if end.radio else {}),
        },
        [
            f"sent {size} bytes in {sent} packets: {samples} samples, "
            f"{samples / rate:.3g} s at {with_prefix(rate, 'S/s', 6)}"
        ],
        f"stopped after {sent} of {total or pieces} packets" if short else None,
    )
