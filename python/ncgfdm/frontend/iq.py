# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's IQ imbalance, measured blindly: a sound signal's square has no mean."""

import math

import numpy as np

from .._common.arrays import Samples

_CLEAR = 3  # standard deviations
_MOST_IMPROPRIETY = 0.6  # 4 dB and 25°. More is a real-valued interferer, and not the receiver


def mirror_share(samples: Samples, band_share: float) -> complex:
    """The w for which x − w·x* has no mirror image, or 0 if none can be told from chance.
    The samples have no mean, and their signal fills `band_share` of the spectrum.

    This is the blind estimator that restores circularity. It assumes a proper signal, and one
    imbalance for all frequencies. Its error falls only with the root of the samples' number, so a
    short burst hides a weak image. Two tones at opposite frequencies pass for one.
    """
    power = float(np.vdot(samples, samples).real)
    impropriety = complex(np.dot(samples, samples)) / power if power else 0
    by_chance = math.sqrt(2 / (band_share * samples.size))
    if not _CLEAR * by_chance < abs(impropriety) < _MOST_IMPROPRIETY:
        return 0
    return impropriety / (1 + math.sqrt(1 - abs(impropriety) ** 2))


def without_mirror(samples: Samples, share: complex) -> Samples:
    return samples - np.complex64(share) * samples.conj() if share else samples
