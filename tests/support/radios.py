# SPDX-License-Identifier: GPL-3.0-or-later
"""What the virtual radio and the stand-in for libhackrf leave in a folder."""

import numpy as np


def logged(folder, name):
    lines = (folder / "log").read_text().splitlines()
    return [line.split()[1] for line in lines if line.startswith(f"{name} ")]


def last_set(folder, *names):
    return tuple(float(logged(folder, name)[-1]) for name in names)


def hackrf_air(folder):
    return (np.fromfile(folder / "air", np.int8) / np.float32(127)).view(np.complex64)


def virtual(driver, *arguments):
    """The virtual radio through gr-soapy or gr-uhd."""
    start = {"soapy": "soapy:", "uhd": "uhd:type=soapy,"}[driver]
    return start + ",".join(["driver=virtual,air=air,log=log", *filter(None, arguments)])
