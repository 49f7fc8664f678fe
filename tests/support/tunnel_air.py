# SPDX-License-Identifier: GPL-3.0-or-later
"""Two ends of a tunnel on a simulated clock."""

import heapq
import itertools
import random

from gnuradio.ncgfdm import Link
from gnuradio.ncgfdm.transport.tunnel import Session

LINK = Link.preset("hackrf", code="ldpc")
KEY = bytes(range(32))


class Air:
    """`loses` is asked of each frame's mode. `jitter` lets frames overtake each other. The sides
    in `deaf` hear nothing."""

    def __init__(self, seed=0, key=KEY, adaptive=False, loss=0, copies=0, delay=0.002, jitter=0):
        self.random = random.Random(seed)
        self.key, self.adaptive = key, adaptive
        self.copies, self.delay, self.jitter, self.snr_db = copies, delay, jitter, 30
        self.loses = lambda mode: self.random.random() < loss
        self.now, self._free, self._flying, self._order = 0.0, [0, 0], [], itertools.count()
        self.ends, self.deaf = [self.new_end(), self.new_end()], set()
        #: What each end has sent, as (frame, mode), and has delivered, as (time, packet).
        self.sent, self.delivered = ([], []), ([], [])

    def new_end(self, **changes):
        settings = {"key": self.key, "adaptive": self.adaptive, "random": self.random.randbytes}
        return Session(LINK, **settings | changes)

    def packets(self, side):
        return [packet for _, packet in self.delivered[side]]

    def run(self, seconds, each_step=lambda: None):
        until = self.now + seconds
        while self.now < until:
            each_step()
            while self._flying and self._flying[0][0] <= self.now:
                *_, side, frame = heapq.heappop(self._flying)
                if side not in self.deaf:
                    self._deliver(side, self.ends[side].receive(frame, self.snr_db, self.now))
            for side, end in enumerate(self.ends):
                self._deliver(side, end.overdue(self.now))
                if self.now >= max(self._free[side], end.due(self.now)):
                    self._send(side, end.poll(self.now))
            self.now += 5e-4
        return self

    def _deliver(self, side, packets):
        self.delivered[side].extend((self.now, packet) for packet in packets)

    def _send(self, side, sent):
        if not sent:
            return
        frame, mode = sent
        self.sent[side].append(sent)
        samples = LINK.replace(**mode._asdict()).burst_length(len(frame))
        self._free[side] = max(self._free[side], self.now - 5e-4) + samples / LINK.sample_rate
        for _ in range(0 if self.loses(mode) else 1 + (self.random.random() < self.copies)):
            arrival = self._free[side] + self.delay + self.jitter * self.random.random()
            heapq.heappush(self._flying, (arrival, next(self._order), 1 - side, frame))


def udp(port, number, size=100):
    """An IPv4 packet of the flow with that port."""
    head = bytes([0x45, *bytes(8), 17, *bytes(10)]) + port.to_bytes(4, "big")
    return (head + number.to_bytes(4, "big")).ljust(size, b"\0")


def paced(air, side, seconds_apart, size=100, port=1):
    """(the packets offered so far, a step that offers them)."""
    offered, start = [], air.now

    def step():
        while air.now >= start + len(offered) * seconds_apart:
            offered.append(udp(port, len(offered), size))
            air.ends[side].offer(offered[-1], air.now)

    return offered, step
