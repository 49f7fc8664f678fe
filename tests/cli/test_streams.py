# SPDX-License-Identifier: GPL-3.0-or-later
"""`--stream`: pipes and datagrams, live, over ZeroMQ."""

import os
import select
import signal
import socket
import subprocess
import threading
import time

import pytest
import zmq
from gnuradio import ncgfdm
from gnuradio.ncgfdm.cli.main import main

from support.flowgraphs import wait_until
from support.packets import restarted_stream
from support.processes import COMMAND, cli, finish, free_port, result_of, start


@pytest.fixture
def air(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return f"zmq:ipc://{tmp_path}/air"


def read_exactly(pipe, count):
    data = b""
    while len(data) < count:
        assert select.select([pipe], [], [], 30)[0], "nothing came"
        data += os.read(pipe.fileno(), count - len(data))
    return data


def test_each_line_comes_out_before_the_next_goes_in(air):
    listener = start([*COMMAND, "receive", "--from", air, "--stream", "-o", "-"])
    sender = start([*COMMAND, "send", "-", "--stream", "--to", air], stdin=subprocess.PIPE)
    for line in ("one\n", "two\n", "x" * 5000):
        sender.stdin.write(line)
        sender.stdin.flush()
        assert read_exactly(listener.stdout, len(line)).decode() == line
    assert finish(sender).returncode == 0
    done = finish(listener)
    assert (done.returncode, done.stdout) == (0, "")
    assert "5008 bytes, to its end" in done.stderr


@pytest.mark.parametrize("at", [0, 900_000])
def test_a_stream_with_a_hole_does_not_exit_with_0(at, air, tmp_path, rng):
    (tmp_path / "in").write_bytes(rng.bytes(30_000))
    cli("send", "in", "--stream", "--to", "air.cf32")
    with open("air.cf32", "r+b") as recording:
        recording.seek(at)
        recording.write(bytes(100_000))  # more of one burst than LDPC can do without
    report = cli("receive", "--from", "air.cf32", "--stream", "-o", "out", status=1)
    assert report["packets_missing"] == 1
    assert not report["complete"]


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind(("127.0.0.1", 0))
        end.settimeout(0.1)
        yield end


def arrived(udp):
    try:
        return udp.recv(1 << 16)
    except TimeoutError:
        return None


def test_datagrams_keep_their_bounds(air, udp, rng):
    inlet = ("127.0.0.1", free_port())
    listener = start(
        [*COMMAND, "receive", "--from", air, "-o", f"udp:{udp.getsockname()[1]}", "--json"]
    )
    sender = start([*COMMAND, "send", f"udp:{inlet[1]}", "--to", air, "--json"])
    wait_until(lambda: udp.sendto(b"hello", inlet) and arrived(udp))
    while arrived(udp):
        pass
    udp.settimeout(30)
    for size in (1, 1316, 8000):
        udp.sendto(data := rng.bytes(size), inlet)
        assert arrived(udp) == data
    sender.terminate()
    assert result_of(sender)["packets_dropped"] == 0
    assert result_of(listener)["complete"]


def test_datagrams_that_outrun_the_air_are_dropped_aloud(air, udp):
    """Nobody reads the samples, so the air stands still."""
    inlet = ("127.0.0.1", free_port())
    sender = start([*COMMAND, "send", f"udp:{inlet[1]}", "--to", air, "--max-delay", "0.1"])
    said = ""
    deadline = time.monotonic() + 30
    while "come faster than the air" not in said and time.monotonic() < deadline:
        udp.sendto(bytes(1400), inlet)
        if select.select([sender.stderr], [], [], 0.001)[0]:
            said += os.read(sender.stderr.fileno(), 4096).decode()
    sender.kill()
    finish(sender)
    assert "come faster than the air takes them (--max-delay)" in said


def test_every_datagram_of_a_burst_arrives_or_is_counted(udp):
    """The sender is held still, so that its socket overflows whatever its size."""
    inlet, count = ("127.0.0.1", free_port()), 12_000
    words = ["send", f"udp:{inlet[1]}", "--to", "/dev/null", "--format", "cf32", "--json"]
    sender = start([*COMMAND, *words, "--packet-bytes", 8991])
    assert sender.stderr.readline().startswith("sent 0 bytes")
    sender.send_signal(signal.SIGSTOP)
    for _ in range(count):
        udp.sendto(bytes(8000), inlet)
    sender.send_signal(signal.SIGCONT)
    sender.terminate()
    report = result_of(sender, 1)
    assert report["bytes"] // 8000 + report["packets_dropped"] == count
    assert "overflowed the socket's buffer" in report["problem"]


@pytest.mark.parametrize(
    ("producer", "status"),
    [("while :; do echo tick; sleep 0.01; done", 0), ("exec cat /dev/urandom", 1)],
    ids=["live", "held back"],
)
def test_ctrl_c_is_the_proper_end_of_a_live_pipe_only(producer, status, air):
    """It reaches the program that fills the pipe too."""
    listener = start([*COMMAND, "receive", "--from", air, "--stream", "-o", "out", "--json"])
    source = start(["sh", "-c", producer])
    sender = start([*COMMAND, "send", "-", "--stream", "--to", air, "--json"], stdin=source.stdout)
    wait_until(lambda: os.path.exists("out") and os.path.getsize("out") > 50_000 * status)
    for process in (sender, source):
        process.terminate()
    sent, received = result_of(sender, status), result_of(listener, status)
    assert sent["bytes"] == received["bytes"] == os.path.getsize("out")
    assert ("the sender was stopped" in (received["problem"] or "")) == bool(status)


def test_datagrams_that_nobody_listens_for_are_lost(air, tmp_path):
    (tmp_path / "in").write_bytes(bytes(500))
    assert main(["send", "in", "--stream", "--packet-bytes", "100", "--to", "air.cf32"]) == 0
    report = cli("receive", "--from", "air.cf32", "-o", f"udp:{free_port()}", status=1)
    assert (report["packets_ok"], report["packets_missing"]) == (0, 5)


def test_an_empty_stream_makes_an_empty_file(air, tmp_path):
    (tmp_path / "in").touch()
    (tmp_path / "out").write_text("old")
    assert main(["send", "in", "--stream", "--to", "air.cf32"]) == 0
    assert main(["receive", "--from", "air.cf32", "--stream", "-o", "out"]) == 0
    assert (tmp_path / "out").read_bytes() == b""


def test_a_short_stream_takes_over_from_a_sender_that_died(air, tmp_path, monkeypatch, capsys):
    """It has ended before the first has been silent for long, and no sample follows it."""
    monkeypatch.setattr("gnuradio.ncgfdm.transport.streams._PATIENCE_SECONDS", 0.3)
    with zmq.Context.instance().socket(zmq.PUSH) as sender:
        sender.linger = 0
        sender.bind(air.removeprefix("zmq:"))
        samples = restarted_stream(ncgfdm.Link.recommended("hackrf"))
        threading.Thread(target=sender.send, args=[samples], daemon=True).start()
        assert main(["receive", "--from", air, "--stream", "-o", "out", "--timeout", "20"]) == 1
    assert (tmp_path / "out").read_bytes() == b"oldnew"
    assert "another took its place" in capsys.readouterr().err


def test_ctrl_c_to_a_whole_pipeline_loses_nothing(air):
    source = start(["sh", "-c", "while :; do echo tick; sleep 0.01; done"])
    sender = start([*COMMAND, "send", "-", "--stream", "--to", "-"], stdin=source.stdout)
    words = ["receive", "--from", "-", "--stream", "-o", "out", "--json"]
    listener = start([*COMMAND, *words], stdin=sender.stdout)
    wait_until(lambda: os.path.exists("out"))
    for process in (listener, sender, source):
        process.terminate()
    assert (result_of(listener)["complete"], sender.wait(60)) == (True, 0)
    assert f"sent {os.path.getsize('out')} bytes in" in sender.stderr.read()
