# SPDX-License-Identifier: GPL-3.0-or-later
"""Where GNU Radio Companion looks, and the links that show it a pip install."""

import site
from pathlib import Path

from gnuradio import gr

PACKAGE = Path(__file__).absolute().parents[1]
SHARE = PACKAGE / "share"  # only a wheel has it


def grc_block_folders() -> list[Path]:
    """Where GRC looks for blocks. The first is the user's own, and may not exist yet."""
    from gnuradio.grc.core.Config import Config

    config = Config(version=gr.version(), prefs=gr.prefs())
    return [Path(config.hier_block_lib_dir).expanduser(), *map(Path, config.block_paths)]


def set_links(wanted: bool) -> dict[Path, Path]:
    """GRC runs under the system's Python, not the venv's, so it needs the package as well as the
    blocks. Both are linked from the user's own folders, and follow later upgrades."""
    links = {
        grc_block_folders()[0] / block.name: block for block in sorted(SHARE.glob("grc/*.yml"))
    }
    in_user_site = Path(site.getusersitepackages()) / "gnuradio" / "ncgfdm"
    if in_user_site != PACKAGE or in_user_site.is_symlink():
        links[in_user_site] = PACKAGE.resolve()
    for link in links:
        if link.exists() and not link.is_symlink():
            raise ValueError(f"{link} is in the way, perhaps from another install: remove it first")
    for link, target in links.items():
        link.unlink(missing_ok=True)
        if wanted:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(target.resolve())
    return links
