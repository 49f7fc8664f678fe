# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs of `ncgfdm spectrum`: at once, or in a window."""

import argparse
import contextlib
import dataclasses
import itertools
import math
import time

from gnuradio import blocks, gr

from .. import Link, spectrum_display
from ..analysis.measurement import Measurement
from ..analysis.own_signal import RandomPackets
from ..analysis.scale import Scale
from ..analysis.spectrum import Spectrum
from ..io.adapters import FunctionSink, IteratorSource
from ..io.ends import End, open_source, recording_path
from ..io.recording import Recording
from . import settings
from .outcome import Progress, say
from .running import run_flowgraph

_STREAM_SAMPLES = 1 << 21
_LIVE_RATE = 4e6  # a recording or our own signal is played no faster, to spare the processor


def open_input(arguments: argparse.Namespace, link: Link, recording: Recording | None) -> End:
    if arguments.live and recording and recording.samples:  # played in a loop
        passes = map(Recording.read, itertools.repeat(recording))
        return End(IteratorSource(itertools.chain.from_iterable(passes)))
    tuning = dataclasses.replace(settings.tuning_from(arguments), wide=True)
    end = open_source(recording or arguments.source, link, tuning)
    say(*end.describe())
    return end


def measure(
    arguments: argparse.Namespace, measurement: Measurement, end: End | None, is_finite: bool
) -> dict[str, Spectrum]:
    wanted = arguments.samples or _STREAM_SAMPLES
    with Progress() as progress:

        def tick() -> None:
            progress.show(f"measured {measurement.samples} samples")

        if end:
            flowgraph, sink = gr.top_block("ncgfdm spectrum"), FunctionSink(measurement.add)
            head = blocks.head(gr.sizeof_gr_complex, wanted)
            flowgraph.connect(
                end.block, *[] if is_finite and not arguments.samples else [head], sink
            )
            run_flowgraph(flowgraph, tick, timeout=arguments.timeout)
            if error := end.error or sink.error:
                raise error
            return measurement.spectra()
        until = time.monotonic() + (math.inf if arguments.timeout is None else arguments.timeout)
        with contextlib.suppress(KeyboardInterrupt):  # what has been measured is still reported
            while measurement.samples < wanted and time.monotonic() < until:
                measurement.add_own(wanted - measurement.samples)
                tick()
    return measurement.spectra()


def watch(
    arguments: argparse.Namespace,
    display: spectrum_display,
    source: End | Link,
    scale: Scale,
    trace: Spectrum | None,
) -> dict[str, Spectrum]:
    from ..gui.controls import add_spectrum_controls
    from ..gui.window import Window

    window, packets = Window("ncgfdm spectrum"), None
    if isinstance(source, Link):
        source = End(IteratorSource((packets := RandomPackets(source)).bursts()))
    add_spectrum_controls(window, display, packets, arguments.dac_bits, arguments.shaping == "on")
    pace = blocks.throttle(gr.sizeof_gr_complex, min(scale.sample_rate, _LIVE_RATE))
    is_live = arguments.source and not recording_path(arguments.source)
    flowgraph = gr.top_block("ncgfdm spectrum")
    flowgraph.connect(source.block, *[] if is_live else [pace], display)
    window.show(spectrum=display.widget())
    if trace:
        display.widget().add_trace(arguments.trace.name, trace)
    open_scale = scale if scale.band_is_open or scale.centre_is_open else None

    def tick() -> bool:
        nonlocal open_scale
        if open_scale and (first := display.spectrum()):
            settled, open_scale = open_scale.settled_by(first), None
            display.set_signal(None, settled.sample_rate, settled.bandwidth_hz, settled.centre_hz)
        return not window.is_open()

    run_flowgraph(flowgraph, tick, live=True, timeout=arguments.timeout)
    source.close()
    return {"": last} if (last := display.spectrum()) else {}
