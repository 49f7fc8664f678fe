# SPDX-License-Identifier: GPL-3.0-or-later
"""What is left of the spectrum after each stage on the way to the antenna."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, Samples
from ...channel.amplifier import Amplifier
from ...frontend.converter import Converter
from ...link.emitter import Emitter
from ...link.settings import Link
from ...waveform.smoothing import LeastSquares, LowInterference
from ..mask import Mask
from ..spectrum import measure_spectrum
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
# In band edges. The amplifier's model ends soon after, and the last level is taken to go on.
_OFFSETS = np.arange(0.9, 1.66, 0.01)


def _stages(link: Link, packets: int) -> Iterator[tuple[str, Samples]]:
    def train(converter: Converter | None, shaping: bool = True) -> Samples:
        emitter, rng = Emitter(link, None, 0, converter, shaping), np.random.default_rng(9)
        return np.concatenate([emitter.emit(rng.bytes(_PACKET_BYTES)) for _ in range(packets)])

    yield "samples", train(None)
    yield "8 bits, rounded", train(Converter(8), shaping=False)
    yield "8 bits, shaped", (shaped := train(Converter(8)))
    yield "12 bits, shaped", train(Converter(12))
    for backoff_db in _BACKOFFS_DB:
        saturation = float(np.std(shaped)) * 10 ** (backoff_db / 20)
        amplified = Amplifier().process(shaped, saturation, _SMOOTHNESS)
        yield f"8 bits, shaped, amplifier at {backoff_db} dB", amplified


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
        for stage, samples in _stages(link, 15 if quick else 200):
            spectrum = measure_spectrum(samples, link)
            levels_db = np.array([spectrum.level_at(offset) for offset in _OFFSETS])
            axes.plot(_OFFSETS, levels_db, "--" if "amp" in stage else "-", label=stage)
            sheet.record(
                smoothing=name,
                stage=stage,
                **{f"level_at_{at}_db": spectrum.level_at(at) for at in (1.15, 1.5)},
                **{
                    f"{mask}_bits_per_second": _payload_rate(link, levels_db, Mask.named(mask))
                    for mask in _MASKS
                },
            )
        axes.set(title=name, xlabel="Offset from the centre (band edges)", ylim=(-110, 5))
    sheet.axes[0].set(ylabel="Level over the band (dB)")
    sheet.axes[0].legend(fontsize="small", loc="lower left")
    return sheet
