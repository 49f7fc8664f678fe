# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs of `ncgfdm spectrum`: at once, or in a window."""

import argparse
import contextlib
import itertools
import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr

from .. import Link, spectrum_display
from .._common.arrays import Samples
from .._common.clock import deadline
from ..analysis.mask import Mask, reach_hz
from ..analysis.measurement import STREAM_SAMPLES, Measurement, receiver_fault
from ..analysis.own_signal import RandomPackets
from ..analysis.scale import Scale
from ..analysis.spectrum import Spectrum
from ..blocks.input_health import InputHealth
from ..io.adapters import FunctionSink, IteratorSource
from ..io.ends import End, open_source, recording_path
from ..io.recording import Recording
from ..io.socket_source import SocketSource
from ..radios.health import Health
from . import settings
from .outcome import Progress, say
from .running import connect, mirrors, opening, run_flowgraph

_LIVE_RATE = 4e6  # a recording or our own signal is played no faster, to spare the processor


def open_input(arguments: argparse.Namespace, link: Link, recording: Recording | None) -> End:
    tuning = replace(settings.tuning_from(arguments), wide=True)
    with opening(arguments.source, arguments.timeout):
        end = open_source(recording or arguments.source, link, tuning)
    say(*end.describe())
    if arguments.live and recording and recording.samples:  # played in a loop
        passes = map(Recording.read, itertools.repeat(recording))
        return replace(
            end, block=IteratorSource(itertools.chain.from_iterable(passes), False, end.antennas)
        )
    return end


class Measured(NamedTuple):
    #: For each antenna, by kind. A silent antenna has none.
    spectra: list[dict[str, Spectrum]]
    #: Why the end stopped, if it failed.
    error: Exception | None = None


def _chain(arguments: argparse.Namespace, end: End) -> list[Any]:
    return [end.block, *mirrors(end.antennas, bool(arguments.swap_iq and arguments.source))]


def _doubted(
    arguments: argparse.Namespace,
    spectra: list[dict[str, Spectrum]],
    end: End | None,
    doubt: str | None,
    error: Exception | None,
) -> Measured:
    socket = end.block if end and isinstance(end.block, SocketSource) else None
    if socket and socket.leaves_an_antenna and not arguments.antennas:
        doubt = "the sender's second antenna was not measured: give --antennas 2"
    doubt = "the source failed during the measurement" if error else doubt
    return Measured(
        [{k: replace(v, doubt=doubt or v.doubt) for k, v in each.items()} for each in spectra],
        error,
    )


def power_of(spectrum: Spectrum) -> float:
    return spectrum.power_db


def is_captured(recording: Recording | None) -> bool:
    """Only a receiver's recording knows its frequency and not our link."""
    return bool(recording and recording.frequency_hz and not recording.link)


def _with_faults(
    spectra: dict[str, Spectrum], end: End, recording: Recording | None, clipped: int | None
) -> dict[str, Spectrum]:
    """`clipped` counts the values at a converter's limits, which may be the sender's."""
    counts = end.health()
    if clipped and is_captured(recording):
        counts["clipped"] = clipped
    elif clipped and not (recording and recording.link):
        warnings.warn(
            f"{clipped} values are clipped: if a receiver did that, the skirts are not the "
            "signal's own, so lower its gain",
            stacklevel=2,
        )
    return {kind: replace(found, fault=receiver_fault(counts)) for kind, found in spectra.items()}


def measure(
    arguments: argparse.Namespace,
    measurements: list[Measurement],
    end: End | None,
    recording: Recording | None,
) -> Measured:
    """A recording or a pipe is read to its end, unless --samples says less. Each antenna has a
    measurement."""
    measurement, antennas = measurements[0], len(measurements)
    wanted = arguments.samples or (None if recording else STREAM_SAMPLES)
    until = deadline(arguments.timeout)
    rails = InputHealth(Health(clipped=0))

    def add(samples: Samples) -> None:
        if end and not end.radio:  # which counts its own
            rails.read_samples(samples.ravel())
        for each, stream in zip(measurements, np.atleast_2d(samples.T), strict=True):
            each.add(np.ascontiguousarray(stream))

    with Progress() as progress:

        def tick() -> bool:
            progress.show(f"measured {measurement.samples} samples")
            return bool(wanted and measurement.samples >= wanted)

        if end:
            flowgraph, sink = gr.top_block("ncgfdm spectrum"), FunctionSink(add, False, antennas)
            stages = _chain(arguments, end)
            if wanted:
                stages.append([blocks.head(gr.sizeof_gr_complex, wanted) for _ in measurements])
            connect(flowgraph, antennas, *stages, sink)
            interrupted = run_flowgraph(flowgraph, tick, timeout=arguments.timeout, ends=[end])
            if sink.error:
                raise sink.error
            # A file may be shorter than --samples, and has then been seen whole.
            has_an_end = recording and (recording.samples or not arguments.samples)
            is_cut = interrupted or time.monotonic() >= until or not has_an_end
        else:
            with contextlib.suppress(KeyboardInterrupt):  # what has been measured is still reported
                while not tick() and time.monotonic() < until:
                    measurement.add_own((wanted or 0) - measurement.samples)
            is_cut = True
    is_done = bool(wanted and measurement.samples >= wanted)
    sizes = [size for size in (arguments.samples, recording and recording.samples) if size]
    doubt = measurement.doubt_when_cut(min(sizes, default=None)) if is_cut and not is_done else None
    if recording and recording.faults and not is_done:
        doubt = recording.faults[0]
    spectra, clipped = [each.spectra() for each in measurements], rails.health.counts()["clipped"]
    if end:
        spectra = [each and _with_faults(each, end, recording, clipped) for each in spectra]
    return _doubted(arguments, spectra, end, doubt, end.error if end and not is_done else None)


def watch(
    arguments: argparse.Namespace,
    display: spectrum_display,
    source: End | Link,
    scale: Scale,
    mask: Mask | None,
    trace: Spectrum | None,
) -> Measured:
    from ..gui.controls import add_spectrum_controls
    from ..gui.window import Window

    window, packets = Window("ncgfdm spectrum"), None
    if isinstance(source, Link):
        source = End(IteratorSource((packets := RandomPackets(source)).bursts()))
    converter = arguments.dac_bits, arguments.shaping == "on"
    reach = reach_hz(mask and mask.within(None), scale.bandwidth_hz / 2)
    add_spectrum_controls(
        window, display, packets, *converter, max(reach, reach_hz(mask, scale.bandwidth_hz / 2))
    )
    display.set_mask(mask)  # once it is known how much is in view
    ports, rate = range(source.antennas), min(scale.sample_rate, _LIVE_RATE)
    pace = [blocks.throttle(gr.sizeof_gr_complex, rate) for _ in ports]
    is_live = arguments.source and not recording_path(arguments.source)
    flowgraph = gr.top_block("ncgfdm spectrum")
    connect(
        flowgraph, source.antennas, *_chain(arguments, source), *[] if is_live else [pace], display
    )
    window.show(spectrum=display.widget())
    if trace:
        display.widget().add_trace(arguments.trace.name, trace)
    open_scale = scale if scale.band_is_open or scale.centre_is_open else None

    def tick() -> bool:
        nonlocal open_scale
        if open_scale and (found := [each for port in ports if (each := display.spectrum(port))]):
            settled, open_scale = open_scale.settled_by(max(found, key=power_of)), None
            display.set_signal(None, settled.sample_rate, settled.bandwidth_hz, settled.centre_hz)
        return not window.is_open()

    run_flowgraph(flowgraph, tick, live=True, timeout=arguments.timeout, ends=[source])
    spectra = [{"": last} if (last := display.spectrum(port)) else {} for port in ports]
    return _doubted(arguments, spectra, source, None, source.error)
