# SPDX-License-Identifier: GPL-3.0-or-later
"""Where in a recording the link lies, when the options leave that open."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from .._common.units import with_prefix
from ..io.recording import Recording
from ..link.receiver import BurstReceiver
from ..link.settings import PRESETS, Link
from . import options


class Place(NamedTuple):
    link: Link
    device_rate: float | None
    lo_offset_hz: float

    def describe(self) -> str:
        rate = self.device_rate or self.link.sample_rate
        offset = f", {with_prefix(-self.lo_offset_hz, 'Hz')} from its centre"
        return (
            f"a link of {with_prefix(self.link.sample_rate, 'S/s', 7)} in a capture of "
            f"{with_prefix(rate, 'S/s', 7)}{offset if self.lo_offset_hz else ''}"
        )


def places(arguments: argparse.Namespace, recording: Recording | None) -> Iterator[Place]:
    """The likeliest first. There is always one, though it may be impossible."""
    offset_hz = arguments.lo_offset or (recording.lo_offset_hz if recording else 0)
    usual = options.link_from(arguments, recording)
    if arguments.device_rate or not recording:
        yield Place(usual, arguments.device_rate, offset_hz)
        return
    rate = recording.sample_rate
    # A recording's rate may also be that of a preset that was scaled to it.
    scaled = usual
    with contextlib.suppress(ValueError):  # its notches may not fit
        scaled = usual.replace(sample_rate=arguments.rate or rate or usual.sample_rate)
    links = [usual]
    if rate and not (arguments.preset or recording.link):
        links += [options.link_from(arguments, preset=name) for name in PRESETS]
    resampled = [Place(link, rate, offset_hz) for link in links]
    yield from resampled[:1] if recording.link and not arguments.preset else ()
    yield Place(scaled, None, offset_hz)
    yield Place(scaled, None, 0)  # the offset may be that of the radio that made it
    yield from resampled


def locate(arguments: argparse.Namespace, recording: Recording | None) -> Place:
    """Tries each place on the recording, until one gives a packet."""
    candidates = list(
        dict.fromkeys(
            place._replace(device_rate=None)
            if place.device_rate == place.link.sample_rate
            else place
            for place in places(arguments, recording)
        )
    )
    best, most_headers = candidates[0], 0
    if len(candidates) == 1 or not recording or recording.samples is None:
        return best
    for place in candidates:
        try:
            receiver = BurstReceiver(place.link, arguments.max_cfo, *place[1:])
        except ValueError:  # it does not fit in this capture
            continue
        for piece in recording.read():
            if receiver.process(piece.conj() if arguments.swap_iq else piece):
                return place
        if receiver.counters.bad_crc > most_headers:
            best, most_headers = place, receiver.counters.bad_crc
    return best
