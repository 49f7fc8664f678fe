# SPDX-License-Identifier: GPL-3.0-or-later
"""What is left of the spectrum after each stage on the way to the antenna."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.arrays import Array, Samples
from ...bindings import kernels
from ...frontend.converter import Converter
from ...frontend.resampler import Resampler
from ...link.emitter import Emitter
from ...link.output import Output
from ...link.settings import Link
from ...waveform.parameters import Waveform
from ...waveform.smoothing import LeastSquares, LowInterference
from ..estimator import measure_spectrum
from ..mask import Mask
from .sheet import Sheet

_SMOOTHINGS = {
    "plain GFDM": None,
    "the paper's smoothing": LowInterference(6),
    "least squares": LeastSquares(),
}
_MASKS = ("802.11a", "802.11p-c", "802.11p-d", "tvws")
_BACKOFFS_DB = (12, 9, 7)
_SMOOTHNESS = 3
_PACKET_BYTES = 1500
# In band edges. A converter's images are left to the analogue filter, and its level at the last
# offset is taken to go on beyond it.
_OFFSETS = np.arange(0.9, 7, 0.01)
_LAST_OFFSET = 1.8
_OVERSAMPLING = 4  # shows all of the amplifier's products


def _levels_db(samples: Samples, wf: Waveform, last: float) -> Array:
    spectrum = measure_spectrum(samples, wf)
    return np.array([spectrum.level_at(min(offset, last)) for offset in _OFFSETS])


def _stages(link: Link, packets: int) -> Iterator[tuple[str, Array]]:
    def train(converter: Converter | None, shaping: bool = True) -> Samples:
        emitter, rng = Emitter(link, Output(None, 0, converter, shaping)), np.random.default_rng(9)
        return np.concatenate([emitter.emit(rng.bytes(_PACKET_BYTES)) for _ in range(packets)])

    wf, shaped = link.waveform, train(Converter(8))
    floor_db = _levels_db(shaped, wf, _LAST_OFFSET)
    yield "samples", _levels_db(train(None), wf, _LAST_OFFSET)
    yield "8 bits, rounded", _levels_db(train(Converter(8), shaping=False), wf, _LAST_OFFSET)
    yield "8 bits, shaped", floor_db
    yield "12 bits, shaped", _levels_db(train(Converter(12)), wf, _LAST_OFFSET)
    fine = Resampler(_OVERSAMPLING, 0.46, 0.54).process(shaped)
    fine_wf = replace(wf, oversampling=_OVERSAMPLING * wf.oversampling)
    for backoff_db in _BACKOFFS_DB:
        distortion = fine.copy()
        kernels.rapp_distortion(
            distortion, float(np.std(fine)) * 10 ** (backoff_db / 20), _SMOOTHNESS
        )
        levels_db = _levels_db(fine + distortion, fine_wf, _OFFSETS[-1])
        yield f"8 bits, shaped, amplifier at {backoff_db} dB", np.maximum(levels_db, floor_db)


def _payload_rate(link: Link, levels_db: Array, mask: Mask) -> float:
    """In bit/s, at the highest sample rate that meets the mask; 0 if none does."""
    offsets = np.concatenate([_OFFSETS, np.geomspace(_OFFSETS[-1], 1000, 400)])
    levels_db = np.pad(levels_db, (0, 400), "edge")
    for edge_hz in np.geomspace(12e6, 0.1e6, 1000):
        if not (levels_db > mask.limit_db(offsets * edge_hz, edge_hz)).any():
            rate = edge_hz / link.waveform.band_edge
            return float(8 * _PACKET_BYTES * rate / link.burst_length(_PACKET_BYTES))
    return 0


def stages_sheet(quick: bool) -> Sheet:
    """the spectrum after each stage"""
    sheet = Sheet(
        "stages", "The hackrf preset after each stage (a radio's analogue noise is not in these)", 3
    )
    for axes, (name, smoothing) in zip(sheet.axes, _SMOOTHINGS.items(), strict=True):
        link = Link.preset("hackrf", smoothing=smoothing)
        for stage, levels_db in _stages(link, 15 if quick else 200):
            axes.plot(_OFFSETS, levels_db, "--" if "amplifier" in stage else "-", label=stage)
            sheet.record(
                smoothing=name,
                stage=stage,
                **{f"level_at_{at}_db": np.interp(at, _OFFSETS, levels_db) for at in (1.15, 1.5)},
                **{
                    f"{mask}_bits_per_second": _payload_rate(link, levels_db, Mask.named(mask))
                    for mask in _MASKS
                },
            )
        axes.set(
            title=name, xlabel="Offset from the centre (band edges)", xlim=(0.9, 3), ylim=(-110, 5)
        )
    sheet.axes[0].set(ylabel="Level over the band (dB)")
    sheet.axes[0].legend(fontsize="small", loc="lower left")
    return sheet
