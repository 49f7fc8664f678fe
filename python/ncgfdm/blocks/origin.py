# SPDX-License-Identifier: GPL-3.0-or-later
"""What lies before an input of a spectrum block: a receiver's filters, and its faults."""

import contextlib
import math
import time
from dataclasses import replace
from typing import Any

from .._common.arrays import Samples
from ..analysis.estimator import FLAT_SHARE
from ..analysis.measurement import receiver_fault
from ..analysis.spectrum import Spectrum
from ..link.offsets import DEFAULT_MAX_CFO
from ..link.parts import placement_of
from ..link.settings import Link
from ..radios import Radio
from ..radios.health import Health
from . import wiring
from .input_health import InputHealth
from .radio import radio_source
from .watched_radio import WatchedRadio


def flat_width_hz(radio: Radio, link: Link | None = None) -> float:
    """What a radio's filters leave flat, evenly about the centre of its own stream, or of the one
    that a `radio_source` makes of that for a `link`."""
    centre_hz = radio.shift_hz if link else 0  # of the radio's stream
    oscillator_hz = radio.tuning.offset_hz - radio.shift_hz + centre_hz
    half_hz = min(
        FLAT_SHARE * radio.sample_rate / 2 - abs(centre_hz),
        FLAT_SHARE * (radio.settings()["filter_hz"] or math.inf) / 2 - abs(oscillator_hz),
    )
    if link and radio.sample_rate != link.sample_rate:
        rate, max_cfo_hz = link.sample_rate, radio.tuning.max_cfo_hz
        passed_hz = placement_of(link, radio.sample_rate, radio.shift_hz).passed_offset * rate
        asked_hz = DEFAULT_MAX_CFO * rate if max_cfo_hz is None else max_cfo_hz
        half_hz = min(half_hz, link.bandwidth_hz / 2 + min(asked_hz, passed_hz))
    return float(2 * max(half_hz, 0))


class Origin:
    """Our own radio blocks are asked, whatever blocks lie between. Any other receiver is known
    only by its tags and its samples."""

    def __init__(self) -> None:
        self._radios: list[WatchedRadio] = []
        self._input = InputHealth(Health(overflows=0, clipped=0))
        self._is_tagged = False
        self._flat_hz: float | None = None
        self._failure: str | None = None
        self._counts: dict[str, int] = {}
        self._grew_at: dict[str, float] = {}
        # The window tells a new sweep by its identity.
        self._last: tuple[Spectrum, dict[str, Any], Spectrum] | None = None

    def find(self, run: wiring.Run | None, reader: int, port: int, position: int) -> None:
        """Whenever the flowgraph starts or is unlocked."""
        streams = run.streams if run else []
        writers = {
            s.writer.unique_id()
            for s in streams
            if (s.reader.unique_id(), s.input) == (reader, port)
        }
        while more := (
            {s.writer.unique_id() for s in streams if s.reader.unique_id() in writers} - writers
        ):
            writers |= more
        self._radios = [
            block
            for block in (run.hier_blocks if run else ())
            if isinstance(block, WatchedRadio) and block._watch.in_flowgraph.unique_id() in writers
        ]
        self._counts = self._faults()
        self._input.restart(position)

    def read(self, samples: Samples, tags: list[Any], has_frequency: bool) -> None:
        self._is_tagged |= has_frequency
        if self._is_tagged and not self._radios:
            self._input.read_tags(tags)
            self._input.read_samples(samples)

    def refresh(self) -> bool:
        """Returns whether a filter has changed, so that what was measured no longer holds."""
        before, self._counts = self._counts, self._faults()
        for kind, count in self._counts.items():
            if count > before.get(kind, 0):
                self._grew_at[kind] = time.monotonic()
        errors = (block._radio.health.error for block in self._radios)
        self._failure = next((str(error) for error in errors if error), None)
        flat_hz = self._flat_hz
        with contextlib.suppress(ValueError):  # a radio is halfway through being set up again
            self._flat_hz = min(map(_flat_hz_of, self._radios), default=None)
        return flat_hz not in (None, self._flat_hz)

    def qualified(self, spectrum: Spectrum, since: float, sample_rate: float) -> Spectrum:
        """With what is known against it. Its samples came after `since`, by the monotonic clock."""
        changes: dict[str, Any] = {}
        if spectrum.passband_hz is None and (self._is_tagged or self._flat_hz is not None):
            flat_hz = math.inf if self._flat_hz is None else self._flat_hz
            half_hz = min(FLAT_SHARE * sample_rate, flat_hz) / 2
            changes["passband_hz"] = -half_hz, half_hz
        if fault := receiver_fault(
            {kind: at >= since for kind, at in self._grew_at.copy().items()}
        ):
            changes["fault"] = fault
        if self._failure:
            changes["doubt"] = self._failure
        last = self._last
        if not (last and last[0] is spectrum and last[1] == changes):
            self._last = last = spectrum, changes, replace(spectrum, **changes)
        return last[2] if changes else spectrum

    def _faults(self) -> dict[str, int]:
        healths = [block._radio.health for block in self._radios] or [self._input.health]
        return {
            kind: sum(health.counts().get(kind) or 0 for health in healths)
            for kind in ("overflows", "clipped")
        }


def _flat_hz_of(block: WatchedRadio) -> float:
    return flat_width_hz(block._radio, block._link if isinstance(block, radio_source) else None)
