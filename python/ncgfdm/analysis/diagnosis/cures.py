# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings that are wrong, found by trying others on the samples."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median

import numpy as np

from ..._common.arrays import Samples
from ..._common.units import with_prefix
from ...link.notches import notches_that_empty
from ...link.observation import FrameRecord
from ...link.offsets import largest_cfo_hz, widest_span
from ...link.parts import layout_of, placement_of
from ...link.settings import PRESETS, Link
from .causes import Cause
from .evidence import loudest_window
from .hearing import Hearing
from .levels import loud_part, rows_of, scaled
from .spectra import Band, Density, repeats

Readings = Callable[[], Iterable[tuple[str, Iterable[Samples]]]]

_MOST_PIECES = 128  # of a recording that is read again in another format
_TRIAL_SAMPLES = 1 << 17  # of the link
# A receiver for another layout takes up to this long to design, and cannot be interrupted.
_DESIGN_SECONDS = 0.65
_NOTHING, _PREAMBLE, _HEADER, _PACKET = range(4)
_SAME_RATE = 1.5e-4


class Reading:
    """An excerpt in one sample format, which is None for the one in use. Trials listen to all its
    antennas, and the first one's spectrum suggests them."""

    def __init__(self, format_name: str | None, samples: Samples, hearing: Hearing) -> None:
        self.format_name, self._hearing = format_name, hearing
        self.antennas = np.atleast_2d(samples)
        self.samples: Samples = self.antennas[0]
        wanted = max(_TRIAL_SAMPLES, 3 * hearing.link.burst_length(1500)) * max(hearing.ratio, 1)
        #: Its loudest part, which is enough for a trial, at each antenna and at the first.
        self.parts = parts = np.array([scaled(row) for row in self.antennas])
        if (count := math.ceil(wanted / 1024)) < (rows := rows_of(parts[0], 1024)).shape[0]:
            # The taper puts a lone burst in the middle.
            energy = np.convolve(np.sum(np.abs(rows) ** 2, axis=1), np.hanning(count), "valid")
            self.parts = parts[:, 1024 * int(np.argmax(energy)) :][:, : 1024 * count]
        self.part: Samples = self.parts[0]

    @cached_property
    def bursts(self) -> Samples:
        return loud_part(self.part, max(self._hearing.block_length // 2, 1))

    @cached_property
    def density(self) -> Density:
        return Density(self.bursts, self._hearing)

    @cached_property
    def bands(self) -> list[Band]:
        return self.density.bands()


@dataclass(frozen=True)
class Trial:
    reading: Reading
    hearing: Hearing
    mirrored: bool = False
    frames: list[FrameRecord] = field(default_factory=list)

    @property
    def grade(self) -> int:
        if any(frame.outcome == "good" for frame in self.frames):
            return _PACKET
        return _HEADER if any(frame.header for frame in self.frames) else len(self.frames[:1])

    @property
    def centre(self) -> float:
        return self.hearing.centre(median([frame.cfo_hz for frame in self.frames] or [0]))

    def is_better_than(self, other: "Trial") -> bool:
        if self.grade != other.grade or not self.grade:
            return self.grade > other.grade
        ours, theirs = (median(frame.snr_db for frame in t.frames) for t in (self, other))
        return ours > theirs + 3


class CureSearch:
    """Changes the settings for as long as that brings frames nearer to decoding. So it finds two
    that are wrong together."""

    def __init__(
        self, hearing: Hearing, samples: Samples, others: Readings, deadline: float
    ) -> None:
        self._given, self._others, self._deadline = hearing, others, deadline
        self._readings = [Reading(None, samples, hearing)]
        self._unread: Iterator[tuple[str, Iterable[Samples]]] | None = None
        self._tried: set[object] = set()
        #: What the samples suggest, but there was no time to try.
        self.untried: Trial | None = None
        self.best = self._run(Trial(self._readings[0], hearing))

    def drift(self) -> list[Cause]:
        """For a stretch with no frame, of a stream that has some. What lies further off than half
        the band is more likely a neighbour's link."""
        given, best = self._given, self.best
        if best.reading.bands and not best.frames:
            for hearing in _tuned(given, given.link, given.ratio, given.centre()):
                trial = self._run(replace(best, hearing=hearing))
                if trial.frames and abs(trial.centre - given.centre()) < given.edge:
                    self.best = trial
                    return self.causes()
        return []

    def search(self) -> bool:
        """False if time ran out. There is one round even with packets, since a file's short name
        gets through where little else does."""
        while self.best.grade < _PACKET or not self._tried:
            start = self.best
            for trial in self._trials(start):
                if time.monotonic() > self._deadline:
                    return False
                key = trial.reading.format_name, trial.hearing, trial.mirrored
                if key in self._tried or not self._can_try(trial):
                    continue
                self._tried.add(key)
                if (result := self._run(trial)).is_better_than(self.best):
                    self.best, self.untried = result, None
                    # A wrong format can half pass for another rate, and the reverse. So those are
                    # all compared.
                    is_plain = result.reading is start.reading and math.isclose(
                        result.hearing.ratio, start.hearing.ratio
                    )
                    if is_plain or result.grade == _PACKET:
                        break
            if self.best is start:
                break
        return True

    def causes(self) -> list[Cause]:
        trial, given = self.untried or self.best, self._given
        found = []
        if name := trial.reading.format_name:
            found.append(Cause("format", f"the sample format is wrong: use --format {name}"))
        if self.best.mirrored:
            text = (
                "I and Q are swapped, which mirrors the spectrum: add --swap-iq, or leave it out "
                "if it was given"
            )
            found.append(Cause("mirror", text))
        link = trial.hearing.link
        seem = "seem to be" if self.untried else "are"
        if link.waveform != given.link.waveform:
            found.append(
                Cause("preset", f"the frames {seem} {_other_preset(given, trial.hearing)}")
            )
        elif not math.isclose(trial.hearing.ratio, given.ratio):
            found.append(Cause("rate", _other_rate(given, trial.hearing.ratio)))
        if link.notches != given.link.notches and link.waveform == given.link.waveform:
            found.append(Cause("notches", f"the frames {seem} {_other_notches(link)}"))
        if trial.frames and (offset := _other_offset(given, trial)):
            found.append(Cause("carrier_offset", offset))
        return found

    def _can_try(self, trial: Trial) -> bool:
        known = layout_of(self._given.link), layout_of(self.best.hearing.link)
        if layout_of(trial.hearing.link) in known:
            return True
        if time.monotonic() + _DESIGN_SECONDS < self._deadline:
            return True
        if self.best.grade < _HEADER:
            self.untried = self.untried or trial
        return False

    def _run(self, trial: Trial) -> Trial:
        samples = trial.reading.parts.conj() if trial.mirrored else trial.reading.parts
        return replace(trial, frames=trial.hearing.frames_in(samples, self._deadline))

    def _trials(self, best: Trial) -> Iterator[Trial]:
        """The likeliest and cheapest first. What has given a preamble stays as it is."""
        mirrors = (best.mirrored,) if best.grade else (False, True)
        if not best.grade:
            for mirrored in mirrors:
                yield from self._places(Trial(best.reading, best.hearing, mirrored))
        elif best.grade < _PACKET:
            yield from self._notches(best)
        for reading in self._other_readings():
            if reading is not best.reading:
                for mirrored in mirrors:
                    trial = Trial(reading, best.hearing, mirrored)
                    yield from [trial] if best.grade else self._places(trial)
        yield from self._shapes(best, best.reading, mirrors)
        clearest = max(self._readings, key=lambda reading: reading.density.contrast_db())
        if clearest is not best.reading:
            yield from self._shapes(best, clearest, mirrors)
        is_patient = self._deadline - time.monotonic() > 4 * _DESIGN_SECONDS
        if is_patient and best.reading.bands and not best.grade:
            for link in self._presets():  # one too weak, or too disturbed, to show its shape
                for hearing in _tuned(best.hearing, link, 1, best.hearing.centre()):
                    yield Trial(best.reading, hearing)

    def _other_readings(self) -> Iterator[Reading]:
        yield from list(self._readings)
        self._unread = self._unread or iter(self._others())
        for name, pieces in self._unread:
            timely = itertools.takewhile(lambda _: time.monotonic() < self._deadline, pieces)
            samples = loudest_window(itertools.islice(timely, _MOST_PIECES), self._given)
            if samples.size:
                self._readings.append(Reading(name, samples, self._given))
                yield self._readings[-1]

    def _places(self, trial: Trial) -> Iterator[Trial]:
        """A wide search where the link should be, and at each signal that lies beyond that."""
        hearing, sign = trial.hearing, -1 if trial.mirrored else 1
        reach = widest_span(hearing.placement) / hearing.ratio
        centres = [hearing.centre()]
        for band in trial.reading.bands:
            if abs(sign * band.centre - centres[0]) > 0.7 * reach:
                centres.append(sign * band.centre)
        for centre in centres:
            for tuned in _tuned(hearing, hearing.link, hearing.ratio, centre):
                yield replace(trial, hearing=tuned)

    def _presets(self) -> list[Link]:
        links = [Link.preset(name, smoothing=None) for name in PRESETS]
        return [link for link in links if link.waveform != self._given.link.waveform]

    def _shapes(self, best: Trial, reading: Reading, mirrors: Iterable[bool]) -> Iterator[Trial]:
        """Another rate or preset. A signal's block length gives the ratio of rates for each
        waveform, and its width tells which waveform that can be."""
        own, shapes = best.hearing.link, []
        bursts = loud_part(reading.part, max(self._given.block_length // 2, 1), with_edges=True)
        for band in reading.bands[:2]:
            for rank, lag in enumerate(repeats(bursts, band)):
                for link in [own] if best.grade else [own, *self._presets()]:
                    wf = link.waveform
                    for length in {wf.body_length, layout_of(link).preamble.period}:
                        misfit = abs(math.log(band.width * lag / length / (2 * wf.band_edge)))
                        ratio = self._round_ratio(link, lag / length)
                        if misfit < 0.15 and (link is not own or ratio != best.hearing.ratio):
                            shapes.append((misfit + 0.05 * rank, link, ratio, band.centre))
        for _, link, ratio, centre in sorted(shapes, key=lambda shape: shape[0])[:3]:
            for mirrored in mirrors:
                for hearing in _tuned(best.hearing, link, ratio, -centre if mirrored else centre):
                    yield Trial(reading, hearing, mirrored)

    def _round_ratio(self, link: Link, ratio: float) -> float:
        """The nearest for which one of the rates is a round number."""
        given = self._given
        if abs(ratio / given.ratio - 1) < (_SAME_RATE if link is given.link else 1e-3):
            return given.ratio
        for digits in (1, 2, 3, 4):
            for rounded in (
                float(f"{ratio * link.sample_rate:.{digits}g}") / link.sample_rate,
                given.rate / float(f"{given.rate / ratio:.{digits}g}"),
            ):
                if (
                    abs(rounded / ratio - 1) < (5e-4 if digits < 3 else _SAME_RATE)
                    and rounded != given.ratio
                ):
                    return rounded
        return ratio

    def _notches(self, best: Trial) -> Iterator[Trial]:
        link, bursts = best.hearing.link, best.reading.bursts
        density = Density(bursts.conj() if best.mirrored else bursts, best.hearing)
        seen = notches_that_empty(
            density.empty_subcarriers(best.centre), link.waveform, link.dc_subcarriers or 0
        )
        if median(frame.snr_db for frame in best.frames) < 2:
            return
        rate = link.sample_rate
        notches = [
            (_round_hz(low * rate, rate), _round_hz(high * rate, rate)) for low, high in seen
        ]
        try:
            other = link.replace(notches=notches, smoothing=None)
        except ValueError:
            return
        if not np.array_equal(layout_of(other).active, layout_of(link).active):
            yield replace(best, hearing=best.hearing._replace(link=other))


def _round_hz(frequency_hz: float, rate: float) -> float:
    return round(frequency_hz, 4 - math.ceil(math.log10(rate)))


def _tuned(hearing: Hearing, link: Link, ratio: float, centre: float) -> list[Hearing]:
    """With the widest search that one tuner gives, or none if the link does not fit."""
    rate = (
        hearing.rate
        if link is hearing.link and ratio == hearing.ratio
        else ratio * link.sample_rate
    )
    room_hz = 0.999 * max(rate - link.bandwidth_hz, 0) / 2
    lo_offset_hz = min(max(-centre * rate, -room_hz), room_hz)
    try:
        max_cfo_hz = widest_span(placement_of(link, rate, lo_offset_hz)) * link.sample_rate
    except ValueError:
        return []
    return [Hearing(link, max_cfo_hz, rate, lo_offset_hz, True)]


def _option(hertz: float, digits: int = 6) -> str:
    return with_prefix(hertz, "", digits).replace(" ", "")


def _other_preset(given: Hearing, found: Hearing) -> str:
    name = next(
        name for name, preset in PRESETS.items() if preset["waveform"] == found.link.waveform
    )
    text, rate = f"of another preset: use --preset {name}", given.rate / found.ratio
    if math.isclose(found.ratio, 1) and given.ratio == 1:
        return text
    if not math.isclose(rate, found.link.sample_rate):
        text += f" --rate {_option(rate)}"
    return f"{text} --device-rate {_option(given.rate)}"


def _other_rate(given: Hearing, ratio: float) -> str:
    """Samples show only the ratio of the two rates."""
    link_rate = given.link.sample_rate
    return (
        f"the sample rate is wrong: if the sender runs at {with_prefix(link_rate, 'S/s', 6)}, "
        f"these samples have {with_prefix(ratio * link_rate, 'S/s', 6)} (--device-rate "
        f"{_option(ratio * link_rate)}); if they have {with_prefix(given.rate, 'S/s', 6)}, "
        f"the sender runs at {with_prefix(given.rate / ratio, 'S/s', 6)} (--rate "
        f"{_option(given.rate / ratio)} --device-rate {_option(given.rate)})"
    )


def _other_notches(link: Link) -> str:
    if not link.notches:
        return "sent without a notch: leave out --notch"
    options = " ".join(f"--notch={_option(low)}:{_option(high)}" for low, high in link.notches)
    return f"sent with other notches: use the sender's, which come to {options}"


def _other_offset(given: Hearing, trial: Trial) -> str | None:
    """None if the search covers it, whichever of two rates is the wrong one."""
    found = trial.hearing
    offsets_hz = [trial.centre * rate + given.lo_offset_hz for rate in (found.rate, given.rate)]
    if min(map(abs, offsets_hz)) <= given.searched_hz:
        return None
    # The figures go with the rate that the advice before them names first.
    is_preset = found.link.waveform != given.link.waveform
    keeps_rate = is_preset and not (given.ratio == 1 and math.isclose(found.ratio, 1))
    offset_hz = offsets_hz[keeps_rate]
    largest_hz = largest_cfo_hz(found._replace(lo_offset_hz=0).placement)
    if keeps_rate:
        largest_hz *= given.rate / found.rate
    wanted_hz = min(float(f"{1.15 * abs(offset_hz):.2g}"), largest_hz)
    text = (
        f"the carrier offset is {with_prefix(offset_hz, 'Hz', 3)}, and the search reaches "
        f"{with_prefix(given.searched_hz, 'Hz', 3)}: correct --freq"
    )
    if not is_preset and not math.isclose(found.ratio, given.ratio):
        text = f"in the first case {text}"
    if abs(offset_hz) < largest_hz:
        text += f", or use --max-cfo {_option(wanted_hz, 9)}"
    return f"{text}, or for a recording --lo-offset={_option(given.lo_offset_hz - offset_hz, 3)}"
