# SPDX-License-Identifier: GPL-3.0-or-later
"""Standard input and output. Output is kept for results while GNU Radio and drivers log to it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

STANDARD_INPUT = STANDARD_OUTPUT = Path("-")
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


def output_descriptor() -> int:
    """Of the real standard output."""
    return _descriptors[-1]


def names_folder(text: str) -> bool:
    return text.replace(os.sep, "/").endswith(("/", "/.")) or (text != "-" and Path(text).is_dir())


def refuse_terminal(path: Path | None) -> None:
    if path == STANDARD_OUTPUT and os.isatty(output_descriptor()):
        raise ValueError("standard output is a terminal: pipe it, or name a file")


def open_input(path: Path) -> BinaryIO:
    return os.fdopen(os.dup(0), "rb") if path == STANDARD_INPUT else path.open("rb")


def open_output(path: Path) -> BinaryIO:
    if path != STANDARD_OUTPUT:
        return path.open("wb")
    refuse_terminal(path)
    return os.fdopen(os.dup(output_descriptor()), "wb")
