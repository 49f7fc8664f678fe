# SPDX-License-Identifier: GPL-3.0-or-later
"""Where in a recording the link lies, when the options leave that open."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._common.arrays import Samples
from .._common.units import with_prefix
from ..link.receiver import BurstReceiver
from ..link.settings import Link
from .recording import Recording


class Place(NamedTuple):
    link: Link
    device_rate: float | None
    lo_offset_hz: float

    @property
    def rate(self) -> float:
        return self.device_rate or self.link.sample_rate

    def describe(self) -> str:
        offset = f", {with_prefix(-self.lo_offset_hz, 'Hz')} from its centre"
        return (
            f"a link of {with_prefix(self.link.sample_rate, 'S/s', 7)} in a capture of "
            f"{with_prefix(self.rate, 'S/s', 7)}{offset if self.lo_offset_hz else ''}"
        )


def places(
    recording: Recording,
    links: Sequence[Link],
    rate_is_named: bool = False,
    lo_offset_hz: float = 0,
) -> Iterator[Place]:
    """Where any of these links may lie, the likeliest first. The first is the one to expect."""
    usual, rate = links[0], recording.sample_rate
    offset_hz = lo_offset_hz or recording.lo_offset_hz
    # A recording's rate may also be that of a preset that was scaled to it.
    scaled = usual
    if rate and not rate_is_named:
        with contextlib.suppress(ValueError):  # its notches may not fit
            scaled = usual.replace(sample_rate=rate)
    resampled = [Place(link, rate, offset_hz) for link in (links if rate else links[:1])]
    yield from resampled[:1] if recording.link else ()
    yield Place(scaled, None, offset_hz)
    yield Place(scaled, None, 0)  # the offset may be that of the radio that made it
    yield from resampled


def locate(
    recording: Recording,
    tried: Iterable[Place],
    max_cfo_hz: float | None,
    swap_iq: bool,
    timeout: float | None = None,
) -> Place:
    """Tries each place on the recording, until one gives a packet. They share the `timeout`
    equally. There is always a result, though it may be impossible."""
    candidates = list(
        dict.fromkeys(
            place._replace(device_rate=None)
            if place.device_rate == place.link.sample_rate
            else place
            for place in tried
        )
    )
    best, most_headers = candidates[0], 0
    if len(candidates) == 1 or recording.samples is None:
        return best
    seconds = math.inf if timeout is None else timeout / len(candidates)
    for place in candidates:
        try:
            receiver = _receiver(recording, place, max_cfo_hz)
        except ValueError:  # it does not fit in this capture
            continue
        if not most_headers and best.rate != place.rate == recording.sample_rate:
            best = place  # if nothing decodes, the recording's own rate is the one to believe
        if _decodes(receiver, recording.read(), swap_iq, seconds):
            return place
        if receiver.counters.bad_crc > most_headers:
            best, most_headers = place, receiver.counters.bad_crc
    return best


def antennas_that_decode(
    recording: Recording, place: Place, max_cfo_hz: float | None, swap_iq: bool, seconds: float
) -> int | None:
    """The other number of antennas, if a file of raw samples gives a packet with that."""
    if not (recording.is_raw and recording.samples):
        return None
    other = recording.with_antennas(1 if recording.antennas > 1 else 2)
    first = dataclasses.replace(other, antennas=1, faults=["any have been told"])
    found = _decodes(_receiver(first, place, max_cfo_hz), first.read(), swap_iq, seconds)
    return other.antennas if found else None


def _receiver(recording: Recording, place: Place, max_cfo_hz: float | None) -> BurstReceiver:
    return BurstReceiver(place.link, max_cfo_hz, *place[1:], antennas=recording.antennas)


def _decodes(
    receiver: BurstReceiver, pieces: Iterator[Samples], swap_iq: bool, seconds: float
) -> bool:
    until = time.monotonic() + seconds
    for piece in pieces:
        samples = np.ascontiguousarray(piece.T)
        if samples.size and receiver.process(samples.conj() if swap_iq else samples):
            return True
        if time.monotonic() > until:
            break
    return False
