# SPDX-License-Identifier: GPL-3.0-or-later
"""Who is heard beside a tunnel's peer, and what keeps each from being its peer."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

#: What a frame can show to be wrong. Of several senders, the likeliest far end is the one whose
#: fault comes first.
FAULTS = {
    "unheard": "the far end is heard, but does not hear us: check this end's transmit gain, "
    "frequency and antenna, and what the far end says of its receiver",
    "paired_elsewhere": "the far end is paired with another station: stop that one, or give each "
    "tunnel its own network name",
    "wrong_key": "the far end has another key: give both ends the same key file",
    "no_key_there": "the far end has no key, and this end has one: give both the same key file",
    "no_key_here": "the far end has a key, and this end has none: give both the same key file",
    "other_network": "the tunnel that is heard is of another network: give both ends the same "
    "network name",
    "other_format": "the tunnel that is heard has a format that this release does not know: run "
    "the same release at both ends",
    "no_tunnel": "packets are heard that are not a tunnel's, such as a file's or a stream's: check "
    "the frequency, and that the far end runs a tunnel",
    "own_frames": "this end hears only itself: check that it receives where the far end sends, and "
    "not where it sends itself, and that the far end runs with the same preset and rate",
}
#: A station that has not been heard for so long has gone.
GONE_SECONDS = 3.0
_ORDER = list(FAULTS)
# A sound pairing shows these two too, for a few round trips through the radios' queues.
_PATIENCE_SECONDS, _USUAL_PATIENCE_SECONDS = {"unheard": 3.0, "paired_elsewhere": 3.0}, 0.5
_MOST_STATIONS = 64


class Finding(NamedTuple):
    faults: tuple[str, ...]
    #: It has lasted long enough to be told.
    is_settled: bool

    @property
    def text(self) -> str:
        return ". Also, ".join(FAULTS[fault] for fault in self.faults)


@dataclass
class _Station:
    first_at: float
    last_at: float
    #: When each kind of its frames last came.
    faults: dict[tuple[str, ...], float] = field(default_factory=dict)


class Stations:
    """Anyone can send such frames, so they fill only a bounded table, and decide nothing."""

    def __init__(self) -> None:
        self._stations: OrderedDict[bytes, _Station] = OrderedDict()

    def note(self, sender: bytes, faults: tuple[str, ...], now: float) -> None:
        station = self._stations.pop(sender, None)
        if station is None or now - station.last_at > GONE_SECONDS:
            station = _Station(now, now)
        station.last_at = station.faults[faults] = now
        self._stations[sender] = station
        if len(self._stations) > _MOST_STATIONS:
            self._stations.popitem(last=False)

    def forget(self, sender: bytes) -> None:
        self._stations.pop(sender, None)

    def was_heard_before(self, sender: bytes, time: float) -> bool:
        return sender in self._stations and self._stations[sender].first_at < time

    def likeliest(self, peer_heard_at: float, since: float) -> Finding | None:
        """A station that was on the air beside the peer is a neighbour, and explains nothing."""
        found = [
            (_ORDER.index(faults[0]), len(faults), station.first_at - station.last_at, faults)
            for station in self._stations.values()
            if station.first_at > peer_heard_at
            for faults, last_at in station.faults.items()
            if last_at >= since
        ]
        if not found:
            return None
        *_, lead, faults = min(found)
        return Finding(faults, -lead >= _PATIENCE_SECONDS.get(faults[0], _USUAL_PATIENCE_SECONDS))
