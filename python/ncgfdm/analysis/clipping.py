# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a converter has clipped a stream. Floats that merely pass full scale have not."""

import numpy as np

from .._common.arrays import Samples

_FULL_SCALE = 0.98  # a converter's highest step may lie a little under 1
# The power of a sample with I and Q both at the limit is 2, and a filter overshoots that.
_CEILING = (1.9, 4.6)
_CARRIER_CORRELATION = 0.8
_FEWEST_LOUD = 500
_CUT_SHORT = 0.65


def clipped_values(samples: Samples) -> int:
    """How many values of I and Q are at the limit, among finite samples that reach full scale.

    A converter piles its values up at exactly its two limits, where an unclipped signal reaches
    its extremes once. A resampler or a mixer smears that pile, and then it takes a mean power
    within 3 dB of full scale to show. Clipping is not seen if it was scaled to below full scale
    afterwards.
    """
    parts = samples.view(np.float32)
    limits = [x for x in (parts.max(initial=0), parts.min(initial=0)) if abs(x) >= _FULL_SCALE]
    if not limits:
        return 0
    if _lacks_its_tail(samples):
        return int(np.count_nonzero(np.abs(parts) >= _FULL_SCALE))
    return sum(int(np.count_nonzero(parts == limit)) - 1 for limit in limits)


def _lacks_its_tail(samples: Samples) -> bool:
    """Noise and multicarrier signals are Gaussian, so their power's excess over full scale is
    exponential, and the greatest of n is ln n times their mean. A limiter cuts that short. So does
    a strong carrier, which its narrow band gives away, and so does peak reduction: floats whose
    cut peaks happen to lie where a converter's would are taken for clipped."""
    power = samples.real**2 + samples.imag**2
    excess = power[power > 1] - 1
    if excess.size < _FEWEST_LOUD or not _CEILING[0] < 1 + excess.max() < _CEILING[1]:
        return False
    is_carrier = abs(np.vdot(samples[:-1], samples[1:])) > _CARRIER_CORRELATION * power.sum()
    return not is_carrier and bool(excess.max() < _CUT_SHORT * excess.mean() * np.log(excess.size))
