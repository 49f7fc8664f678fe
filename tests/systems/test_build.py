# SPDX-License-Identifier: GPL-3.0-or-later
"""The build asks the compiler and the linker before it gives them a flag of GCC's or GNU ld's."""

import importlib
import pkgutil
import re
import subprocess
import sys

from gnuradio import ncgfdm

from support.processes import ROOT

#: Like Apple's, it knows none of the GNU linker's long options, and few of GCC's.
FOREIGN = r"-Wl,--[a-z]|-fcx-limited-range|-fopenmp-simd|-fno-trapping-math|-mavx2"
COMPILER = f"""#!/bin/sh
if echo "$@" | grep -qE -e '{FOREIGN}'; then echo "error: unknown option" >&2; exit 1; fi
exec c++ "$@"
"""


def test_a_compiler_is_given_only_the_flags_that_it_takes(tmp_path):
    (compiler := tmp_path / "compiler").write_text(COMPILER)
    compiler.chmod(0o755)
    options = [f"-DCMAKE_CXX_COMPILER={compiler}", f"-DPython_EXECUTABLE={sys.executable}"]
    # A newer CMake gives this option to whatever it takes for the GNU linker.
    options += ["-DCMAKE_LINK_DEPENDS_USE_LINKER=OFF", "-G", "Unix Makefiles"]
    subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, *options], check=True, timeout=150)
    links, flags = (list(tmp_path.rglob(name)) for name in ("link.txt", "flags.make"))
    assert {"_kernels.dir", "gnuradio-ncgfdm.dir"} <= {path.parent.name for path in links}
    commands = "".join(path.read_text() for path in links + flags)
    assert re.findall(FOREIGN, commands) == []
    assert "-fno-math-errno" in commands


def test_every_module_that_needs_no_window_imports():
    """Annotations are evaluated on import, which is where an old Python or NumPy refuses them."""
    names = [module.name for module in pkgutil.walk_packages(ncgfdm.__path__, "gnuradio.ncgfdm.")]
    wanted = [name for name in names if ".gui" not in name]
    assert "gnuradio.ncgfdm.cli.main" in wanted
    assert all(map(importlib.import_module, wanted))
