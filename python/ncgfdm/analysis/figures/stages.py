# SPDX-License-Identifier: GPL-3.0-or-later
"""What is left of the spectrum after each stage on the way to the antenna.

The signals are those of `ncgfdm spectrum`, and so is the judge.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...bindings import kernels
from ...frontend.resampler import Resampler
from ...link.output import Output
from ...link.settings import Link
from ...waveform.smoothing import LeastSquares, LowInterference
from ..estimator import DEFAULT_FFT_SIZE, measure_spectrum
from ..mask import Mask, reach_hz
from ..measurement import STREAM_SAMPLES, Measurement
from ..own_signal import PACKET_BYTES, RandomPackets
from ..scale import Scale
from ..spectrum import Spectrum
from ..surroundings import surroundings
from .sheet import Sheet

_SMOOTHINGS = {
    "plain GFDM": None,
    "the paper's smoothing": LowInterference(6),
    "least squares": LeastSquares(),
}
_MASKS = ("802.11a", "802.11p-c", "802.11p-d", "tvws")
_BACKOFFS_DB = (12, 9, 7)
_SMOOTHNESS = 3
_OFFSETS = np.arange(0.9, 3.005, 0.01)  # in band edges
_OVERSAMPLING = 4  # shows all of the amplifier's products
_RATES = np.arange(20, 500) * 1e5  # from a HackRF's lowest, until the band is wider than any mask

#: A stage's spectrum, out to so many hertz at the link's own rate.
_Stage = Callable[[float], Spectrum]


def converted(link: Link, bits: int | None, shaped: bool, samples: int) -> _Stage:
    scale = Scale(link.sample_rate, "", link.bandwidth_hz, "", 0)
    measurement = Measurement(scale, DEFAULT_FFT_SIZE, bits, shaped, link)
    while measurement.samples < samples:
        measurement.add_own(samples - measurement.samples)
    (spectrum,) = measurement.spectra().values()

    def out_to(reach: float) -> Spectrum:
        outer = surroundings(link, bits, shaped, reach)
        return spectrum.widened(outer) if outer else spectrum

    return out_to


def _amplified(before: _Stage, products: Spectrum, reach: float) -> Spectrum:
    spectrum = before(reach)
    added_db = np.interp(
        spectrum.frequency_hz, products.frequency_hz, products.level_db, -400, -400
    )
    return replace(spectrum, level_db=np.maximum(spectrum.level_db, added_db))


def _stages(link: Link, samples: int) -> Iterator[tuple[str, _Stage]]:
    shaped = converted(link, 8, True, samples)
    yield "samples", converted(link, None, False, samples)
    yield "8 bits, rounded", converted(link, 8, False, samples)
    yield "8 bits, shaped", shaped
    yield "12 bits, shaped", converted(link, 12, True, samples)
    train = RandomPackets(link, Output.of(dac_bits=8)).train(
        samples // link.burst_length(PACKET_BYTES)
    )
    fine = Resampler(_OVERSAMPLING, 0.46, 0.54).process(train)
    for backoff_db in _BACKOFFS_DB:
        distortion = fine.copy()
        kernels.rapp_distortion(
            distortion, float(np.std(fine)) * 10 ** (backoff_db / 20), _SMOOTHNESS
        )
        products = measure_spectrum(
            fine + distortion,
            None,
            _OVERSAMPLING * link.sample_rate,
            _OVERSAMPLING * DEFAULT_FFT_SIZE,
            bandwidth_hz=link.bandwidth_hz,
        )
        yield f"8 bits, shaped, amplifier at {backoff_db} dB", partial(_amplified, shaped, products)


def highest_rate(link: Link, stage: _Stage, mask: Mask) -> float:
    """The highest sample rate that meets the mask, or 0. A higher rate only stretches the
    spectrum, into limits that only fall, so the search is by halves."""
    met, unmet = -1, _RATES.size
    while unmet - met > 1:
        middle = (met + unmet) // 2
        stretch = _RATES[middle] / link.sample_rate
        edge_hz = stretch * link.bandwidth_hz / 2
        spectrum = stage(reach_hz(mask, edge_hz) / stretch)
        at_rate = replace(
            spectrum,
            frequency_hz=stretch * spectrum.frequency_hz,
            band_edge_hz=edge_hz,
            resolution_hz=stretch * spectrum.resolution_hz,
        )
        met, unmet = (middle, unmet) if at_rate.judge(mask) else (met, middle)
    return float(_RATES[met]) if met >= 0 else 0


def stages_sheet(quick: bool) -> Sheet:
    """the spectrum after each stage"""
    sheet = Sheet(
        "stages", "The hackrf preset after each stage (a radio's analogue noise is not in these)", 3
    )
    for axes, (name, smoothing) in zip(sheet.axes, _SMOOTHINGS.items(), strict=True):
        link = Link.recommended("hackrf", smoothing=smoothing)
        bits_per_sample = 8 * PACKET_BYTES / link.burst_length(PACKET_BYTES)
        for label, stage in _stages(link, STREAM_SAMPLES // 8 if quick else STREAM_SAMPLES):
            spectrum = stage(_OFFSETS[-1] * link.bandwidth_hz / 2)
            levels_db = [spectrum.level_at(offset) for offset in _OFFSETS]
            axes.plot(_OFFSETS, levels_db, "--" if "amplifier" in label else "-", label=label)
            rates = {mask: highest_rate(link, stage, Mask.named(mask)) for mask in _MASKS}
            sheet.record(
                smoothing=name,
                stage=label,
                **{f"level_at_{at}_db": spectrum.level_at(at) for at in (1.15, 1.5)},
                **{
                    f"{mask}_bits_per_second": bits_per_sample * rate
                    for mask, rate in rates.items()
                },
                **{f"{mask}_sample_rate": rate for mask, rate in rates.items()},
            )
        axes.axvline(
            0.5 / link.waveform.band_edge, color="grey", linestyle=":", label="half the sample rate"
        )
        axes.set(
            title=name, xlabel="Offset from the centre (band edges)", xlim=(0.9, 3), ylim=(-130, 5)
        )
    sheet.axes[0].set(ylabel="Level over the band (dB)")
    sheet.axes[0].legend(fontsize="small", loc="lower left")
    return sheet
