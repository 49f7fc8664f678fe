# SPDX-License-Identifier: GPL-3.0-or-later
"""Show a pip install's blocks to GNU Radio Companion."""

import argparse

from ..system.companion import SHARE, set_links
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo it")


def run(arguments: argparse.Namespace) -> Outcome:
    if not SHARE.is_dir() and not arguments.remove:
        return Outcome(
            {"links": {}},
            ["This install put its blocks on GRC's path itself: there is nothing to do."],
        )
    links = set_links(not arguments.remove)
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
