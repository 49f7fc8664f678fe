# SPDX-License-Identifier: GPL-3.0-or-later
"""What `ncgfdm doctor` checks, and the fix for each failure."""

import importlib.util
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import gr

from .._common.environment import python_with_gnuradio
from .._version import __version__
from ..bindings import kernels
from ..blocks.internals import LOCK_NOTICE
from ..link.builder import BurstBuilder
from ..link.receiver import BurstReceiver
from ..link.settings import Link
from .companion import PACKAGE, SHARE, grc_block_folders

_EXTRAS = {
    "scipy": ("spectrum measurement", "python3-scipy"),
    "matplotlib": ("plots", "python3-matplotlib"),
    "PyQt5": ("the windows", "python3-pyqt5"),
    "pyqtgraph": ("the windows", "python3-pyqtgraph"),
    "nacl": ("the tunnel's --key", "python3-nacl"),
    "zmq": ("ZeroMQ", "python3-zmq"),
}
_PATIENCE_SECONDS = 90
_SEARCHES = {"UHD": "uhd_radios", "SoapySDR": "soapy_radios"}


class Check(NamedTuple):
    name: str
    status: str  # "ok", "warn" for what only some users need, or "fail"
    detail: str
    fix: str | None


def _check(name: str, good: bool, detail: str, fix: str, otherwise: str = "fail") -> Check:
    return Check(name, "ok", detail, None) if good else Check(name, otherwise, detail, fix)


def _python(interpreter: str, code: str) -> subprocess.CompletedProcess[str]:
    command = [interpreter, "-c", code]
    try:
        return subprocess.run(
            command, capture_output=True, text=True, check=False, cwd="/", timeout=_PATIENCE_SECONDS
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", "it hung")


def _core() -> Iterator[Check]:
    yield Check("interpreter", "ok", f"{sys.executable}, Python {sys.version.split()[0]}", None)
    yield _check(
        "GNU Radio",
        gr.version().lstrip("v").startswith("3.10"),
        gr.version(),
        "install GNU Radio 3.10",
    )
    # With a NumPy other than its own, GNU Radio crashes or misreads arrays, so ask a child.
    probe = (
        "import numpy, pmt; from gnuradio import blocks; blocks.vector_source_c(numpy.ones(2, "
        "'F')); assert pmt.to_python(pmt.to_pmt(numpy.ones(2, 'f')))[1] == 1"
    )
    yield _check(
        "NumPy",
        _python(sys.executable, probe).returncode == 0,
        f"{np.__version__}, in {Path(np.__file__).parent}",
        f"GNU Radio was built for another NumPy: `{sys.executable} -m pip uninstall numpy` "
        "brings back the system's",
    )
    link, payload = Link.preset("hackrf"), bytes(range(256))
    packets = BurstReceiver(link).process(BurstBuilder(link).build(payload))
    yield _check(
        "extension",
        [packet.payload for packet in packets] == [payload],
        f"gr-ncgfdm {__version__} in {PACKAGE}, {kernels.simd_path()} code",
        "a test packet did not come through: build and install the module again",
    )


def _scheduler() -> Iterator[Check]:
    """In a process of its own, since what goes wrong here is a hang or a crash."""
    trial = _python(sys.executable, f"from {__package__} import lock_trial; lock_trial.main()")
    report = "report this, with the versions above. Until then, do not lock a running flowgraph"
    if trial.returncode:
        last_line = trial.stderr.strip().rpartition("\n")[2] or f"status {trial.returncode}"
        yield Check("lock", "fail", f"the trial failed: {last_line}", report)
        return
    result = json.loads(trial.stdout.splitlines()[-1])
    came_whole = result["heard"] == result["offered"]
    by_luck = came_whole and LOCK_NOTICE in result["fallbacks"]
    yield _check(
        "lock",
        came_whole and not by_luck,
        f"{result['heard']} of {result['offered']} packets came through a lock and an unlock"
        + ", but only by luck" * by_luck,
        report,
    )
    for lacking, instead in result["fallbacks"].items():
        yield Check("scheduler", "warn", f"GNU Radio gives us no {lacking}, so {instead}", None)


def _companion() -> Iterator[Check]:
    register = "run `ncgfdm register`"
    found = [
        folder
        for folder in dict.fromkeys(grc_block_folders())
        if (folder / "ncgfdm_transmitter.block.yml").exists()
    ]
    yield _check(
        "GRC blocks",
        bool(found),
        f"in {', '.join(map(str, found))}" if found else "not on GRC's block path",
        register
        if SHARE.is_dir()
        else "add PREFIX/share/gnuradio/grc/blocks to local_blocks_path under [grc] in GNU "
        "Radio's config.conf, or install under /usr/local",
    )
    if python := python_with_gnuradio():
        seen = _python(python, "from gnuradio import ncgfdm; print(ncgfdm.__file__)").stdout.strip()
        yield _check(
            "GRC's Python",
            bool(seen) and Path(seen).resolve().parent == PACKAGE.resolve(),
            f"{python} imports {Path(seen).parent}"
            if seen
            else f"{python} cannot import the module",
            register
            if SHARE.is_dir()
            else f"remove any other install, and add {PACKAGE.parents[1]} to PYTHONPATH",
            "warn" if seen else "fail",
        )


def _soapy_modules() -> list[str]:
    roots = [Path(root) for root in ("/usr", "/usr/local", sys.base_prefix)]
    folders = [
        folder
        for root in roots
        for pattern in ("lib*/SoapySDR/modules*", "lib/*/SoapySDR/modules*")
        for folder in root.glob(pattern)
    ]
    folders += [
        Path(folder)
        for folder in os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(os.pathsep)
        if folder
    ]
    return sorted(
        {module.stem.removeprefix("lib") for folder in folders for module in folder.glob("*.so")}
    )


def _optional() -> Iterator[Check]:
    for module, (purpose, package) in _EXTRAS.items():
        yield _check(
            module,
            importlib.util.find_spec(module) is not None,
            f"for {purpose}",
            f"apt install {package}",
            "warn",
        )
    for module, purpose in (("uhd", "USRP"), ("soapy", "HackRF and other SoapySDR radios")):
        yield _check(
            f"gr-{module}",
            importlib.util.find_spec(f"gnuradio.{module}") is not None,
            f"for {purpose}",
            f"install a GNU Radio built with gr-{module}",
            "warn",
        )
    modules = _soapy_modules()
    yield _check(
        "HackRF driver",
        any("hackrf" in module.lower() for module in modules),
        f"SoapySDR modules: {', '.join(modules) or 'none'}",
        "apt install soapysdr-module-hackrf",
        "warn",
    )


def _radios() -> Iterator[Check]:
    """Each in a process of its own, since a bad driver can crash it."""
    for name, function in _SEARCHES.items():
        search = _python(
            sys.executable,
            f"from gnuradio.ncgfdm.io import discovery; print(*discovery.{function}(), sep='\\n')",
        )
        found = "; ".join(line for line in search.stdout.splitlines() if "=" in line)
        fix = (
            "check the cable, the power and the udev rules"
            if search.returncode == 0
            else "apt install gnuradio python3-soapysdr"
        )
        yield _check(
            f"{name} radios",
            bool(found),
            found or ("none found" if search.returncode == 0 else "cannot search"),
            fix,
            "warn",
        )


def check_install(radios: bool) -> list[Check]:
    """With `radios` it also searches for those, on USB and the network."""
    return [*_core(), *_scheduler(), *_companion(), *_optional(), *(_radios() if radios else ())]
