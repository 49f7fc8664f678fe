# SPDX-License-Identifier: GPL-3.0-or-later
"""What is said of the signal that a file came in."""

from typing import Any

from .._common.arrays import decibels
from .._common.units import with_prefix


class Reception:
    def __init__(self) -> None:
        self._heard = 0
        self._sums = {"snr_db": 0.0, "evm_db": 0.0, "cfo_hz": 0.0}

    def note(self, metadata: dict[str, Any]) -> None:
        self._heard += 1
        self._sums["snr_db"] += metadata["snr_db"]
        self._sums["cfo_hz"] += metadata["cfo_hz"]
        self._sums["evm_db"] += 10 ** (metadata["evm_db"] / 10)

    def report(self, frames: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """(for --json, for people)."""
        result: dict[str, Any] = {
            f"frames_{name}": frames[name] for name in ("detected", "bad_header", "bad_crc", "good")
        }
        result |= dict.fromkeys(self._sums) | {"tones_hz": frames["tones_hz"]}
        lines = [
            f"frames      {frames['detected']} detected, {frames['bad_header']} bad header, "
            f"{frames['bad_crc']} bad CRC, {frames['good']} good"
        ]
        if self._heard:
            result |= {name: total / self._heard for name, total in self._sums.items()}
            result["evm_db"] = float(decibels(result["evm_db"]))
            lines.append(
                f"signal      SNR {result['snr_db']:.1f} dB, EVM {result['evm_db']:.1f} dB, "
                f"carrier offset {with_prefix(round(result['cfo_hz']), 'Hz')}"
            )
        if tones := frames["tones_hz"]:
            lines.append(f"carriers    removed at {', '.join(with_prefix(f, 'Hz') for f in tones)}")
        return result, lines
