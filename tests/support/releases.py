# SPDX-License-Identifier: GPL-3.0-or-later
"""Earlier releases, built from this repository's history."""

import functools
import os
import subprocess
import sys

from .processes import ROOT

VERSIONS = ("1.0.0", "1.1.0")


@functools.cache
def _modules_of(version):
    script = [ROOT / "scripts/build-release", version]
    return subprocess.check_output(script, env={**os.environ, "PYTHON": sys.executable}, text=True)


def environment_of(version):
    """The whole environment for a subprocess in which `gnuradio.ncgfdm` is that release.

    The first call on a machine builds the release, which takes a minute or more.
    """
    folders = [_modules_of(version).rstrip("\n"), os.environ.get("PYTHONPATH")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, folders))}
