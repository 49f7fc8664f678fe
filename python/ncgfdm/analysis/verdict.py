# SPDX-License-Identifier: GPL-3.0-or-later
"""The one judge of a spectrum against a mask, for the command, the blocks and the figures."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import Array, decibels
from .._common.units import with_prefix
from .mask import Mask, Stretch

if TYPE_CHECKING:
    from .spectrum import Spectrum

#: Levels are means over this many band edges to each side.
RESOLUTION = 0.01
MISFIT = "the band does not fit the signal"
NO_LIMIT_IN_VIEW = (
    "the mask sets no limit between the band edge and the end of the view, which for samples is "
    "half the sample rate: check the unit of its offsets, and the sample rate or the span"
)
# A view that is as wide as the mask lacks its last point, and its centre is only measured. So it
# may fall short by this many steps, but by no more than this share.
_SLACK_STEPS, _SLACK_SHARE = 1.5, 0.01
_MOST_NAMED = 4


@dataclass(frozen=True)
class Verdict:
    """What a spectrum says against a mask. It is true only if the mask is met."""

    #: "met", "broken", or "none" if nothing that was seen breaks the mask, but that is too little.
    outcome: str
    #: The least margin in what was seen, and where it is. None if nothing could be judged.
    seen_margin_db: float | None
    worst_hz: float | None
    #: The parts of the mask that were not in view, as (low, high) from the band's centre.
    unseen_hz: tuple[Stretch, ...]
    #: What the verdict does not cover, in words. None if it covers the whole mask.
    caveat: str | None

    def __bool__(self) -> bool:
        return self.outcome == "met"

    def report(self) -> dict[str, Any]:
        """With no verdict there is no margin, so that no program takes it for a pass."""
        judged = self.outcome != "none"
        return {
            "mask_verdict": self.outcome,
            "mask_margin_db": self.seen_margin_db if judged else None,
            "mask_worst_hz": self.worst_hz if judged else None,
            "mask_seen_margin_db": self.seen_margin_db,
            "mask_unseen_hz": [list(stretch) for stretch in self.unseen_hz],
            "mask_caveat": self.caveat,
        }


def running_mean(values: Array, half: int) -> Array:
    """Summed afresh for each, since a running sum would lose the small ones. A NaN stays, and
    counts for nothing in its neighbours."""
    window, known = np.ones(2 * half + 1), ~np.isnan(values)

    def sums(of: Array) -> Array:
        return np.convolve(np.pad(of, half, "edge"), window, "valid")

    if known.all():
        return np.asarray(sums(values) / window.size)
    counts = np.where(known, sums(known.astype(float)), np.nan)
    return np.asarray(sums(np.where(known, values, 0)) / counts)


def smoothed_db(spectrum: "Spectrum", notches: Iterable[Stretch]) -> Array:
    """The levels as they are judged."""
    frequency_hz, power = spectrum.frequency_hz, 10 ** (spectrum.level_db / 10)
    half = min(int(RESOLUTION * spectrum.band_edge_hz / (frequency_hz[1] - frequency_hz[0])), 200)
    smoothed = running_mean(power, half)
    for low, high in notches:  # the mean must not reach out of a notch
        if (inside := (frequency_hz >= low) & (frequency_hz <= high)).any():
            smoothed[inside] = running_mean(power[inside], half)
    return np.asarray(decibels(smoothed))


def judge(spectrum: "Spectrum", mask: Mask) -> Verdict:
    """A filter only lowers a level, so a breach counts even where a pass would not."""
    unseen = _unseen(spectrum, mask)
    margins = mask.limit_db(spectrum.frequency_hz, spectrum.band_edge_hz) - smoothed_db(
        spectrum, [(low, high) for low, high, _ in mask.notches]
    )
    if np.isnan(margins).all():
        return Verdict("none", None, None, unseen, NO_LIMIT_IN_VIEW)
    worst = np.nanargmin(margins)
    margin_db, worst_hz = float(margins[worst]), float(spectrum.frequency_hz[worst])
    if not spectrum.band_fits:
        return Verdict("none", margin_db, worst_hz, unseen, MISFIT)

    caveats = [spectrum.doubt] if spectrum.doubt else []
    if unseen:
        edge_hz = spectrum.band_edge_hz if mask.unit == "edges" and not mask.notches else None
        caveats.append(f"not seen: {_named(unseen, edge_hz)}")
        if spectrum.passband_hz and any(_has_points(spectrum, stretch) for stretch in unseen):
            caveats.append("the receiver's filter hides the edges of the stream")
    if isinstance(mask.span, tuple):
        caveats.append(f"judged only {_named([mask.span], None)}")
    is_excused = mask.span == "seen" and not np.isnan(margins[spectrum.in_view]).all()
    is_covered = not spectrum.doubt and (not unseen or is_excused)
    outcome = "broken" if margin_db < 0 else "met" if is_covered else "none"
    return Verdict(outcome, margin_db, worst_hz, unseen, "; ".join(caveats) or None)


def _has_points(spectrum: "Spectrum", stretch: Stretch) -> bool:
    inside = (spectrum.frequency_hz >= stretch[0]) & (spectrum.frequency_hz <= stretch[1])
    return bool(np.any(inside & ~np.isnan(spectrum.level_db)))


def _unseen(spectrum: "Spectrum", mask: Mask) -> tuple[Stretch, ...]:
    frequency_hz, edge_hz = spectrum.frequency_hz, spectrum.band_edge_hz
    runs = np.flatnonzero(np.diff(spectrum.in_view, prepend=False, append=False)).reshape(-1, 2)
    ends = np.r_[-np.inf, frequency_hz[runs - [0, 1]].ravel(), np.inf]
    step_hz = frequency_hz[1] - frequency_hz[0]
    # A notch may fall between two points.
    unseen = [
        stretch
        for stretch in mask.stretches_hz(edge_hz)
        if not _has_points(spectrum, stretch)
        and not np.isnan(mask.limit_db(np.linspace(*stretch, 33), edge_hz)).all()
    ]
    for wanted_low, wanted_high in set(mask.stretches_hz(edge_hz)) - set(unseen):
        for blind_low, blind_high in ends.reshape(-1, 2):
            low, high = float(max(wanted_low, blind_low)), float(min(wanted_high, blind_high))
            slack_hz = min(_SLACK_STEPS * step_hz, _SLACK_SHARE * max(abs(low), abs(high)))
            is_end = np.isinf(blind_high - blind_low)
            if (
                high - low > slack_hz * is_end
                and not np.isnan(mask.limit_db(np.linspace(low, high, 33), edge_hz)).all()
            ):
                unseen.append((low, high))
    return tuple(sorted(set(unseen)))


def _named(stretches: Iterable[Stretch], edge_hz: float | None) -> str:
    """In band edges if one is given, and else in hertz."""
    names = [
        f"from {low / edge_hz:.3g}× to {high / edge_hz:.3g}×"
        if edge_hz
        else f"from {with_prefix(low, 'Hz')} to {with_prefix(high, 'Hz')}"
        for low, high in stretches
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more stretches"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
