# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the spectrum of a recording, a radio, a ZeroMQ stream or our own transmitter."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from .. import Link, spectrum_display
from .._common.units import parse_hertz, with_prefix
from ..analysis.estimator import DEFAULT_FFT_SIZE, FLAT_SHARE
from ..analysis.mask import NAMED_MASKS, Mask, mask_from, reach_hz, refuse_slips
from ..analysis.measurement import Measurement, fft_size_for, findings_of
from ..analysis.scale import Scale, band_of_trace, in_band_edges
from ..analysis.slips import refuse_slip
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..blocks.origin import flat_width_hz
from ..io.ends import End
from ..io.recording import Recording
from . import options, settings, values
from .measuring import is_captured, measure, open_input, power_of, watch
from .outcome import Outcome
from .running import opening
from .spectrum_output import Judged, check_outputs, problem_of, publish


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
        "unless all of it was in view, and is met",
    )
    add(
        "--mask-span",
        metavar="SPAN",
        help="judge only this much of the mask: a width such as 8M, a stretch such as -4M:10M, "
        "or 'seen' for whatever is in view",
    )
    add(
        "--passband",
        type=values.hertz,
        metavar="HZ",
        help="the width that the receiver's filter leaves flat (default: 3/4 of a radio's rate "
        "or filter, and of the rate of a recording that a radio made)",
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
        help="judge the trace of a bench analyser, rtl_power or hackrf_sweep",
    )
    add("--csv", type=Path, metavar="FILE", help="save the spectrum as a table")
    add("--swap-iq", action="store_true", help="undo a mirrored spectrum")
    options.add_end_options(parser)
    options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    if arguments.mask == "":  # as from a script's variable that was never set
        raise ValueError(f"--mask is empty: name a file, or one of {', '.join(NAMED_MASKS)}")
    with opening(arguments.source or str(arguments.trace or arguments.mask), arguments.timeout):
        recording = settings.recording_from(arguments)
        mask = mask_from(arguments.mask, arguments.mask_span)
        trace = Spectrum.read(arguments.trace) if arguments.trace else None
    check_outputs(arguments, recording)
    if arguments.source:
        link = settings.link_to_hear(arguments, recording)
    else:
        link = settings.link_to_send(arguments)
    if trace and not arguments.source and not arguments.live:
        return _trace_alone(arguments, link, mask, trace)

    end = open_input(arguments, link, recording) if arguments.source else None
    scale, frequency_hz = _scale(arguments, link, recording, end), arguments.freq
    if frequency_hz is None:
        frequency_hz = recording.frequency_hz if recording else None
    elif end:
        frequency_hz += arguments.lo_offset
    size = arguments.fft_size or fft_size_for(recording.samples if recording else None)
    passband_hz = _passband_hz(arguments, scale, recording, end)
    refuse_slip("--bandwidth", scale.bandwidth_hz, scale.sample_rate * DEFAULT_FFT_SIZE / size)
    refuse_slip("--centre", scale.centre_hz * bool(arguments.centre), scale.bandwidth_hz)
    if not scale.band_is_open:  # what is plainly wrong is refused before the wait
        in_band_edges(_typed_offsets(arguments), scale.bandwidth_hz)
        if mask:
            refuse_slips(mask, scale.bandwidth_hz)
    measurement, antennas = None, range(end.antennas if end else 1)
    if arguments.live:
        band: dict[str, Any] = {"bandwidth_hz": scale.bandwidth_hz, "centre_hz": scale.centre_hz}
        display = spectrum_display(
            None,
            scale.sample_rate,
            None,
            _offsets(arguments, scale),
            fft_size=size,
            frequency_hz=frequency_hz,
            passband_hz=passband_hz,
            notches=link.notches,
            labels=[f"antenna {n + 1}" for n in antennas] if len(antennas) > 1 else "signal",
            **band,
        )
        shown = trace and _with_band(trace, arguments, link, scale)[0]
        spectra, error = watch(arguments, display, end or link, scale, mask, shown)
        if trace and not end:
            return _trace_alone(arguments, link, mask, trace)
    else:
        own = None if end else link
        measurements = [_measurement(arguments, scale, size, own, passband_hz) for _ in antennas]
        (measurement := measurements[0]).look_beyond(reach_hz(mask, scale.bandwidth_hz / 2))
        spectra, error = measure(arguments, measurements, end, recording)
    if error and recording:
        raise error
    health = {"health": end.health() if end else {}}
    if not any(spectra):
        problem = str(
            error or f"no spectrum: the input was silence, or shorter than {size} samples"
        )
        return Outcome({"error": problem} | health, [], problem)

    scale = scale.settled_by(max((next(iter(s.values())) for s in spectra if s), key=power_of))

    def judge(spectra: dict[str, Spectrum], trace: Spectrum | None) -> Judged:
        spectra = {k: v.with_band(scale.bandwidth_hz, scale.centre_hz) for k, v in spectra.items()}
        wide = {k: measurement.widened(k, v) if measurement else v for k, v in spectra.items()}
        if trace:
            spectra["trace"] = wide["trace"] = _with_band(trace, arguments, link, scale)[0]
        offsets = _offsets(arguments, scale)
        return Judged(
            findings_of(spectra, wide, scale, offsets, link.notches, mask, arguments.mask), wide
        )

    last = max(port for port in antennas if spectra[port])  # a trace is listed once, at the end
    judged = [
        judge(each, trace if port == last else None) if each else None
        for port, each in enumerate(spectra)
    ]
    lines = scale.describe()
    if any(next(iter(each.spectra.values())).frequency_hz.size > size for each in judged if each):
        lines.append(
            f"beyond {with_prefix(scale.sample_rate / 2, 'Hz'):11} the same link at a higher rate, "
            "with any converter's floor and none of its images"
        )
    per = scale.sample_rate if scale.rate_is_open else None
    result, described = publish(arguments, judged, mask, frequency_hz, per)
    shortfall = str(error) if error else problem_of(judged, mask)
    return Outcome(result | scale.report() | health, lines + described, shortfall)


def _trace_alone(
    arguments: argparse.Namespace, link: Link, mask: Mask | None, trace: Spectrum
) -> Outcome:
    """Our own signal is only drawn beside it, and has no say."""
    trace, band_from = _with_band(trace, arguments, link, None)
    bandwidth_hz, spectra = 2 * trace.band_edge_hz, {"trace": trace}
    offsets = in_band_edges(_typed_offsets(arguments), bandwidth_hz)
    findings = findings_of(spectra, spectra, None, offsets, link.notches, mask, arguments.mask)
    is_drawn = arguments.plot or arguments.csv or arguments.dac_bits
    if is_drawn and not arguments.live and math.isclose(bandwidth_hz, link.bandwidth_hz):
        scale = _scale(arguments, link, None, None)
        size = arguments.fft_size or DEFAULT_FFT_SIZE
        own = _measurement(arguments, scale, size, link, None)
        (ours,) = measure(arguments, [own], None, None).spectra
        spectra |= ours
        findings.reports.update({k: v.report(offsets) for k, v in ours.items() if k})
    result, lines = publish(arguments, [Judged(findings, spectra)], mask, None, None)
    result |= {"trace": findings.reports["trace"], "band_from": band_from, "health": {}}
    result |= {"sample_rate": None, "sample_rate_from": "unknown", "centre_hz": trace.centre_hz}
    band = f"{with_prefix(bandwidth_hz, 'Hz')} around {with_prefix(trace.centre_hz, 'Hz', 7)}"
    return Outcome(result, [f"band               {band} ({band_from})", *lines], findings.problem)


def _measurement(
    arguments: argparse.Namespace,
    scale: Scale,
    size: int,
    own: Link | None,
    passband_hz: float | None,
) -> Measurement:
    shaping = {"on": True, "off": False}.get(arguments.shaping)
    return Measurement(scale, size, arguments.dac_bits, shaping, own, passband_hz)


def _passband_hz(
    arguments: argparse.Namespace, scale: Scale, recording: Recording | None, end: End | None
) -> float | None:
    if end is None or arguments.passband:
        return arguments.passband if end else None
    if end.radio:
        # A passband of nothing would be taken for a slip of unit.
        return max(flat_width_hz(end.radio), scale.sample_rate / 1000)
    return FLAT_SHARE * scale.sample_rate if is_captured(recording) else None


def _typed_offsets(arguments: argparse.Namespace) -> list[float]:
    if arguments.offsets is None:
        return list(DEFAULT_OFFSETS)
    words = re.split("[,;]", arguments.offsets)
    return [abs(parse_hertz(word.strip().rstrip("x×"))) for word in words]


def _offsets(arguments: argparse.Namespace, scale: Scale) -> list[float]:
    typed = _typed_offsets(arguments)
    return typed if arguments.offsets is None else scale.in_band_edges(typed)


def _with_band(
    trace: Spectrum, arguments: argparse.Namespace, link: Link, scale: Scale | None
) -> tuple[Spectrum, str]:
    """(the trace, where its band came from). Beside a source it takes the band of its `scale`."""
    if scale and arguments.source and not scale.rate_is_open:
        bandwidth_hz, band_from = scale.bandwidth_hz, scale.band_from
    elif arguments.bandwidth:
        bandwidth_hz, band_from = arguments.bandwidth, "--bandwidth"
    elif arguments.preset or arguments.rate:
        bandwidth_hz, band_from = link.bandwidth_hz, f"the {arguments.preset or 'hackrf'} preset"
    else:
        bandwidth_hz, band_from = band_of_trace(trace)
    refuse_slip("--bandwidth", bandwidth_hz, float(trace.frequency_hz[-1] - trace.frequency_hz[0]))
    centre_hz = trace.centre_hz if arguments.freq is None else arguments.freq
    if isinstance(arguments.centre, float) and not arguments.source:
        refuse_slip("--centre", arguments.centre, bandwidth_hz)
        centre_hz = arguments.centre + (arguments.freq or 0)
    return trace.with_band(bandwidth_hz, centre_hz), band_from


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
    if end and not end.radio:  # what --ppm has changed
        place = end.receiver_settings()
        rate *= (place["device_rate"] or link.sample_rate) / (end.device_rate or link.sample_rate)
        offset_hz += place["lo_offset_hz"] - end.lo_offset_hz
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
