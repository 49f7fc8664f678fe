# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors name the options that the user typed, and not Python's arguments."""

import argparse
import json
import re
import sys

from gnuradio.ncgfdm.cli.main import build_parser

from support.processes import NO_NETWORK, finish, start

COMMANDS = {
    "send": "in --to x.cf32",
    "receive": "--from x.cf32 -o out",
    "loopback": "in",
    "spectrum": "--samples 20k",
}
# In one process, since there are hundreds.
RUNNER = """
import contextlib, io, json, sys
from gnuradio.ncgfdm.cli.main import main
for words in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*words, "--json"])
    print("RESULT", json.dumps([words, status, json.loads(printed.getvalue()).get("error")]))
"""
# They take any number, which then only costs time or disk, or opens a socket.
FREE = {"--repeat", "--redundancy", "--samples", "--timeout", "--stats", "--guard", "--output"}


def numeric_options(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for action in commands.choices[command]._actions:
        if action.metavar in ("HZ", "N", "DB", "V", "LIST") or action.dest in ("ppm", "notch"):
            yield action.option_strings[0]


def test_absurd_values_of_every_option(tmp_path):
    (tmp_path / "in").write_bytes(b"x")
    lines = [f"send {COMMANDS['send']}".split()]
    for command, words in COMMANDS.items():
        for option in sorted(set(numeric_options(command)) - FREE):
            values = ("-1:-2", "1:9G") if option == "--notch" else ("-7", "1", "99999999999")
            lines += [[command, *words.split(), f"{option}={value}"] for value in values]
    lines += [
        f"send in --to x.cf32 {words}".split()
        for words in (
            "--guard 99999999999",
            "--code ldpc --code-rate none",
            "--code convolutional --code-rate 1/3",
            "--stream --packet-bytes 9000",
            "--notch=-2M:2M",
            "--smoothing nc --order 13",
        )
    ]
    (tmp_path / "lines").write_text(json.dumps(lines))
    with (tmp_path / "lines").open() as file:
        done = finish(start([*NO_NETWORK, sys.executable, "-c", RUNNER], cwd=tmp_path, stdin=file))
    results = [json.loads(line[7:]) for line in done.stdout.splitlines() if line[:7] == "RESULT "]
    refusals = [(words, error) for words, status, error in results if status == 2]
    assert len(results) == len(lines)
    assert len(refusals) > len(lines) / 3
    assert [pair for pair in refusals if re.search(r"[a-z]_[a-z]|\w=", pair[1])] == []
    assert [pair for pair in refusals if "--" not in pair[1]] == []
