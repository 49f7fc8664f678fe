# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive a file from a recording, a radio or a ZeroMQ socket."""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path

from gnuradio import blocks, gr

from .. import file_receiver
from .._common.sockets import is_udp
from .._common.stdio import names_folder
from ..blocks.file_receiver import DeliveringReceiver, paths_written
from ..blocks.stream_writer import StreamWriter
from ..io.ends import End, open_source
from ..io.locate import Place, antennas_that_decode, locate, places
from ..io.recording import Recording
from ..link.settings import PRESETS
from ..transport.file_delivery import OTHER_FILES
from . import listening, options, settings, values
from .outcome import Outcome, Progress, reason_of, say
from .running import opening, ran_to_its_end, run_flowgraph
from .stopping import stopping

_SOCKET_ENDS_SECONDS, _PIPE_ENDS_SECONDS = 0.25, 1.0
_TRIAL_SECONDS = 0.5
_NEXT_SEND_SECONDS = 3.0  # in which a further sender may start on a pipe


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
    options.add_csi(parser)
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
    return locate(recording, tried, arguments.max_cfo, arguments.swap_iq, arguments.timeout)


def run(arguments: argparse.Namespace) -> Outcome:
    timeout, output = arguments.timeout, arguments.output
    with opening(arguments.source, timeout):
        recording = settings.recording_from(arguments)
    streams = arguments.stream or is_udp(output)
    written = [] if is_udp(output) else [Path(output)] if streams else paths_written(output)
    settings.check_outputs(
        arguments, written, [recording.path, *recording.files()] if recording else []
    )
    link, device_rate, offset_hz = place = _place(arguments, recording)
    if recording and (device_rate or offset_hz):
        say(f"reading {place.describe()}")
    tuning = dataclasses.replace(
        settings.tuning_from(arguments),
        device_rate=device_rate,
        offset_hz=offset_hz,
        max_cfo_hz=arguments.max_cfo,
    )
    with opening(arguments.source, timeout):
        end = open_source(recording or arguments.source, link, tuning)
    say(*end.describe())
    needs = {"max_cfo_hz": arguments.max_cfo, "network": arguments.network}
    needs |= end.receiver_settings() | {"csi_path": arguments.csi}
    block = (
        StreamWriter(link, output, recording is not None, **needs)
        if streams
        else file_receiver(link, output, **needs)
    )
    block.logs_problem = False
    block._timeline.recorded = recording.timeline() if recording else ()
    flowgraph, chain, window = gr.top_block("ncgfdm receive"), [end.block], None
    if arguments.live:
        from ..gui.window import Window

        window = Window("ncgfdm receive")
        window.show(link=listening.monitor_panel(flowgraph, block))
        if recording:  # at its own pace, so that there is something to watch
            chain.append(
                [blocks.throttle(gr.sizeof_gr_complex, place.rate) for _ in range(end.antennas)]
            )
    listening.feed(flowgraph, chain, block, arguments)
    takes_more = streams or names_folder(output)
    from_pipe = recording is not None and recording.samples is None
    is_done = _when_done(block, end, recording, takes_more)

    def is_overdue() -> bool:
        if timeout is not None:
            stopping.expect(left := timeout - block.idle_seconds())
            if left < 0:
                stopping.hurry()
        return stopping.is_hurried

    def tick() -> bool:
        if isinstance(block, StreamWriter):
            block.tick()
            say(*block.news())
        progress.show(block.progress())
        closed = bool(window and not window.is_open())
        return closed or block.has_failed() or is_done() or is_overdue()

    def has_wound_up() -> bool:
        """Ctrl-C reaches a whole pipeline, whose sender then sends the end of its stream."""
        return not (streams and from_pipe and stopping.signals) or block.has_all()

    with stopping.deferred():
        with Progress() as progress:
            run_flowgraph(flowgraph, tick, arguments.live, has_wound_up, None, [end], block)
        say(*block.news() if isinstance(block, StreamWriter) else ())
        outcome = listening.conclude(block, is_overdue, timeout, recording)
    outcome.result |= end.settings() | end.health() | {"antennas": end.antennas}
    if recording and not (
        outcome.result["frames_good"] or "error" in outcome.result or stopping.is_hurried
    ):
        _try_other_antennas(outcome, arguments, recording, place)
    if (failed := outcome.result["frames_bad_crc"]) and not outcome.problem:
        say(f"all is whole, though {failed} frame(s) were damaged")
    if others := outcome.result.get("other_files"):
        say(OTHER_FILES.format(others))
    if (count := outcome.result.get("streams", 1)) > 1:
        say(f"{count} streams followed one another, and all were written")
    if end.error and (outcome.problem or (recording and takes_more)):
        outcome.fail(reason_of(end.error))
    elif end.error:
        say(f"all had arrived before this: {reason_of(end.error)}")
    elif takes_more and recording and recording.samples and not ran_to_its_end():
        unread = f"stopped before the end of {recording.name}, which may hold more"
        (outcome.fall_short if stopping.signals else say)(unread)
    elif takes_more and from_pipe and not (ran_to_its_end() or outcome.problem or stopping.signals):
        say("all that was announced has arrived, so the pipe is left before its end")
    if window and not stopping.is_hurried:
        window.linger(timeout)
    return outcome


def _try_other_antennas(
    outcome: Outcome, arguments: argparse.Namespace, recording: Recording, place: Place
) -> None:
    """The diagnosis takes interleaved samples for an interferer, or for one antenna at twice the
    rate. The samples of such an antenna would decode here too, so that cause stands."""
    count = None
    with contextlib.suppress(OSError, KeyboardInterrupt):
        trial = arguments.max_cfo, arguments.swap_iq, _TRIAL_SECONDS
        count = antennas_that_decode(recording, place, *trial)
    if not count:
        return
    holds = "two antennas in turn" if count > 1 else "only one antenna"
    cause, causes = f"the recording holds {holds}: give --antennas {count}", ["antennas"]
    if "rate" in outcome.result.get("causes", ()):
        cause, causes = f"{outcome.result['diagnosis']}. Or {cause}", outcome.result["causes"]
    outcome.problem = f"no packet was decoded; {cause}"
    outcome.result |= {"problem": outcome.problem, "diagnosis": cause, "causes": causes}


def _when_done(
    block: DeliveringReceiver, end: End, recording: Recording | None, takes_more: bool
) -> Callable[[], bool]:
    """A recording is read to its end. A pipe or a socket that has given all is left a moment to
    end, so that its writer does not fail."""
    if end.radio:
        return block.has_all
    if recording and recording.samples is not None:
        return lambda: False
    seconds = _NEXT_SEND_SECONDS if takes_more else _PIPE_ENDS_SECONDS
    seconds = seconds if recording else _SOCKET_ENDS_SECONDS
    return lambda: block.has_all() and block.idle_seconds() > seconds
