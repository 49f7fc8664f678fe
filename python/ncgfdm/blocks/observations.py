# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver publishes of each frame and of its input, for those who watch."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from .._common.arrays import Samples, decibels
from ..analysis.clipping import clipped_values
from ..link.observation import Observation
from . import pdus

SYMBOLS, RESPONSE, PROFILE, FRAMES, MONITOR = PORTS = tuple(
    map(pmt.intern, ("symbols", "response", "profile", "frames", "monitor"))
)
_PAUSE_SECONDS = 0.1  # between the monitor's pictures
_MOST_SYMBOLS = 1024


@dataclass
class _Level:
    """Of one antenna, since it was last published."""

    energy: float = 0
    peak: float = 0
    samples: int = 0
    clipped: int = 0

    def add(self, samples: Samples) -> None:
        parts = samples.view(np.float32)
        with np.errstate(all="ignore"):
            if np.isfinite(energy := float(np.dot(parts, parts))):
                self.energy += energy
                self.peak = max(self.peak, float(max(parts.max(initial=0), -parts.min(initial=0))))
                self.samples += samples.size
                self.clipped += clipped_values(samples)


class Publisher:
    """`publish` takes (a port, a message)."""

    def __init__(self, publish: Callable[[Any, Any], None], antennas: int) -> None:
        self._publish = publish
        self._picture_due = self._level_due = 0.0
        self._levels, self._counted = [_Level() for _ in range(antennas)], [0] * antennas

    def frame(self, seen: Observation, heard: list[Any]) -> None:
        if FRAMES in heard:
            self._publish(FRAMES, pdus.to_dictionary(seen.measures))
        pictured = MONITOR in heard and time.monotonic() >= self._picture_due
        if MONITOR in heard:
            self._publish(MONITOR, pdus.make_pdu({"kind": "frame", **seen.measures}, b""))
        if pictured:
            self._picture_due = time.monotonic() + _PAUSE_SECONDS
        for port in (SYMBOLS, RESPONSE, PROFILE):
            if ports := [port] * (port in heard) + [MONITOR] * pictured:
                for message in self._pictures(port, seen):
                    for target in ports:
                        self._publish(target, message)

    def _pictures(self, port: Any, seen: Observation) -> Iterator[Any]:
        """The symbols are those after combining. The curves come for each antenna in turn."""
        fields: dict[str, Any] = {"kind": pmt.symbol_to_string(port)}
        if port is SYMBOLS:
            symbols = seen.symbols[:: seen.symbols.size // _MOST_SYMBOLS + 1].tolist()
            yield pmt.cons(pdus.to_dictionary(fields), pmt.init_c32vector(len(symbols), symbols))
            return
        for antenna in range(len(self._levels)):
            fields["start"], fields["step"], values = (
                seen.response_db(antenna) if port is RESPONSE else seen.profile_db(antenna)
            )
            vector = pmt.init_f32vector(values.size, values.tolist())
            yield pmt.cons(pdus.to_dictionary(fields | self._named(antenna)), vector)

    def _named(self, antenna: int) -> dict[str, int]:
        return {"antenna": antenna} if len(self._levels) > 1 else {}

    def level(self, inputs: Sequence[Samples], clipped: list[int], overflows: int) -> None:
        """With the counts so far. That of `clipped` values, for each antenna, also knows what was
        clipped before a resampler."""
        for level, samples in zip(self._levels, inputs, strict=True):
            level.add(samples)
        if time.monotonic() < self._level_due:
            return
        for antenna, level in enumerate(self._levels):
            if level.samples:
                count = max(level.clipped, clipped[antenna] - self._counted[antenna])
                fields = {
                    "kind": "level",
                    "level_dbfs": float(decibels(level.energy / level.samples)),
                    "peak_dbfs": float(decibels(level.peak**2)),
                    "clipped": count / (2 * level.samples),
                    "overflows": overflows,
                }
                self._publish(MONITOR, pdus.make_pdu(fields | self._named(antenna), b""))
                self._levels[antenna], self._counted[antenna] = _Level(), clipped[antenna]
                self._level_due = time.monotonic() + 2 * _PAUSE_SECONDS
