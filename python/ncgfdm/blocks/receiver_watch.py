# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a running receiver has decoded nothing of late."""

import math
import threading
from collections.abc import Sequence
from typing import Any

from .._common.arrays import Samples
from ..transport.tunnel.health import Explanation
from . import wiring
from .base import Block
from .diagnosing_receiver import DiagnosingReceiver
from .receiver import receiver

_Piece = Sequence[Samples]  # of each antenna

_LISTEN_SECONDS, _REST_SECONDS = 1.0, 4.0
_EXCERPT_SECONDS, _MOST_SAMPLES = 0.25, 1 << 23  # two of a tunnel's greetings
_TRIAL_SECONDS, _LAST_TRIAL_SECONDS = 2.5, 0.3
_MISMATCHES = {"preset", "rate", "mirror", "notches", "carrier_offset"}
_NO_SAMPLES = Explanation("no samples arrive: check that it runs, and where this end receives")


def receiver_before(block: Block) -> receiver | None:
    """The receiver whose packets a block gets, or else its flowgraph's only one."""
    run, holder = block._flowgraph_run(), wiring.holder_of(block)
    found = [other for other in (run.blocks if run else ()) if isinstance(other, receiver)]
    if len(found) > 1 and holder:
        sources = {edge.source for edge in list(holder.edges) if edge.sink == block.unique_id()}
        found = [other for other in found if other.unique_id() in sources]
    return found[0] if len(found) == 1 else None


class ReceiverWatch:
    """Copies a stretch of the receiver's input now and then, and diagnoses it in a thread of its
    own. Each stretch is judged afresh, so it also explains a link that worked before. While packets
    come it costs nothing."""

    def __init__(self, watched: receiver) -> None:
        self._receiver = watched
        self.diagnosis: Explanation | None = None
        self._pieces: list[_Piece] | None = None
        self._room, self._due = 0, -math.inf
        self._trial: threading.Thread | None = None

    def poll(self, has_packets: bool, now: float) -> None:
        if has_packets:
            self._stop_copying()
            self.diagnosis, self._due = None, now
        elif self._pieces is not None and now >= self._due:
            self._due = now + (_REST_SECONDS if self._pieces else 0)
            self._start_trial(_TRIAL_SECONDS)
        elif now >= self._due and not (self._trial and self._trial.is_alive()):
            self._start_copying()
            self._due = now + _LISTEN_SECONDS

    def finish(self, is_wanted: bool) -> None:
        """If a diagnosis `is_wanted` and none has found a link, makes a short one of what is held.
        Waits for any that is under way: a command that cannot wait leaves the flowgraph behind."""
        has_link = self.diagnosis and self.diagnosis.is_mismatch
        if is_wanted and not has_link and self._pieces is not None:
            self._start_trial(_LAST_TRIAL_SECONDS)
        self._stop_copying()
        if self._trial:
            self._trial.join()

    def _start_copying(self) -> None:
        watched, pieces = self._receiver, list[_Piece]()
        self._pieces = pieces
        self._room = min(int(_EXCERPT_SECONDS * watched._sample_rate), _MOST_SAMPLES)

        def take(inputs: _Piece) -> None:
            if self._room > 0:
                self._room -= inputs[0].size
                pieces.append([samples.copy() for samples in inputs])

        watched._tap = take

    def _stop_copying(self) -> list[_Piece]:
        pieces, self._pieces = self._pieces, None
        if pieces is not None:
            self._receiver._tap = None
        return list(pieces or ())

    def _start_trial(self, seconds: float) -> None:
        if self._pieces and self.diagnosis == _NO_SAMPLES:
            self.diagnosis = None
        # No daemon: one that is in a kernel when Python exits aborts the process.
        trial = self._stop_copying(), self._receiver._settings, seconds
        self._trial = threading.Thread(target=self._diagnose, args=trial, daemon=False)
        self._trial.start()

    def _diagnose(self, pieces: list[_Piece], settings: dict[str, Any], seconds: float) -> None:
        if not pieces:
            self.diagnosis = _NO_SAMPLES
            return
        try:
            trial = DiagnosingReceiver(**settings)
            for piece in pieces:
                trial._take(*piece)
            found = trial._diagnose(trial.report(), None, seconds)
            names = {cause.name for cause in found.causes} if found else set()
            if names != {"no_time"}:
                self.diagnosis = (
                    Explanation(str(found), bool(names & _MISMATCHES)) if found else None
                )
        except Exception as error:  # samples from the air must not end the tunnel
            self.diagnosis = Explanation(f"looking for the cause failed with {error!r}")
