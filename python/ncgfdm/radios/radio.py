# SPDX-License-Identifier: GPL-3.0-or-later
"""What every radio is asked, whichever its driver."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .._common.checks import number
from .._common.units import with_prefix
from ..frontend.band import SKIRT
from ..frontend.placement import least_device_rate
from ..link.parts import placement_of
from ..link.settings import Link
from .gain import Gain

Span = tuple[float, float]

RECEIVE_GAIN_DB = 32
_RATE_TOLERANCE = 1e-6  # far less than any crystal is off by
_RATE_STEPS = (1, 1.25, 1.5, 2, 3, 4)  # tried in turn, while the radio grants too little


class RadioError(ValueError):
    """A radio is missing, or cannot do what was asked."""


@contextlib.contextmanager
def refusals() -> Iterator[None]:
    try:
        yield
    except RadioError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise RadioError(f"the radio refused a setting: {error}") from None


@dataclass(frozen=True)
class Tuning:
    frequency_hz: float | None = None
    gain: Gain = field(default_factory=Gain)
    antenna: str | None = None
    #: How far the oscillator lies above the signal's centre.
    offset_hz: float = 0
    #: None is the link's rate, or one near it that the radio can grant.
    device_rate: float | None = None
    #: Opens the analogue filter to the whole stream, as a measurement needs.
    wide: bool = False
    #: How far the end's crystal runs fast, in parts per million.
    ppm: float = 0


def least_within(spans: list[Span], wanted: float) -> float:
    """The lowest value from `wanted` up that lies in a span, or else the highest that does."""
    reachable = [max(low, wanted) for low, high in spans if high >= wanted]
    return min(reachable, default=max((high for _, high in spans), default=wanted))


def if_named(stage: str | None) -> list[str]:
    """Both drivers take a stage's name as an argument that is left out for the total."""
    return [] if stage is None else [stage]


class Radio(ABC):
    """An open radio. Subclasses hold a driver's calls, and this class the decisions."""

    #: Whether the radio itself moves the signal back from an offset oscillator.
    _shifts_itself = False

    def __init__(self, block: Any, name: str, transmit: bool) -> None:
        self.block, self._name, self.transmit = block, name, transmit
        self.sample_rate = 0.0
        #: How far the stream's centre lies above the signal.
        self.shift_hz = 0.0
        self._offset_hz = self._frequency_hz = 0.0
        self._filter_hz: float | None = None
        self._notes: list[str] = []

    def configure(self, link: Link, frequency_hz: float, tuning: Tuning) -> None:
        self._notes = []
        self._offset_hz = number("lo_offset_hz", tuning.offset_hz)
        self.shift_hz = 0 if self._shifts_itself else self._offset_hz
        self._turn_agc_off()
        self.set_gain(tuning.gain)
        self._choose_rate(link, tuning.device_rate)
        try:
            placement_of(link, self.sample_rate, self.shift_hz)
        except ValueError as error:
            raise RadioError(str(error)) from None
        needed = SKIRT * link.bandwidth_hz + 2 * abs(self._offset_hz)
        if widths := [span for span in self._filter_spans() if span[1] > 0]:
            wanted = max(needed, self.sample_rate) if tuning.wide else needed
            self._filter_hz = self._set_filter(least_within(widths, wanted)) or None
        if self._offset_hz and self._filter_hz and self._filter_hz < 0.9 * needed:
            raise RadioError(
                f"the offset would put the signal outside the radio's widest filter, "
                f"{with_prefix(self._filter_hz, 'Hz')}: use less"
            )
        self.set_frequency(frequency_hz)
        if tuning.antenna:
            if tuning.antenna not in (offered := self._antennas()):
                raise RadioError(
                    f"the radio has no antenna {tuning.antenna!r}, only {', '.join(offered)}"
                )
            self._set_antenna(tuning.antenna)

    def set_frequency(self, frequency_hz: float) -> None:
        spans = self._frequency_spans()
        oscillator_hz = number("frequency_hz", frequency_hz) + self._offset_hz
        if frequency_hz <= 0 or (spans and least_within(spans, oscillator_hz) != oscillator_hz):
            named = ", ".join(
                f"{with_prefix(low, 'Hz')} to {with_prefix(high, 'Hz')}" for low, high in spans
            )
            raise RadioError(
                f"the radio cannot tune to {with_prefix(oscillator_hz, 'Hz', 7)}: that is out of "
                f"its range, {named}"
            )
        granted = self._tune(frequency_hz)
        if abs(granted - frequency_hz) > 1e3:
            raise RadioError(
                f"the radio tuned to {with_prefix(granted, 'Hz', 7)}, not "
                f"{with_prefix(frequency_hz, 'Hz', 7)}: that is out of its range"
            )
        self._frequency_hz = granted

    def set_gain(self, gain: Gain) -> None:
        names = {name.upper(): name for name in self._stages()}
        for name, value in gain.stages_db.items():
            if name not in names:
                raise RadioError(f"the radio has no gain stage {name}, only {', '.join(names)}")
            _check_gain(f"{name}={value:g}", value, self._gain_span(names[name]))
        low, high = self._gain_span(None)
        if gain.total_db is not None:
            _check_gain(f"a gain of {gain.total_db:g} dB", gain.total_db, (low, high))
        default_db = low if self.transmit else min(max(RECEIVE_GAIN_DB, low), high)
        named = {names[name]: value for name, value in gain.stages_db.items()}
        self._set_gains(gain.total_db, default_db, named)

    def settings(self) -> dict[str, Any]:
        total_db, stages_db = self._gains()
        return {
            "radio": self._name,
            "device_rate": self.sample_rate,
            "frequency_hz": self._frequency_hz,
            "gain_db": total_db,
            "stages_db": stages_db,
            "filter_hz": self._filter_hz,
        }

    def describe(self) -> list[str]:
        """What was set, and what the user should know of it."""
        total_db, stages_db = self._gains()
        stages = ", ".join(f"{name} {value:g}" for name, value in stages_db.items())
        return [
            f"{self._name} at {with_prefix(self._frequency_hz, 'Hz', 7)}, "
            f"{with_prefix(self.sample_rate, 'S/s', 7)}, gain {total_db:g} dB"
            + (f" ({stages})" if stages else "")
            + (f", filter {with_prefix(self._filter_hz, 'Hz')}" if self._filter_hz else ""),
            *self._notes,
        ]

    def needs(self) -> dict[str, Any]:
        """The arguments of a transmitter that feeds it."""
        return {"device_rate": self.sample_rate, "lo_offset_hz": self.shift_hz}

    def _choose_rate(self, link: Link, asked: float | None) -> None:
        wanted = link.sample_rate if asked is None else number("device_rate", asked, 1)
        least = min(least_device_rate(link.bandwidth_hz, self.shift_hz), wanted)
        for step in _RATE_STEPS:
            granted = self._set_rate(self._rate_near(step * wanted))
            if granted >= least * (1 - _RATE_TOLERANCE):
                break
        self.sample_rate = wanted if abs(granted / wanted - 1) <= _RATE_TOLERANCE else granted
        if self.sample_rate != wanted:
            self._notes.append(
                f"the radio cannot grant {with_prefix(wanted, 'S/s', 7)}, so it runs at "
                f"{with_prefix(granted, 'S/s', 7)} and the signal is resampled"
            )

    def _rate_near(self, wanted: float) -> float:
        return wanted

    @abstractmethod
    def _turn_agc_off(self) -> None: ...

    @abstractmethod
    def _set_rate(self, rate: float) -> float: ...

    @abstractmethod
    def _filter_spans(self) -> list[Span]: ...

    @abstractmethod
    def _set_filter(self, width_hz: float) -> float: ...

    @abstractmethod
    def _frequency_spans(self) -> list[Span]: ...

    @abstractmethod
    def _tune(self, frequency_hz: float) -> float:
        """Returns where the signal's centre then lies."""

    @abstractmethod
    def _antennas(self) -> list[str]: ...

    @abstractmethod
    def _set_antenna(self, name: str) -> None: ...

    @abstractmethod
    def _stages(self) -> list[str]: ...

    @abstractmethod
    def _gain_span(self, stage: str | None) -> Span: ...

    @abstractmethod
    def _set_gain(self, stage: str | None, gain_db: float) -> None: ...

    @abstractmethod
    def _gain(self, stage: str | None) -> float: ...

    def _set_gains(
        self, total_db: float | None, default_db: float, named: dict[str, float]
    ) -> None:
        if total_db is not None and named:
            raise RadioError("give this radio a total gain or its stages, and not both")
        self._set_gain(None, default_db if total_db is None else total_db)
        for stage, gain_db in named.items():
            self._set_gain(stage, gain_db)

    def _gains(self) -> tuple[float, dict[str, float]]:
        return self._gain(None), {stage: self._gain(stage) for stage in self._stages()}


def _check_gain(what: str, gain_db: float, span: Span) -> None:
    if not span[0] <= gain_db <= span[1]:
        raise RadioError(f"{what} is out of the radio's range, {span[0]:g} to {span[1]:g} dB")
