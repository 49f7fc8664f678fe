# SPDX-License-Identifier: GPL-3.0-or-later
"""Two tunnels, each in a network namespace of its own, joined by ZeroMQ."""

import json
import re
import signal
import subprocess
import time

from .processes import COMMAND, NO_NETWORK, result_of, start

NEAR, FAR = 0, 1


class TunnelPair:
    def __init__(self, folder, *options):
        self._folder, self._options = folder, options
        self._homes = [start([*NO_NETWORK, "sh", "-c", "echo; exec sleep 3600"]) for _ in range(2)]
        for home in self._homes:
            home.stdout.readline()
        self.ends, self._others = {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in (*self._others, *self.ends.values(), *self._homes):
            process.kill()
            process.communicate()

    def inside(self, side, *command):
        user = ["-U", "--preserve-credentials"] * (NO_NETWORK[1] != "-n")
        process = start(["nsenter", "-t", self._homes[side].pid, *user, "-n", *command])
        self._others.append(process)
        return process

    def output(self, side, *command):
        return self.inside(side, *command).communicate(timeout=120)[0]

    def open(self, side, *options, addresses=True, prefix=()):
        """A later --to or --from takes the place of the ZeroMQ end."""
        paths = [f"zmq:ipc://{self._folder}/{name}" for name in ("up", "down")]
        words = ["--to", paths[side], "--from", paths[1 - side], *self._options, *options]
        if addresses:
            words += ["--address", f"10.0.0.{side + 1}/24", "--address", f"fd00::{side + 1}/64"]
        self.ends[side] = self.inside(side, *prefix, *COMMAND, "tunnel", *words, "--json")
        self._others.pop()

    def close(self, side, status=0):
        """As with Ctrl-C. Returns its report."""
        self.ends[side].send_signal(signal.SIGINT)
        return result_of(self.ends.pop(side), status)

    def connect(self):
        self.open(NEAR)
        self.open(FAR)
        self.wait_for_answer()
        return self

    def wait_for_answer(self, seconds=30, patience=0.2):
        deadline = time.monotonic() + seconds
        while not self.ping("-c", 1, "-W", patience):
            assert time.monotonic() < deadline, "the far end never answered"
            assert all(end.poll() is None for end in self.ends.values()), "an end has stopped"
            time.sleep(0.02)

    def ping(self, *options, address="10.0.0.2"):
        """The round trips that were answered, in seconds."""
        return round_trips(self.inside(NEAR, "ping", "-n", *options, address))

    def iperf(self, seconds, *options):
        """What TCP delivered, in bit/s."""
        server = self.inside(FAR, "iperf3", "--server", "--one-off", "--forceflush")
        server.stdout.readline()
        words = "--client", "10.0.0.2", "--time", seconds, "--omit", 1, "--json", *options
        report = json.loads(self.output(NEAR, "iperf3", *words))
        assert "error" not in report, report["error"]
        server.communicate(timeout=30)  # with many flows it prints more than a pipe holds
        return report["end"]["sum_received"]["bits_per_second"]


def round_trips(ping: subprocess.Popen):
    return [
        float(ms) / 1e3 for ms in re.findall(r"time=(\S+) ms", ping.communicate(timeout=120)[0])
    ]
