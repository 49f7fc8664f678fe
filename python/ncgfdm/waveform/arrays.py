# SPDX-License-Identifier: GPL-3.0-or-later
"""The array API: flat complex64 in and out."""

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Samples, aligned
from .._common.checks import finite_array
from .modem import Demodulator, Modulator
from .parameters import Waveform
from .recovery import NO_CHANNEL
from .smoothing import Smoothing


def modulate(symbols: ArrayLike, wf: Waveform, smoothing: Smoothing | None = None) -> Samples:
    """Whole blocks of K·M symbols to blocks of samples (Eq. 25, 36), followed by the tail.

    The stream starts from silence, and the tail, which is shorter than a block, returns to it.
    Unit-power symbols give samples of power 1/J. `smoothing=None` is plain GFDM.
    """
    modulator = Modulator(wf, smoothing)
    values = finite_array("symbols", symbols)
    blocks, extra = divmod(values.size, wf.symbols_per_block)
    if extra:
        raise ValueError(
            f"{values.size} symbols are not whole blocks of {wf.symbols_per_block}: "
            f"add {wf.symbols_per_block - extra} or remove {extra}"
        )
    if blocks == 0:
        return aligned(0)
    end = blocks * wf.block_length
    samples = aligned(end + modulator.tail_length)
    modulator.process(values, samples[:end])
    samples[end:] = modulator.finish()
    return samples


def demodulate(
    samples: ArrayLike,
    wf: Waveform,
    smoothing: Smoothing | None = None,
    detector: str = "zf",
    constellation: str = "16qam",
    iterations: int = 8,
    channel: ArrayLike | None = None,
    noise_variance: float | None = None,
) -> Samples:
    """Soft symbols for every whole block of `samples`, which start at a prefix.

    Args:
        smoothing: the transmitter's. Only NContinuous needs anything of the receiver.
        detector: "mf", "zf" or "mmse" (Eq. 8a–c). MF and ZF first divide by the channel.
        constellation: what the recovery decides on (Eq. 30).
        iterations: the most that the recovery runs (Eq. 27–30); 0 turns it off.
        channel: an impulse response for all blocks, or a row of one for each.
        noise_variance: the noise power in a sample, which MMSE needs.
    """
    demodulator = Demodulator(wf, smoothing, detector, constellation, iterations, noise_variance)
    values = finite_array("samples", samples)
    blocks = values.size // wf.block_length
    response = NO_CHANNEL if channel is None else _impulse_responses(channel, wf, blocks)
    symbols = aligned(blocks * wf.symbols_per_block)
    demodulator.process(values[: blocks * wf.block_length], symbols, response)
    return symbols


def _impulse_responses(channel: ArrayLike, wf: Waveform, blocks: int) -> Samples:
    response = finite_array("channel", channel, dimensions=(1, 2))
    if response.ndim == 2 and len(response) not in (1, blocks):
        raise ValueError(
            f"channel has {len(response)} rows for {blocks} blocks: give one row, or one for each"
        )
    if not 1 <= response.shape[-1] <= wf.body_length:
        raise ValueError(f"channel needs 1 to {wf.body_length} taps, not {response.shape[-1]}")
    if not np.any(response, axis=-1).all():
        raise ValueError("channel has an impulse response of all zeros, which cannot be equalised")
    return response
