# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio import gr
from gnuradio.grc.core.platform import Platform

from support.processes import ROOT


@pytest.fixture(scope="session")
def platform(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # GRC's cache, wherever this release keeps it.
        cache = tmp_path_factory.mktemp("grc")
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setattr(
            "gnuradio.grc.core.Constants.CACHE_FILE", str(cache / "cache.json"), raising=False
        )
        platform = Platform(version=gr.version(), prefs=gr.prefs())
        platform.build_library([*platform.config.block_paths, str(ROOT / "grc")])
    return platform
