# SPDX-License-Identifier: GPL-3.0-or-later
"""Which of two antennas a diagnosis should look at, and what it says of the other."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._common.arrays import Samples
from ...link.observation import FrameRecord
from ..antennas import NAMES, AntennaFault
from . import levels
from .causes import Cause
from .evidence import Evidence, Excerpt
from .hearing import Hearing
from .spectra import Density

_CLIPS = 0.005  # of the values
# The losses that a sound second antenna would have lessened.
_HELPED = {"weak", "fading", "interference", "distortion", "clipping"}


def clipped_share(samples: Samples, hearing: Hearing) -> float:
    return levels.clipped_share(levels.at_limit(levels.finite(samples)), hearing.block_length)


def leading_antenna(evidence: Evidence, excerpt: Excerpt, fault: AntennaFault | None) -> int:
    """The sounder one. A frame is lost only if that fails it too, so whatever harms only the other
    is not the cause."""
    if evidence.antennas == 1:
        return 0
    if fault:
        return 1 - fault.antenna
    clips = [clipped_share(row, evidence.hearing) > _CLIPS for row in excerpt.rows]
    frames: Sequence[FrameRecord] = evidence.failed.copy() or evidence.good.copy()
    if not frames:  # then the settings may be wrong, and a signal shows only in the spectrum
        return int(np.argmax([_contrast_db(row, evidence.hearing) for row in excerpt.rows]))
    if any(clips) and not all(clips):
        return clips.index(False)
    return Counter(frame.antenna for frame in frames).most_common(1)[0][0]


def _contrast_db(samples: Samples, hearing: Hearing) -> float:
    if np.std(samples := levels.scaled(samples)) < 1e-6:
        return -1
    return Density(levels.loud_part(samples, hearing.block_length), hearing).contrast_db()


def at_antenna(antenna: int, cause: Cause) -> Cause:
    return Cause(cause.name, f"at the {NAMES[antenna]} antenna, {cause.text}")


def with_antennas(causes: list[Cause], antennas: int, fault: AntennaFault | None) -> list[Cause]:
    """With the advice of a second antenna, or with the news that it does not work."""
    if antennas == 1:
        advice = ". A radio with two antennas rides out most fades (--antennas 2)"
        return [c._replace(text=c.text + advice * (c.name == "fading")) for c in causes]
    if fault and _HELPED & {cause.name for cause in causes}:
        return [*causes, Cause("antenna", fault.text)]
    return causes
