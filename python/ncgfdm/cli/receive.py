# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive a file from a recording, a radio or a ZeroMQ socket."""

import argparse
import dataclasses
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from gnuradio import blocks, gr

from .._common.arrays import Samples
from ..analysis.diagnosis import EXCERPT_SAMPLES, LoudestExcerpt, diagnose
from ..blocks.receiver import receiver
from ..blocks.stats_publisher import stats_publisher
from ..frontend.tuner import Tuner
from ..io.adapters import FunctionSink
from ..io.ends import open_source
from ..io.formats import FORMATS, SampleFormat
from ..io.recording import Recording
from ..link.parts import placement_of
from ..link.receiver import DEFAULT_MAX_CFO
from . import options
from .delivery import Delivery
from .folder_delivery import FolderDelivery
from .locate import locate
from .outcome import Outcome, Progress, say
from .running import monitor_window, run_flowgraph
from .streaming import StreamDelivery, is_udp


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="source",
        required=True,
        type=options.source,
        metavar="END",
        help=options.END_HELP,
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=options.output,
        metavar="FILE",
        help="written only if whole; anything less goes to FILE.partial. A folder/ takes every "
        "file under its own name, and - is standard output",
    )
    parser.add_argument(
        "--timeout",
        type=options.quantity("s", 0),
        metavar="SECONDS",
        help="give up after this long with no new packet (default: wait for Ctrl-C)",
    )
    parser.add_argument("--live", action="store_true", help="watch the link in a window")
    parser.add_argument(
        "--stream",
        action="store_true",
        help="pass on what `send --stream` sends, as it comes; -o may be udp:PORT",
    )
    parser.add_argument("--swap-iq", action="store_true", help="undo a mirrored spectrum")
    parser.add_argument(
        "--max-cfo",
        type=options.hertz,
        metavar="HZ",
        help="the largest carrier offset to look for (default: 2%% of the rate)",
    )
    parser.add_argument(
        "--stats",
        metavar="ADDRESS",
        help="publish statistics as JSON over ZeroMQ, on tcp://HOST:PORT or a loopback PORT",
    )
    options.add_end_options(parser)
    options.add_link_options(parser)


def _other_formats(recording: Recording | None) -> Iterator[tuple[str, Samples]]:
    if not recording or not recording.samples:
        return
    for name in FORMATS:
        other = dataclasses.replace(recording, format=SampleFormat.named(name))
        if other != recording:
            excerpt = LoudestExcerpt()
            for piece in itertools.islice(other.read(EXCERPT_SAMPLES), 16):
                excerpt.add(piece)
            yield name, excerpt.samples()


def _delivery(arguments: argparse.Namespace) -> Delivery | FolderDelivery | StreamDelivery:
    if arguments.stream or is_udp(arguments.output):
        return StreamDelivery(arguments.output)
    return (FolderDelivery if options.names_folder(arguments.output) else Delivery)(
        Path(arguments.output)
    )


def run(arguments: argparse.Namespace) -> Outcome:
    recording = options.recording_from(arguments)
    if recording and Path(arguments.output).resolve() in (
        recording.path.resolve(),
        Path(arguments.source).resolve(),
    ):
        raise ValueError(
            f"-o {arguments.output} would overwrite the recording: choose another name"
        )
    link, device_rate, offset_hz = place = locate(arguments, recording)
    if recording and (device_rate or offset_hz):
        say(f"reading {place.describe()}")
    tuning = dataclasses.replace(
        options.tuning_from(arguments), device_rate=device_rate, offset_hz=offset_hz
    )
    with _delivery(arguments) as delivery, Progress() as progress:
        end = open_source(recording or arguments.source, link, tuning)
        say(*end.radio.describe() if end.radio else ())
        block = receiver(
            link,
            arguments.max_cfo,
            delivery.on_packet,
            end.device_rate,
            end.lo_offset_hz,
            bool(end.radio),
        )
        chain = [*end.blocks, *([blocks.conjugate_cc()] if arguments.swap_iq else [])]
        if arguments.live and recording:  # at its own pace, so that there is something to watch
            chain.append(blocks.throttle(gr.sizeof_gr_complex, end.device_rate or link.sample_rate))
        excerpt = LoudestExcerpt()
        flowgraph = gr.top_block("ncgfdm receive")
        flowgraph.connect(*chain, block)
        flowgraph.connect(
            chain[-1],
            FunctionSink(lambda samples: None if delivery.useful else excerpt.add(samples)),
        )
        if arguments.stats:
            flowgraph.msg_connect(
                block, "stats", stats_publisher(arguments.stats.removeprefix("zmq:")), "stats"
            )
        window = monitor_window("ncgfdm receive", flowgraph, block) if arguments.live else None
        received, heard_at = 0, time.monotonic()

        def tick() -> bool:
            nonlocal received, heard_at
            progress.show(delivery.progress())
            delivery.mend()
            if delivery.useful != received:
                received, heard_at = delivery.useful, time.monotonic()
            timed_out = (
                arguments.timeout is not None and time.monotonic() - heard_at > arguments.timeout
            )
            return bool(
                delivery.error
                or timed_out
                or (window and not window.is_open())
                or (delivery.complete and not recording)
            )

        interrupted = run_flowgraph(flowgraph, tick, arguments.live)
        frames = block.stats()
        outcome = delivery.conclude(frames)
        outcome.result.update(end.radio.settings() if end.radio else {})
        if outcome.problem:
            end.raise_any_error()
    if not frames["good"]:
        tuner = Tuner(placement_of(link, end.device_rate, end.lo_offset_hz), DEFAULT_MAX_CFO)
        outcome.result["diagnosis"] = diagnose(
            tuner.process(excerpt.samples()), link, frames, lambda: _other_formats(recording)
        )
        outcome.problem = f"no packet was decoded; {outcome.result['diagnosis']}"
    if window and not interrupted:
        window.linger(arguments.timeout)
    return outcome
