# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess

import numpy as np
import pytest
from gnuradio import ncgfdm
from hypothesis import settings

from support.processes import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# scripts/sanitize must be testing its own build, and not the one in .venv.
assert ncgfdm.__file__.startswith(os.environ.get("NCGFDM_EXPECTED_HOME", ""))


@pytest.fixture
def rng():
    return np.random.default_rng(20160802)


@pytest.fixture(scope="session")
def virtual_radio(tmp_path_factory):
    """The environment in which SoapySDR finds driver=virtual."""
    folder = tmp_path_factory.mktemp("soapy")
    source = ROOT / "tests/virtual_radio/virtual_radio.cc"
    flags = ["-std=c++17", "-O1", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(
        ["c++", *flags, source, "-o", folder / "libvirtual.so", "-lSoapySDR"], check=True
    )
    return {"SOAPY_SDR_PLUGIN_PATH": str(folder)}
