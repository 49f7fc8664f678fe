# SPDX-License-Identifier: GPL-3.0-or-later
"""One signal measured through several converters at once, and what that says against a mask."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._common.arrays import Samples
from .._common.units import with_prefix
from ..link.output import Output
from ..link.settings import Link
from .estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from .mask import Mask
from .own_signal import RandomPackets
from .scale import Scale
from .spectrum import Spectrum

SHAPING_DB = 30  # for a signal whose mode is not known
_MOST_SHAPED_BITS = 16
_ABSURD_DB = 200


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
        self, scale: Scale, fft_size: int, bits: int | None, shaping: bool | None, own: Link | None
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
            )
            if own:
                output = Output.of(dac_bits=bits if is_sent_so else None)
                self._packets[kind] = RandomPackets(own, output).bursts()
        self.samples = 0

    def add(self, samples: Samples) -> None:
        for estimator in self._estimators.values():
            estimator.add(samples)
        self.samples += samples.size

    def add_own(self, most_samples: int) -> None:
        """One more burst of each kind, which all have the same length."""
        for kind, bursts in self._packets.items():
            self._estimators[kind].add(burst := next(bursts)[:most_samples])
        self.samples += burst.size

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


class Verdict(NamedTuple):
    #: `Spectrum.report` for each spectrum.
    reports: dict[str, dict[str, Any]]
    #: Why the mask is not met, or cannot be judged.
    problem: str | None


def judge(
    spectra: dict[str, Spectrum],
    scale: Scale,
    offsets: Sequence[float],
    mask: Mask | None,
    mask_name: str,
) -> Verdict:
    """Of the first spectrum, and of the one called "trace", which is a bench analyser's."""
    if scale.rate_is_open and mask and (mask.unit == "hz" or mask.notches):
        raise ValueError(
            "the mask is in hertz, and nothing says this recording's rate: give --rate"
        )
    reports = {kind: spectrum.report(offsets, mask) for kind, spectrum in spectra.items()}
    for kind, report in reports.items():
        if scale.rate_is_open and kind != "trace":
            report["occupied_share"] = report["occupied_bandwidth_hz"] / scale.sample_rate
            report |= dict.fromkeys(report.keys() & {"occupied_bandwidth_hz", "mask_worst_hz"})
    problem = None
    for kind in dict.fromkeys([next(iter(reports)), *({"trace"} & reports.keys())]):
        subject = "the trace" if kind == "trace" else "the signal"
        if not reports[kind]["band_fits"]:
            width_hz, centre_hz = spectra[kind].measured_band()
            misfit = (
                f"{subject} does not fit that band: it is {with_prefix(width_hz, 'Hz', 3)} wide "
                f"around {with_prefix(centre_hz, 'Hz', 6)}. Give --bandwidth and --centre, or its "
                "--preset"
            )
            if mask:
                problem = f"no verdict on the mask, since {misfit}"
            elif scale.band_from != "measured":
                warnings.warn(misfit, stacklevel=2)
        elif mask and reports[kind]["mask_margin_db"] < 0:
            problem = f"{subject} breaks the mask {mask_name}"
    return Verdict(reports, problem)
