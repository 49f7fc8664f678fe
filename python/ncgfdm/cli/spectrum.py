# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the spectrum of a recording, a radio, a ZeroMQ stream or our own transmitter."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from .._common.units import with_prefix
from ..analysis.estimator import DEFAULT_FFT_SIZE
from ..analysis.mask import NAMED_MASKS, Mask, mask_from
from ..analysis.spectrum import Spectrum
from ..analysis.spectrum_plot import describe, save_plot, write_csv
from . import options
from .band import Scale, scale_from
from .measuring import (
    bench_trace,
    centre_frequency_hz,
    fft_size_for,
    measure,
    offsets_from,
    open_input,
    watch,
)
from .outcome import Outcome, say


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


def run(arguments: argparse.Namespace) -> Outcome:
    recording = options.recording_from(arguments)
    link, mask = options.link_from(arguments, recording), mask_from(arguments.mask)
    end = open_input(arguments, link, recording) if arguments.source else None
    scale = scale_from(arguments, link, recording, end.device_rate if end and end.radio else None)
    if end and end.radio and arguments.centre is None:  # a USRP takes the offset out itself
        scale = dataclasses.replace(scale, centre_hz=-end.lo_offset_hz or 0.0)
    if arguments.live:
        found = {"": watch(arguments, link, recording, end, scale, mask)}
    else:
        found = measure(arguments, link, recording, end, scale)
    spectra = {kind: spectrum for kind, spectrum in found.items() if spectrum}
    if not spectra:
        size = fft_size_for(arguments.fft_size, recording)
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
        spectra["trace"] = bench_trace(arguments, scale)
    return _conclude(arguments, spectra, scale, mask, centre_frequency_hz(arguments, recording))


def _conclude(
    arguments: argparse.Namespace,
    spectra: dict[str, Spectrum],
    scale: Scale,
    mask: Mask | None,
    frequency_hz: float | None,
) -> Outcome:
    offsets = offsets_from(arguments.offsets, scale)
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
