# SPDX-License-Identifier: GPL-3.0-or-later
"""The rate and the band that a spectrum is measured against, and where each came from."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from .._common.units import with_prefix
from ..analysis.spectrum import Spectrum
from ..io.recording import Recording
from ..link.settings import PRESETS, Link

_AGREES = 0.06  # of the band's width


@dataclass(frozen=True)
class Scale:
    sample_rate: float
    rate_from: str
    bandwidth_hz: float
    band_from: str
    centre_hz: float
    #: Nothing said which band it is, so the signal itself must.
    band_is_open: bool = False
    #: Nothing said the rate either.
    rate_is_open: bool = False
    #: The band's centre is to be measured.
    centre_is_open: bool = False

    def settled_by(self, spectrum: Spectrum) -> "Scale":
        width_hz, centre_hz = spectrum.measured_band()
        if not self.band_is_open:
            return replace(self, centre_hz=centre_hz) if self.centre_is_open else self
        for name in ("hackrf",) if self.rate_is_open else PRESETS:
            preset = Link.preset(name)
            for wanted_hz in (
                preset.bandwidth_hz,
                2 * preset.waveform.band_edge * self.sample_rate,
            ):
                if (
                    abs(width_hz - wanted_hz) + abs(centre_hz - self.centre_hz)
                    < _AGREES * wanted_hz
                ):
                    said = f"the {name} preset, which the signal matches"
                    return Scale(self.sample_rate, self.rate_from, wanted_hz, said, self.centre_hz)
        return replace(self, bandwidth_hz=width_hz, band_from="measured", centre_hz=centre_hz)

    def report(self) -> tuple[dict[str, Any], list[str]]:
        known = not self.rate_is_open
        result = {
            "sample_rate": self.sample_rate if known else None,
            "sample_rate_from": self.rate_from if known else "unknown",
            "bandwidth_hz": self.bandwidth_hz if known else None,
            "centre_hz": self.centre_hz if known else None,
            "band_from": self.band_from,
        }
        if not known:
            return result, [
                "rate               unknown, so nothing is in hertz: give --rate",
                f"band               {self.bandwidth_hz / self.sample_rate:.1%} of the rate "
                f"({self.band_from})",
            ]
        off_centre = f" around {with_prefix(self.centre_hz, 'Hz')}" if self.centre_hz else ""
        return result, [
            f"rate               {with_prefix(self.sample_rate, 'S/s', 7)} ({self.rate_from})",
            f"band               {with_prefix(self.bandwidth_hz, 'Hz')}{off_centre} "
            f"({self.band_from})",
        ]


def scale_from(
    arguments: argparse.Namespace, link: Link, recording: Recording | None, radio_rate: float | None
) -> Scale:
    preset = f"the {arguments.preset or 'hackrf'} preset"
    stated = recording.sample_rate if recording else None
    if radio_rate:
        rate, rate_from = radio_rate, "the radio"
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
