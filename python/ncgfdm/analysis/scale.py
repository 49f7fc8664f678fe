# SPDX-License-Identifier: GPL-3.0-or-later
"""The rate and the band that a spectrum is measured against, and where each came from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._common.units import with_prefix
from ..link.settings import PRESETS, Link
from .slips import refuse_slip
from .spectrum import Spectrum

_AGREES = 0.06  # of the band's width


def in_band_edges(offsets: Iterable[float], bandwidth_hz: float) -> list[float]:
    """Offsets of up to 100 are band edges already, and larger ones are hertz."""
    edges = []
    for value in offsets:
        refuse_slip("an offset", value * (value > 100), bandwidth_hz)
        edges.append(value if value <= 100 else 2 * value / bandwidth_hz)
    return edges


def band_of_trace(trace: Spectrum) -> tuple[float, str]:
    """(its width, where that came from), for a trace whose band nothing has named."""
    width_hz = trace.measured_band()[0]
    for name in PRESETS:
        if abs(width_hz - (wanted_hz := Link.preset(name).bandwidth_hz)) < _AGREES * wanted_hz:
            return wanted_hz, f"the {name} preset, which the trace matches"
    return width_hz, "measured"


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

    def in_band_edges(self, offsets: Iterable[float]) -> list[float]:
        """Refuses those that the stream cannot show."""
        edges = in_band_edges(offsets, self.bandwidth_hz)
        reach_hz = self.sample_rate / 2 + abs(self.centre_hz)
        if max(edges) * self.bandwidth_hz / 2 > reach_hz:
            raise ValueError(
                f"offsets must lie within half the sample rate: "
                f"{2 * reach_hz / self.bandwidth_hz:g} band edges, or {with_prefix(reach_hz, 'Hz')}"
            )
        return edges

    def report(self) -> dict[str, Any]:
        known = not self.rate_is_open
        return {
            "sample_rate": self.sample_rate if known else None,
            "sample_rate_from": self.rate_from if known else "unknown",
            "bandwidth_hz": self.bandwidth_hz if known else None,
            "centre_hz": self.centre_hz if known else None,
            "band_from": self.band_from,
        }

    def describe(self) -> list[str]:
        if self.rate_is_open:
            return [
                "rate               unknown, so nothing is in hertz: give --rate",
                f"band               {self.bandwidth_hz / self.sample_rate:.1%} of the rate "
                f"({self.band_from})",
            ]
        off_centre = f" around {with_prefix(self.centre_hz, 'Hz')}" if self.centre_hz else ""
        return [
            f"rate               {with_prefix(self.sample_rate, 'S/s', 7)} ({self.rate_from})",
            f"band               {with_prefix(self.bandwidth_hz, 'Hz')}{off_centre} "
            f"({self.band_from})",
        ]
