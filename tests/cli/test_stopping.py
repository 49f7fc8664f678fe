# SPDX-License-Identifier: GPL-3.0-or-later
"""A command ends when it is told to, whatever it is waiting for. The limits here tell a hang from
an end, and do not time it."""

import errno
import fcntl
import itertools
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import termios
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.ncgfdm.cli import register
from gnuradio.ncgfdm.cli.main import main
from gnuradio.ncgfdm.cli.outcome import Outcome
from gnuradio.ncgfdm.cli.running import release_flowgraphs, run_flowgraph
from gnuradio.ncgfdm.io.recording import Recording

from support.flowgraphs import wait_until
from support.processes import COMMAND, finish, result_of, start

PROMPT = {"NCGFDM_STOP_SECONDS": "2"}
PULL_GREETING = (
    b"\xff" + bytes(8) + b"\x7f\3\0" + b"NULL".ljust(52, b"\0")
) + b"\4\x1a\5READY\x0bSocket-Type\0\0\0\4PULL"
# `send`, with a driver that hangs while it holds the GIL, or with a thread that fails.
PATCHED = """
import ctypes, sys, threading
from gnuradio.ncgfdm.cli import main, send

def hang(*_):
    (lock := ctypes.PyDLL(None).pthread_mutex_lock)(mutex)
    try:
        print("hanging", file=sys.stderr, flush=True)
        lock(mutex)
    finally:  # should the signal come between the two
        lock(mutex)

def fail(*arguments, open_sink=send.open_sink):
    threading.Thread(target=lambda: 1 / 0).start()
    return open_sink(*arguments)

mutex = ctypes.create_string_buffer(64)
send.open_sink = globals()[sys.argv.pop(1)]
sys.exit(main.main())
"""


def unread(file):
    return int.from_bytes(fcntl.ioctl(file, termios.FIONREAD, bytes(4)), sys.byteorder)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(rng.bytes(3000))
    os.mkfifo("fifo.cf32")
    os.mkfifo("fifo.sigmf-meta")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "--timeout=0"])
def test_a_driver_that_hangs_with_the_gil(how):
    words = ["send", "in", "--to", "x.cf32", "--json", *[how] * isinstance(how, str)]
    process = start([sys.executable, "-c", PATCHED, "hang", *words], PROMPT)
    assert process.stderr.readline() == "hanging\n"
    if not isinstance(how, str):
        process.send_signal(how)
    report = result_of(process, 1)
    assert report["error"] == "gave up waiting for x.cf32 to open"
    assert report["stderr"] == f"ncgfdm: {report['error']}\n"


def test_an_error_in_a_thread_ends_the_command():
    words = ["send", "in", "--to", os.devnull, "--format=cf32", "--redundancy=forever", "--json"]
    report = result_of(start([sys.executable, "-c", PATCHED, "fail", *words]), 1)
    assert "ZeroDivisionError" in report["error"]


def test_an_error_in_a_thread_is_told_though_no_flowgraph_runs(monkeypatch, capsys):
    def run(_):
        (thread := threading.Thread(target=lambda: 1 / 0)).start()
        thread.join()
        return Outcome({}, [])

    monkeypatch.setattr(register, "run", run)
    assert main(["register"]) == 1
    assert "a thread failed: ZeroDivisionError" in capsys.readouterr().err


def test_a_failed_end_is_not_waited_for_while_its_driver_starts():
    started = threading.Event()
    flowgraph = SimpleNamespace(start=started.wait, wait=list, stop=list)
    end = SimpleNamespace(radio=None, news=list, error=OSError("it has gone quiet"))
    (rescue := threading.Timer(30, started.set)).start()
    run_flowgraph(flowgraph, bool, ends=[end], receiver=SimpleNamespace(_running=True))
    assert not started.is_set()
    rescue.cancel()
    started.set()
    release_flowgraphs()


@pytest.mark.parametrize("kind", [[], ["--stream"]])
@pytest.mark.parametrize("cause", ["Input/output error", "which may hold more"])
def test_a_recording_that_was_not_read_to_its_end_may_hold_more(
    kind, cause, tmp_path, monkeypatch, capsys
):
    def read(recording, whole=Recording.read):
        yield from whole(recording)
        yield np.zeros(100_000, np.complex64)
        while not output.exists():
            yield np.zeros(1000, np.complex64)
        if "error" in cause:
            raise OSError(errno.EIO, cause)
        os.kill(os.getpid(), signal.SIGTERM)
        yield from itertools.repeat(np.zeros(1000, np.complex64))

    output = tmp_path / ("out" if kind else "out/in")
    assert main(["send", "in", "--to", "x.cf32", *kind]) == 0
    monkeypatch.setattr(Recording, "read", read)
    assert main(["receive", "--from", "x.cf32", "-o", "out" if kind else "out/", *kind]) == 1
    assert capsys.readouterr().err.endswith(f"{cause}\n")
    assert output.read_bytes() == (tmp_path / "in").read_bytes()


def test_a_folder_that_is_whole_ends_though_a_slow_pipe_goes_on(tmp_path, monkeypatch):
    """As rtl_sdr fills one at a low rate."""

    def read(_):
        yield np.fromfile("x.cf32", np.complex64)
        for _ in range(300):
            time.sleep(0.15)
            yield np.zeros(20_000, np.complex64)
        (tmp_path / "ran out").touch()

    assert main(["send", "in", "--to", "x.cf32"]) == 0
    monkeypatch.setattr(Recording, "read", read)
    assert main(["receive", "--from", "fifo.cf32", "-o", "inbox/"]) == 0
    assert not (tmp_path / "ran out").exists()


@pytest.mark.parametrize(
    "words",
    [
        "send fifo.cf32 --to x.cf32",
        "send in --to fifo.cf32",
        "send in --stream --to fifo.cf32",
        "send in --to zmq:ipc://nobody",
        "receive --from fifo.cf32 -o in",
        "receive --from fifo.cf32 -o in --stream",
        "receive --from zmq:ipc://nobody -o in --stream",
        "loopback fifo.cf32",
        "receive --from fifo.sigmf-meta -o in",
    ],
)
def test_an_end_that_nobody_opens(words, tmp_path):
    before = (tmp_path / "in").read_bytes()
    process = start([*COMMAND, *words.split(), "--timeout", "0.1", "--json"], PROMPT)
    report = result_of(process, 1)
    assert report.get("problem") or report["error"]
    assert (tmp_path / "in").read_bytes() == before
    assert not (tmp_path / "x.cf32").exists()


@pytest.mark.parametrize("redundancy", ["forever", "1e7"])
def test_a_job_that_is_done_ends_though_its_pipe_goes_on(redundancy, tmp_path):
    sender = start([*COMMAND, "send", "in", "--to", "-", "--redundancy", redundancy])
    receiver = start([*COMMAND, "receive", "--from", "-", "-o", "out"], stdin=sender.stdout)
    sender.stdout.close()
    assert (finish(receiver).returncode, sender.wait(60)) == (0, 0), sender.stderr.read()
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_a_reader_that_leaves_early_is_a_failure(tmp_path, rng):
    (tmp_path / "in").write_bytes(rng.bytes(300_000))
    sender = start([*COMMAND, "send", "in", "--to", "-", "--redundancy", "forever", "--json"])
    os.read(sender.stdout.fileno(), 1000)
    sender.stdout.close()
    assert sender.wait(60) == 1
    assert sender.stderr.read().endswith("ncgfdm: standard output: Broken pipe\n")


@pytest.mark.parametrize(
    ("air", "spare"),
    [("zmq:ipc://air", "--repeat=2"), ("zmq:ipc://air", "--stream"), ("fifo.cf32", "--repeat=9")],
)
def test_a_receiver_that_leaves_without_reading_was_not_served(air, spare, tmp_path):
    """The pieces fit in the buffer between the two."""
    (tmp_path / "in").write_bytes(bytes(1))
    sender = start([*COMMAND, "send", "in", "--to", air, spare, "--json"])
    if air == "fifo.cf32":
        reader = open(air, "rb")  # noqa: SIM115
    else:
        reader = socket.socket(socket.AF_UNIX)
        wait_until(lambda: not reader.connect_ex("air"))
        reader.sendall(PULL_GREETING)
    with reader:
        wait_until(lambda: unread(reader) > 40_000)
    assert result_of(sender, 1)["problem"]


@pytest.mark.parametrize("words", ["receive --from in.cf32 -o - >&-", "send - --to x.cf32 <&-"])
def test_a_standard_stream_that_is_closed(words):
    done = finish(start(["sh", "-c", f"{shlex.join(COMMAND)} {words}"]))
    assert (done.returncode, done.stderr[-11:]) == (2, " is closed\n")


def test_no_output_lands_on_an_input(tmp_path, capsys):
    assert main(["send", "in", "--to", "x.sigmf-meta"]) == 0
    os.link("x.sigmf-data", "hard")
    before = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    for words in (
        "receive --from x.sigmf-meta -o x.sigmf-data",
        "receive --from x.sigmf-data -o x.sigmf-meta --stream",
        "receive --from x.sigmf-meta -o hard --stream",
        "send x.sigmf-meta --to x.sigmf-data",
        "send in hard --to x.sigmf-meta",
        "loopback in -o in",
    ):
        capsys.readouterr()
        assert main([*words.split(), "--json"]) == 2, words
        assert "would overwrite" in json.loads(capsys.readouterr().out)["error"]
    with open("hard", "rb") as source, open("hard", "ab") as sink:
        done = subprocess.run(
            [*COMMAND, "send", "-", "--stream", "--to", "-"], stdin=source, stdout=sink, timeout=60
        )
    assert done.returncode == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


@pytest.mark.parametrize("kind", ["--repeat=1", "--stream"])
def test_a_recording_that_cannot_fit_is_refused_at_once(kind, tmp_path, monkeypatch, capsys):
    """The size that is foretold is the size that is written."""
    words = ["send", "in", kind, "--to", "x.ci16", "--device-rate", "20M", "--network", "a"]
    assert main(words) == 0
    size = (tmp_path / "x.ci16").stat().st_size
    for free, status in ((size - 1, 1), (size, 0)):
        (tmp_path / "x.ci16").unlink(missing_ok=True)
        usage = type("Usage", (), {"total": 1 << 40, "free": free})
        monkeypatch.setattr("shutil.disk_usage", lambda _, usage=usage: usage)
        assert main(words) == status
        assert (tmp_path / "x.ci16").exists() == (not status)
    assert "its disk has room for" in capsys.readouterr().err
