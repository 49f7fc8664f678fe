# SPDX-License-Identifier: GPL-3.0-or-later
"""From what was kept of a stream to the causes of its losses."""

import math
import shlex
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from ..._common.arrays import Samples, decibels
from ..._common.units import with_prefix
from ...link.observation import FrameRecord
from ..antennas import AntennaFault
from . import branches, levels, wording
from .causes import Cause, Diagnosis
from .cures import CureSearch, Reading
from .damage import MARGIN_DB, Scene, Sign, Usual, mode_of, overload_signs
from .evidence import Evidence, Excerpt
from .hearing import Hearing
from .spectra import Envelope

#: Takes a stretch of the input, and gives each other format that it might have had, with the
#: samples in that format.
OtherFormats = Callable[[Samples], Iterable[tuple[str, Iterable[Samples]]]]

_STALLED_SECONDS = 0.5
_ENOUGH_LOSSES = 48
_WORTH_A_WARNING = 0.005  # of the values, clipped
_CHECK_THE_SENDER = "check the sender, the frequency and the gain"
_CLEAR_SNR_DB = 10
_LOUD_DBFS = -20  # a few decibels more, and the peaks clip
_SLIPPED = Cause(
    "lost_samples",
    "a single value is missing from the samples, so that I and Q are out of step from there on: "
    "check the program or the pipe that wrote them",
)


@dataclass
class Circumstances:
    """What the samples cannot tell."""

    #: A receiver's `stats()`.
    stats: Mapping[str, Any]
    #: The names that it has heard beside its own.
    other_networks: Sequence[str] = ()
    #: "file" or "stream", if it takes only one of them, and those that it has heard.
    wanted: str | None = None
    heard: frozenset[str] = frozenset()
    has_useful_packet: bool = False
    #: How many packets were of another file or stream.
    foreign: int = 0
    #: Whether packets are missing at the start, further on, and at the end. None if not known.
    lacks_start: bool | None = None
    lacks_middle: bool | None = None
    lacks_end: bool | None = None
    #: For how long the source has given nothing.
    quiet_seconds: float = 0
    #: Whether the stream has run out, as a recording does.
    has_ended: bool = False
    #: Whether the last sample lies within a frame.
    is_within_a_frame: bool = False
    error: str | None = None
    antenna_fault: AntennaFault | None = None


def diagnose(
    evidence: Evidence,
    known: Circumstances,
    other_formats: OtherFormats | None = None,
    seconds: float | None = None,
) -> Diagnosis:
    """Where it can, it tries a cure before naming it. It starts no more work after `seconds`."""
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    excerpts, stats = evidence.excerpts(), known.stats
    causes = [Cause("error", f"the receiver failed with {known.error}")] if known.error else []
    if not excerpts:
        text = "no samples arrived: check the recording, or that the sender or the radio is running"
        return Diagnosis([*causes, Cause("no_samples", text)])
    causes += [] if known.has_useful_packet else _strangers(known)
    if causes and (known.error or not stats["bad_crc"]):
        return Diagnosis(causes)
    with np.errstate(all="ignore"):  # samples in the wrong format hold any number
        lead = branches.leading_antenna(evidence, excerpts[0], known.antenna_fault)
        inquiry = _Inquiry(evidence, excerpts, lead, other_formats, deadline)
        proven, suggested = inquiry.run()
        if stats["overflows"] and stats["detected"]:
            proven = [cause for cause in proven if cause.name != "lost_samples"]
            proven.append(wording.lost_by_source(stats["overflows"]))
        if not proven and (stats["bad_crc"] or stats["bad_header"]):
            proven += filter(None, [_counted_clipping(evidence, stats, lead)])
        are_alike, edges = branches.hear_alike(evidence, excerpts[0]), []
        if not causes:  # or no packet was for us, however much of the sending was heard
            edges = [*inquiry.late_start(known, not proven), *inquiry.early_end(known, not proven)]
    if known.foreign and known.has_useful_packet:
        text = f"another sender shares the channel, with {known.foreign} packets: let one wait"
        suggested.append(Cause("interference", text))
    if inquiry.was_hurried and all(cause.name == "other_signal" for cause in proven):
        text = "there was no time to look further: record the input, and receive from that"
        proven, suggested = [], [Cause("no_time", text)]
    causes += proven
    is_open = known.lacks_middle or not (stats["good"] or known.is_within_a_frame)
    if not causes and (is_open or not edges or (stats["bad_crc"] > 1 and suggested)):
        causes = suggested[:1] or _no_trace(known)
    causes = branches.with_antennas(causes, evidence.antennas, known.antenna_fault, are_alike)
    seen = (
        "" if stats["good"] else _seen(excerpts[0].rows[lead], evidence.hearing, stats["detected"])
    )
    return Diagnosis(causes + edges, seen)


def clipping_of(evidence: Evidence, stats: Mapping[str, Any]) -> Cause | None:
    """Even of a reception that lost nothing. A receiver counts what reaches full scale, and the
    samples that are kept show a limit at any scale."""
    excerpts, found = (evidence.sample or evidence.opening(), evidence.latest()), {}
    for antenna in range(evidence.antennas):
        share = max(branches.clipped_share(e.rows[antenna], evidence.hearing) for e in excerpts)
        if share >= _WORTH_A_WARNING:
            found[antenna] = wording.cause_of(Sign("clipping", "limit", share))
        elif counted := _counted_clipping(evidence, stats, antenna):
            found[antenna] = counted
    if 0 < len(found) < evidence.antennas:
        return branches.at_antenna(*found.popitem())
    return found.get(0)


def _counted_clipping(evidence: Evidence, stats: Mapping[str, Any], antenna: int) -> Cause | None:
    """If there is as much as would matter in a few frames."""
    count = stats.get("antenna_clipped", [stats["clipped"]])[antenna]
    least = _WORTH_A_WARNING * 2 * min(evidence.end, 50 * evidence.hearing.block_length)
    return wording.cause_of(Sign("clipping", "counted", count)) if count >= max(least, 1) else None


class _Inquiry:
    """It listens with every antenna, as the receiver did, and looks at the `lead`'s samples."""

    def __init__(
        self,
        evidence: Evidence,
        excerpts: list[Excerpt],
        lead: int,
        other_formats: OtherFormats | None,
        deadline: float,
    ) -> None:
        self._evidence, self._lead, self._deadline = evidence, lead, deadline
        self._excerpts = list(map(self._rows_of, excerpts))
        self._other_formats, self._hearing = other_formats, evidence.hearing
        self._good, self._failed = list(evidence.good.copy()), list(evidence.failed.copy())
        # What turns an excerpt into the samples that a cure would give. None if nothing can.
        self._cured: Callable[[Samples], Samples] | None = np.asarray
        # The stretches of the excerpts that hold no frame.
        self._blank: list[Samples] = []
        self._is_cut_short = False

    def _rows_of(self, excerpt: Excerpt) -> Samples:
        """With the leading antenna's first."""
        return np.asarray(excerpt.rows)[:: -1 if self._lead else 1]

    @property
    def was_hurried(self) -> bool:
        return self._is_cut_short or time.monotonic() > self._deadline

    def run(self) -> tuple[list[Cause], list[Cause]]:
        """(the causes that are proven, those that are only suggested)."""
        first = self._excerpts[0]
        if not (self._good or self._failed) and (silence := _silence(first[0])):
            return [silence], []
        wrong: list[Cause] = []
        if len(self._good) <= len(self._failed):
            search = self._seek_cures(first)
            wrong, best = search.causes(), search.best
            if not self._good and self._has_slipped(best.reading.parts, best.frames):
                return [_SLIPPED], []
            if search.untried or not (best.frames or self._failed):
                overload, rest = _without_frames(best.reading, self._hearing)
                return wrong + overload + ([] if wrong else rest), []
        proven, suggested = self._damage()
        if not (self._good and self._blank):
            return wrong + proven, suggested
        blank = max(self._blank, key=lambda rows: _power_db(rows[0]) + decibels(rows.size))
        if self._has_slipped(blank, []):
            proven = [_SLIPPED, *(cause for cause in proven if cause.name != _SLIPPED.name)]
        if not proven and time.monotonic() < self._deadline:
            search = CureSearch(self._hearing, blank, tuple, self._deadline)
            proven = search.drift()
            overload, rest = _without_frames(search.best.reading, self._hearing)
            suggested += overload + [cause for cause in rest if cause.name == "interference"]
        return wrong + proven, suggested

    def _has_slipped(self, rows: Samples, found: list[FrameRecord]) -> bool:
        """Whether more frames decode than were `found`, once each Q is paired with the next I."""
        if time.monotonic() > self._deadline:
            return False
        values = [levels.scaled(row).view(np.float32)[1:-1] for row in rows]
        paired = np.array(values).view(np.complex64)
        ours, theirs = (
            sum(frame.outcome == "good" for frame in frames)
            for frames in (self._evidence.hearing.frames_in(paired, self._deadline), found)
        )
        return ours > theirs

    def _goes_on_after(self, last: FrameRecord) -> bool:
        """Whether the input stays as loud as a frame that stood well over the noise."""
        length = 4 * self._hearing.block_length
        for start, antennas in self._evidence.excerpts() if last.snr_db > _CLEAR_SNR_DB else ():
            rows = levels.rows_of(antennas[last.antenna][max(last.end - start, 0) :], length)
            quiet = np.mean(np.abs(rows).astype(float) ** 2, axis=1) < 10 ** (last.rssi_db / 10) / 2
            if np.count_nonzero(~quiet) * length > max(last.end - last.start, 2 * length):
                return True
        return False

    def _seek_cures(self, rows: Samples) -> CureSearch:
        """Goes on with the settings that it finds."""
        now, other_formats = time.monotonic(), self._other_formats
        # Where headers are read, the settings are seldom at fault.
        share = 0.4 if any(frame.header for frame in self._failed) else 0.85
        search = CureSearch(
            self._hearing,
            rows,
            lambda: other_formats(rows[self._lead]) if other_formats else (),
            now + share * (self._deadline - now),
        )
        first = search.best
        self._is_cut_short = not search.search()
        if (best := search.best) is not first:
            if best.reading.format_name:
                self._excerpts = [best.reading.antennas]
            if best.mirrored:
                self._excerpts = [excerpt.conj() for excerpt in self._excerpts]
            self._cured = (
                None if best.reading.format_name else np.conj if best.mirrored else np.asarray
            )
            self._hearing, self._good, self._failed = best.hearing, [], []
        return search

    def _damage(self) -> tuple[list[Cause], list[Cause]]:
        evidence, hearing = self._evidence, self._hearing
        known, losses = [*self._good, *self._failed], list[list[Sign]]()
        failed, interferer = list[FrameRecord](), None
        is_train = evidence.is_train and hearing is evidence.hearing
        good, is_uneven = self._good, False
        if evidence.antennas > 1:  # the receiver's own records have one antenna's SNR
            first = evidence.sample if good else None
            known = hearing.frames_in(self._rows_of(first), self._deadline) if first else []
            good = [frame for frame in known if frame.outcome == "good"]
        for rows in self._excerpts:
            frames = hearing.frames_in(rows, self._deadline, examine=True)
            known += frames if evidence.antennas > 1 else []
            if frames:
                usual = Usual.of(known if len(known) >= len(frames) else frames, hearing)
                scene = Scene(
                    rows, hearing, frames, usual, evidence.usual_gap if is_train else None
                )
                losses += scene.signs()
                failed += scene.failed
                interferer = interferer or scene.interferer
                is_uneven |= scene.has_uneven_noise()
            edges = [
                0,
                *(max(place, 0) for f in frames for place in (f.start, f.end)),
                rows.shape[1],
            ]
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                self._blank += [rows[:, start:stop]] * (stop - start > 4 * hearing.block_length)
            if len(losses) >= _ENOUGH_LOSSES or time.monotonic() > self._deadline:
                break
        modes = Counter(filter(None, map(mode_of, failed or known)))
        mode = modes.most_common(1)[0][0] if modes else None
        if good and mode and not losses:  # frames too weak to be found leave no sign
            snr_db = median(frame.snr_db for frame in good)
            if snr_db < max(mode.needed_snr_db, 0) + MARGIN_DB:
                losses.append([Sign("weak", "", snr_db, False)])
        described = interferer and wording.describe_interferer(interferer, hearing.rate)
        is_loud = bool(known) and median(f.rssi_db for f in failed or known) > _LOUD_DBFS
        noise = "uneven" if is_uneven else "loud" if is_loud else None
        proven, suggested = wording.causes_of(losses, mode, described, noise)
        if failed and not mode and not proven:
            text = (
                "the preambles are clear, but no header can be read: check that both ends have "
                "the same --notch, --rate and --preset"
            )
            suggested.insert(0, Cause("no_header", text))
        return proven, suggested

    def late_start(self, known: Circumstances, is_unexplained: bool) -> list[Cause]:
        """A live source with nothing decoded has worse faults than that."""
        if known.lacks_start is False or not (known.has_useful_packet or known.has_ended):
            return []
        first = min([*self._good, *self._failed], key=lambda frame: frame.start, default=None)
        is_clean = is_unexplained and first and (first.outcome == "good" or first.start < 0)
        if not ((known.lacks_start and is_clean) or self._begins_within_a_burst()):
            return []
        text = "the reception began after the sender did: start it first, or send with --repeat"
        return [Cause("began_late", text)]

    def _begins_within_a_burst(self) -> bool:
        opening, hearing = self._evidence.opening(), self._hearing
        if not self._cured or opening.start:
            return False
        rows, block = self._cured(self._rows_of(opening)), hearing.block_length
        frames = hearing.frames_in(rows, self._deadline)
        longest = max((f.end - f.start for f in [*frames, *self._good]), default=0)
        if frames and frames[0].start < -block // 16:
            return True
        if not frames or frames[0].snr_db < 3 or not block // 4 <= frames[0].start < 1.2 * longest:
            return False
        envelope = Envelope(levels.scaled(rows[0]), hearing, hearing.centre(frames[0].cfo_hz))
        length = min(block, frames[0].start)
        at_start, own = (
            envelope.levels_db(place, place + length, length)[0] for place in (0, frames[0].start)
        )
        return bool(abs(at_start - own) < 1.5)

    def early_end(self, known: Circumstances, is_unexplained: bool) -> list[Cause]:
        if known.lacks_end is False:
            return []
        evidence, is_cut = self._evidence, known.is_within_a_frame
        if self._hearing is not evidence.hearing and self._cured and known.has_ended:
            rows = self._cured(self._rows_of(evidence.latest()))
            frames = self._hearing.frames_in(rows, self._deadline)
            is_cut = time.monotonic() < self._deadline and any(f.outcome == "cut" for f in frames)
        last = evidence.last_good
        stops_short = known.lacks_end and is_unexplained and last is not None
        if known.quiet_seconds > _STALLED_SECONDS and (
            is_cut or known.lacks_end or (is_unexplained and not known.stats["detected"])
        ):
            text = (
                f"the source stalled: it has given no samples for {known.quiet_seconds:.1f} s. "
                "Check the radio and its cable, or the program that feeds it"
            )
            return [Cause("stalled", text)]
        after = evidence.end - last.end if last else 0
        is_cut &= known.has_useful_packet or known.has_ended or is_unexplained
        if is_cut or (stops_short and after < 3 * evidence.hearing.block_length):
            what = "the input ended" if known.has_ended else "the reception was stopped"
            return [Cause("ended_early", f"{what} before the sender had finished")]
        if not (stops_short and last) or any(f.start > last.start for f in self._failed):
            return []
        lack = f"no frame was found in the last {after / evidence.hearing.rate:.2g} s"
        if self._goes_on_after(last):
            text = (
                f"{lack}, though the level did not fall: a byte may be missing from the samples, "
                "or the sender's settings changed, or another signal covers it"
            )
            return [Cause("garbled", text)]
        text = f"{lack}: the sender stopped or is no longer heard, or the input ends in a pause"
        return [Cause("signal_gone", text)]


def _silence(samples: Samples) -> Cause | None:
    if not samples.any():
        return Cause("silence", f"the input is silence, every sample zero: {_CHECK_THE_SENDER}")
    if np.std(samples) < 0.02 * np.abs(np.mean(samples)) and np.unique(samples[:4096]).size < 4:
        return Cause("silence", f"the input is silence on a constant offset: {_CHECK_THE_SENDER}")
    return None


def _power_db(samples: Samples) -> float:
    return float(decibels(np.nanmean(np.abs(samples).astype(float) ** 2)))


def _seen(samples: Samples, hearing: Hearing, detected: int) -> str:
    found = {0: "no preamble was", 1: "1 preamble was"}.get(detected, f"{detected} preambles were")
    with np.errstate(all="ignore"):
        finite = levels.finite(samples).astype(complex)
        level_db = _power_db(levels.loud_part(finite, hearing.block_length))
    return (
        f"the level is {level_db:.0f} dBFS, and " if abs(level_db) < 200 else ""
    ) + f"{found} found"


def _without_frames(reading: Reading, hearing: Hearing) -> tuple[list[Cause], list[Cause]]:
    """(any overload, what the samples hold in place of frames)."""
    samples = reading.samples
    finite = np.isfinite(samples)
    if finite.mean() < 0.999 or not -200 < _power_db(samples[finite]) < 200:
        text = (
            "the values are absurd or not numbers, so the sample format is likely wrong (--format)"
        )
        return [], [Cause("format", text)]
    if samples.size < hearing.link.burst_length(1) * hearing.ratio:
        return [], [Cause("ended_early", f"{samples.size} samples are too few for a burst")]
    other, bands = reading.density.interferer(hearing.centre()), reading.bands
    if other and other.width and abs(other.centre - hearing.centre()) < other.width / 4:
        other = None  # centred and wide, like a link at another rate
    limited = levels.at_limit(levels.finite(samples))
    signs = overload_signs(limited, reading.bursts, hearing, -math.inf, other is not None)
    # The other signs hold only for a multicarrier signal, and no frame says that this is one.
    overload = [wording.cause_of(sign) for sign in signs if sign.kind in ("limit", "real")]
    if other:
        text = wording.describe_interferer(other, hearing.rate)
        return overload, [
            Cause("interference", f"{text}, and no frame is heard beside it: move away from it")
        ]
    if not bands:
        is_loud = _power_db(samples[finite]) > _LOUD_DBFS
        gain = "" if overload or is_loud else " and the gain"
        text = (
            f"check the sender, the frequency, the antenna{gain}, and that the rate is not too low"
        )
        text += f". It is loud, so it may be {wording.WIDEBAND}" * (is_loud and not overload)
        return overload, [Cause("noise", f"there is only noise: {text}")]
    text = (
        f"a signal {with_prefix(bands[0].width * hearing.rate, 'Hz', 3)} wide lies at "
        f"{with_prefix(round(bands[0].centre, 2) * hearing.rate + 0.0, 'Hz', 3)}, where this link "
        f"is {with_prefix(hearing.link.bandwidth_hz, 'Hz', 3)} wide, but it holds no frame: it may "
        "be another system's. Check the frequency, and that both ends have the same --rate and "
        "--preset"
    )
    is_spoiled = any(cause.name != "clipping" for cause in overload)
    return overload, [] if is_spoiled else [Cause("other_signal", text)]


def _strangers(known: Circumstances) -> list[Cause]:
    """Packets that came whole, and were not for this receiver."""
    causes = []
    if known.other_networks and known.stats["other_network"] == known.stats["good"]:
        names = [name for name in known.other_networks if name not in ("", "…")]
        options = [f"use --network {shlex.quote(name)}" for name in names]
        options += ["leave out --network"] * ("" in known.other_networks)
        if names:
            whose = f"are of the network {' or '.join(map(repr, names))}"
        else:
            whose = "have no network's name"
        causes.append(Cause("network", f"the packets {whose}: {', or '.join(options)}"))
    heard = known.heard
    if known.wanted and heard and known.wanted not in heard:
        if "stream" in heard:
            causes.append(Cause("stream", "the sender sends a stream: receive with --stream"))
        elif "file" in heard:
            causes.append(Cause("file", "the sender sends a file: receive without --stream"))
        else:
            text = "the packets are another program's, such as a tunnel's: check the frequency"
            causes.append(Cause("other_packets", text))
    return causes


def _no_trace(known: Circumstances) -> list[Cause]:
    if known.stats["bad_crc"] or known.stats["bad_header"] or known.lacks_middle is False:
        return []
    if not known.has_useful_packet:
        return []
    text = (
        "no frame arrived damaged, so the missing ones were lost whole: see whether the sender "
        "reports dropped packets, or the source lost samples"
    )
    if known.lacks_middle is None:
        text += ", and whether this listened from the first packet to the last"
    return [Cause("lost_whole", text)]
