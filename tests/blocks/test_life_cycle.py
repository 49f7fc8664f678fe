# SPDX-License-Identifier: GPL-3.0-or-later
"""Start, stop, lock and unlock, as docs/blocks.md#life-cycle describes them."""

import gc
import os
import random
import threading
import time
import weakref

import numpy as np
import pytest
from gnuradio import blocks, gr, ncgfdm

from support import flowgraphs as fg
from support.packets import packets_in

LINK = ncgfdm.Link.preset("hackrf")
CONTINUOUS = {"mode": "continuous", "lead_in": 5000, "flush": 20000}
KINDS = {"burst": {}, "joined": {"guard": 100, "join": True}, "continuous": CONTINUOUS}


def numbered(number, size=1500):
    return number.to_bytes(4, "big") * (size // 4)


class Wrapped(gr.hier_block2):
    """It keeps no reference to its blocks, as GRC's users' own hier blocks need not."""

    def __init__(self, on_packet):
        super().__init__("wrapped", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        channel = ncgfdm.channel(LINK, snr_db=30)
        self.connect(self, channel, ncgfdm.receiver(LINK, on_packet=on_packet))


def looped(rate=8e6, **settings):
    heard, tx = [], ncgfdm.transmitter(LINK, **settings)
    top = fg.connected(tx, blocks.throttle(8, rate), Wrapped(lambda data, _: heard.append(data)))
    return top, tx, heard


@pytest.mark.parametrize("kind", KINDS)
def test_a_lock_under_load_loses_nothing(kind):
    top, tx, heard = looped(**KINDS[kind])
    payloads = list(map(numbered, range(300)))
    assert all(map(tx.send, payloads))
    top.start()
    for count in (10, 120):
        fg.wait_until(lambda count=count: len(heard) > count)
        top.lock()
        top.unlock()
    tx.finish()
    fg.wait(top)
    assert heard == payloads
    assert tx.stats() == {"sent": 300, "rejected": 0, "dropped": 0, "queued": 0}


def test_send_waits_its_timeout_while_locked_and_is_refused_once_stopped():
    top, tx, heard = looped(queue_bytes=5000)
    top.start()
    top.lock()
    assert [tx.send(numbered(i), 0.05) for i in range(4)] == [True, True, True, False]
    waiting = threading.Thread(target=tx.send, args=(numbered(3),), daemon=True)
    waiting.start()
    top.unlock()
    fg.wait_until(lambda: len(heard) == 4)
    top.stop()
    fg.wait(top)
    assert heard == list(map(numbered, range(4)))
    assert not tx.send(b"late")


def test_every_run_has_its_lead_in_and_starts_at_a_whole_burst():
    tx, sink = ncgfdm.transmitter(LINK, **CONTINUOUS), blocks.vector_sink_c()
    top = fg.connected(tx, blocks.throttle(8, 2e6), sink)
    assert all(tx.send(numbered(i, 9000)) for i in range(20))
    heard = []
    for run in range(4):
        sink.reset()
        top.start()
        fg.wait_until(lambda: sink.nitems_read(0) > 150_000)
        tx.finish() if run == 3 else top.stop()
        fg.wait(top)
        samples = fg.data(sink)
        packets = packets_in(LINK, samples)
        assert not samples[:5000].any()
        assert packets[0].sample_position == 5000
        heard += [packet.payload for packet in packets]
    # A stop empties the buffer behind the throttle too, and the transmitter cannot see that one.
    assert heard == sorted(set(heard))
    assert len(heard) >= 20 - 3
    assert tx.stats()["sent"] == 20


def test_a_finished_flowgraph_leaves_nothing_behind():
    def run_one():
        top, tx, heard = looped(1e9)
        tx.send(b"one")
        tx.finish()
        gc.collect()
        fg.run(top)
        assert heard == [b"one"]
        return weakref.ref(tx)

    def held():
        gc.collect()
        with open("/proc/self/maps") as maps:
            buffers = sum("SYSV" in line or "gnuradio-" in line for line in maps)
        return np.array([len(os.listdir("/proc/self/task")), buffers])

    run_one()
    before = held()
    senders = [run_one() for _ in range(6)]
    fg.wait_until(lambda: (held() <= before).all())
    assert not any(sender() for sender in senders)


class Driver:
    """Does to a flowgraph what a user may, and knows what must come of it."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.top, self.tx, self.heard = looped(30e6, **self.random.choice(list(KINDS.values())))
        self.accepted, self.running, self.locks, self.cuts = [], False, 0, 0

    def send(self):
        for _ in range(self.random.randint(1, 30)):
            payload = numbered(len(self.accepted), self.random.choice([8, 600, 4000]))
            taken = self.tx.send(payload, 5)
            assert taken or not self.running
            self.accepted += [payload] * taken

    def start(self):
        if not self.running and not self.locks:
            self.top.start()
            self.running = True
            fg.wait_until(lambda: self.tx._running)

    def stop(self):
        if self.running and not self.locks:
            self.top.stop()
            fg.wait(self.top)
            self.running, self.cuts = False, self.cuts + 1

    def finish(self):
        if self.running and not self.locks:
            self.tx.finish()
            fg.wait(self.top)
            self.running = False
            assert self.tx.stats()["queued"] == 0

    def lock(self):
        if self.running and self.locks < 2:
            self.top.lock()
            self.locks += 1

    def unlock(self):
        if self.locks:
            self.top.unlock()
            self.locks -= 1

    def change(self):
        modulation = self.random.choice(["qpsk", "16qam", "64qam"])
        code = self.random.choice(["ldpc", "convolutional"])
        self.tx.set_link(LINK.replace(modulation=modulation, code=code))
        self.tx.set_order(self.random.randint(1, 6))

    def pause(self):
        time.sleep(self.random.random() * 0.02)

    def play(self, steps):
        for _ in range(40):
            getattr(self, self.random.choice(steps))()
        for step in (self.unlock, self.unlock, self.start, self.finish):
            step()


@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_any_sequence_ends_and_accounts_for_every_packet(seed, stops):
    driver = Driver(seed)
    steps = ["send", "send", "start", "start", "lock", "unlock", "unlock", "change", "pause"]
    played = []
    thread = threading.Thread(
        target=lambda: played.append(driver.play([*steps, "finish", *["stop"] * stops])),
        daemon=True,
    )
    thread.start()
    thread.join(2 * fg.TIMEOUT)
    assert played, "it hung, or a step failed"
    stats = driver.tx.stats()
    assert stats == {"sent": len(driver.accepted), "rejected": 0, "dropped": 0, "queued": 0}
    # Only a stop, which discards the samples that other blocks have taken, may cost packets.
    heard = set(driver.heard)
    assert driver.heard == [data for data in driver.accepted if data in heard or not driver.cuts]


def test_a_new_waveform_reaches_both_ends_at_the_next_start(rng):
    old, new = ncgfdm.Waveform(16, 5, 2, 8), ncgfdm.Waveform(32, 3, 2, 8)
    ends = ncgfdm.modulator(old), ncgfdm.demodulator(old)
    symbols = rng.choice(ncgfdm.constellation("qpsk"), 480)
    for end in ends:
        end.set_waveform(new)
    samples = fg.through(symbols, ends[0])
    assert samples.size == 5 * (8 + 2 * 96)
    assert fg.through(samples, ends[1]) == pytest.approx(symbols, abs=1e-4)
