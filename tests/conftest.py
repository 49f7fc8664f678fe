# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess

import numpy as np
import pytest
from gnuradio import gr, ncgfdm
from hypothesis import settings

from support.files import own_cache  # noqa: F401
from support.processes import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# No test is timed, so a loaded machine must not make a command give up on its own report.
os.environ.setdefault("NCGFDM_STOP_SECONDS", "20")

# scripts/sanitize must be testing its own build, and not the one in .venv.
assert ncgfdm.__file__.startswith(os.environ.get("NCGFDM_EXPECTED_HOME", ""))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Under tests/systems/stand_in, a test also skips if its child process needs GNU Radio."""
    try:
        return (yield)
    except AssertionError as error:
        if hasattr(gr, "STAND_IN") and gr.STAND_IN in str(error):
            pytest.skip(gr.STAND_IN)
        raise


@pytest.fixture
def rng():
    return np.random.default_rng(20160802)


def compiled_library(folder, name, *libraries):
    flags = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    source, library = ROOT / f"tests/virtual_radio/{name}.cc", folder / f"{name}.so"
    subprocess.run(["c++", *flags, source, "-o", library, *libraries], check=True)
    return library


@pytest.fixture(scope="session")
def virtual_radio(tmp_path_factory):
    """The environment in which SoapySDR finds driver=virtual."""
    library = compiled_library(tmp_path_factory.mktemp("soapy"), "virtual_radio", "-lSoapySDR")
    return {"SOAPY_SDR_PLUGIN_PATH": str(library.parent)}


@pytest.fixture(scope="session")
def real_hackrf_driver(tmp_path_factory):
    """The environment in which SoapyHackRF finds a radio, with the files "air" and "log"."""
    library = compiled_library(tmp_path_factory.mktemp("hackrf"), "libhackrf", "-lhackrf")
    return {"LD_PRELOAD": str(library), "HACKRF_AIR": "air", "HACKRF_LOG": "log"}
