# SPDX-License-Identifier: GPL-3.0-or-later
"""The strongest neighbour that a link tolerates, against their spacing."""

import numpy as np

from ..._common.arrays import Samples, complex64
from ...bindings import kernels
from ...frontend.converter import Converter
from ...link.emitter import Emitter
from ...link.output import Output
from ...link.receiver import BurstReceiver
from ...link.settings import Link
from ...waveform.parameters import Waveform
from ...waveform.smoothing import LeastSquares, LowInterference, Smoothing, Windowed
from ..workers import process_pool
from .sheet import Sheet

_SMOOTHINGS = {
    "plain GFDM": None,
    "windowing": Windowed(),
    "the paper's smoothing": LowInterference(6),
    "least squares": LeastSquares(),
}
_CAPTURE_RATE = 20e6
_SNR_DB = 18
_RANGE_DB = (-10, 110)


def tolerated_db(
    smoothing: Smoothing | None, bits: int | None, spacing_hz: float, packets: int
) -> float:
    """The neighbour's power over ours, to a decibel, that costs at most one packet in fifty."""
    link, rng = Link.preset("hackrf", smoothing=smoothing), np.random.default_rng(10)

    def train(emitter: Emitter, count: int, size: int) -> Samples:
        samples = np.concatenate([emitter.emit(rng.bytes(size)) for _ in range(count)])
        return complex64(samples / np.std(samples))

    ours = np.pad(train(Emitter(link, Output(_CAPTURE_RATE)), packets, 500), 3000)
    deviation = np.sqrt(_CAPTURE_RATE / link.bandwidth_hz) * 10 ** (-_SNR_DB / 20)
    kernels.add_noise(ours, deviation, int(rng.integers(1 << 63)), 0)
    # Made at the capture's rate. A resampler's filter would hide most of what it leaks.
    neighbour = Link(Waveform(96, 5, 5, 240), _CAPTURE_RATE, smoothing=smoothing, dc_subcarriers=7)
    emitter = Emitter(neighbour, Output(None, -spacing_hz, Converter(bits) if bits else None))
    theirs = train(emitter, packets, 1500)[: ours.size]
    low, high = _RANGE_DB
    while high - low > 1:
        middle = (low + high) // 2
        heard = BurstReceiver(link, None, _CAPTURE_RATE).process(
            ours + theirs * 10 ** (middle / 20)
        )
        low, high = (middle, high) if len(heard) >= 0.98 * packets else (low, middle)
    return low


def neighbours_sheet(quick: bool) -> Sheet:
    """the strongest neighbour against its spacing"""
    sheet = Sheet("neighbours", "The strongest neighbour that a 4 MHz link tolerates", 3)
    spacings = (4.6e6,) if quick else (4e6, 4.1e6, 4.2e6, 4.3e6, 4.4e6, 4.6e6, 5e6, 5.5e6, 6e6)
    with process_pool() as pool:
        for axes, bits in zip(sheet.axes, (None, 12, 8), strict=True):
            for name, smoothing in _SMOOTHINGS.items():
                jobs = [
                    pool.submit(tolerated_db, smoothing, bits, spacing, 5 if quick else 100)
                    for spacing in spacings
                ]
                levels = [job.result() for job in jobs]
                axes.plot(np.divide(spacings, 1e6), levels, "o-", markersize=3, label=name)
                for spacing, level in zip(spacings, levels, strict=True):
                    sheet.record(bits=bits, smoothing=name, spacing_hz=spacing, tolerated_db=level)
            title = f"The neighbour has {bits} bits, shaped" if bits else "In floats"
            axes.set(title=title, xlabel="Between the centres (MHz)", ylim=(0, 112))
    sheet.axes[0].set(ylabel="The neighbour's power over ours (dB)")
    sheet.axes[-1].legend(fontsize="small", loc="upper left")
    return sheet
