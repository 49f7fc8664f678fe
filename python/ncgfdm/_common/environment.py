# SPDX-License-Identifier: GPL-3.0-or-later
"""What to say when this Python cannot run the module. It needs only the standard library."""

import shutil
import subprocess
import sys
from pathlib import Path


def python_with_gnuradio() -> str | None:
    """The interpreter of GNU Radio Companion, or another usual one that imports GNU Radio."""
    candidates = [["/usr/bin/python3"], ["/usr/local/bin/python3"]]
    if companion := shutil.which("gnuradio-companion"):
        first_line = Path(companion).read_bytes().partition(b"\n")[0]
        if first_line.startswith(b"#!"):
            candidates.insert(0, first_line[2:].decode(errors="replace").split())
    for command in candidates:
        probe = [*command, "-E", "-c", "from gnuradio import gr; import sys; print(sys.executable)"]
        try:
            return subprocess.run(
                probe, capture_output=True, text=True, check=True, timeout=60
            ).stdout.strip()
        except (OSError, subprocess.SubprocessError):
            continue
    return None


def require_gnuradio() -> None:
    try:
        from gnuradio import gr  # noqa: F401
    except ImportError as error:
        if "numpy" in f"{error} {error.__cause__}".lower():
            fix = (
                "GNU Radio needs the NumPy that it was built with: remove the one that pip "
                f"added, with `{sys.executable} -m pip uninstall numpy`"
            )
        elif python := python_with_gnuradio():
            fix = f"Use {python}, or a venv made by `{python} -m venv --system-site-packages DIR`"
        else:
            fix = "Install GNU Radio 3.10 (on Debian: `apt install gnuradio`) and use its Python"
        raise ImportError(f"{sys.executable} cannot import GNU Radio ({error}). {fix}.") from None
