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
from .wording import WIDEBAND

_POOR_SNR_DB = 6  # above it, the signal alone makes two antennas alike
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


def hear_alike(evidence: Evidence, excerpt: Excerpt) -> bool:
    """Whether what is left of one antenna's samples, once the other's are taken out, is far less
    than the signal. Cancelling the noise would then cancel the signal too."""
    if evidence.antennas == 1 or not (failed := evidence.failed.copy()):
        return False
    if (snr_db := float(np.median([frame.snr_db for frame in failed]))) > _POOR_SNR_DB:
        return False
    first, second = (row - row.mean() for row in map(levels.scaled, excerpt.rows))
    likeness = abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second))
    signal_share = 1 / (1 + evidence.hearing.link.waveform.oversampling * 10 ** (-snr_db / 10))
    return bool(1 - likeness**2 < signal_share / 4)


def at_antenna(antenna: int, cause: Cause) -> Cause:
    return Cause(cause.name, f"at the {NAMES[antenna]} antenna, {cause.text}")


def with_antennas(
    causes: list[Cause], antennas: int, fault: AntennaFault | None, are_alike: bool
) -> list[Cause]:
    """With the advice of a second antenna, or with the news that it does not work."""
    if antennas == 1:
        return [cause._replace(text=cause.text + _advice(cause)) for cause in causes]
    names = {cause.name for cause in causes}
    if fault and _HELPED & names:
        return [*causes, Cause("antenna", fault.text)]
    if are_alike and (_HELPED - {"clipping"}) & names:
        text = (
            "the second antenna gains nothing, since both hear the signal and the noise alike, so "
            "no interferer can be cancelled: move them apart or turn one, and check that the "
            "inputs are not copies of one channel"
        )
        return [*causes, Cause("antenna", text)]
    return causes


def _advice(cause: Cause) -> str:
    if cause.name == "fading":
        return ". A radio with two antennas rides out most fades (--antennas 2)"
    if WIDEBAND in cause.text:
        return ". A radio with two antennas can cancel an interferer (--antennas 2)"
    return ""
