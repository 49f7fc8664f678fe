# SPDX-License-Identifier: GPL-3.0-or-later
"""Release 1.0.0, built from this repository's history, as a peer."""

import os
import subprocess
import sys
from pathlib import Path

from .timing import Timing

_ROOT = Path(__file__).resolve().parents[1]


def build() -> str:
    """Builds it unless that is done, and returns the folder to put on PYTHONPATH."""
    return subprocess.check_output(
        [_ROOT / "scripts" / "build-release", "1.0.0"],
        env={**os.environ, "PYTHON": sys.executable},
        text=True,
    ).rstrip("\n")


def small_packets() -> Timing:
    output = subprocess.check_output(
        [sys.executable, "-c", "from benchmarks.link import *; print(*receiver('hackrf', 64))"],
        cwd=_ROOT,
        env={**os.environ, "PYTHONPATH": build()},
        text=True,
    )
    return Timing(*map(float, output.split()[-4:]))
