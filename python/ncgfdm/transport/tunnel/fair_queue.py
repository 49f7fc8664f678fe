# SPDX-License-Identifier: GPL-3.0-or-later
"""The queue of IP packets, after FQ-CoDel (RFC 8290): sparse flows go first, the others share the
air by deficit round robin, and CoDel (controlled delay) keeps each one's queue short.

CoDel drops a packet once a flow's packets have waited longer than a target for a whole interval,
which tells TCP to slow down before the queue is full. Ours departs from it. The target is 30 ms
and not 5, and it and the interval grow with the measured round trip. Drops stay an interval apart,
and do not quicken. So a flow that ignores loss, such as a UDP flood, is held only by a hard limit
on the wait, which CoDel lacks.

FQ-CoDel calls a flow sparse if it has sent nothing for a whole round. Beside a hundred downloads
on a slow link a round outlasts the time between two pings, and the downloads themselves send only
lone packets. So here a flow is sparse by the bytes that it has sent of late, and of the sparse
flows the lightest goes first.
"""

import heapq
import itertools
import math
from collections import OrderedDict, deque
from typing import NamedTuple

from .ip_packets import Classifier

_TARGET_SECONDS, _INTERVAL_SECONDS = 0.03, 0.1
_LIMIT_SECONDS = 0.25
_MOST_BYTES, _MOST_PACKETS = 1 << 20, 4096
_QUANTUM_BYTES = 1500
# How far the sparse flows may get ahead of the round robin, which so keeps half of the air.
_MOST_CREDIT_BYTES = 18_000
_MOST_DROPS_AT_ONCE = 64  # finding the fattest flow is slow where there are thousands
_LENGTH_BYTES = 2  # what a frame adds to each packet


class _Waiting(NamedTuple):
    packet: bytes
    arrived: float
    #: Of two sparse packets the one with the lower (load, serial) goes first. None if it is bulk.
    rank: tuple[float, int] | None


class _Flow:
    def __init__(self, key: bytes) -> None:
        self.key, self.bytes, self.deficit_bytes = key, 0, _QUANTUM_BYTES
        self.waiting: deque[_Waiting] = deque()
        self.drop_at: float | None = None

    def backlog_bytes(self) -> int:
        """A lone sparse packet is no backlog."""
        return self.bytes if len(self.waiting) > 1 or not self.waiting[0].rank else 0


class _LoadMeter:
    """The bytes that each flow has offered, fading with CoDel's interval as the time constant."""

    def __init__(self) -> None:
        self._flows: OrderedDict[bytes, tuple[float, float, float | None]] = OrderedDict()

    def sparse_load(self, key: bytes, size: int, continues: bool, now: float) -> float | None:
        """The flow's load with this packet, or None if it had a quantum or more without it. A
        later fragment is of no use alone, so it counts as its first did."""
        load, then, sparse_load = self._flows.pop(key, (0.0, now, None))
        load *= math.exp(min(then - now, 0) / _INTERVAL_SECONDS)
        if not continues:
            sparse_load = load + size if load < _QUANTUM_BYTES else None
        self._flows[key] = load + size, now, sparse_load
        if len(self._flows) > _MOST_PACKETS:
            self._flows.popitem(last=False)
        return sparse_load


class FairQueue:
    """A ping or a keystroke never waits behind downloads, and each flow stays in order. A full
    queue drops from the head of the flows with most bytes."""

    def __init__(self) -> None:
        self._classifier, self._meter, self._serials = Classifier(), _LoadMeter(), itertools.count()
        self._flows: OrderedDict[bytes, _Flow] = OrderedDict()  # in the order of their turns
        # A heap of the flows whose next packet is sparse. Those that have since left stay in it.
        self._sparse: list[tuple[tuple[float, int], bytes]] = []
        self._credit_bytes = _MOST_CREDIT_BYTES
        self.bytes = self._count = self.dropped = 0

    def __len__(self) -> int:
        return self._count

    def put(self, packet: bytes, now: float) -> None:
        key, continues = self._classifier.flow_of(packet)
        load = self._meter.sparse_load(key, len(packet), continues, now)
        flow = self._flows.get(key) or self._flows.setdefault(key, _Flow(key))
        rank = None if load is None else (load, next(self._serials))
        flow.waiting.append(_Waiting(packet, now, rank))
        flow.bytes += len(packet)
        self.bytes, self._count = self.bytes + len(packet), self._count + 1
        if len(flow.waiting) == 1:
            self._note_head(flow)
        while self.bytes > _MOST_BYTES or self._count > _MOST_PACKETS:
            self._shed()

    def take(self, room: int, round_trip: float, now: float) -> list[bytes]:
        """Packets for one frame: `room` bytes of them, or one alone that is larger."""
        taken: list[bytes] = []
        while self._flows:
            sparse = self._sparse_flow()
            flow = sparse or self._flow_in_turn()
            packet, arrived, _ = flow.waiting[0]
            if self._should_drop(flow, now - arrived, round_trip, now):
                self._drop(flow)
                continue
            if taken and len(packet) + _LENGTH_BYTES > room:
                break
            if sparse:
                self._credit_bytes -= len(packet)
            else:
                flow.deficit_bytes -= len(packet)
                self._credit_bytes = min(self._credit_bytes + len(packet), _MOST_CREDIT_BYTES)
            taken.append(self._pop(flow))
            room -= len(packet) + _LENGTH_BYTES
        return taken

    def _sparse_flow(self) -> _Flow | None:
        while self._sparse and not self._is_waiting(self._sparse[0]):
            heapq.heappop(self._sparse)
        flow = self._flows[self._sparse[0][1]] if self._sparse else None
        # A packet leaves as much credit as it takes, so that a much smaller one can still go.
        return flow if flow and 2 * len(flow.waiting[0].packet) <= self._credit_bytes else None

    def _flow_in_turn(self) -> _Flow:
        while (flow := next(iter(self._flows.values()))).deficit_bytes <= 0:
            flow.deficit_bytes += _QUANTUM_BYTES
            self._flows.move_to_end(flow.key)
        return flow

    def _is_waiting(self, entry: tuple[tuple[float, int], bytes]) -> bool:
        flow = self._flows.get(entry[1])
        return flow is not None and flow.waiting[0].rank == entry[0]

    def _note_head(self, flow: _Flow) -> None:
        if rank := flow.waiting[0].rank:
            heapq.heappush(self._sparse, (rank, flow.key))
            if len(self._sparse) > 2 * _MOST_PACKETS:
                self._sparse = sorted(filter(self._is_waiting, self._sparse))

    def _shed(self) -> None:
        fattest = heapq.nlargest(_MOST_DROPS_AT_ONCE, self._flows.values(), _Flow.backlog_bytes)
        least_bytes = fattest[0].backlog_bytes() / 2
        for flow in fattest:
            if flow.backlog_bytes() >= least_bytes:
                self._drop(flow)

    def _should_drop(self, flow: _Flow, waited: float, round_trip: float, now: float) -> bool:
        # After a loss TCP needs a round trip's worth in the queue to keep the air full.
        if waited < min(_TARGET_SECONDS + round_trip / 2, _LIMIT_SECONDS) or (
            len(flow.waiting) < 4 and waited < _LIMIT_SECONDS
        ):
            flow.drop_at = None
            return False
        due = flow.drop_at is not None and now >= flow.drop_at
        if due or flow.drop_at is None:
            flow.drop_at = now + max(_INTERVAL_SECONDS, 2 * round_trip)
        return due or waited >= _LIMIT_SECONDS

    def _drop(self, flow: _Flow) -> None:
        self._pop(flow)
        self.dropped += 1

    def _pop(self, flow: _Flow) -> bytes:
        packet = flow.waiting.popleft().packet
        flow.bytes -= len(packet)
        self.bytes, self._count = self.bytes - len(packet), self._count - 1
        if flow.waiting:
            self._note_head(flow)
        else:
            del self._flows[flow.key]
        return packet
