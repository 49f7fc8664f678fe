# SPDX-License-Identifier: GPL-3.0-or-later
"""Print where this Python looks for packages under an install prefix, relative to it."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1])
searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
under_prefix = [folder for folder in searched if folder.is_relative_to(prefix / "lib")]
fallback = prefix / f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
print((under_prefix or [fallback])[0].relative_to(prefix))
