# SPDX-License-Identifier: GPL-3.0-or-later
"""The queue of IP packets: fair queueing, with CoDel on each flow, after FQ-CoDel (RFC 8290).

CoDel (controlled delay, RFC 8289) drops a packet once a flow's packets have waited longer than a
target for a whole interval, which tells TCP to slow down before the queue is full. Ours departs
from it. The target is 30 ms and not 5, and it and the interval grow with the measured round trip.
Drops stay an interval apart, and do not quicken. So a flow that ignores loss, such as a UDP flood,
is held only by a hard limit on the wait, which CoDel lacks.
"""

from collections import OrderedDict, deque

_TARGET_SECONDS, _INTERVAL_SECONDS = 0.03, 0.1
_LIMIT_SECONDS = 0.25
_MOST_BYTES, _MOST_PACKETS = 1 << 20, 4096
_TCP, _UDP = 6, 17


def _flow_of(packet: bytes) -> bytes:
    """The 5-tuple. Fragments, and IPv6 with extension headers, go by their addresses and protocol
    alone. All that is not IP is one flow."""
    if len(packet) >= 44 and packet[0] >> 4 == 6:
        return packet[6:7] + packet[8 : 44 if packet[6] in (_TCP, _UDP) else 40]
    if len(packet) >= 24 and packet[0] >> 4 == 4:
        start, whole = packet[0] % 16 * 4, not (packet[6] & 0x3F or packet[7])
        ports = packet[start : start + 4] if whole and packet[9] in (_TCP, _UDP) else b""
        return packet[9:10] + packet[12:20] + ports
    return b""


class _Flow:
    def __init__(self) -> None:
        self.packets: deque[tuple[float, bytes]] = deque()
        self.drop_at: float | None = None


class FairQueue:
    """Flows take turns, so a ping or a keystroke never waits behind a download.

    A turn is one packet, as in Nagle's fair queueing, and not a quantum of bytes: a flow of large
    packets gets more of the air. A full queue drops from the head of the flow with most packets.
    """

    def __init__(self) -> None:
        self._flows: OrderedDict[bytes, _Flow] = OrderedDict()
        self.bytes = self._count = self.dropped = 0

    def __bool__(self) -> bool:
        return bool(self._flows)

    def put(self, packet: bytes, now: float) -> None:
        self._flows.setdefault(_flow_of(packet), _Flow()).packets.append((now, packet))
        self.bytes, self._count = self.bytes + len(packet), self._count + 1
        while self.bytes > _MOST_BYTES or self._count > _MOST_PACKETS:
            self._pop(max(self._flows, key=lambda key: len(self._flows[key].packets)))
            self.dropped += 1

    def take(self, room: int, most: int, round_trip: float, now: float) -> list[bytes]:
        """Packets for one frame: `room` bytes of them, or one alone of up to `most`."""
        taken: list[bytes] = []
        while self._flows:
            key, flow = next(iter(self._flows.items()))
            arrived, packet = flow.packets[0]
            if self._should_drop(flow, now - arrived, round_trip, now) or len(packet) + 2 > most:
                self._pop(key)
                self.dropped += 1
                continue
            if taken and len(packet) + 2 > room:
                break
            self._flows.move_to_end(key)
            taken.append(self._pop(key))
            room -= len(packet) + 2
        return taken

    def _should_drop(self, flow: _Flow, waited: float, round_trip: float, now: float) -> bool:
        # After a loss TCP needs a round trip's worth in the queue to keep the air full.
        if waited < min(_TARGET_SECONDS + round_trip / 2, _LIMIT_SECONDS) or (
            len(flow.packets) < 4 and waited < _LIMIT_SECONDS
        ):
            flow.drop_at = None
            return False
        due = flow.drop_at is not None and now >= flow.drop_at
        if due or flow.drop_at is None:
            flow.drop_at = now + max(_INTERVAL_SECONDS, 2 * round_trip)
        return due or waited >= _LIMIT_SECONDS

    def _pop(self, key: bytes) -> bytes:
        packets = self._flows[key].packets
        packet = packets.popleft()[1]
        self.bytes, self._count = self.bytes - len(packet), self._count - 1
        if not packets:
            del self._flows[key]
        return packet
