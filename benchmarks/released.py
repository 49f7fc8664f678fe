# SPDX-License-Identifier: GPL-3.0-or-later
"""Release 1.0.0, built from this repository's history, as a peer."""

import os
import subprocess
import sys
from pathlib import Path

from .timing import Timing

_COMMIT = "9c610f7"
_ROOT = Path(__file__).resolve().parents[1]
_FOLDER = _ROOT / "build" / _COMMIT


def build() -> None:
    source = _FOLDER / "source"
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=_ROOT)
        source.mkdir(parents=True)
        subprocess.run(["tar", "-xC", source], input=archive, check=True)
    for words in (
        ["-S", source, "-B", _FOLDER, f"-DPython_EXECUTABLE={sys.executable}"],
        ["--build", _FOLDER, "--target", "_kernels", "--parallel", os.cpu_count()],
    ):
        subprocess.run(["cmake", *map(str, words)], check=True, stdout=subprocess.DEVNULL)


def small_packets() -> Timing:
    output = subprocess.check_output(
        [sys.executable, "-c", "from benchmarks.link import *; print(*receiver('hackrf', 64))"],
        cwd=_ROOT,
        env={**os.environ, "PYTHONPATH": str(_FOLDER / "test_modules")},
        text=True,
    )
    return Timing(*map(float, output.split()[-4:]))
