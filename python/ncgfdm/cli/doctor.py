# SPDX-License-Identifier: GPL-3.0-or-later
"""Check the install, and name the fix for each failure."""

import argparse

from ..system.checks import check_install
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radios", action="store_true", help="also look for radios, on USB and the network"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    checks = check_install(arguments.radios)
    lines = [
        f"{check.status:4}  {check.name:16}{check.detail}"
        + (f"\n{'':22}fix: {check.fix}" if check.fix else "")
        for check in checks
    ]
    failed = [check.name for check in checks if check.status == "fail"]
    return Outcome(
        {"ok": not failed, "checks": [check._asdict() for check in checks]},
        lines,
        f"failed: {', '.join(failed)}" if failed else None,
    )
