# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a tunnel works, why it does not, and what of that its user has yet to be told."""

import math
import re
from collections import deque
from typing import Any, NamedTuple

from .frames import MAX_IP_BYTES
from .stations import FAULTS, GONE_SECONDS, Stations

SILENCE_SECONDS = 0.7
ANSWERS = "the far end answers"
_ONE_WAY_SECONDS = 1.5  # a shorter loss of one direction is a fade
_FIRST_WAIT_SECONDS = 3.0
_CHECKLIST = (
    "check that it runs, that it sends on the frequency where this end receives, and that both "
    "have the same preset and rate"
)
_INTERFACE_DOWN = "the interface is down, so no packet passes: bring it up with `ip link set`"
_MTU_ADVICE = (
    f"a frame carries at most {MAX_IP_BYTES} bytes, and larger packets are dropped: set the MTU "
    f"to {MAX_IP_BYTES} or less"
)


class Trouble(NamedTuple):
    #: A word for programs, and a sentence for people.
    state: str
    text: str
    #: It has lasted long enough to be told.
    is_settled: bool = True


class Explanation(NamedTuple):
    """Of why the receiver decodes nothing."""

    text: str
    #: A link is there, with another preset, rate or the like.
    is_mismatch: bool = False


class Health:
    """The session tells it what is heard, and the block what becomes of the interface.

    While the tunnel works, the frames of others cause one line at the most for each peer. While it
    does not, each cause is told once.
    """

    def __init__(self) -> None:
        self.stations = Stations()
        #: Why it can never work again.
        self.failure: str | None = None
        self._explanation: Explanation | None = None
        self._last_mismatch: str | None = None
        self.was_up, self.peer_changes = False, 0
        self._interface_is_down, self._mtu = False, 0
        # When the peer last spoke to us, and how long it had then been since it had heard us.
        self._addressed_at, self._unheard_seconds = -math.inf, math.inf
        self._started_at: float | None = None
        self._has_rival = False
        self._warnings: dict[str, str] = {}
        self._news: deque[str] = deque(maxlen=16)
        self._told: set[str] = set()
        self._told_up = False

    def is_addressed(self, now: float) -> bool:
        return now - self._addressed_at < SILENCE_SECONDS

    def is_up(self, now: float) -> bool:
        """Whether each end hears the other."""
        both_ways = self.is_addressed(now) and self._unheard_seconds < SILENCE_SECONDS
        return both_ways and not self.failure

    def note_report(self, peer: bytes, unheard_seconds: float | None, now: float) -> None:
        """The peer has spoken to us. `unheard_seconds` is None if a later frame overtook this."""
        self._addressed_at = now
        self.stations.forget(peer)
        if unheard_seconds is not None:
            self._unheard_seconds = unheard_seconds
            self.was_up |= self.is_up(now)
        # Until the peer spoke again, the other station might have been the peer after a restart.
        if self._has_rival and "rival" not in self._warnings:
            self._warn(
                "rival",
                "a third station is heard with this tunnel's network name and key, or a recording "
                "of one. It is ignored while the far end is heard: give each tunnel its own "
                "network name",
            )

    def note_rival(self) -> None:
        """A frame that the peer might have sent came from another."""
        self._has_rival = True

    def note_new_peer(self, peer: bytes) -> None:
        was_beside = self.stations.was_heard_before(peer, self._addressed_at)
        self._has_rival = False
        if not self.was_up:
            return
        self.peer_changes += 1
        self._warnings.pop("rival", None)
        text = "the far end has changed: " + (
            "a station that was heard beside it has taken its place"
            if was_beside
            else "it was restarted, or another station has taken its place"
        )
        self._warnings["peer"] = text
        if self._is_untold(text):
            self._news.append(text)

    def note_explanation(self, explanation: Explanation | None) -> None:
        self._explanation = explanation
        if explanation and explanation.is_mismatch:
            self._last_mismatch = explanation.text

    def note_too_large(self, size: int) -> None:
        if "size" not in self._warnings:
            self._warn("size", f"dropped a packet of {size} bytes: {_MTU_ADVICE}")

    def note_refused(self) -> None:
        if "refused" not in self._warnings:
            self._warn(
                "refused",
                "the interface refused a packet: it was down, or that was no IP",
            )

    def note_interface(self, is_up: bool, mtu: int) -> None:
        if is_up and self._interface_is_down:
            self._news.append("the interface is up again")
        elif not is_up and not self._interface_is_down:
            self._news.append(_INTERFACE_DOWN)
        if mtu <= MAX_IP_BYTES:
            self._warnings.pop("mtu", None)
        elif mtu != self._mtu:
            self._warn("mtu", f"the interface's MTU of {mtu} is too large: {_MTU_ADVICE}")
        self._interface_is_down, self._mtu = not is_up, mtu

    def stats(self, now: float) -> dict[str, Any]:
        trouble = self._trouble(now)
        return {
            "up": self.is_up(now),
            "was_up": self.was_up,
            "state": trouble.state if trouble else "up",
            "problem": trouble.text if trouble else None,
            "warnings": list(self._warnings.values()),
            "peer_changes": self.peer_changes,
        }

    def verdict(self, now: float) -> str | None:
        """The problem of a run that ends now. A far end that has only fallen silent is none: one of
        the two ends must be stopped first."""
        trouble = self._trouble(now)
        if trouble is None or self.failure:
            return self.failure
        if not self.was_up:
            finding = self.stations.likeliest(-math.inf, -math.inf)
            earlier = finding.text if finding else self._last_mismatch
            if earlier and trouble.state == "waiting":
                return f"the tunnel never came up: {earlier}. Later, {trouble.text}"
            return f"the tunnel never came up: {trouble.text}"
        if trouble.is_settled and trouble.state != "silent":
            return f"the tunnel no longer works: {trouble.text}"
        return None

    def news(self, now: float) -> list[str]:
        """What the user should hear now, and has not heard yet. A failure is in the `verdict`."""
        if self._started_at is None:
            self._started_at = now
        lines = [self._news.popleft() for _ in range(len(self._news))]
        trouble = None if self.failure else self._trouble_on_the_air(now)
        if self.is_up(now) and (self._told or not self._told_up):
            lines.append(ANSWERS)
            self._told, self._told_up = set(), True
        elif trouble and trouble.is_settled and self._is_untold(trouble.text):
            lines.append(trouble.text)
        return lines

    def _is_untold(self, text: str) -> bool:
        """Notes it as told. A level or a count that has moved is no news."""
        gist = re.sub(r"-?[\d.]+", "", text)
        untold = gist not in self._told
        self._told.add(gist)
        return untold

    def _warn(self, kind: str, text: str) -> None:
        self._warnings[kind] = text
        self._news.append(text)

    def _trouble(self, now: float) -> Trouble | None:
        if self.failure:
            return Trouble("failed", self.failure)
        on_the_air = self._trouble_on_the_air(now)
        if self._interface_is_down:
            also = f". Also, {on_the_air.text}" if on_the_air else ""
            return Trouble("interface_down", _INTERFACE_DOWN + also)
        return on_the_air

    def _trouble_on_the_air(self, now: float) -> Trouble | None:
        if self.is_up(now):
            return None
        if self.is_addressed(now):
            return Trouble("unheard", FAULTS["unheard"], self._unheard_seconds >= _ONE_WAY_SECONDS)
        finding = self.stations.likeliest(self._addressed_at, now - GONE_SECONDS)
        if finding and (finding.is_settled or not self.was_up):
            return Trouble(finding.faults[0], finding.text, finding.is_settled)
        why, is_mismatch = self._explanation or ("", False)
        if is_mismatch:
            return Trouble("other_settings", f"the far end's frames do not decode: {why}")
        if self.was_up:
            return Trouble("silent", "the far end is silent" + (why and f": {why}"))
        waited = 0 if self._started_at is None else now - self._started_at
        return Trouble(
            "waiting",
            f"the far end is not heard: {why or _CHECKLIST}",
            waited >= _FIRST_WAIT_SECONDS,
        )
