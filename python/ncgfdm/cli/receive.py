# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive a file from a recording, a radio or a ZeroMQ socket."""

import argparse
import dataclasses
from functools import partial
from pathlib import Path

from gnuradio import blocks, gr

from .. import file_receiver
from .._common.sockets import is_udp
from ..blocks.file_receiver import DeliveringReceiver
from ..io.ends import open_source
from ..io.locate import Place, locate, places
from ..io.recording import Recording
from ..link.settings import PRESETS
from ..transport.stream_delivery import StreamDelivery
from . import listening, options, settings, values
from .outcome import Outcome, Progress, say
from .running import run_flowgraph


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        required=True,
        type=values.source,
        metavar="END",
        help=options.END_HELP,
    )
    add(
        "-o",
        "--output",
        required=True,
        type=values.output,
        metavar="FILE",
        help="written only if whole; anything less goes to FILE.partial. A folder/ takes every "
        "file under its own name, and - is standard output",
    )
    options.add_timeout(
        parser, "give up after this long with no new packet (default: wait for Ctrl-C)"
    )
    add("--live", action="store_true", help="watch the link in a window")
    add(
        "--stream",
        action="store_true",
        help="pass on what `send --stream` sends, as it comes; -o may be udp:PORT",
    )
    options.add_network(parser)
    options.add_receiver_options(parser)
    options.add_end_options(parser)
    options.add_link_options(parser)


def _place(arguments: argparse.Namespace, recording: Recording | None) -> Place:
    links = [settings.link_to_hear(arguments, recording)]
    if arguments.device_rate or not recording:
        offset_hz = arguments.lo_offset or (recording.lo_offset_hz if recording else 0)
        return Place(links[0], arguments.device_rate, offset_hz)
    if arguments.preset:
        recording = dataclasses.replace(recording, link=None)
    elif recording.sample_rate and not recording.link:
        links += [settings.link_to_hear(arguments, None, name) for name in PRESETS]
    tried = places(recording, links, bool(arguments.rate), arguments.lo_offset)
    return locate(recording, tried, arguments.max_cfo, arguments.swap_iq)


def run(arguments: argparse.Namespace) -> Outcome:
    recording, output = settings.recording_from(arguments), arguments.output
    inputs = (recording.path.resolve(), Path(arguments.source).resolve()) if recording else ()
    if output != "-" and Path(output).resolve() in inputs:
        raise ValueError(f"-o {output} would overwrite the recording: choose another name")
    link, device_rate, offset_hz = place = _place(arguments, recording)
    if recording and (device_rate or offset_hz):
        say(f"reading {place.describe()}")
    tuning = dataclasses.replace(
        settings.tuning_from(arguments), device_rate=device_rate, offset_hz=offset_hz
    )
    end = open_source(recording or arguments.source, link, tuning)
    say(*end.describe())
    needs = {
        "max_cfo_hz": arguments.max_cfo,
        "network": arguments.network,
        **end.receiver_settings(),
    }
    block = (
        DeliveringReceiver(link, partial(StreamDelivery, output), **needs)
        if arguments.stream or is_udp(output)
        else file_receiver(link, output, **needs)
    )
    flowgraph, chain, window = gr.top_block("ncgfdm receive"), [end.block], None
    if arguments.live:
        from ..gui.window import Window

        window = Window("ncgfdm receive")
        window.show(link=listening.monitor_panel(flowgraph, block))
        if recording:  # at its own pace, so that there is something to watch
            chain.append(blocks.throttle(gr.sizeof_gr_complex, end.device_rate or link.sample_rate))
    listening.connect(flowgraph, chain, block, arguments)

    def tick() -> bool:
        progress.show(block.progress())
        timed_out = arguments.timeout is not None and block.idle_seconds() > arguments.timeout
        closed = bool(window and not window.is_open())
        return timed_out or closed or block.has_failed() or (block.has_all() and not recording)

    with Progress() as progress:
        interrupted = run_flowgraph(flowgraph, tick, arguments.live, ends=[end])
    outcome = listening.conclude(block, recording)
    outcome.result |= end.settings() | end.health()
    if outcome.problem:
        end.close()
    if window and not interrupted:
        window.linger(arguments.timeout)
    return outcome
