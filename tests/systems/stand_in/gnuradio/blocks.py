# SPDX-License-Identifier: GPL-3.0-or-later
from .gr import absent


def __getattr__(name):
    if name.startswith("__"):
        raise AttributeError(name)
    return absent
