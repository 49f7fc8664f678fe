# SPDX-License-Identifier: GPL-3.0-or-later
"""Ways to cut leakage that are not smoothings, to compare the smoothings with."""

import numpy as np

from .._common.arrays import Array, Samples, complex64
from ..waveform.parameters import Waveform

_RAMP_SHARE = 0.015  # the paper's roll-off, of the block's body


def with_edge_window(blocks: Samples, wf: Waveform) -> Samples:
    """The paper's windowing: each plain block ramps up from zero and down again.

    The prefix is then half a prefix and half a postfix, so a receiver's FFT window starts
    `cp_length // 2` samples early.
    """
    length = min(int(_RAMP_SHARE * wf.body_length), wf.cp_length // 2)
    ramp = 0.5 - 0.5 * np.cos(np.pi * (np.arange(length) + 0.5) / max(length, 1))
    window = np.concatenate([ramp, np.ones(wf.block_length - 2 * length), ramp[::-1]])
    return complex64(blocks.reshape(-1, wf.block_length) * window.astype(np.float32)).ravel()


def kaiser_filter(wf: Waveform, stop_band: float, attenuation_db: float) -> Array:
    """A low-pass filter that is flat to the band edge."""
    from scipy import signal

    taps, beta = signal.kaiserord(attenuation_db, 2 * wf.band_edge * (stop_band - 1))
    return np.asarray(
        signal.firwin(taps | 1, wf.band_edge * (stop_band + 1), window=("kaiser", beta))
    )


def filtered(blocks: Samples, wf: Waveform, taps: Array) -> tuple[Array, Array]:
    """(plain blocks through the filter, the part of that which no equaliser can undo)."""
    from scipy import signal

    stream = signal.fftconvolve(blocks.astype(complex), taps, "same")
    response = np.fft.fft(np.roll(np.pad(taps, (0, wf.body_length - taps.size)), -(taps.size // 2)))
    bodies = np.fft.ifft(
        np.fft.fft(blocks.reshape(-1, wf.block_length)[:, wf.cp_length :].astype(complex))
        * response
    )
    return stream, stream - np.hstack([bodies[:, wf.body_length - wf.cp_length :], bodies]).ravel()
