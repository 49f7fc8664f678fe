# SPDX-License-Identifier: GPL-3.0-or-later
"""Show a pip install's blocks to GNU Radio Companion."""

import argparse
import site
from pathlib import Path

from gnuradio import gr

from .outcome import Outcome

PACKAGE = Path(__file__).absolute().parents[1]
SHARE = PACKAGE / "share"  # only a wheel has it


def grc_block_folders() -> list[Path]:
    """Where GRC looks for blocks. The first is the user's own, and may not exist yet."""
    from gnuradio.grc.core.Config import Config

    config = Config(version=gr.version(), prefs=gr.prefs())
    return [Path(config.hier_block_lib_dir).expanduser(), *map(Path, config.block_paths)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo it")


def run(arguments: argparse.Namespace) -> Outcome:
    """GRC runs under the system's Python, not the venv's, so it needs the package as well as the
    blocks. Both are linked from the user's own folders, and follow later upgrades."""
    if not SHARE.is_dir() and not arguments.remove:
        return Outcome(
            {"links": {}},
            ["This install put its blocks on GRC's path itself: there is nothing to do."],
        )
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
        if not arguments.remove:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(target.resolve())
    if arguments.remove:
        return Outcome({"links": {}}, ["GRC no longer sees this install."])
    return Outcome(
        {
            "links": {str(link): str(target) for link, target in links.items()},
            "examples": str(SHARE / "examples"),
        },
        [
            "GRC now shows the blocks under NC-GFDM: restart it if it is open.",
            f"The examples are in {SHARE / 'examples'}",
        ],
    )
