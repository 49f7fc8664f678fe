# SPDX-License-Identifier: GPL-3.0-or-later
"""What harmed each frame of an excerpt, and what took the place of those that were not found."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, Samples
from ...link.modes import Mode
from ...link.observation import FrameRecord
from ...link.parts import layout_of
from . import levels
from .hearing import Hearing
from .spectra import Density, Envelope, Interferer

#: A mode loses 1 % of its packets at the SNR that it needs, and next to none this far above.
MARGIN_DB = 2.5
_HEADER_SNR_DB = 0
_NOISE_MISMATCH_DB = 6  # between the noise within the band and beside it, by a radio's filter
_FADED_DB, _RAISED_DB = 3, 1.5
_GARBLED = 0.6  # the pilots' error where they are not the pilots at all
_DROPOUT_SAMPLES = 32
_PLAIN_CLIPPING = 0.01
_REAL = 0.9
_ECHOES_DB = 0.2  # what they cost, against a flat channel
# From block to block, a steady signal's level moves by 0.2 dB, and at 300 Hz of Doppler by 0.7.
_FLUTTER_DB, _FEWEST_TO_FLUTTER = 0.45, 3


class Sign(NamedTuple):
    """One piece of evidence."""

    cause: str
    #: Which of that cause's signs it is.
    kind: str = ""
    #: A number of decibels, or a share.
    size: float = 0
    #: False if it may be there with no loss.
    is_firm: bool = True


def mode_of(frame: FrameRecord) -> Mode | None:
    header = frame.header
    return Mode(header.modulation, header.code, header.code_rate) if header else None


def needed_db(frame: FrameRecord) -> float:
    return mode.needed_snr_db if (mode := mode_of(frame)) else _HEADER_SNR_DB


class Usual(NamedTuple):
    """The link at its better moments."""

    signal_db: float
    snr_db: float
    needed_db: float

    @classmethod
    def of(cls, frames: Iterable[FrameRecord], hearing: Hearing) -> "Usual":
        ranked = sorted(frames, key=lambda frame: frame.snr_db)
        better = ranked[len(ranked) // 2 :]
        return cls(
            median(_signal_db(frame, hearing) for frame in better),
            median(frame.snr_db for frame in better),
            median([needed_db(frame) for frame in ranked if frame.header] or [_HEADER_SNR_DB]),
        )


def _signal_db(frame: FrameRecord, hearing: Hearing) -> float:
    noise_share = hearing.link.waveform.oversampling * 10 ** (-frame.snr_db / 10)
    return frame.rssi_db - 10 * math.log10(1 + noise_share)


def overload_signs(
    limited: Array, bursts: Samples, hearing: Hearing, needed_db: float, crowded: bool
) -> list[Sign]:
    """`limited` marks the clipped values. In a `crowded` band, the shape of the samples is the
    interferer's."""
    share = levels.clipped_share(limited, hearing.block_length)
    if share > _PLAIN_CLIPPING or levels.clipping_snr_db(share) < needed_db + 8:
        return [Sign("clipping", "limit", share)]
    if crowded:
        return []
    if levels.impropriety(bursts) > _REAL:
        return [Sign("format", "real")]
    if levels.is_steadied(bursts, 2 * hearing.edge):
        return [Sign("agc", "fast")]
    bursts = bursts[:: max(round(0.25 / hearing.edge), 1)]  # closer samples tell nothing new
    if levels.is_squared(bursts):
        return [Sign("clipping", "smeared")]
    return [Sign("clipping", "limiter")] if levels.is_limited(bursts) else []


class Scene:
    """An excerpt with the frames that a receiver finds in it. Of two antennas' `rows` it looks at
    the first, and the frames have the SNR after combining.

    `pitch_gap` is the silence between the bursts of a steady train, or None if they are not one.
    """

    def __init__(
        self,
        rows: Samples,
        hearing: Hearing,
        frames: list[FrameRecord],
        usual: Usual,
        pitch_gap: int | None,
    ) -> None:
        self._raw, self._samples, self._combines = rows[0], levels.scaled(rows[0]), len(rows) > 1
        self._hearing, self._frames, self._usual = hearing, frames, usual
        self._pitch_gap, self._block = pitch_gap, hearing.block_length
        self._centre = hearing.centre(median(frame.cfo_hz for frame in frames))
        self._preamble = round(layout_of(hearing.link).preamble.length * hearing.ratio)
        # A frame's place is its strongest path's, which changes as echoes fade.
        has_echoes = any(f.damage and f.snr_db - f.damage.flat_snr_db > _ECHOES_DB for f in frames)
        self._jitter = has_echoes * hearing.link.waveform.cp_length * hearing.ratio / 2
        self._slack = 4 * max(hearing.ratio, 1) + self._jitter
        placed = [frame for frame in frames if frame.header]
        self._pairs = list(itertools.pairwise(placed))
        joined = sum(abs(after.start - before.end) < self._slack for before, after in self._pairs)
        if pitch_gap is None and joined > len(self._pairs) / 3:
            self._pitch_gap = 0
        #: The frames that failed. With nothing else to go by, those that the excerpt cuts do.
        self.failed = [f for f in frames if f.outcome.startswith("bad") and f.start > -self._slack]
        if all(frame.outcome == "cut" for frame in frames):
            self.failed = [f for f in frames if f.header and f.snr_db < needed_db(f)]

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self._samples, self._hearing, self._centre)

    @cached_property
    def _limited(self) -> Array:
        return levels.at_limit(levels.finite(self._raw))

    def _spans(self) -> list[slice]:
        least = self._preamble + self._block
        return [slice(max(f.start, 0), max(f.end, f.start + least)) for f in self.failed]

    @cached_property
    def _bursts(self) -> Samples:
        return np.concatenate([self._samples[span] for span in self._spans()])

    @cached_property
    def _density(self) -> Density:
        return Density(self._bursts, self._hearing)

    @cached_property
    def interferer(self) -> Interferer | None:
        return self._density.interferer(self._centre) if self.failed else None

    def has_uneven_noise(self) -> bool:
        """Where frames failed. A receiver's own noise is white."""
        if not self.failed or self.interferer:
            return False
        return self._density.is_uneven(self._centre, max(f.snr_db for f in self.failed))

    @cached_property
    def _overload(self) -> list[Sign]:
        limited = np.concatenate([self._limited[2 * s.start : 2 * s.stop] for s in self._spans()])
        return overload_signs(
            limited,
            levels.loud_part(self._bursts, max(self._block // 2, 1)),
            self._hearing,
            max(map(needed_db, self.failed)),
            bool(self.interferer and self.interferer.power_db > -10),
        )

    def signs(self) -> Iterator[list[Sign]]:
        """For each loss."""
        for frame in self.failed:
            harm = list(self._harm(frame))
            # Two antennas cancel an interferer that towers over the band at each of them.
            is_cancelled = self._combines and 2 * len(self.failed) < len(self._frames)
            is_cancelled &= any(sign.is_firm for sign in harm)
            yield [*self._overload, *(() if is_cancelled else self._steady()), *harm]
        for before, after in self._pairs:
            if signs := list(self._between(before, after)):
                yield signs

    def _steady(self) -> Iterator[Sign]:
        if other := self.interferer:  # the receiver removes a modest one
            is_firm = other.power_db > (-6 if other.in_band else 15)
            yield Sign("interference", "steady", other.power_db, is_firm)

    def _harm(self, frame: FrameRecord) -> Iterator[Sign]:
        needed = needed_db(frame) if frame.header else _HEADER_SNR_DB
        if self._has_dropout(
            frame.start,
            max(frame.end - self._block // 4, frame.start + self._preamble + self._block),
        ):
            yield Sign("lost_samples", "zeros")
            return
        if self._settles:
            yield Sign("agc", "slow")
            return
        if self._collides(frame):
            yield Sign("interference", "pulses")
            return
        if self._flutters and not self._is_overrun(frame):
            shown_db = self._density.snr_db(self._centre)
            if shown_db is None or shown_db > max(
                frame.snr_db + _NOISE_MISMATCH_DB, needed + MARGIN_DB
            ):
                if self._usual.snr_db < _HEADER_SNR_DB:  # another signal fades, as ours does
                    yield Sign("distortion", "", frame.snr_db, False)
                else:
                    yield Sign("fading", "fast")
            elif self._usual.snr_db > needed + 1:
                yield Sign("fading", "level", self._swing_db)
            else:
                yield Sign("weak", "", frame.snr_db)
            return
        within = self._within(frame) if frame.damage else None
        if within:
            yield within
        fall_db = self._usual.signal_db - _signal_db(frame, self._hearing)
        lost_db = self._usual.snr_db - frame.snr_db
        was_enough = self._usual.snr_db > self._usual.needed_db + 1
        if frame.snr_db > needed + MARGIN_DB:
            flat_snr_db = frame.damage.flat_snr_db if frame.damage else frame.snr_db
            if flat_snr_db < min(needed + MARGIN_DB + 1, frame.snr_db - 1.5):
                yield Sign("fading", "echoes", frame.snr_db - flat_snr_db)
            elif not within:
                yield Sign("distortion", "", frame.snr_db, False)
        elif was_enough and fall_db > _FADED_DB and lost_db > _FADED_DB:
            if not self._is_broken(frame):
                yield Sign("fading", "level", fall_db)
        elif was_enough and lost_db > 5:
            if self._level(frame.start, self._preamble) > self._usual_level + 0.5:
                if not self._overload:
                    yield Sign("interference", "pulses", lost_db)
            elif not within:
                yield Sign("distortion", "", frame.snr_db, False)
        elif self._is_noise(frame):
            yield Sign("weak", "", frame.snr_db)
        elif not within:
            yield Sign("distortion", "", frame.snr_db, False)

    @cached_property
    def _block_levels(self) -> list[Array]:
        """Within each frame."""
        block = self._block
        return [
            self._envelope.levels_db(f.start, max(f.end, f.start + 2 * block + 1), block)
            for f in self._frames
            if f.start >= 0 and f.outcome != "cut"
        ]

    @property
    def _swing_db(self) -> float:
        every = np.concatenate(self._block_levels)
        return float(np.median(every) - every.min())

    @cached_property
    def _flutters(self) -> bool:
        """Whether the level moves all the time, as in motion. Its rises and its garbled pilots
        then tell of no interferer and no lost samples. Pulses move the level too, but leave the
        preambles' own power alone."""
        if len(self._block_levels) < _FEWEST_TO_FLUTTER or (self.failed and self._overload):
            return False
        steps_db = np.abs(np.concatenate([np.diff(level) for level in self._block_levels]))
        signals_db = [_signal_db(frame, self._hearing) for frame in self._frames]
        return bool(
            np.median(steps_db) > _FLUTTER_DB and np.ptp(np.percentile(signals_db, [25, 75])) > 1
        )

    def _is_overrun(self, frame: FrameRecord) -> bool:
        """Whether the next frame comes before its end."""
        first, slack = frame.start + self._preamble, self._slack + 1e-3 * (frame.end - frame.start)
        return any(first < other.start < frame.end - slack for other in self._frames)

    def _is_broken(self, frame: FrameRecord) -> bool:
        """Whether its preamble is faint though the level is as ever, as when a part is missing."""
        return abs(self._level(frame.start, self._preamble) - self._usual_level) < 0.7 and (
            self._usual.snr_db > 6
        )

    def _is_noise(self, frame: FrameRecord) -> bool:
        """Whether it is noise that limits the SNR, and nothing that more gain would raise too."""
        for sign in self._overload:
            most_db = levels.clipping_snr_db(sign.size) - 5 if sign.kind == "limit" else 2
            if frame.snr_db > most_db:
                return False
        shown_db = self._density.snr_db(self._centre)
        if shown_db is None:
            return not self.interferer
        if self.interferer and self.interferer.power_db > -6:
            return shown_db < self._usual.needed_db + MARGIN_DB
        return shown_db < max(frame.snr_db, 0) + _NOISE_MISMATCH_DB

    def _level(self, start: int, length: int) -> float:
        return float(self._envelope.levels_db(start, start + length, length)[0])

    @cached_property
    def _usual_level(self) -> float:
        best = max(self._frames, key=lambda frame: frame.snr_db)
        faded_db = max(self._usual.signal_db - _signal_db(best, self._hearing), 0)
        return self._level(best.start, self._preamble) + faded_db

    def _within(self, frame: FrameRecord) -> Sign | None:
        """What changed after the preamble, by the pilots' error and the level in each block."""
        assert frame.damage is not None
        errors, first = frame.damage.block_errors, frame.start + self._preamble
        stop = first + errors.size * self._block
        before = self._level(frame.start, self._preamble)
        level = self._envelope.levels_db(first, stop, self._block) - before
        expected = 1 / (1 + 10 ** (min(frame.damage.flat_snr_db, frame.snr_db) / 10))
        calm = min(float(errors[:2].min()), 3 * expected)
        harmed = errors > max(3 * calm, min(10 ** (-needed_db(frame) / 10), _GARBLED))
        onset, usual = int(np.argmax(harmed)), self._usual_level - before
        # The block that holds a change is a mixture, so the next ones are the judges.
        after = level[onset : onset + 3][harmed[onset : onset + 3]] if harmed.any() else level
        base = float(np.median([0, *level[max(onset - 3, 0) : onset]]))
        if harmed.any() and after.max() > max(base, usual) + _RAISED_DB:
            return Sign("interference", "pulses", float(after.max() - base))
        lowest, swing_db = int(np.argmin(level)), float(np.ptp([0, *level]))
        if level[lowest] < -_RAISED_DB and errors[lowest] < errors[0] / 2 and errors[0] > 0.1:
            return Sign("interference", "pulses", swing_db)  # it had struck the preamble
        if slip := self._slip(frame, errors, onset if harmed.any() else None, level - base, calm):
            return slip
        is_low = min(level[lowest], 0) < usual - _RAISED_DB
        if is_low and swing_db > _FADED_DB and (harmed.any() or level[lowest] < -_FADED_DB):
            return self._fall(level, swing_db, began_as_usual=abs(usual) < 1)
        if harmed.any() and not self._overload and errors[harmed].mean() > 6 * calm:
            is_firm = level[harmed].mean() > max(base, usual) + 0.4
            return Sign("interference", "pulses", float(after.max() - base), bool(is_firm))
        return None

    def _slip(
        self, frame: FrameRecord, errors: Array, onset: int | None, change_db: Array, calm: float
    ) -> Sign | None:
        """Samples are missing if the next frame comes early, or if from some block on the pilots
        are not where they should be, at the same level as before."""
        if self._is_overrun(frame):
            return Sign("lost_samples", "slip")
        if onset is None or any(abs(f.start - frame.end) < 2 + self._jitter for f in self._frames):
            return None
        garbled = errors[onset + 1 :] > max(_GARBLED, 1.5 * calm)
        if not (
            garbled.all()
            and (garbled.size > 1 or errors[-1] > max(1, 4 * calm))
            and np.median(errors[onset:]) > 2 * errors[: max(onset, 1)].mean()
            and np.abs(change_db[onset : onset + 2]).max() < _RAISED_DB
        ):
            return None
        # A channel that changes faster than the pilots can follow does that too, but to each frame.
        is_firm = len(self.failed) < max(0.7 * len(self._frames), 4)
        # And where echoes leave too little SNR, the pilots in their holes are garbled anyway.
        assert frame.damage is not None
        is_firm &= not self._jitter or frame.damage.flat_snr_db > needed_db(frame) + MARGIN_DB
        return Sign("lost_samples", "slip", 0, is_firm)

    def _fall(self, level: Array, depth_db: float, began_as_usual: bool) -> Sign:
        """A fade takes its time. A burst that stands alone is cut short by lost samples."""
        fallen = int(np.argmax(level < 0.8 * level.min()))
        steady_before = np.abs(level[: max(fallen - 1, 0)]).max(initial=0) < 1
        if not (began_as_usual and steady_before and level.min() < -6):
            return Sign("fading", "level", depth_db)
        stays = level[fallen + 1 :].max(initial=level.min()) < level.min() + 1.5
        if stays and self._pitch_gap != 0:
            return Sign("lost_samples", "short")
        return Sign("fading", "sudden", depth_db)

    def _collides(self, frame: FrameRecord) -> bool:
        """Whether it begins within another frame, and adds its power to that one's."""
        return any(
            other.start + self._block < frame.start < other.end - self._block
            and self._level(frame.start, self._block)
            > self._level(frame.start - self._block, self._block) + 1.2
            for other in self._frames
        )

    @cached_property
    def _settles(self) -> bool:
        """An AGC raises its gain in a pause, so each burst after one begins far too loud, and
        falls within its preamble as no fade does."""
        block, found = self._block, []
        for frame in self._frames:
            start = frame.start
            if start > block and not any(
                other.start < start < other.end + block for other in self._frames
            ):
                onset_db = self._envelope.levels_db(
                    start - block // 4, start + block // 2, block // 4
                )
                before_db = self._level(start - block, block // 2)
                later_db = self._envelope.levels_db(start + block, start + 3 * block, block // 2)
                settling_db = self._level(start + 3 * block // 4, block // 4)
                found.append(onset_db.max() > max(before_db, settling_db, later_db.max()) + 3)
        return bool(sum(found) > 0.6 * len(found))

    def _has_dropout(self, start: int, stop: int) -> bool:
        length = round(_DROPOUT_SAMPLES * max(self._hearing.ratio, 1))
        return levels.has_dropout(self._samples[max(start, 0) : stop], length)

    def _between(self, before: FrameRecord, after: FrameRecord) -> Iterator[Sign]:
        """Where there is room for a frame, or a part of one, and no header was read."""
        gap, is_train = self._pitch_gap or 0, self._pitch_gap is not None
        start, stop = before.end + gap, after.start - gap
        step = self._block // 2
        if stop - start < step or min(before.snr_db, after.snr_db) < 3 or self._flutters:
            return
        level = self._envelope.levels_db(start, stop, step)
        earlier = self._level(before.end - 2 * self._block, self._block)
        later = self._level(after.start, self._preamble)
        pitch = before.end - before.start + gap
        in_step = abs(math.remainder(after.start - before.start, pitch)) < self._slack + 1e-4 * (
            after.start - before.start
        )
        in_step &= is_train
        share = levels.clipped_share(self._limited[2 * start : 2 * stop], self._block)
        if share > _PLAIN_CLIPPING:
            yield Sign("clipping", "limit", share, is_train)
        if (rise_db := level.max() - max(earlier, later)) > 2:
            yield Sign("interference", "pulses", rise_db, is_train)
        elif self._has_dropout(before.end - self._block, stop) and self._samples[start:stop].any():
            yield Sign("lost_samples", "zeros", 0, in_step)
        elif (
            np.abs(np.append(level, earlier) - later).max() < 2
            and not in_step
            and min(before.snr_db, after.snr_db) > 5
        ):
            yield Sign("lost_samples", "slip", 0, is_train or before.outcome != "good")
        elif (fall_db := later - level.min()) > _FADED_DB and is_train:
            if not self._samples[start:stop].any():
                yield Sign("lost_samples", "zeros", 0, in_step)
            elif in_step:
                yield Sign("fading", "level", fall_db)
            else:
                yield Sign("pause", "", (stop - start) / self._hearing.rate, False)
