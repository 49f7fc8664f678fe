# SPDX-License-Identifier: GPL-3.0-or-later
"""How `ncgfdm spectrum` takes its measurements, at once or in a window."""

import argparse
import dataclasses
import itertools
import re

from gnuradio import blocks, gr

from .._common.units import parse_hertz, with_prefix
from ..analysis.estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from ..analysis.mask import Mask
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..blocks.spectrum import spectrum_display
from ..io.adapters import FunctionSink, IteratorSource
from ..io.ends import End, open_source
from ..io.recording import Recording
from ..link.settings import Link
from . import options
from .band import Scale
from .outcome import Progress, say
from .random_packets import RandomPackets
from .running import run_flowgraph

_STREAM_SAMPLES = 1 << 21
_LIVE_RATE = 4e6  # a recording or our own signal is played no faster, to spare the processor
_SHAPING_DB = 30  # for a signal whose mode is not known
_ABSURD_DB = 200


def offsets_from(text: str | None, scale: Scale) -> list[float]:
    if text is None:
        return list(DEFAULT_OFFSETS)
    values = [abs(parse_hertz(word.strip().rstrip("x×"))) for word in re.split("[,;]", text)]
    offsets = [value if value <= 100 else 2 * value / scale.bandwidth_hz for value in values]
    reach_hz = scale.sample_rate / 2 + abs(scale.centre_hz)
    if max(offsets) * scale.bandwidth_hz / 2 > reach_hz:
        raise ValueError(
            f"--offsets reach past half the sample rate: {2 * reach_hz / scale.bandwidth_hz:g} "
            "band "
            f"edges, or {with_prefix(reach_hz, 'Hz')}"
        )
    return offsets


def fft_size_for(wanted: int | None, recording: Recording | None) -> int:
    size = DEFAULT_FFT_SIZE
    while recording and recording.samples is not None and size > max(recording.samples // 2, 256):
        size //= 2
    return wanted or size


def open_input(arguments: argparse.Namespace, link: Link, recording: Recording | None) -> End:
    if arguments.live and recording and recording.samples:  # played in a loop
        return End(
            [
                IteratorSource(
                    itertools.chain.from_iterable(map(Recording.read, itertools.repeat(recording)))
                )
            ]
        )
    tuning = dataclasses.replace(options.tuning_from(arguments), wide=True)
    end = open_source(recording or arguments.source, link, tuning)
    say(*end.radio.describe() if end.radio else ())
    return end


def _feed(
    arguments: argparse.Namespace,
    end: End,
    recording: Recording | None,
    estimators: list[SpectrumEstimator],
) -> None:
    flowgraph, chain = gr.top_block("ncgfdm spectrum"), list(end.blocks)
    if arguments.samples or not recording:
        chain.append(blocks.head(gr.sizeof_gr_complex, arguments.samples or _STREAM_SAMPLES))
    sinks = [FunctionSink(estimator.add) for estimator in estimators]
    flowgraph.connect(*chain, sinks[0])
    for sink in sinks[1:]:
        flowgraph.connect(chain[-1], sink)
    with Progress() as progress:

        def tick() -> bool:
            progress.show(
                f"measured {estimators[0].segments * estimators[0].fft_size // 4} samples"
            )
            return False

        run_flowgraph(flowgraph, tick, timeout=arguments.timeout)
    End([*chain, *sinks]).raise_any_error()


def _spectrum_of(estimator: SpectrumEstimator) -> Spectrum | None:
    try:
        spectrum = estimator.spectrum()
    except ValueError:
        return None
    samples = estimator.segments * estimator.fft_size / 4
    if estimator.non_finite > samples / 1000 or abs(spectrum.power_db) > _ABSURD_DB:
        raise ValueError(
            "the values are absurd or not numbers, so these are no samples of that format: check "
            "the file, and --format"
        )
    if estimator.non_finite:
        say(f"{estimator.non_finite} values were NaN or Inf, and were read as zero")
    return spectrum


def measure(
    arguments: argparse.Namespace,
    link: Link,
    recording: Recording | None,
    end: End | None,
    scale: Scale,
) -> dict[str, Spectrum | None]:
    """By the converter's setting: "" for none."""
    bits, shaping = arguments.dac_bits, arguments.shaping
    kinds = (
        [""]
        if not bits
        else ["rounded"] * (shaping != "on")
        + ["shaped"] * ((shaping != "off" and bits <= 16) or shaping == "on")
    )
    size = fft_size_for(arguments.fft_size, recording)
    estimators = {
        kind: SpectrumEstimator(
            None,
            scale.sample_rate,
            size,
            None if kind == "shaped" and not end else bits,
            scale.bandwidth_hz,
            scale.centre_hz,
            _SHAPING_DB * (kind == "shaped"),
        )
        for kind in kinds
    }
    if end:
        _feed(arguments, end, recording, list(estimators.values()))
    for kind, estimator in estimators.items() if not end else ():
        packets = (
            RandomPackets(options.cleanest(link, arguments), bits)
            if kind == "shaped"
            else RandomPackets(link)
        )
        _feed(arguments, End([IteratorSource(packets.bursts())]), None, [estimator])
    return {kind: _spectrum_of(estimator) for kind, estimator in estimators.items()}


def watch(
    arguments: argparse.Namespace,
    link: Link,
    recording: Recording | None,
    end: End | None,
    scale: Scale,
    mask: Mask | None,
) -> Spectrum | None:
    from ..gui.window import Window
    from .controls import add_spectrum_controls

    window, packets = Window("ncgfdm spectrum"), None if end else RandomPackets(link)
    display = spectrum_display(
        None,
        scale.sample_rate,
        mask,
        offsets_from(arguments.offsets, scale),
        None,
        0.2,
        fft_size_for(arguments.fft_size, recording),
        ["signal"],
        scale.bandwidth_hz,
        scale.centre_hz,
        centre_frequency_hz(arguments, recording),
    )
    add_spectrum_controls(window, display, packets, arguments.dac_bits, arguments.shaping == "on")
    chain = [IteratorSource(packets.bursts())] if packets else list(end.blocks if end else ())
    if packets or recording:
        chain.append(blocks.throttle(gr.sizeof_gr_complex, min(scale.sample_rate, _LIVE_RATE)))
    flowgraph = gr.top_block("ncgfdm spectrum")
    flowgraph.connect(*chain, display)
    window.show(display.widget())
    if arguments.trace:
        display.widget().add_trace(arguments.trace.name, bench_trace(arguments, scale))
    open_scale = scale if scale.band_is_open or scale.centre_is_open else None

    def tick() -> bool:
        nonlocal open_scale
        if open_scale and (first := display.spectrum()):
            settled, open_scale = open_scale.settled_by(first), None
            display.set_signal(None, settled.sample_rate, settled.bandwidth_hz, settled.centre_hz)
        return not window.is_open()

    run_flowgraph(flowgraph, tick, live=True, timeout=arguments.timeout)
    End(chain).raise_any_error()
    return display.spectrum()


def centre_frequency_hz(arguments: argparse.Namespace, recording: Recording | None) -> float | None:
    """Of the stream's centre."""
    if arguments.freq is not None:
        return float(arguments.freq + (arguments.lo_offset if arguments.source else 0))
    return recording.frequency_hz if recording else None


def bench_trace(arguments: argparse.Namespace, scale: Scale) -> Spectrum:
    return Spectrum.read(
        arguments.trace, None if scale.rate_is_open else scale.bandwidth_hz, arguments.freq
    )
