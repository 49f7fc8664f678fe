# SPDX-License-Identifier: GPL-3.0-or-later
"""Replacing a file, and keeping who may read and write it."""

import contextlib
import os
import stat
import sys
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


def replace_file(old: Path, new: Path) -> None:
    """`new` takes the name of `old`, and its permissions if it exists."""
    with contextlib.suppress(FileNotFoundError):
        _pass_on(old, old.stat(), new)
    os.replace(new, old)


def _pass_on(old: Path, status: os.stat_result, new: Path) -> None:
    mode = status.st_mode & 0o777  # what came from the air never runs as its owner
    if sys.platform == "win32":
        old.chmod(mode | stat.S_IWRITE)  # or it could not be replaced
    else:
        for owner in (status.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, status.st_gid)
                break
        if new.stat().st_gid != status.st_gid:  # another group gets what everyone has
            mode &= ~0o070 | (mode & 0o007) << 3
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # the folder's default
            os.removexattr(new, _ACCESS_LIST)
        for name in (_ACCESS_LIST, "security.selinux"):
            with contextlib.suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))
    with contextlib.suppress(OSError):  # some file systems have no permissions
        new.chmod(mode)
