# SPDX-License-Identifier: GPL-3.0-or-later
"""Only the tunnel needs Linux. Here Python lacks what it lacks on Windows, and refuses what
Windows refuses. That shows what our code leans on, and is no run on Windows."""

import sys

import pytest

from support.processes import finish, start

AS_ON_WINDOWS = """
import builtins, os, select, signal, socket, sys
from gnuradio import blocks, channels, gr  # these have builds of their own for each system
import numpy, scipy.fft, scipy.signal, zmq
import concurrent.futures.process, ctypes, multiprocessing, subprocess, tarfile, tempfile

for name in ("fcntl", "resource", "termios", "pwd", "grp", "posix", "pty", "tty", "syslog"):
    sys.modules[name] = None
for module, names in {
    os: "pread pwrite readv writev sched_getaffinity geteuid getuid fork mkfifo statvfs_result "
        "fchmod O_NONBLOCK sysconf posix_fallocate getloadavg nice",
    select: "poll epoll",
    signal: "SIGPIPE SIGALRM SIGHUP SIGKILL SIGUSR1 alarm setitimer pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.platform = "win32"

def only_sockets(readers, *others, select=select.select):
    assert all(isinstance(reader, socket.socket) for reader in readers), "select on a pipe"
    return select(readers, *others)

def of_closed_files(change):
    def changed(*paths, **options):
        held = {os.path.realpath(f"/dev/fd/{number}") for number in os.listdir("/dev/fd")}
        assert not held & {os.path.realpath(path) for path in paths}, f"{paths} is open"
        return change(*paths, **options)
    return changed

def no_devices(event, arguments):
    if event == "open":
        assert not str(arguments[0]).startswith(("/dev/std", "/proc/")), arguments[0]

select.select, os.replace, os.rename = only_sockets, *map(of_closed_files, (os.replace, os.rename))
sys.addaudithook(no_devices)
"""
COMMAND = [
    sys.executable,
    "-c",
    AS_ON_WINDOWS + "from gnuradio.ncgfdm.cli.main import main; sys.exit(main())",
]


def run(program, folder):
    done = finish(start([sys.executable, "-c", AS_ON_WINDOWS + program], cwd=folder))
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_module_imports_and_the_tunnel_says_what_it_needs(tmp_path):
    program = """
import importlib, pkgutil
from gnuradio import ncgfdm
for module in pkgutil.walk_packages(ncgfdm.__path__, "gnuradio.ncgfdm."):
    if not any(part in module.name for part in (".gui", ".share")):  # Qt asks the real system
        importlib.import_module(module.name)
try:
    ncgfdm.tunnel(ncgfdm.Link.preset("usrp"), "10.0.0.1/24")
except ValueError as error:
    print(error)
"""
    assert "needs Linux" in run(program, tmp_path)


@pytest.mark.parametrize("kind", ["file", "folder", "stream"])
def test_through_pipes_with_repair(kind, tmp_path, rng):
    (tmp_path / "in").write_bytes(content := rng.bytes(40_000))
    extra = ["--stream"] if kind == "stream" else ["--redundancy", "30"]
    source = start(["cat", "in"], cwd=tmp_path)
    sender = start([*COMMAND, "send", "-", "--to", "-", *extra], cwd=tmp_path, stdin=source.stdout)
    lose = "cat" if kind == "stream" else "tail -c +400001"
    air = start(lose.split(), stdin=sender.stdout)
    output = "inbox/" if kind == "folder" else "out"
    words = ["receive", "--from", "-", "-o", output, *["--stream"] * (kind == "stream")]
    done = finish(start([*COMMAND, *words], cwd=tmp_path, stdin=air.stdout))
    assert (done.returncode, finish(sender).returncode) == (0, 0), done.stderr
    (path,) = (tmp_path / output).iterdir() if kind == "folder" else [tmp_path / output]
    assert path.read_bytes() == content


def test_names_from_the_air_suit_windows(tmp_path):
    program = """
from gnuradio.ncgfdm.transport.names import safe_name
for name in ("C:boot.ini", "a:stream", "NUL", "com1.txt", "what?*", "dot.", "console.txt"):
    print(safe_name(name.encode(), ""))
"""
    assert run(program, tmp_path).split() == [
        *("C_boot.ini", "a_stream", "_NUL", "_com1.txt", "what__", "dot_", "console.txt")
    ]
