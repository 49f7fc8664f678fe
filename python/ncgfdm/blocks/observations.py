# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver publishes of each frame and of its input, for those who watch."""

import time
from collections.abc import Callable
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


class Publisher:
    """`publish` takes (a port, a message)."""

    def __init__(self, publish: Callable[[Any, Any], None]) -> None:
        self._publish = publish
        self._picture_due = self._level_due = 0.0
        self._energy = self._peak = 0.0
        self._samples = self._clipped = self._counted = 0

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
                message = self._picture(port, seen)
                for target in ports:
                    self._publish(target, message)

    def _picture(self, port: Any, seen: Observation) -> Any:
        fields: dict[str, Any] = {"kind": pmt.symbol_to_string(port)}
        if port is SYMBOLS:
            symbols = seen.symbols[:: seen.symbols.size // _MOST_SYMBOLS + 1].tolist()
            vector = pmt.init_c32vector(len(symbols), symbols)
        else:
            fields["start"], fields["step"], values = (
                seen.response_db() if port is RESPONSE else seen.profile_db()
            )
            vector = pmt.init_f32vector(values.size, values.tolist())
        return pmt.cons(pdus.to_dictionary(fields), vector)

    def level(self, samples: Samples, faults: dict[str, int | None]) -> None:
        """`faults` are the input's counts so far."""
        parts = samples.view(np.float32)
        with np.errstate(all="ignore"):
            energy, peak = (
                float(np.dot(parts, parts)),
                float(max(parts.max(initial=0), -parts.min(initial=0))),
            )
            if np.isfinite(energy):
                self._energy, self._peak = self._energy + energy, max(self._peak, peak)
                self._samples += samples.size
                self._clipped += clipped_values(samples)
        if self._samples and time.monotonic() >= self._level_due:
            # The count also knows what was clipped before a resampler.
            counted = faults["clipped"] or 0
            clipped, self._counted = max(self._clipped, counted - self._counted), counted
            fields = {
                "kind": "level",
                "level_dbfs": float(decibels(self._energy / self._samples)),
                "peak_dbfs": float(decibels(self._peak**2)),
                "clipped": clipped / (2 * self._samples),
                "overflows": faults["overflows"] or 0,
            }
            self._publish(MONITOR, pdus.make_pdu(fields, b""))
            self._energy = self._peak = 0.0
            self._samples = self._clipped = 0
            self._level_due = time.monotonic() + 2 * _PAUSE_SECONDS
