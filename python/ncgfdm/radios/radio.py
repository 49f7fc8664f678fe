# SPDX-License-Identifier: GPL-3.0-or-later
"""What every radio is asked, whichever its driver."""

import contextlib
import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from .._common.checks import number
from .._common.units import with_prefix
from ..frontend.placement import least_device_rate
from ..link.parts import placement_of
from ..link.settings import Link
from .antennas import COUNT_HINT, ORDINALS, Ports, ports_of
from .driver_queue import Queueing
from .gain import Gain
from .health import Health

Span = tuple[float, float]

RECEIVE_GAIN_DB = 32
_RATE_TOLERANCE = 1e-6  # far less than any crystal is off by
_RATE_STEPS = (1, 1.25, 1.5, 2, 3, 4)  # tried in turn, while the radio grants too little
_MOST_PPM = 500
_SILENT_DB = 60  # under full power
_USUAL_BACKOFF_DB = 30
_NARROWEST_FILTER = 0.9  # of what it has to pass, since its edges are soft

# Neither GNU Radio block says which radio it opened. Two are on one if a rate set on one shows on
# the other.
_open_radios: "weakref.WeakSet[Radio]" = weakref.WeakSet()


def latest_mark() -> float:
    """The latest `Health.marked_at` of any open radio."""
    return max((radio.health.marked_at for radio in list(_open_radios)), default=-math.inf)


class RadioError(ValueError):
    """A radio is missing, or cannot do what was asked."""


def one_channel_only(radio: str, transmit: bool) -> RadioError:
    return RadioError(
        f"{radio} has only one channel to {'send' if transmit else 'receive'} on, so it cannot use "
        "two antennas: use one, or a radio with two channels, such as a B210 or a LimeSDR"
    )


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
    #: The name of a port, or of one for each antenna.
    antenna: Ports = None
    #: How far the oscillator lies above the signal's centre.
    offset_hz: float = 0
    #: None is the link's rate, or one near it that the radio can grant.
    device_rate: float | None = None
    #: Opens the analogue filter to the whole stream, as a measurement needs.
    wide: bool = False
    #: How far the end's crystal runs fast, in parts per million.
    ppm: float = 0
    #: The largest carrier offset, which the analogue filter must pass. None is within its margin.
    max_cfo_hz: float | None = None
    #: How many of the radio's channels are used, in step and on one frequency. It cannot change.
    antennas: int = 1

    @property
    def crystal(self) -> float:
        """Every rate and frequency of the end is this many times what it was set to."""
        return 1 + 1e-6 * number("ppm", self.ppm, -_MOST_PPM, _MOST_PPM)


def _is_close(rate: float, other: float) -> bool:
    return abs(rate - other) <= _RATE_TOLERANCE * other


def least_within(spans: list[Span], wanted: float) -> float:
    """The lowest value from `wanted` up that lies in a span, or else the highest that does."""
    reachable = [max(low, wanted) for low, high in spans if high >= wanted]
    return min(reachable, default=max((high for _, high in spans), default=wanted))


def if_named(stage: str | None) -> list[str]:
    """Both drivers take a stage's name as an argument that is left out for the total."""
    return [] if stage is None else [stage]


class Radio(ABC):
    """An open radio. Subclasses hold a driver's calls, and this class the decisions.

    `settings`, `describe` and `needs` never call the driver, which may be stuck.
    """

    #: Whether the radio itself moves the signal back from an offset oscillator.
    _shifts_itself = False
    #: Whether we spread a total over its stages, so that some of them may be named beside it.
    _spreads_gain = False
    #: Whether its stream may be opened and closed on trial, just before it is used.
    bears_a_trial = True
    #: Whether its driver tells of underruns. If not, they are inferred.
    reports_underruns = False

    def __init__(self, block: Any, name: str, transmit: bool, antennas: int) -> None:
        self.block, self.name, self.transmit = block, name, transmit
        self.antennas, self._channels = antennas, range(antennas)
        self.health = Health(1 if transmit else antennas, **self._first_counts())
        #: The rate that it was set to, which its crystal's error makes into `sample_rate`.
        self.nominal_rate = 0.0
        #: How far the stream's centre lies above the signal.
        self.shift_hz = 0.0
        #: Gives what to call, with a warning, when another block has changed its rate. If it gives
        #: nothing, the rate must stay.
        self.follower: Callable[[], Callable[[str], None] | None] = lambda: None
        #: False from the end of its stream to the next start.
        self.in_use = True
        self.tuning = Tuning()
        self._offset_hz = self._frequency_hz = 0.0
        self._filter_hz: float | None = None
        self._tuning_range: list[Span] = []
        # For each channel: the range of its total gain, and that gain with its stages.
        self._gain_ranges: list[Span] = [(0, 0)] * antennas
        self._gains_db: list[tuple[float, dict[str, float]]] = [(0, {})] * antennas
        self._notes: list[str] = []
        _open_radios.add(self)

    @property
    def sample_rate(self) -> float:
        return self.nominal_rate * self.tuning.crystal

    @property
    def gains_db(self) -> list[float]:
        """Each antenna's total."""
        return [total_db for total_db, _ in self._gains_db]

    def configure(self, link: Link, frequency_hz: float, tuning: Tuning) -> None:
        number("ppm", tuning.ppm, -_MOST_PPM, _MOST_PPM)
        self._notes, self._link, self.tuning = [], link, tuning
        self._offset_hz = number("lo_offset_hz", tuning.offset_hz)
        self.shift_hz = 0 if self._shifts_itself else self._offset_hz
        ports = ports_of(tuning.antenna, self.antennas)
        for channel in self._channels:
            self._turn_agc_off(channel)  # or the gain would be ignored
        self._choose_rate()
        self._share_rate()
        try:
            placement_of(link, self.sample_rate, self.shift_hz)
        except ValueError as error:
            raise RadioError(f"{error}{self._rate_limit()}") from None
        self._choose_filter()
        for channel, port in enumerate(ports):
            if port:
                self._choose_port(channel, port)
        self._tuning_range = self._frequency_spans()
        self._move_to(frequency_hz)
        self.set_gain(tuning.gain)  # last, since a bladeRF's range depends on the frequency

    def set_frequency(self, frequency_hz: float) -> None:
        before_hz = self._frequency_hz
        self._move_to(frequency_hz)
        if self._total_gain_spans() != self._gain_ranges:
            try:
                self.set_gain(self.tuning.gain)
            except RadioError:
                self._move_to(before_hz)
                self.set_gain(self.tuning.gain)
                raise

    def check_frequency(self, frequency_hz: float) -> None:
        spans = self._tuning_range
        oscillator_hz = number("frequency_hz", frequency_hz) + self._offset_hz
        if frequency_hz <= 0 or (spans and least_within(spans, oscillator_hz) != oscillator_hz):
            named = ", ".join(
                f"{with_prefix(low, 'Hz')} to {with_prefix(high, 'Hz')}" for low, high in spans
            )
            raise RadioError(
                f"the radio cannot tune to {with_prefix(oscillator_hz, 'Hz', 7)}: that is out of "
                f"its range, {named}"
            )

    def set_gain(self, gain: Gain) -> None:
        """One that either channel refuses is set on neither."""
        gains, spans = gain.for_each(self.antennas), self._total_gain_spans()
        named = [self._checked_stages(channel, gains[channel]) for channel in self._channels]
        for channel, (low, high) in enumerate(spans):
            default_db = low if self.transmit else min(max(RECEIVE_GAIN_DB, low), high)
            self._set_gains(channel, gains[channel].total_db, default_db, named[channel])
        self._gains_db, self._gain_ranges = list(map(self._gains, self._channels)), spans
        self.tuning = replace(self.tuning, gain=gain)

    def settings(self) -> dict[str, Any]:
        each = {"antennas": self.antennas, "antenna_gain_db": self.gains_db}
        return {
            "radio": self.name,
            "device_rate": self.nominal_rate,
            "frequency_hz": self._frequency_hz,
            "gain_db": self._gains_db[0][0],
            "stages_db": dict(self._gains_db[0][1]),
            "filter_hz": self._filter_hz,
            "ppm": self.tuning.ppm,
        } | (each if self.antennas > 1 else {})

    def describe(self) -> list[str]:
        """What was set, and then what the user should beware of."""
        gains = dict.fromkeys(_gain_text(*gains_db) for gains_db in self._gains_db)
        return [
            f"{self.name}{' with two antennas' * (self.antennas > 1)} at "
            f"{with_prefix(self._frequency_hz, 'Hz', 7)}, "
            f"{with_prefix(self.nominal_rate, 'S/s', 7)}, gain {' and '.join(gains)}"
            + (f", filter {with_prefix(self._filter_hz, 'Hz')}" if self._filter_hz else "")
            + (f", corrected for {self.tuning.ppm:+g} ppm" if self.tuning.ppm else ""),
            *self._notes,
            *self._silence_notes(),
        ]

    def needs(self) -> dict[str, Any]:
        """The arguments of a transmitter that feeds it."""
        needs = {"device_rate": self.sample_rate, "lo_offset_hz": self.shift_hz}
        return needs | ({"antennas": self.antennas} if self.antennas > 1 else {})

    def queueing(self) -> Queueing:
        return Queueing()

    def reclaim(self) -> None:
        """Before its stream starts. Another block may have changed its rate in the meantime."""
        was_in_use, self.in_use = self.in_use, True
        if _is_close(rate := self._rate(), expected := self.nominal_rate):
            return
        if was_in_use and self._can_follow(rate):
            self._follow(rate)
            return
        if not was_in_use:
            self.configure(self._link, self._frequency_hz, self.tuning)
            if _is_close(rate := self.nominal_rate, expected):
                return
            if follower := self.follower():
                follower(self._shared_note(rate))
                return
        raise RadioError(
            f"another block has set it to {with_prefix(rate, 'S/s', 7)}, where this one needs "
            f"{with_prefix(expected, 'S/s', 7)}: give both the same device rate"
        )

    def _silence_notes(self) -> list[str]:
        low = [
            (channel, total_db, self._gain_ranges[channel][1])
            for channel, total_db in enumerate(self.gains_db)
            if self.transmit and self._gain_ranges[channel][1] - total_db >= _SILENT_DB
        ]
        return [
            f"at a gain of {total_db:g} dB "
            f"{'it' if len(low) == self.antennas else f'its {ORDINALS[channel]} antenna'} sends "
            f"{most_db - total_db:.0f} dB under its full power, and is all but silent: try a gain "
            f"of {most_db - _USUAL_BACKOFF_DB:.0f}"
            for channel, total_db, most_db in low[:1]
        ]

    def _first_counts(self) -> dict[str, int | None]:
        if not self.transmit:
            return {"overflows": 0, "clipped": 0}
        return {"underruns": 0, "late_bursts": 0, "sequence_errors": 0}

    def _move_to(self, frequency_hz: float) -> None:
        self.check_frequency(frequency_hz)
        granted = self._tune(frequency_hz)
        for channel, granted_hz in enumerate(granted):
            if abs(granted_hz - frequency_hz) > 1e3:
                raise RadioError(
                    f"{self._called(channel)} tuned to {with_prefix(granted_hz, 'Hz', 7)}, not "
                    f"{with_prefix(frequency_hz, 'Hz', 7)}: that is out of its range"
                )
        self._frequency_hz = round(granted[0], 3)

    def _called(self, channel: int) -> str:
        return f"the radio's {ORDINALS[channel]} channel" if self.antennas > 1 else "the radio"

    def _choose_port(self, channel: int, name: str) -> None:
        if name not in (offered := self._ports(channel)):
            raise RadioError(
                f"{self._called(channel)} has no antenna {name!r}, only {', '.join(offered)}"
                + f": {COUNT_HINT}" * name.isdigit()
            )
        self._set_port(channel, name)

    def _choose_rate(self) -> None:
        link, asked = self._link, self.tuning.device_rate
        wanted = link.sample_rate if asked is None else number("device_rate", asked, 1)
        least = min(least_device_rate(link.bandwidth_hz, self.shift_hz), wanted)
        for step in _RATE_STEPS:
            self._set_rate(self._rate_near(step * wanted))
            if (granted := self._rate()) >= least * (1 - _RATE_TOLERANCE):
                break
        self.nominal_rate = wanted if _is_close(granted, wanted) else granted
        if self.nominal_rate != wanted:
            self._notes.append(
                f"the radio cannot grant {with_prefix(wanted, 'S/s', 7)}, so it runs at "
                f"{with_prefix(granted, 'S/s', 7)} and the signal is resampled{self._rate_limit()}"
            )

    def _rate_limit(self) -> str:
        """Ends a message about its rate, if a second channel is what holds that down."""
        return ""

    def _neighbours(self) -> list["Radio"]:
        """The other blocks that may be on this radio."""
        return [
            other
            for other in list(_open_radios)
            if other is not self
            and type(other) is type(self)
            and other.in_use
            and other._frequency_hz
            and not other.health.error
        ]

    def _share_rate(self) -> None:
        """A Pluto or a bladeRF has one rate for both directions, and a B200 one clock. The other
        block follows if it can, and otherwise this one does."""
        for other in self._neighbours():
            if _is_close(rate := other._rate(), other.nominal_rate):
                continue
            if other._can_follow(rate):
                other._follow(rate)
                continue
            other._set_rate(other.nominal_rate)
            if not self._fits(kept := self._rate()):
                raise RadioError(
                    f"another block runs this radio at {with_prefix(other.nominal_rate, 'S/s', 7)},"
                    f" which cannot hold this link's band: give both a device rate of "
                    f"{with_prefix(max(rate, other.nominal_rate), 'S/s', 7)}"
                )
            self.nominal_rate = kept
            self._notes.append(self._shared_note(kept))

    def _fits(self, rate: float) -> bool:
        try:
            placement_of(self._link, rate * self.tuning.crystal, self.shift_hz)
        except ValueError:
            return False
        return True

    def _can_follow(self, rate: float) -> bool:
        is_free = _is_close(self.tuning.device_rate or rate, rate)
        return is_free and self.follower() is not None and self._fits(rate)

    def _follow(self, rate: float) -> None:
        self.nominal_rate = rate
        self._choose_filter()
        if follower := self.follower():
            follower(self._shared_note(rate))

    def _shared_note(self, rate: float) -> str:
        return (
            f"it shares its rate with another block on this radio, so it runs at "
            f"{with_prefix(rate, 'S/s', 7)}"
            + " and the signal is resampled"
            * (not _is_close(rate, self._link.sample_rate))
        )

    def _choose_filter(self) -> None:
        band_hz, offset_hz = self._link.bandwidth_hz, abs(self._offset_hz)
        needed = least_device_rate(band_hz, offset_hz)
        if not (widths := [span for span in self._filter_spans() if span[1] > 0]):
            return
        reach_hz = band_hz + 2 * (offset_hz + (self.tuning.max_cfo_hz or 0))
        wanted = max(needed, min(self.nominal_rate, math.inf if self.tuning.wide else reach_hz))
        self._filter_hz = self._set_filter(least_within(widths, wanted)) or None
        if self._filter_hz and self._filter_hz < wanted:
            with contextlib.suppress(RuntimeError, ValueError):  # a Pluto takes more than it lists
                self._filter_hz = self._set_filter(wanted) or None
        if not self._filter_hz:
            return
        widest = f"the radio's widest filter, {with_prefix(self._filter_hz, 'Hz')}"
        if offset_hz and self._filter_hz < _NARROWEST_FILTER * needed:
            raise RadioError(f"the offset would put the signal outside {widest}: use less")
        if self._filter_hz < _NARROWEST_FILTER * band_hz and not self.tuning.wide:
            raise RadioError(
                f"a band of {with_prefix(band_hz, 'Hz')} does not pass {widest}: lower the sample "
                "rate at both ends"
            )

    def _rate_near(self, wanted: float) -> float:
        return wanted

    @abstractmethod
    def end_trial(self) -> None:
        """Undoes its block's `start`, before the scheduler calls that again."""

    @abstractmethod
    def begin_stream(self) -> None:
        """What its block's `start` leaves undone."""

    @abstractmethod
    def _turn_agc_off(self, channel: int) -> None: ...

    @abstractmethod
    def _set_rate(self, rate: float) -> None: ...

    @abstractmethod
    def _rate(self) -> float: ...

    @abstractmethod
    def _filter_spans(self) -> list[Span]: ...

    @abstractmethod
    def _set_filter(self, width_hz: float) -> float: ...

    @abstractmethod
    def _frequency_spans(self) -> list[Span]: ...

    @abstractmethod
    def _tune(self, frequency_hz: float) -> list[float]:
        """Allows for the crystal, and returns where the signal's centre lies on each channel."""

    @abstractmethod
    def _ports(self, channel: int) -> list[str]: ...

    @abstractmethod
    def _set_port(self, channel: int, name: str) -> None: ...

    @abstractmethod
    def _stages(self, channel: int) -> list[str]: ...

    @abstractmethod
    def _gain_span(self, channel: int, stage: str | None) -> Span: ...

    @abstractmethod
    def _set_gain(self, channel: int, stage: str | None, gain_db: float) -> None: ...

    @abstractmethod
    def _gain(self, channel: int, stage: str | None) -> float: ...

    def _total_gain_spans(self) -> list[Span]:
        return [self._gain_span(channel, None) for channel in self._channels]

    def _checked_stages(self, channel: int, gain: Gain) -> dict[str, float]:
        """Those that the gain names, as the driver spells them."""
        names, radio = {name.upper(): name for name in self._stages(channel)}, self._called(channel)

        def check(what: str, gain_db: float, stage: str | None) -> None:
            low, high = self._gain_span(channel, stage)
            if not low <= gain_db <= high:
                raise RadioError(f"{what} is out of {radio}'s range, {low:g} to {high:g} dB")

        for name, value in gain.stages_db.items():
            if name not in names:
                raise RadioError(f"{radio} has no gain stage {name}, only {', '.join(names)}")
            check(f"{name}={value:g}", value, names[name])
        if gain.total_db is not None:
            check(f"a gain of {gain.total_db:g} dB", gain.total_db, None)
            if gain.stages_db and not self._spreads_gain:
                raise RadioError("give this radio a total gain or its stages, and not both")
        return {names[name]: value for name, value in gain.stages_db.items()}

    def _set_gains(
        self, channel: int, total_db: float | None, default_db: float, named: dict[str, float]
    ) -> None:
        self._set_gain(channel, None, default_db if total_db is None else total_db)
        for stage, gain_db in named.items():
            self._set_gain(channel, stage, gain_db)

    def _gains(self, channel: int) -> tuple[float, dict[str, float]]:
        stages_db = {stage: self._gain(channel, stage) for stage in self._stages(channel)}
        return self._gain(channel, None), stages_db


def _gain_text(total_db: float, stages_db: dict[str, float]) -> str:
    stages = ", ".join(f"{name} {value:g}" for name, value in stages_db.items())
    return f"{total_db:g} dB" + (f" ({stages})" if stages else "")
