# SPDX-License-Identifier: GPL-3.0-or-later
"""What is known of the signal that packets came in, or did not."""

from typing import Any

import numpy as np

from .._common.arrays import decibels
from ..link.observation import Diversity

_HEALTH = ("clipped", "overflows", "gaps", "other_network")


class Reception:
    """The means over the good packets."""

    def __init__(self, antennas: int = 1) -> None:
        self._heard = 0
        self._of_antennas = Diversity._fields if antennas > 1 else ()
        self._sums: dict[str, Any] = dict.fromkeys(
            ("snr_db", "evm_db", "cfo_hz", *self._of_antennas), 0.0
        )

    def note(self, metadata: dict[str, Any]) -> None:
        self._sums["snr_db"] += metadata["snr_db"]
        self._sums["cfo_hz"] += metadata["cfo_hz"]
        self._sums["evm_db"] += 10 ** (metadata["evm_db"] / 10)
        for name in self._of_antennas:
            self._sums[name] += np.array(metadata[name])
        self._heard += 1

    def report(self, frames: dict[str, Any]) -> dict[str, Any]:
        """`frames` is a receiver's `stats()`."""
        result: dict[str, Any] = {
            f"frames_{name}": frames[name] for name in ("detected", "bad_header", "bad_crc", "good")
        }
        result |= {name: frames[name] for name in _HEALTH}
        if self._of_antennas:
            result["antenna_clipped"] = frames["antenna_clipped"]
        result |= dict.fromkeys(self._sums) | {"tones_hz": frames["tones_hz"]}
        if self._heard:
            result |= {name: total / self._heard for name, total in self._sums.items()}
            result["evm_db"] = float(decibels(result["evm_db"]))
            result |= {name: result[name].tolist() for name in self._of_antennas}
        return result
