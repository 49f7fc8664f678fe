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


def put_on_air(folder, rows):
    """What each channel of a virtual radio with `channels=2` is to receive."""
    for name, row in zip(("air", "air2"), rows, strict=True):
        np.asarray(row, np.complex64).tofile(folder / name)


def both_airs(folder):
    """What its channels have sent, as two rows."""
    return np.array([np.fromfile(folder / name, np.complex64) for name in ("air", "air2")])


def virtual(driver, *arguments):
    """The virtual radio through gr-soapy or gr-uhd."""
    start = {"soapy": "soapy:", "uhd": "uhd:type=soapy,"}[driver]
    return start + ",".join(["driver=virtual,air=air,log=log", *filter(None, arguments)])
