# SPDX-License-Identifier: GPL-3.0-or-later
"""The command, and other programs, as a user starts them."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "gnuradio.ncgfdm"]
#: UHD and SoapySDR search the network for radios. In here they have none.
NO_NETWORK = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
NEEDS_TUN = pytest.mark.skipif(
    not os.access("/dev/net/tun", os.R_OK | os.W_OK), reason="TUN cannot be opened here"
)


def start(command, env=None, **options):
    return subprocess.Popen(
        list(map(str, command)),
        env={**os.environ, **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def result_of(process, status=0):
    """The JSON of a command, with its standard error under "stderr"."""
    done = finish(process)
    assert done.returncode == status, done.stderr
    return {**json.loads(done.stdout), "stderr": done.stderr}


def cli(*words, status=0, prefix=(), **options):
    return result_of(start([*prefix, *COMMAND, *words, "--json"], **options), status)


def without_progress(errors):
    """The lines of standard error, less those that a slow machine adds."""
    progress = re.compile(r"(sent|received|measured) \d|waiting for ")
    return [line for line in errors.splitlines() if not progress.match(line)]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
