# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the spectrum of a recording, a radio, a ZeroMQ stream or our own transmitter."""

import argparse
import dataclasses
import itertools
import re
import time
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from .._units import parse_hertz, with_prefix
from ..analysis.estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from ..analysis.mask import NAMED_MASKS, Mask, mask_from
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..analysis.spectrum_plot import describe, save_plot, write_csv
from ..blocks.spectrum import spectrum_display
from ..io.adapters import FunctionSink, IteratorSource
from ..io.ends import End, open_source
from ..io.recording import Recording
from ..link.settings import Link
from . import options
from .band import Scale, scale_from
from .outcome import Outcome, Progress, say
from .random_packets import RandomPackets
from .running import run_flowgraph

_STREAM_SAMPLES = 1 << 21
_LIVE_RATE = 4e6  # a recording or our own signal is played no faster, to spare the processor
_SHAPING_DB = 30  # for a signal whose mode is not known
_ABSURD_DB = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        type=options.source,
        metavar="END",
        help=options.END_HELP + " (default: random packets from our own transmitter)",
    )
    add("--plot", type=Path, metavar="PNG", help="draw the spectrum")
    add("--live", action="store_true", help="show it running, in a window")
    add(
        "--mask",
        metavar="FILE",
        help=f"a table of offset and level, or one of {', '.join(NAMED_MASKS)}; exit status 1 "
        "unless it is met",
    )
    options.add_converter_options(
        parser,
        "show what is left after a converter, both rounded and shaped unless --shaping says which",
    )
    add(
        "--offsets",
        metavar="LIST",
        help="where to report the level, in band edges or hertz: 1.1,1.5 or 2.2M,3M",
    )
    add(
        "--samples",
        type=options.sample_count,
        metavar="N",
        help="how many to measure (default: all of a recording, else 2M)",
    )
    add(
        "--timeout",
        type=options.quantity("s", 0),
        metavar="SECONDS",
        help="stop after this long, and close the window",
    )
    add("--fft-size", type=options.count, metavar="N", help=f"default: {DEFAULT_FFT_SIZE}")
    add(
        "--bandwidth",
        type=options.hertz,
        metavar="HZ",
        help="the signal's band (default: the link's, or else as measured)",
    )
    add(
        "--centre",
        "--center",
        type=lambda text: "auto" if text.lower() == "auto" else options.hertz(text),
        metavar="HZ",
        help="where the band lies from the stream's centre, or 'auto' to measure that",
    )
    add(
        "--trace",
        type=Path,
        metavar="CSV",
        help="a bench analyser's trace, to lay over ours and hold against the mask",
    )
    add("--csv", type=Path, metavar="FILE", help="save the spectrum as a table")
    options.add_end_options(parser)
    options.add_link_options(parser)


def _offsets(text: str | None, scale: Scale) -> list[float]:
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


def _fft_size(wanted: int | None, recording: Recording | None) -> int:
    size = DEFAULT_FFT_SIZE
    while recording and recording.samples is not None and size > max(recording.samples // 2, 256):
        size //= 2
    return wanted or size


def _open(arguments: argparse.Namespace, link: Link, recording: Recording | None) -> End:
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


def _measure(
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
    started = time.monotonic()
    with Progress() as progress:

        def tick() -> bool:
            progress.show(
                f"measured {estimators[0].segments * estimators[0].fft_size // 4} samples"
            )
            return arguments.timeout is not None and time.monotonic() - started > arguments.timeout

        run_flowgraph(flowgraph, tick)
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


def _spectra(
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
    size = _fft_size(arguments.fft_size, recording)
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
        _measure(arguments, end, recording, list(estimators.values()))
    for kind, estimator in estimators.items() if not end else ():
        packets = (
            RandomPackets(options.cleanest(link, arguments), bits)
            if kind == "shaped"
            else RandomPackets(link)
        )
        _measure(arguments, End([IteratorSource(packets.bursts())]), None, [estimator])
    return {kind: _spectrum_of(estimator) for kind, estimator in estimators.items()}


def _watch(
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
        _offsets(arguments.offsets, scale),
        None,
        0.2,
        _fft_size(arguments.fft_size, recording),
        ["signal"],
        scale.bandwidth_hz,
        scale.centre_hz,
        _frequency_hz(arguments, recording),
    )
    add_spectrum_controls(window, display, packets, arguments.dac_bits, arguments.shaping == "on")
    chain = [IteratorSource(packets.bursts())] if packets else list(end.blocks if end else ())
    if packets or recording:
        chain.append(blocks.throttle(gr.sizeof_gr_complex, min(scale.sample_rate, _LIVE_RATE)))
    flowgraph = gr.top_block("ncgfdm spectrum")
    flowgraph.connect(*chain, display)
    window.show(display.widget())
    if arguments.trace:
        display.widget().add_trace(arguments.trace.name, _bench_trace(arguments, scale))
    started, open_scale = (
        time.monotonic(),
        scale if scale.band_is_open or scale.centre_is_open else None,
    )

    def tick() -> bool:
        nonlocal open_scale
        if open_scale and (first := display.spectrum()):
            settled, open_scale = open_scale.settled_by(first), None
            display.set_signal(None, settled.sample_rate, settled.bandwidth_hz, settled.centre_hz)
        timed_out = arguments.timeout is not None and time.monotonic() - started > arguments.timeout
        return timed_out or not window.is_open()

    run_flowgraph(flowgraph, tick, live=True)
    End(chain).raise_any_error()
    return display.spectrum()


def _frequency_hz(arguments: argparse.Namespace, recording: Recording | None) -> float | None:
    """Of the stream's centre."""
    if arguments.freq is not None:
        return float(arguments.freq + (arguments.lo_offset if arguments.source else 0))
    return recording.frequency_hz if recording else None


def _bench_trace(arguments: argparse.Namespace, scale: Scale) -> Spectrum:
    return Spectrum.read(
        arguments.trace, None if scale.rate_is_open else scale.bandwidth_hz, arguments.freq
    )


def run(arguments: argparse.Namespace) -> Outcome:
    recording = options.recording_from(arguments)
    link, mask = options.link_from(arguments, recording), mask_from(arguments.mask)
    end = _open(arguments, link, recording) if arguments.source else None
    scale = scale_from(arguments, link, recording, end.device_rate if end and end.radio else None)
    if end and end.radio and arguments.centre is None:  # a USRP takes the offset out itself
        scale = dataclasses.replace(scale, centre_hz=-end.lo_offset_hz or 0.0)
    if arguments.live:
        found = {"": _watch(arguments, link, recording, end, scale, mask)}
    else:
        found = _spectra(arguments, link, recording, end, scale)
    spectra = {kind: spectrum for kind, spectrum in found.items() if spectrum}
    if not spectra:
        size = _fft_size(arguments.fft_size, recording)
        problem = f"no spectrum: the input was silence, or shorter than {size} samples"
        return Outcome({"error": problem}, [], problem)
    scale = scale.settled_by(next(iter(spectra.values())))
    if scale.rate_is_open and mask and (mask.unit == "hz" or mask.notches):
        raise ValueError(
            "the mask is in hertz, and nothing says this recording's rate: give --rate"
        )
    spectra = {
        kind: spectrum.with_band(scale.bandwidth_hz, scale.centre_hz)
        for kind, spectrum in spectra.items()
    }
    if arguments.trace:
        spectra["trace"] = _bench_trace(arguments, scale)
    return _conclude(arguments, spectra, scale, mask, _frequency_hz(arguments, recording))


def _conclude(
    arguments: argparse.Namespace,
    spectra: dict[str, Spectrum],
    scale: Scale,
    mask: Mask | None,
    frequency_hz: float | None,
) -> Outcome:
    offsets = _offsets(arguments.offsets, scale)
    reports = {kind: spectrum.report(offsets, mask) for kind, spectrum in spectra.items()}
    for kind, report in reports.items():
        if scale.rate_is_open and kind != "trace":
            report["occupied_share"] = report["occupied_bandwidth_hz"] / scale.sample_rate
            report |= dict.fromkeys(report.keys() & {"occupied_bandwidth_hz", "mask_worst_hz"})
    (first, main), *others = reports.items()
    result, lines = scale.report()
    name = Path(arguments.source or "transmitter").name
    labels = {
        kind: {"": name, "trace": str(arguments.trace)}.get(
            kind, f"{arguments.dac_bits} bits, {kind}"
        )
        for kind in spectra
    }
    for kind, report in reports.items():
        lines += [f"\n{labels[kind]}:"] * bool(others or kind) + describe(report)
    labelled = {labels[kind]: spectrum for kind, spectrum in spectra.items()}
    if arguments.plot:
        save_plot(
            arguments.plot, labelled, mask, main, scale.sample_rate if scale.rate_is_open else None
        )
    if arguments.csv:
        write_csv(arguments.csv, labelled, mask, frequency_hz, absolute=False)
    problem: str | None = None
    for kind in dict.fromkeys([first, *({"trace"} & reports.keys())]):
        subject = "the trace" if kind == "trace" else "the signal"
        if not reports[kind]["band_fits"]:
            width_hz, centre_hz = spectra[kind].measured_band()
            misfit = (
                f"{subject} does not fit that band: it is {with_prefix(width_hz, 'Hz', 3)} wide "
                f"around {with_prefix(centre_hz, 'Hz', 6)}. Give --bandwidth and --centre, or its "
                "--preset"
            )
            problem = f"no verdict on the mask, since {misfit}" if mask else problem
            say(*[misfit] * (not mask and scale.band_from != "measured"))
        elif mask and reports[kind]["mask_margin_db"] < 0:
            problem = f"{subject} breaks the mask {arguments.mask}"
    extra: dict[str, Any] = dict(others)
    return Outcome(main | result | extra, lines, problem)
