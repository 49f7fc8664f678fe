# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the spectrum of a recording, a radio, a ZeroMQ stream or our own transmitter."""

import argparse
import re
from pathlib import Path
from typing import Any

from .. import Link, spectrum_display
from .._common.units import parse_hertz
from ..analysis.estimator import DEFAULT_FFT_SIZE
from ..analysis.mask import NAMED_MASKS, mask_from
from ..analysis.measurement import Measurement, fft_size_for, judge
from ..analysis.scale import Scale
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..analysis.spectrum_plot import describe, save_plot, write_csv
from ..io.ends import End
from ..io.recording import Recording
from . import options, settings, values
from .measuring import measure, open_input, watch
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--from",
        dest="source",
        type=values.source,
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
        type=values.sample_count,
        metavar="N",
        help="how many to measure (default: all of a recording, else 2M)",
    )
    options.add_timeout(parser, "stop after this long, and close the window")
    add("--fft-size", type=values.count, metavar="N", help=f"default: {DEFAULT_FFT_SIZE}")
    add(
        "--bandwidth",
        type=values.hertz,
        metavar="HZ",
        help="the signal's band (default: the link's, or else as measured)",
    )
    add(
        "--centre",
        "--center",
        type=lambda text: "auto" if text.lower() == "auto" else values.hertz(text),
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
    recording, mask = settings.recording_from(arguments), mask_from(arguments.mask)
    if arguments.source:
        link = settings.link_to_hear(arguments, recording)
        end: End | None = open_input(arguments, link, recording)
    else:
        link, end = settings.link_to_send(arguments), None
    scale, frequency_hz = _scale(arguments, link, recording, end), arguments.freq
    if frequency_hz is None:
        frequency_hz = recording.frequency_hz if recording else None
    elif end:
        frequency_hz += arguments.lo_offset
    size = arguments.fft_size or fft_size_for(recording.samples if recording else None)
    if arguments.live:
        band: dict[str, Any] = {"bandwidth_hz": scale.bandwidth_hz, "centre_hz": scale.centre_hz}
        display = spectrum_display(
            None,
            scale.sample_rate,
            mask,
            _offsets(arguments, scale),
            fft_size=size,
            frequency_hz=frequency_hz,
            **band,
        )
        spectra = watch(arguments, display, end or link, scale, _trace(arguments, scale))
    else:
        shaping = {"on": True, "off": False}.get(arguments.shaping)
        measurement = Measurement(scale, size, arguments.dac_bits, shaping, None if end else link)
        spectra = measure(arguments, measurement, end, is_finite=bool(recording))
    if not spectra:
        problem = f"no spectrum: the input was silence, or shorter than {size} samples"
        return Outcome({"error": problem}, [], problem)

    scale = scale.settled_by(next(iter(spectra.values())))
    spectra = {
        k: found.with_band(scale.bandwidth_hz, scale.centre_hz) for k, found in spectra.items()
    }
    if trace := _trace(arguments, scale):
        spectra["trace"] = trace
    reports, shortfall = judge(spectra, scale, _offsets(arguments, scale), mask, arguments.mask)
    (_, main), *others = reports.items()
    names = {"": Path(arguments.source or "transmitter").name, "trace": str(arguments.trace)}
    labels = {kind: names.get(kind, f"{arguments.dac_bits} bits, {kind}") for kind in spectra}
    lines = scale.describe()
    for kind, report in reports.items():
        lines += [f"\n{labels[kind]}:"] * bool(others or kind) + describe(report)
    labelled = {labels[kind]: spectrum for kind, spectrum in spectra.items()}
    if arguments.plot:
        save_plot(
            arguments.plot, labelled, mask, main, scale.sample_rate if scale.rate_is_open else None
        )
    if arguments.csv:
        write_csv(arguments.csv, labelled, mask, frequency_hz, absolute=False)
    return Outcome(main | scale.report() | dict(others), lines, shortfall)


def _offsets(arguments: argparse.Namespace, scale: Scale) -> list[float]:
    if arguments.offsets is None:
        return list(DEFAULT_OFFSETS)
    words = re.split("[,;]", arguments.offsets)
    return scale.in_band_edges(abs(parse_hertz(word.strip().rstrip("x×"))) for word in words)


def _trace(arguments: argparse.Namespace, scale: Scale) -> Spectrum | None:
    bandwidth_hz = None if scale.rate_is_open else scale.bandwidth_hz
    return Spectrum.read(arguments.trace, bandwidth_hz, arguments.freq) if arguments.trace else None


def _scale(
    arguments: argparse.Namespace, link: Link, recording: Recording | None, end: End | None
) -> Scale:
    preset = f"the {arguments.preset or 'hackrf'} preset"
    stated = recording.sample_rate if recording else None
    if end and end.radio:
        rate, rate_from = end.radio.sample_rate, "the radio"
    elif arguments.source and arguments.device_rate:
        rate, rate_from = arguments.device_rate, "--device-rate"
    elif arguments.rate:
        rate, rate_from = arguments.rate, "--rate"
    elif recording and stated:
        rate, rate_from = stated, recording.described_by
    else:
        rate, rate_from = (
            link.sample_rate,
            preset if arguments.preset or not arguments.source else f"assumed, from {preset}",
        )
    recorded = recording and recording.link and not arguments.preset
    band_from = "the recording's link" if recorded else preset
    # With its own rate and no other, a recording is taken for a preset that was scaled to it.
    scaled = arguments.preset and stated and not (arguments.device_rate or arguments.rate)
    bandwidth_hz = min(link.bandwidth_hz * (rate / link.sample_rate if scaled else 1), rate)
    offset_hz = arguments.lo_offset or (recording.lo_offset_hz if recording else 0)
    if end and end.radio:  # a USRP takes the offset out itself
        offset_hz = end.lo_offset_hz
    centre = arguments.centre if arguments.source else None
    is_open = bool(arguments.source and not (arguments.bandwidth or arguments.preset or recorded))
    return Scale(
        rate,
        rate_from,
        arguments.bandwidth or bandwidth_hz,
        "--bandwidth" if arguments.bandwidth else band_from,
        centre
        if isinstance(centre, float)
        else -offset_hz
        if arguments.source and offset_hz
        else 0.0,
        is_open,
        rate_from.startswith("assumed") and is_open,
        centre == "auto",
    )
