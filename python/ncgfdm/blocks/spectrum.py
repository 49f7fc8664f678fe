# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum meter, and the analyser's block."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .._common.arrays import Samples
from .._common.checks import integer, number
from ..analysis.estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from ..analysis.mask import Mask, SpanLike, mask_from, refuse_slips
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..analysis.verdict import why_no_limit
from ..link.notches import checked_notches
from ..link.settings import Link
from ..waveform.parameters import Waveform
from . import pdus
from .base import BUFFER_ITEMS, Block, never_raises
from .origin import Origin
from .traces import AveragedTrace, SampledTrace, Trace

_REPORT, _RX_FREQ = pmt.intern("report"), pmt.intern("rx_freq")
_MaskLike = Mask | str | os.PathLike[str] | None


class _Meter(Block):
    def __init__(
        self,
        name: str,
        traces: Sequence[Trace],
        mask: _MaskLike,
        offsets: Sequence[float],
        settings: dict[str, Any],
        mask_span: SpanLike,
        notches: Sequence[tuple[float, float]] | None,
    ) -> None:
        self._traces, self._origins = traces, [Origin() for _ in traces]
        self._settings: dict[str, Any] = {}
        self._tuned: dict[int, Any] = {}  # each input's last rx_freq
        self._resets = 0
        self._configure(**settings, shaping_db=0)
        self._mask_span = mask_span
        self.set_mask(mask)
        self.set_notches(notches)
        self.set_offsets(offsets)
        super().__init__(name, len(traces), 0, 4 * BUFFER_ITEMS)
        self.message_port_register_out(_REPORT)

    def spectrum(self, port: int = 0) -> Spectrum | None:
        """None until there has been enough signal, and after it has gone."""
        trace, origin = self._traces[port], self._origins[port]
        if self._running:
            self._ask_origin(port)
        found = trace.spectrum()
        return found and origin.qualified(found, trace.since, trace.estimator.sample_rate)

    def report(self, port: int = 0) -> dict[str, Any] | None:
        """The figures of `Spectrum.report`, or None while there is no spectrum."""
        spectrum = self.spectrum(port)
        return spectrum.report(self._offsets, self._mask, self._all_notches()) if spectrum else None

    def reset(self) -> None:
        """Forgets what has been measured, as any change of the signal's settings does."""
        for trace in self._traces:
            trace.restart()
        self._resets += 1

    def set_dac_bits(self, bits: int | None, shaping_db: float = 0) -> None:
        """The converter to put in front of the measurement, or None, and its noise shaping."""
        self._configure(dac_bits=bits, shaping_db=shaping_db)

    def set_signal(
        self,
        signal: Link | Waveform | None,
        sample_rate: float | None = None,
        bandwidth_hz: float | None = None,
        centre_hz: float = 0,
    ) -> None:
        """If that changes anything, the measurement starts afresh."""
        self._configure(
            signal=signal, sample_rate=sample_rate, bandwidth_hz=bandwidth_hz, centre_hz=centre_hz
        )

    def set_fft_size(self, fft_size: int) -> None:
        """More points give a narrower resolution bandwidth."""
        self._configure(fft_size=fft_size)

    def set_offsets(self, offsets: Sequence[float]) -> None:
        """Where the report gives the level, in band edges."""
        self._offsets = [number("offsets", offset, 0) for offset in offsets]

    def set_passband(self, passband_hz: float | None) -> None:
        """The width that a filter before the meter has left flat."""
        self._configure(passband_hz=passband_hz)

    def set_notches(self, notches: Sequence[tuple[float, float]] | None) -> None:
        """Whose depths the report gives. None is those of the link."""
        rate = self._traces[0].estimator.sample_rate
        self._notches = None if notches is None else checked_notches(notches, 2 * rate)

    def set_mask(self, mask: _MaskLike) -> None:
        """A `Mask`, its file or its name, or None."""
        whole = mask_from(mask)
        self._mask, self._given_mask = self._checked(whole, self._mask_span), whole

    def set_mask_span(self, span: SpanLike) -> None:
        """How much of the mask is to be judged: see `Mask`."""
        self._mask, self._mask_span = self._checked(self._given_mask, span), span

    def set_surroundings(self, outer: Spectrum | None) -> None:
        """A wider measurement of the first input's signal, for what lies beyond its stream."""
        self._traces[0].surroundings = outer
        self.reset()

    def _checked(self, whole: Mask | None, span: SpanLike) -> Mask | None:
        """Refuses a mask that lies wholly out of view."""
        mask, trace = mask_from(whole, span), self._traces[0]
        if mask:
            estimator = trace.estimator
            refuse_slips(mask, 2 * estimator.band_edge_hz)
            frequency_hz = np.linspace(-0.5, 0.5, estimator.fft_size) * estimator.sample_rate
            outer_hz = trace.surroundings.frequency_hz if trace.surroundings else np.empty(0)
            in_view_hz = np.r_[frequency_hz - estimator.centre_hz, outer_hz]
            if np.isnan(mask.limit_db(in_view_hz, estimator.band_edge_hz)).all():
                raise ValueError(why_no_limit(mask, in_view_hz, estimator.band_edge_hz))
        return mask

    def _all_notches(self) -> Sequence[tuple[float, float]]:
        of_link = getattr(self._settings["signal"], "notches", ())
        return of_link if self._notches is None else self._notches

    def _configure(self, **changes: Any) -> None:
        """GRC calls every setter when one variable changes, and that must cost no measurement."""
        if (settings := self._settings | changes) != self._settings:
            for trace in self._traces:
                trace.restart(SpectrumEstimator(**settings))
            self._settings = settings
            self._resets += 1

    def _begin(self, resumed: bool) -> None:
        if self._has_run and not resumed:
            self._tuned.clear()
            self._origins = [Origin() for _ in self._traces]
            self.reset()
        for port, origin in enumerate(self._origins):
            origin.find(self._flowgraph_run(), self.unique_id(), port, self.nitems_read(port))

    def _end(self) -> None:
        for port, trace in enumerate(self._traces):
            self._ask_origin(port)
            trace.end()

    def _ask_origin(self, port: int) -> None:
        if self._origins[port].refresh():
            self._traces[port].restart()
            self._resets += 1

    def _since_retune(self, port: int, samples: Samples) -> Samples:
        """A radio tags its frequency at the start, after an overflow, and when it is tuned."""
        first, tags = 0, self.get_tags_in_window(port, 0, samples.size)
        tunings = [tag for tag in tags if pmt.eq(tag.key, _RX_FREQ)]
        self._origins[port].read(samples, tags, bool(tunings))
        self._ask_origin(port)
        for tag in tunings:
            if not pmt.equal(self._tuned.get(port, tag.value), tag.value):
                self._traces[port].restart()
                self._resets += 1
                first = tag.offset - self.nitems_read(port)
            self._tuned[port] = tag.value
        return samples[first:]

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        for port, (trace, samples) in enumerate(zip(self._traces, input_items, strict=True)):
            if (
                trace.add(self._since_retune(port, samples))
                and port == 0
                and self._is_heard(_REPORT)
                and (report := self.report())
            ):
                known = {name: value for name, value in report.items() if value not in (None, {})}
                self.message_port_pub(_REPORT, pdus.to_dictionary(known))
        for port, samples in enumerate(input_items):
            self.consume(port, samples.size)
        return 0


class spectrum_meter(_Meter):
    """Measures occupied bandwidth, ACLR, levels, PAPR and the margin to a mask, over 150 dB.

    The figures come from `report()`, and as a dictionary on the message port "report".

    Args:
        signal: a Link, or a Waveform with its `sample_rate`, or None with `bandwidth_hz` too.
        mask: an `analysis.Mask`, the path of its table, or a name of `Mask.named`.
        offsets: where to report the level, in band edges.
        dac_bits: shows what is left after a converter whose full scale is 1.
        interval: None averages the whole stream. With a number of seconds, each report is of the
            loudest stretch in that time, and a signal that has gone for 3 s is forgotten.
        bandwidth_hz, centre_hz: the band's width, and its place in the stream.
        mask_span: how much of the mask to judge, as the `span` of a `Mask`. Without it there is no
            pass unless the whole mask is in view.
        passband_hz: the width that a filter before the meter has left flat. None is what a
            `radio_source` before it passes, three quarters of a stream that carries another
            radio's `rx_freq` tag, or else the whole stream.
        notches: (low, high) in hertz, whose depths are reported. None is those of the link.
    """

    def __init__(
        self,
        signal: Link | Waveform | None,
        sample_rate: float | None = None,
        mask: _MaskLike = None,
        offsets: Sequence[float] = DEFAULT_OFFSETS,
        dac_bits: int | None = None,
        interval: float | None = None,
        fft_size: int = DEFAULT_FFT_SIZE,
        bandwidth_hz: float | None = None,
        centre_hz: float = 0,
        mask_span: SpanLike = None,
        passband_hz: float | None = None,
        notches: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        trace = (
            AveragedTrace() if interval is None else SampledTrace(number("interval", interval, 0))
        )
        settings = _settings(
            signal, sample_rate, fft_size, dac_bits, bandwidth_hz, centre_hz, passband_hz
        )
        super().__init__("spectrum_meter", [trace], mask, offsets, settings, mask_span, notches)


class spectrum_display(_Meter):
    """A spectrum analyser in a Qt widget. It never holds back its stream.

    It has one input for each of `labels`. `frequency_hz` is the radio frequency of the stream's
    centre, for the axis. The other arguments are those of `spectrum_meter`. GNU Radio's own
    frequency sink cannot show these depths: its windows leak more.
    """

    def __init__(
        self,
        signal: Link | Waveform | None,
        sample_rate: float | None = None,
        mask: _MaskLike = None,
        offsets: Sequence[float] = DEFAULT_OFFSETS,
        dac_bits: int | None = None,
        interval: float = 0.2,
        fft_size: int = DEFAULT_FFT_SIZE,
        labels: Sequence[str] = ("signal",),
        bandwidth_hz: float | None = None,
        centre_hz: float = 0,
        frequency_hz: float | None = None,
        mask_span: SpanLike = None,
        passband_hz: float | None = None,
        notches: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        self._labels = [labels] if isinstance(labels, str) else list(labels)
        integer(
            "the number of different labels", len(set(self._labels)), max(len(self._labels), 1), 16
        )
        self._interval = number("interval", interval, 0)
        traces = [SampledTrace(self._interval, self._tell) for _ in self._labels]
        settings = _settings(
            signal, sample_rate, fft_size, dac_bits, bandwidth_hz, centre_hz, passband_hz
        )
        super().__init__("spectrum_display", traces, mask, offsets, settings, mask_span, notches)
        self._frequency_hz: float | None = None
        self.set_frequency(frequency_hz)
        self._widget: Any = None

    def set_frequency(self, frequency_hz: float | None) -> None:
        """The radio frequency of the stream's centre, for the axis. A change starts afresh."""
        frequency_hz = None if frequency_hz is None else number("frequency_hz", frequency_hz)
        if self._frequency_hz not in (None, frequency_hz):
            self.reset()
        self._frequency_hz = frequency_hz

    def _tell(self, error: Exception) -> None:
        self._warn("fault", f"lost a sweep to an error: {error!r}")

    def widget(self) -> Any:
        """The PyQt5 widget. A QApplication must exist."""
        from ..gui.analyser import Analyser

        if self._widget is None:
            self._widget = Analyser(
                self._view, self.set_fft_size, self.set_mask_span, self._interval
            )
        return self._widget

    def _view(self) -> Any:
        from ..gui.analyser import View

        resets = self._resets  # read first: an older spectrum must not come with a newer count
        spectra = {
            label: found
            for port, label in enumerate(self._labels)
            if (found := self.spectrum(port))
        }
        estimator = self._traces[0].estimator
        return View(
            spectra,
            self._labels,
            self._mask,
            self._offsets,
            self._all_notches(),
            resets,
            self._frequency_hz,
            2 * estimator.band_edge_hz,
            estimator.sample_rate,
            estimator.fft_size,
        )


def _settings(*values: Any) -> dict[str, Any]:
    names = (
        "signal",
        "sample_rate",
        "fft_size",
        "dac_bits",
        "bandwidth_hz",
        "centre_hz",
        "passband_hz",
    )
    return dict(zip(names, values, strict=True))
