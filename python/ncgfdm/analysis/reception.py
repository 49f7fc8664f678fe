# SPDX-License-Identifier: GPL-3.0-or-later
"""What is known of the signal that packets came in, or did not."""

from typing import Any

from .._common.arrays import decibels

_HEALTH = ("clipped", "overflows", "gaps", "other_network")


class Reception:
    """The means over the good packets."""

    def __init__(self) -> None:
        self._heard = 0
        self._sums = {"snr_db": 0.0, "evm_db": 0.0, "cfo_hz": 0.0}

    def note(self, metadata: dict[str, Any]) -> None:
        self._sums["snr_db"] += metadata["snr_db"]
        self._sums["cfo_hz"] += metadata["cfo_hz"]
        self._sums["evm_db"] += 10 ** (metadata["evm_db"] / 10)
        self._heard += 1

    def report(self, frames: dict[str, Any]) -> dict[str, Any]:
        """`frames` is a receiver's `stats()`."""
        result: dict[str, Any] = {
            f"frames_{name}": frames[name] for name in ("detected", "bad_header", "bad_crc", "good")
        }
        result |= {name: frames[name] for name in _HEALTH}
        result |= dict.fromkeys(self._sums) | {"tones_hz": frames["tones_hz"]}
        if self._heard:
            result |= {name: total / self._heard for name, total in self._sums.items()}
            result["evm_db"] = float(decibels(result["evm_db"]))
        return result
