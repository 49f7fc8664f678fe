# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping a command's outputs off its inputs, and off each other."""

import os
import stat
from collections.abc import Hashable, Iterable
from pathlib import Path

from .stdio import STANDARD_INPUT, output_descriptor


def _identity(path: Path, is_output: bool) -> Hashable | None:
    """The same for every name of one file. None for a pipe or a device, which holds nothing."""
    try:
        if path != STANDARD_INPUT:
            status = path.stat()
        else:
            status = os.fstat(output_descriptor() if is_output else 0)
    except OSError:
        return None if path == STANDARD_INPUT else os.path.normcase(os.path.realpath(path))
    holds_data = stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)
    return (status.st_dev, status.st_ino) if holds_data else None


def refuse_overwriting(outputs: Iterable[tuple[str, Path]], inputs: Iterable[Path]) -> None:
    """Raises ValueError if an output, given with the option that names it, is an input or another
    output. It sees through links, and through a standard input or output that is redirected."""
    taken = {_identity(path, False): f"the input {path}" for path in inputs}
    for option, path in outputs:
        identity = _identity(path, True)
        if identity is not None and identity in taken:
            raise ValueError(
                f"{option} {path} would overwrite {taken[identity]}: choose another name"
            )
        taken[identity] = f"the output of {option}"
