# SPDX-License-Identifier: GPL-3.0-or-later
"""Redraw the paper's Figs. 5-10 and our own, as PNG with the numbers as CSV."""

import argparse
from pathlib import Path

from ..analysis.figures import draw_all
from .outcome import Outcome, Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("figures"),
        metavar="DIR",
        help="default: ./figures",
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer runs and wider error bars, in under a minute"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    with Progress() as progress:
        files = [str(path) for path in draw_all(arguments.output, arguments.quick, progress.show)]
    return Outcome({"files": files}, files)
