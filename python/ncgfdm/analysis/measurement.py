# SPDX-License-Identifier: GPL-3.0-or-later
"""One signal measured through several converters at once, and what that says against a mask."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._common.arrays import Samples
from .._common.units import with_prefix
from ..link.output import Output
from ..link.settings import Link
from .estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from .mask import Mask, Stretch, refuse_slips
from .own_signal import RandomPackets
from .scale import Scale
from .spectrum import Spectrum
from .surroundings import surroundings

SHAPING_DB = 30  # for a signal whose mode is not known
_MOST_SHAPED_BITS = 16
_ABSURD_DB = 200
#: How much is measured of a signal that has no end.
STREAM_SAMPLES = 1 << 21
_FEWEST_WINDOWS_WHEN_CUT = 8
_RECEIVER_FAULTS = {
    "overflows": "the receiver lost samples in an overflow, and such a break raises the skirts: "
    "lower the sample rate, or free the processor and the USB bus",
    "samples_lost": "samples were lost on their way here, and such a break raises the skirts",
    "clipped": "the receiver was clipping, which raises the skirts: lower its gain, or add "
    "attenuation",
}


def receiver_fault(counts: Mapping[str, int | None]) -> str | None:
    """A `Spectrum.fault`, from the counts of what went wrong while it was measured."""
    return "; ".join(text for kind, text in _RECEIVER_FAULTS.items() if counts.get(kind)) or None


def fft_size_for(samples: int | None) -> int:
    """The default, or less for a short recording."""
    size = DEFAULT_FFT_SIZE
    while samples is not None and size > max(samples // 2, 256):
        size //= 2
    return size


class Measurement:
    """Its kinds are "" with no converter, and else "rounded", "shaped" or both.

    Args:
        shaping: None measures both ways.
        own: the link to send random packets on, in place of a signal that is given to `add`.
    """

    def __init__(
        self,
        scale: Scale,
        fft_size: int,
        bits: int | None,
        shaping: bool | None,
        own: Link | None,
        passband_hz: float | None = None,
    ) -> None:
        both = ["rounded", "shaped"][: 1 + ((bits or 0) <= _MOST_SHAPED_BITS)]
        kinds = {None: both, True: ["shaped"], False: ["rounded"]}[shaping] if bits else [""]
        self._estimators, self._packets = {}, {}
        for kind in kinds:
            is_sent_so = bool(own) and kind == "shaped"  # as deep as its mode can bear
            self._estimators[kind] = SpectrumEstimator(
                None,
                scale.sample_rate,
                fft_size,
                None if is_sent_so else bits,
                scale.bandwidth_hz,
                scale.centre_hz,
                SHAPING_DB * (kind == "shaped"),
                passband_hz,
            )
            if own:
                output = Output.of(dac_bits=bits if is_sent_so else None)
                self._packets[kind] = RandomPackets(own, output).bursts()
        self.samples = 0
        self._own, self._bits, self._fft_size = own, bits, fft_size
        self._surroundings: dict[str, Spectrum | None] = {}

    def add(self, samples: Samples) -> None:
        for estimator in self._estimators.values():
            estimator.add(samples)
        self.samples += samples.size

    def add_own(self, most_samples: int) -> None:
        """One more burst of each kind, which all have the same length."""
        for kind, bursts in self._packets.items():
            self._estimators[kind].add(burst := next(bursts)[:most_samples])
        self.samples += burst.size

    def doubt_when_cut(self, wanted: int | None) -> str | None:
        """For a measurement that was stopped early. `wanted` is what the user named, if any."""
        if wanted and self.samples < wanted:
            return f"the measurement was cut short, after {self.samples} of {wanted} samples"
        if not wanted and self.samples < _FEWEST_WINDOWS_WHEN_CUT * self._fft_size:
            return f"the measurement was cut short, after only {self.samples} samples"
        return None

    def look_beyond(self, reach_hz: float) -> None:
        """Measures our own signal past half its rate. It is slow, so it comes before the rest."""
        if self._own:
            self._surroundings = {
                kind: surroundings(self._own, self._bits, kind == "shaped", reach_hz)
                for kind in self._estimators
            }

    def widened(self, kind: str, spectrum: Spectrum) -> Spectrum:
        """One of the spectra, with what `look_beyond` found."""
        outer = self._surroundings.get(kind)
        return spectrum.widened(outer) if outer else spectrum

    def spectra(self) -> dict[str, Spectrum]:
        """By kind. It is empty for silence, and for too few samples."""
        try:
            spectra = {kind: meter.spectrum() for kind, meter in self._estimators.items()}
        except ValueError:
            return {}
        first = next(iter(spectra))
        non_finite = self._estimators[first].non_finite
        if non_finite > self.samples / 1000 or abs(spectra[first].power_db) > _ABSURD_DB:
            raise ValueError(
                "the values are absurd or not numbers, so these are no samples of that format: "
                "check the file, and --format"
            )
        if non_finite:
            warnings.warn(
                f"{non_finite} values were NaN or Inf, and were read as zero", stacklevel=2
            )
        return spectra


class Findings(NamedTuple):
    #: `Spectrum.report` for each spectrum.
    reports: dict[str, dict[str, Any]]
    #: Why the mask is not met, or cannot be judged.
    problem: str | None


def findings_of(
    spectra: dict[str, Spectrum],
    widened: dict[str, Spectrum],
    scale: Scale | None,
    offsets: Sequence[float],
    notches: Sequence[Stretch],
    mask: Mask | None,
    mask_name: str,
) -> Findings:
    """Every spectrum must meet the mask, which is held against those of `widened` and changes no
    other figure. The one called "trace" is a bench analyser's, and alone it has no `scale`."""
    if (
        scale
        and scale.rate_is_open
        and mask
        and (mask.unit == "hz" or mask.notches or isinstance(mask.span, tuple))
    ):
        raise ValueError(
            "the mask is in hertz, and nothing says this recording's rate: give --rate"
        )
    if mask:
        refuse_slips(mask, 2 * next(iter(spectra.values())).band_edge_hz)
    notches = [*notches, *((low, high) for low, high, _ in (mask.notches if mask else ()))]
    reports = {
        kind: spectrum.report(offsets, None, notches)
        | (widened[kind].judge(mask).report() if mask else {})
        for kind, spectrum in spectra.items()
    }
    for kind, report in reports.items():
        if scale and scale.rate_is_open and kind != "trace":
            report["occupied_share"] = report["occupied_bandwidth_hz"] / scale.sample_rate
            report |= {
                name: None for name in report if name.endswith("_hz") and name != "bandwidth_hz"
            }
    problems = []
    for kind, report in reports.items():
        subject = "the trace" if kind == "trace" else "the signal"
        if mask and report["mask_seen_margin_db"] is None:
            raise ValueError(report["mask_caveat"])
        if (fault := spectra[kind].fault) and mask:
            problems.append(f"no verdict on the mask: {report['mask_caveat']}")
        elif fault:
            warnings.warn(fault, stacklevel=2)
        elif not report["band_fits"]:
            width_hz, centre_hz = spectra[kind].measured_band()
            misfit = (
                f"{subject} does not fit that band: it is {with_prefix(width_hz, 'Hz', 3)} wide "
                f"around {with_prefix(centre_hz, 'Hz', 6)}. Give --bandwidth and --centre, or its "
                "--preset"
            )
            if mask:
                problems.append(f"no verdict on the mask, since {misfit}")
            elif width_hz != 2 * spectra[kind].band_edge_hz:  # or it is the measured one
                warnings.warn(misfit, stacklevel=2)
        elif mask and report["mask_verdict"] == "broken":
            problems.append(f"{subject} breaks the mask {mask_name}")
        elif mask and report["mask_verdict"] == "none":
            way = "" if spectra[kind].doubt else ". Measure wider, or limit it with --mask-span"
            problems.append(
                f"no verdict on {subject} against the mask: {report['mask_caveat']}{way}"
            )
    return Findings(reports, "; ".join(dict.fromkeys(problems)) or None)
