# SPDX-License-Identifier: GPL-3.0-or-later
"""Standard output, kept for results while GNU Radio and the drivers log to it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

STANDARD_OUTPUT = Path("-")
_descriptors = [1]


@contextlib.contextmanager
def logs_to_standard_error() -> Iterator[None]:
    sys.stdout.flush()
    _descriptors.append(os.dup(1))
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(_descriptors[-1], 1)
        os.close(_descriptors.pop())


def open_output(path: Path) -> BinaryIO:
    if path != STANDARD_OUTPUT:
        return path.open("wb")
    if os.isatty(_descriptors[-1]):
        raise ValueError("standard output is a terminal: pipe it, or name a file")
    return os.fdopen(os.dup(_descriptors[-1]), "wb")
