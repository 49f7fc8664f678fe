# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the spectrum of a recording, a radio, a ZeroMQ stream or our own transmitter."""

import argparse
import itertools
import re
import time
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from .._units import parse_hertz, with_prefix
from ..analysis.mask import Mask
from ..analysis.spectrum import DEFAULT_FFT_SIZE, DEFAULT_OFFSETS
from ..analysis.spectrum_plot import describe, draw, new_figure
from ..blocks.spectrum import spectrum_display, spectrum_meter
from ..io.adapters import IteratorSource
from ..io.ends import End, open_source
from ..io.recording import Recording
from ..link.settings import Link
from . import options
from .outcome import Outcome, Progress
from .random_packets import RandomPackets
from .running import run_flowgraph

_STREAM_SAMPLES = 1 << 21
_LIVE_RATE = 4e6  # a recording or our own signal is played no faster, to spare the processor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="source",
        type=options.source,
        metavar="END",
        help=options.END_HELP + " (default: random packets from our own transmitter)",
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the spectrum")
    parser.add_argument("--live", action="store_true", help="show it running, in a window")
    parser.add_argument(
        "--mask",
        type=Path,
        metavar="FILE",
        help="a table of offset and level; exit status 1 if it is broken",
    )
    parser.add_argument(
        "--dac-bits", type=options.count, metavar="N", help="show what is left after a converter"
    )
    parser.add_argument(
        "--offsets",
        metavar="LIST",
        help="where to report the level, in band edges or hertz: 1.1,1.5 or 2.2M,3M",
    )
    parser.add_argument(
        "--samples",
        type=options.hertz,
        metavar="N",
        help="how many to measure (default: all of a recording, else 2M)",
    )
    parser.add_argument(
        "--timeout",
        type=options.quantity("s", 0),
        metavar="SECONDS",
        help="stop after this long, and close the window",
    )
    parser.add_argument(
        "--fft-size", type=options.count, metavar="N", help=f"default: {DEFAULT_FFT_SIZE}"
    )
    options.add_end_options(parser)
    options.add_link_options(parser)


def _offsets(text: str | None, link: Link) -> list[float]:
    if text is None:
        return list(DEFAULT_OFFSETS)
    values = [abs(parse_hertz(word.strip().rstrip("x×"))) for word in re.split("[,;]", text)]
    offsets = [value if value <= 100 else 2 * value / link.bandwidth_hz for value in values]
    if max(offsets) > link.waveform.oversampling:
        raise ValueError(
            f"--offsets reach past half the sample rate: {link.waveform.oversampling:g} band "
            f"edges, or {with_prefix(link.sample_rate / 2, 'Hz')}"
        )
    return offsets


def _fft_size(wanted: int | None, recording: Recording | None) -> int:
    size = DEFAULT_FFT_SIZE
    while recording and recording.samples is not None and size > max(recording.samples // 2, 256):
        size //= 2
    return wanted or size


def run(arguments: argparse.Namespace) -> Outcome:
    recording = options.recording_from(arguments)
    link = options.link_from(arguments, recording)
    mask = Mask.read(arguments.mask) if arguments.mask else None
    settings: dict[str, Any] = {
        "mask": mask,
        "offsets": _offsets(arguments.offsets, link),
        "dac_bits": arguments.dac_bits,
        "fft_size": _fft_size(arguments.fft_size, recording),
    }
    meter = (
        spectrum_display(link, **settings) if arguments.live else spectrum_meter(link, **settings)
    )
    packets = None if arguments.source else RandomPackets(link)
    if packets:
        end = End([IteratorSource(packets.bursts())])
    elif arguments.live and recording and recording.samples:  # played in a loop
        end = End(
            [
                IteratorSource(
                    itertools.chain.from_iterable(map(Recording.read, itertools.repeat(recording)))
                )
            ]
        )
    else:
        end = open_source(recording or arguments.source, link, options.tuning_from(arguments))

    flowgraph, chain, size = gr.top_block("ncgfdm spectrum"), list(end.blocks), gr.sizeof_gr_complex
    if isinstance(meter, spectrum_display):
        from .live import show

        if packets or recording:
            chain.append(blocks.throttle(size, min(link.sample_rate, _LIVE_RATE)))
        flowgraph.connect(*chain, meter)
        show(flowgraph, meter, packets, arguments.dac_bits, arguments.timeout)
    else:
        if arguments.samples or not recording:
            chain.append(blocks.head(size, max(round(arguments.samples or _STREAM_SAMPLES), 1)))
        flowgraph.connect(*chain, meter)
        _measure(flowgraph, meter, arguments.timeout)
    end.raise_any_error()

    spectrum, report = meter.spectrum(), meter.report()
    if spectrum is None or report is None:
        problem = (
            f"no spectrum: the input was silence, or shorter than {settings['fft_size']} samples"
        )
        return Outcome({"error": problem}, [], problem)
    if arguments.plot:
        figure = new_figure()
        draw(figure.add_subplot(), {Path(arguments.source or "transmitter").name: spectrum}, mask)
        figure.axes[0].set_title(
            "\n".join(["; ".join(describe(report)[:3]), *describe(report)[3:]]), fontsize="small"
        )
        figure.savefig(arguments.plot)
    broken = report.get("mask_margin_db", 0) < 0
    return Outcome(
        report,
        describe(report),
        f"the spectrum breaks the mask {arguments.mask}" if broken else None,
    )


def _measure(flowgraph: Any, meter: spectrum_meter, timeout: float | None) -> None:
    started = time.monotonic()
    with Progress() as progress:

        def tick() -> bool:
            progress.show(f"measured {meter.nitems_read(0)} samples")
            return timeout is not None and time.monotonic() - started > timeout

        run_flowgraph(flowgraph, tick)
