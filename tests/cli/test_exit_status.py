# SPDX-License-Identifier: GPL-3.0-or-later
"""The rules of docs/cli.md#what-the-exit-status-promises, on random combinations of source, sink,
loss, second sender, stall and signal. The test is the air between the two commands, and judges them
by the bytes. NCGFDM_TRIALS asks for more of them."""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import threading
from functools import partial
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import zmq
from gnuradio import ncgfdm
from gnuradio.ncgfdm.cli.main import main
from gnuradio.ncgfdm.link.receiver import BurstReceiver

from support.processes import COMMAND

LINK = ncgfdm.Link.recommended("hackrf")
KINDS = ("file", "folder", "stream")
#: More than a pipe holds, so whoever has taken it is under way.
SILENCE = np.zeros(200_000, np.complex64)
OLD = b"what the user had"


class Trial:
    def __init__(self, seed, stack):
        self.rng, self.stack = np.random.default_rng(seed), stack
        self.kind = KINDS[seed % 3]
        self.content = self.rng.bytes(self.rng.integers(40_000, 200_000))
        self.network = self.pick([], ["--network", "ours"])
        self.mode = ["--stream"] * (self.kind == "stream")

    def pick(self, *choices):
        print("picked", choice := choices[self.rng.integers(len(choices))])
        return choice

    def start(self, *words):
        process = subprocess.Popen(
            [*COMMAND, *words, *self.mode, *self.network, "--json"],
            stdin=PIPE,
            stdout=PIPE,
            stderr=PIPE,
            bufsize=0,
            env={**os.environ, "NCGFDM_STOP_SECONDS": "6"},
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def send(self):
        """Returns its bursts, and whether it claims success."""
        Path("in").write_bytes(self.content)
        source, is_cut = self.pick("in", "-", "fifo"), self.pick(False, False, False, True)
        spare = [] if self.mode else self.pick([], ["--redundancy", "30"])
        os.mkfifo("fifo")
        sender = self.start("send", source, "--to", "-", "--max-delay", "0.02", *spare)
        if source != "in":
            in_thread(
                pour,
                partial(open, "fifo", "wb", 0) if source == "fifo" else lambda: sender.stdin,
                self.content,
            )
        air = sender.stdout.read(8)
        if is_cut:
            sender.send_signal(self.pick(signal.SIGINT, signal.SIGTERM))
            if self.pick(False, True):  # its reader has stalled
                sender.wait(60)
        air += sender.stdout.read()
        report = report_of(sender, sender.stderr.read())
        assert is_cut or report["problem"] is None
        samples = np.frombuffer(air, np.complex64, len(air) // 8)
        return bursts_of(samples), report["problem"] is None

    def other_sender(self):
        Path("other").write_bytes(self.rng.bytes(self.rng.integers(1, 30_000)))
        network = self.pick(
            ["--network", "theirs"],
            [] if self.kind != "folder" or self.network else ["--network", "x"],
        )
        assert main(["send", "other", "--to", "other.cf32", *self.mode, *network]) == 0
        return bursts_of(np.fromfile("other.cf32", np.complex64))

    def receive(self, bursts):
        """Returns its report, what it delivered, and whether anything stood in its way."""
        air = np.concatenate([SILENCE, *bursts, SILENCE]).tobytes()
        source = self.pick("air.cf32", "-", "-", f"zmq:ipc://{Path.cwd()}/z")
        output = "inbox/" if self.kind == "folder" else self.pick("out", "-")
        ending = (
            self.pick("end", "timeout", signal.SIGINT, signal.SIGTERM)
            if source == "-"
            else "timeout"
        )
        is_stalled = output == "-" and ending != "end" and self.pick(False, True)
        Path("out").write_bytes(OLD)
        Path("air.cf32").write_bytes(air)
        timeout = ["--timeout", "2"] * (ending == "timeout")
        receiver = self.start("receive", "--from", source, "-o", output, *timeout)
        taken = []
        reader = None if is_stalled else in_thread(lambda: taken.append(receiver.stdout.read()))
        if source == "-":
            pour(lambda: contextlib.nullcontext(receiver.stdin), air)
        elif source != "air.cf32":
            socket = self.stack.enter_context(zmq.Context.instance().socket(zmq.PUSH))
            socket.linger = 0
            socket.bind(source[4:])
            socket.send(air)
        if ending == "end":
            receiver.stdin.close()
        elif ending != "timeout":
            receiver.send_signal(ending)
        receiver.wait(60)
        if reader:
            reader.join()
        printed = b"".join(taken) + receiver.stdout.read()
        report = report_of(receiver, receiver.stderr.read(), b"" if output == "-" else printed)
        if output == "-":
            delivered = [printed]
        else:
            paths = [Path("out")] if output == "out" else Path("inbox").glob("[!.]*")
            delivered = [path.read_bytes() for path in paths if ".partial" not in path.name]
        return report, delivered, is_stalled or not isinstance(ending, str)


def in_thread(function, *arguments):
    (thread := threading.Thread(target=function, args=arguments, daemon=True)).start()
    return thread


def pour(opened, data):
    with contextlib.suppress(BrokenPipeError, ValueError), opened() as pipe:
        while data:
            data = data[pipe.write(data) :]


def report_of(process, errors, printed=b""):
    lines = (errors + printed).decode().splitlines()
    assert b"Traceback" not in errors, errors
    (report,) = (json.loads(line) for line in lines if line.startswith("{"))
    report.setdefault("problem", report.get("error"))
    assert process.wait(60) == (0 if report["problem"] is None else 1), lines
    assert report["problem"] is None or f"ncgfdm: {report['problem']}" in lines
    return report


def bursts_of(samples):
    packets = BurstReceiver(LINK).process(np.concatenate([samples, SILENCE]))
    ends = itertools.accumulate(LINK.burst_length(len(packet.payload)) for packet in packets)
    return np.split(samples, list(ends))[:-1]


@pytest.mark.parametrize("seed", range(int(os.environ.get("NCGFDM_TRIALS", "9"))))
def test_exit_0_means_that_the_bytes_arrived(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        trial = Trial(seed, stack)
        bursts, is_sent = trial.send()
        loss = trial.pick(0, 0, 0.02, 0.4)
        heard = bursts[:2] + [burst for burst in bursts[2:] if trial.rng.random() >= loss]
        is_intact = is_sent and len(heard) == len(bursts)
        if len(heard) > 4 and trial.pick(False, True):
            others = trial.other_sender()
            places = np.sort([2, *trial.rng.integers(2, len(heard), len(others) - 1)])
            for place, burst in zip(places[::-1], others[::-1], strict=True):
                heard.insert(place, burst)
        report, delivered, was_hindered = trial.receive(heard)
    if report["problem"] is None:
        assert delivered == [trial.content]
    else:
        assert was_hindered or not is_intact, report["problem"]
        is_cut_pipe = was_hindered and all(map(trial.content.startswith, delivered))
        assert trial.mode or is_cut_pipe or delivered in ([], [b""], [OLD], [trial.content])
