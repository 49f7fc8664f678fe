# SPDX-License-Identifier: GPL-3.0-or-later
"""The one judge of a spectrum against a mask, for the command, the blocks and the figures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import Array, decibels
from .._common.units import with_prefix
from .mask import NAMED_MASKS, Mask, Stretch

if TYPE_CHECKING:
    from .spectrum import Spectrum

#: Levels are means over this many band edges to each side.
RESOLUTION = 0.01
MISFIT = "the band does not fit the signal"
# A view that is as wide as the mask lacks its last point, and its centre is only measured. So it
# may fall short by this many steps, but by no more than this share.
_SLACK_STEPS, _SLACK_SHARE = 1.5, 0.01
_MOST_NAMED = 4
_MOST_AVERAGED = 1000  # points to each side, for the time that it takes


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
    #: The bandwidth that each judged level stands for. None if it is a trace's own, and unknown.
    resolution_hz: float | None = None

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
            "mask_resolution_hz": self.resolution_hz,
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


def _averaged(spectrum: "Spectrum", mask: Mask | None) -> tuple[int, float | None]:
    """(the points to each side that are averaged, the bandwidth that this gives).

    An average lowers a spur, so it never passes the mask's own bandwidth. An analyser has chosen a
    trace's, and only the mask can ask for more.
    """
    step_hz = float(spectrum.frequency_hz[1] - spectrum.frequency_hz[0])
    own_hz = spectrum.resolution_hz if math.isfinite(spectrum.resolution_hz) else 0.0
    half = math.inf if spectrum.is_trace else min(RESOLUTION * spectrum.band_edge_hz / step_hz, 200)
    if mask and mask.resolution_hz:
        half = min(half, (mask.resolution_hz - max(own_hz, step_hz)) / (2 * step_hz) + 1e-6)
    points = 0 if math.isinf(half) else min(max(int(half), 0), _MOST_AVERAGED)
    return points, max(own_hz, (2 * points + 1) * step_hz if points else 0) or None


def smoothed_db(
    spectrum: "Spectrum", notches: Iterable[Stretch], mask: Mask | None = None
) -> Array:
    """The levels as they are judged."""
    frequency_hz, power = spectrum.frequency_hz, 10 ** (spectrum.level_db / 10)
    half = _averaged(spectrum, mask)[0]
    smoothed = running_mean(power, half)
    for low, high in notches:  # the mean must not reach out of a notch
        if (inside := (frequency_hz >= low) & (frequency_hz <= high)).any():
            smoothed[inside] = running_mean(power[inside], half)
    return np.asarray(decibels(smoothed))


def judge(spectrum: "Spectrum", mask: Mask) -> Verdict:
    """A filter only lowers a level, so a breach counts even where a pass would not. A receiver's
    fault raises levels, and then neither does."""
    unseen = _unseen(spectrum, mask)
    margins = mask.limit_db(spectrum.frequency_hz, spectrum.band_edge_hz) - smoothed_db(
        spectrum, [(low, high) for low, high, _ in mask.notches], mask
    )
    if np.isnan(margins).all():
        why = why_no_limit(mask, spectrum.frequency_hz, spectrum.band_edge_hz)
        return Verdict("none", None, None, unseen, why)
    resolution_hz = _averaged(spectrum, mask)[1]
    worst = np.nanargmin(margins)
    margin_db, worst_hz = float(margins[worst]), float(spectrum.frequency_hz[worst])
    if spectrum.fault or not spectrum.band_fits:
        why = "; ".join(filter(None, [spectrum.fault, spectrum.fault and spectrum.doubt])) or MISFIT
        return Verdict("none", margin_db, worst_hz, unseen, why, resolution_hz)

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
    return Verdict(outcome, margin_db, worst_hz, unseen, "; ".join(caveats) or None, resolution_hz)


def why_no_limit(mask: Mask, frequency_hz: Array, band_edge_hz: float) -> str:
    """For a mask that has no limit at any of these frequencies."""
    whole = mask.within(None)
    nearest_hz = np.abs(whole.stretches_hz(band_edge_hz)).min(initial=math.inf)
    begins = f"it begins {with_prefix(float(nearest_hz), 'Hz')} from the centre"
    if (
        isinstance(mask.span, tuple)
        and np.isfinite(whole.limit_db(frequency_hz, band_edge_hz)).any()
    ):
        span = _named([mask.span], None)
        return f"the mask sets no limit in what is seen of its span, {span}: {begins}. Widen that"
    is_built_in = any(mask.points == Mask.named(name).points for name in NAMED_MASKS)
    view = _named([(float(frequency_hz.min()), float(frequency_hz.max()))], None)
    return (
        f"the mask sets no limit outside the band in what is seen, {view}: {begins}. Measure "
        "wider, with a higher sample rate or a wider sweep"
    ) + ", or check the unit of its offsets" * (not is_built_in)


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
