# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a tunnel."""

import hashlib
import math
import os
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from ...link.modes import Mode
from ...link.parts import mode_of, symbol_rate_of
from ...link.settings import Link
from .adaptation import RateAdaptation
from .arq import OutstandingFrame, ReorderBuffer, RoundTripEstimator, SendWindow
from .fair_queue import FairQueue
from .frames import MAGIC, MAX_IP_BYTES, NOBODY, Envelope, Hello, Status, read_body, read_envelope
from .health import Health
from .sealing import ReplayWindow, Seal

_HELLO_SECONDS, _KEEP_ALIVE_SECONDS = 0.1, 0.15
_DELAYED_ACK_SECONDS = 0.001  # the answer to a packet can then carry its acknowledgement
# Between frames that are far from full, so that small packets share one.
_AGGREGATION_SECONDS = 0.005
_SMALL_BYTES = 1000
_COUNTED = (
    "frames_sent",
    "frames_resent",
    "packets_delivered",
    "packets_too_large",
    "own",
    "foreign",
    "forged",
    "replayed",
    "malformed",
)


class Session:
    """IP packets go in through `offer` and come out of `receive` and `overdue`. Frames come out
    of `poll` and go in through `receive`. `now` is in seconds, on any one clock.

    An end pairs with the first that answers its challenge, and keeps it while it is heard. Since
    each challenge is used once, a recording of earlier frames can never pair.

    Args:
        key: 32 bytes, or None for no authentication and no encryption.
        network: a name that both ends share.
        adaptive: False keeps the link's own modulation and code.
        random: gives so many random bytes.
    """

    def __init__(
        self,
        link: Link,
        key: bytes | None = None,
        network: str = "",
        adaptive: bool = True,
        random: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self.link, self.adaptive, self._random = link, adaptive, random
        self._seal, self._sealed = Seal(key), key is not None
        self._network = hashlib.sha256(network.encode()).digest()[:4]
        self._name, self._challenge, self._count = random(8), random(8), 0
        self._peer, self._replay_window = NOBODY, ReplayWindow(0)
        self._answers: deque[bytes] = deque(maxlen=4)
        self._queue, self._send_window, self._reorder = FairQueue(), SendWindow(), ReorderBuffer()
        self._round_trip, self._adaptation = RoundTripEstimator(), RateAdaptation()
        self._snr_db = self._snr_deviation_db = 0.0
        self._antenna_snr_db: list[float] = []
        # When the peer was last heard, and when we last sent.
        self._heard_at = self._sent_at = self._greeted_at = -math.inf
        # When a reply is owed, and since when we have been owed news of our frames.
        self._reply_at = self._unanswered_since = math.inf
        self._counts: Counter[str] = Counter()
        self.health = Health()

    def is_up(self, now: float) -> bool:
        return self.health.is_up(now)

    @property
    def mode(self) -> Mode:
        """That of a long data frame."""
        return self._adaptation.best if self.adaptive else mode_of(self.link)

    def stats(self, now: float) -> dict[str, Any]:
        antennas = self._antenna_snr_db.copy()
        return {
            **self.health.stats(now),
            "mode": str(self.mode),
            "snr_db": max(antennas, default=self._snr_db),
            **({"antenna_snr_db": antennas, "combined_snr_db": self._snr_db} if antennas else {}),
            "far_snr_db": self._adaptation.snr_db or 0.0,
            "round_trip_seconds": self._round_trip.seconds,
            "packets_queued": len(self._queue),
            "packets_dropped": self._queue.dropped + self._counts["packets_too_large"],
            "packets_expired": self._send_window.expired,
            **{name: self._counts[name] for name in _COUNTED},
        }

    def offer(self, packet: bytes, now: float) -> None:
        if len(packet) > MAX_IP_BYTES:
            self._counts["packets_too_large"] += 1
            self.health.note_too_large(len(packet))
        elif packet:
            self._queue.put(packet, now)

    def overdue(self, now: float) -> list[bytes]:
        """The packets that have waited long enough for an earlier one."""
        return self._delivered(self._reorder.expire(now - 2 * self._round_trip.deadline))

    def due(self, now: float) -> float:
        """When `poll` will next have a frame, unless something comes in first."""
        if self._answers:
            return now
        addressed = self.health.is_addressed(now)
        first = self._data_due() if addressed else self._greeted_at + _HELLO_SECONDS
        if self._peer == NOBODY:
            return first
        probe = self._unanswered_since + self._round_trip.timeout
        return min(first, probe, self._report_due())

    def poll(self, now: float) -> tuple[bytes, Mode] | None:
        """The next frame and its mode. Call it whenever the air is free."""
        self._send_window.expire(now - self._round_trip.deadline)
        safe = self._adaptation.safest if self.adaptive else mode_of(self.link)
        addressed = self.health.is_addressed(now)
        if self._answers or (not addressed and now >= self._greeted_at + _HELLO_SECONDS):
            self._greeted_at = now
            hello = Hello(self._challenge, self._answers.popleft() if self._answers else NOBODY)
            return self._framed(hello.pack(), self._peer if addressed else NOBODY, now), safe
        if self._peer == NOBODY:
            return None
        # Unanswered frames may all have been too fast. A slow one gets through, and is answered.
        probes = now >= self._unanswered_since + self._round_trip.timeout
        sends = addressed and not probes and now >= self._data_due()
        frame = self._next_data(now) if sends else None
        if not (frame or probes or now >= self._report_due()):
            return None
        status = Status(
            self._replay_window.highest,
            now - self._heard_at,
            self._snr_db,
            self._reorder.expected,
            self._reorder.sack_bitmap,
            self._send_window.oldest,
            probes,
        )
        self._reply_at, self._sent_at = math.inf, now
        if probes:
            self._unanswered_since = now if self._send_window else math.inf
        if not frame:
            return self._framed(status.pack(), self._peer, now), safe
        self._unanswered_since = min(self._unanswered_since, now)
        body = status._replace(number=frame.number, packets=frame.packets).pack()
        data = self._framed(body, self._peer, now)
        frame.count, frame.lost = self._count, False
        if not self.adaptive:
            return data, mode_of(self.link)
        frame.attempt = self._adaptation.attempt(self.link, len(data), frame.failures)
        return data, frame.attempt.mode

    def receive(
        self, frame: bytes, snr_db: float, now: float, antenna_snr_db: Sequence[float] = ()
    ) -> list[bytes]:
        """With several antennas `snr_db` is the combined one, since the far end picks its mode by
        it. Beside an interferer each antenna's own says little of what the link can carry."""
        if (envelope := read_envelope(frame)) is None:
            is_later = len(frame) > 2 and frame[:2] == MAGIC[:2] and frame[2] > MAGIC[2]
            fault = "other_format" if is_later else "no_tunnel"
            self.health.stations.note(fault.encode(), (fault,), now)
            return self._refuse("foreign")
        is_our_kind = (envelope.network, envelope.sealed) == (self._network, self._sealed)
        if is_our_kind and envelope.sender == self._name:
            self.health.stations.note(self._name, ("own_frames",), now)
            return self._refuse("own")
        opened = self._seal.open(frame) if envelope.sealed == self._sealed else None
        from_peer = envelope.sender == self._peer != NOBODY
        is_for_us = envelope.addressee in (self._name, NOBODY)
        if not (is_our_kind and is_for_us and (from_peer or not self.health.is_addressed(now))):
            self._note_stranger(envelope, opened is not None, now)
            return self._refuse("foreign")
        if opened is None:
            self._note_stranger(envelope, False, now)
            return self._refuse("forged")
        if (body := read_body(opened)) is None or envelope.sender == NOBODY:
            return self._refuse("malformed")
        if from_peer and not self._replay_window.is_new(envelope.count):
            return self._refuse("replayed")
        is_latest = from_peer and envelope.count == self._replay_window.highest
        if is_latest:
            self._heard_at = now
        if isinstance(body, Hello):
            packets = self._greet(envelope, body, snr_db, now)
            self.health.stations.note(envelope.sender, ("unheard",), now)  # until it addresses us
            return packets
        if not from_peer or envelope.addressee != self._name:
            return self._refuse("foreign")
        self.health.note_report(self._peer, body.ack_delay_seconds if is_latest else None, now)
        self._smooth_snr(snr_db)
        self._smooth_antennas(antenna_snr_db)
        if is_latest:  # an overtaken report would mislead
            self._take_feedback(body, now)
        if body.wants_reply:
            self._reply_at = min(self._reply_at, now + _DELAYED_ACK_SECONDS)
        return self._delivered(self._reorder.take(body, now))

    def _note_stranger(self, envelope: Envelope, is_authentic: bool, now: float) -> None:
        faults: tuple[str, ...] = ("other_network",) * (envelope.network != self._network)
        if envelope.sealed != self._sealed:
            faults += ("no_key_here" if envelope.sealed else "no_key_there",)
        elif not is_authentic:
            faults += ("wrong_key",)
        if not faults:
            is_taken = envelope.addressee not in (self._name, NOBODY)
            faults = ("paired_elsewhere" if is_taken else "unheard",)
            if envelope.sender != self._peer and self.health.is_addressed(now):
                self.health.note_rival()
        self.health.stations.note(envelope.sender, faults, now)

    def _greet(self, envelope: Envelope, hello: Hello, snr_db: float, now: float) -> list[bytes]:
        """The challenge-response handshake."""
        packets, pairs = [], hello.answer == self._challenge and envelope.sender != self._peer
        if pairs:
            packets = self._reorder.expire(math.inf)
            self._peer, self._reorder = envelope.sender, ReorderBuffer()
            self._replay_window = ReplayWindow(envelope.count)
            self._challenge, self._heard_at = self._random(8), now
            self._snr_db = snr_db if math.isfinite(snr_db) else 0
            self.health.note_new_peer(envelope.sender)
        if envelope.sender == self._peer:
            self._reply_at = now
        # If every answer were answered, they would never stop.
        if (hello.answer == NOBODY or pairs) and hello.challenge not in self._answers:
            self._answers.append(hello.challenge)
        return self._delivered(packets)

    def _take_feedback(self, status: Status, now: float) -> None:
        self._round_trip.note_heard(status, now)
        self._adaptation.snr_db = status.snr_db
        for attempt, arrived in self._send_window.acknowledge(status):
            self._unanswered_since = now
            if attempt:
                self._adaptation.note_outcome(attempt, arrived, now)
        if not self._send_window:
            self._unanswered_since = math.inf

    def _smooth_snr(self, snr_db: float) -> None:
        """An exponential mean in dB, whose gain falls from 1/4 as the frames' SNRs spread, as they
        do in fading. A change of over four mean deviations is taken for a step, and followed at
        once, so one odd frame on a steady link misleads it until the next. Only frames that arrive
        are measured: it reads high where fades lose many, and stands still in an outage."""
        if math.isfinite(snr_db):
            change, usual = snr_db - self._snr_db, max(self._snr_deviation_db, 0.5)
            self._snr_db += change if abs(change) > 4 * usual else change / (8 * usual)
            self._snr_deviation_db += (min(abs(change), 4 * usual) - self._snr_deviation_db) / 16

    def _smooth_antennas(self, latest_db: Sequence[float]) -> None:
        """Only for the user to see."""
        if all(map(math.isfinite, latest_db)):
            before = (
                self._antenna_snr_db if len(self._antenna_snr_db) == len(latest_db) else latest_db
            )
            self._antenna_snr_db = [a + (b - a) / 8 for a, b in zip(before, latest_db, strict=True)]

    def _data_due(self) -> float:
        if self._send_window.first_lost():
            return -math.inf
        if not (self._queue and self._send_window.has_room):
            return math.inf
        is_small = self._queue.bytes < _SMALL_BYTES
        return self._sent_at + _AGGREGATION_SECONDS if is_small else -math.inf

    def _report_due(self) -> float:
        owed = max(self._reply_at, self._sent_at + _AGGREGATION_SECONDS)
        return min(owed, self._sent_at + _KEEP_ALIVE_SECONDS)

    def _next_data(self, now: float) -> OutstandingFrame | None:
        if frame := self._send_window.first_lost():
            self._counts["frames_resent"] += 1
            return frame
        room = round(
            self.mode.bits * symbol_rate_of(self.link) * self._adaptation.frame_seconds / 8
        )
        packets = self._queue.take(min(room, MAX_IP_BYTES + 2), self._round_trip.seconds, now)
        return self._send_window.add(packets, now) if packets else None

    def _framed(self, body: bytes, addressee: bytes, now: float) -> bytes:
        self._count += 1
        self._counts["frames_sent"] += 1
        self._round_trip.note_sent(self._count, now)
        return self._seal.close(
            Envelope(self._sealed, self._network, self._name, addressee, self._count), body
        )

    def _delivered(self, packets: list[bytes]) -> list[bytes]:
        self._counts["packets_delivered"] += len(packets)
        return packets

    def _refuse(self, reason: str) -> list[bytes]:
        self._counts[reason] += 1
        return []
