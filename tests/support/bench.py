# SPDX-License-Identifier: GPL-3.0-or-later
"""A process with no network, in which the virtual radio and the real SoapyHackRF can be opened.

It imports the module once and forks for each command or function, which saves most of a start.
"""

import ctypes
import gc
import json
import os
import pickle
import runpy
import signal
import subprocess
import sys
import traceback
from pathlib import Path

import pytest

from .processes import NO_NETWORK, ROOT

_TIMEOUT, _TRIES = 120, 4
_RADIO_FILES = Path("air"), Path("log")


class Bench:
    """Each job runs in the present directory. `log` is all that the latest one printed."""

    def __init__(self, environment):
        self._server = subprocess.Popen(
            [*NO_NETWORK, sys.executable, "-m", "support.bench"],
            env={**os.environ, **environment},
            cwd=ROOT / "tests",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def close(self):
        self._server.communicate(timeout=_TIMEOUT)

    def cli(self, *words, status=0, env=None):
        """As `processes.cli`. The radios keep time, so a send rightly fails if this machine is
        held up for long. One that is to succeed then has further tries."""
        sizes = {path: path.stat().st_size for path in _RADIO_FILES if path.exists()}
        for tries_left in reversed(range(_TRIES)):
            ended_with = self._run(None, [*map(str, words), "--json"], env)
            if not (tries_left and (status, ended_with) == (0, 1) and "ran dry" in self.log):
                break
            for path in filter(Path.exists, _RADIO_FILES):
                os.truncate(path, sizes.get(path, 0))
        assert ended_with == status, self.log
        return {**json.loads(Path("stdout").read_text()), "stderr": Path("stderr").read_text()}

    def call(self, function, *arguments, env=None):
        """The result of a function at the top of a test's file."""
        ended_with = self._run((function.__code__.co_filename, function.__name__), arguments, env)
        assert ended_with == 0, self.log
        return pickle.loads(Path("result").read_bytes())

    def _run(self, function, arguments, env):
        pickle.dump((Path.cwd(), env or {}, function, arguments), self._server.stdin)
        self._server.stdin.flush()
        ended_with = pickle.load(self._server.stdout)
        output, errors = Path("stdout").read_text(), Path("stderr").read_text()
        self.log = output + errors
        assert "Traceback" not in errors, errors
        return ended_with


@pytest.fixture(scope="module")
def open_bench(virtual_radio, real_hackrf_driver):
    bench = Bench(virtual_radio | real_hackrf_driver)
    yield bench
    bench.close()


@pytest.fixture
def bench(open_bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return open_bench


def _do(folder, environment, function, arguments):
    os.chdir(folder)
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, name in ((1, "stdout"), (2, "stderr")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), number)
    if function is None:
        sys.argv[1:] = arguments
        return sys.modules["gnuradio.ncgfdm.cli.main"].main()
    result = runpy.run_path(function[0])[function[1]](*arguments)
    Path("result").write_bytes(pickle.dumps(result))
    gc.collect()
    return 0


def _do_and_exit(job):
    """GNU Radio's exit handlers would wait for threads that a fork does not have."""
    status = 99
    try:
        status = _do(*job)
    except SystemExit as end:
        status = end.code
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os._exit(status)


def _serve():
    import gnuradio.ncgfdm.cli.main  # noqa: F401

    gc.freeze()
    while sys.stdin.buffer.peek(1):
        job = pickle.load(sys.stdin.buffer)
        if not (child := os.fork()):
            _do_and_exit(job)
        signal.signal(signal.SIGALRM, lambda *_, child=child: os.kill(child, signal.SIGKILL))
        signal.alarm(_TIMEOUT)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        signal.alarm(0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        pickle.dump(status, sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    _serve()
