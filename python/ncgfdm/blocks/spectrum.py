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
from ..analysis.mask import Mask, mask_from
from ..analysis.spectrum import DEFAULT_OFFSETS, Spectrum
from ..link.settings import Link
from ..waveform.parameters import Waveform
from . import pdus
from .base import BUFFER_ITEMS, Block, never_raises
from .traces import AveragedTrace, SampledTrace, Trace

_REPORT = pmt.intern("report")
_MaskLike = Mask | str | os.PathLike[str] | None


class _Meter(Block):
    def __init__(
        self,
        name: str,
        traces: Sequence[Trace],
        mask: _MaskLike,
        offsets: Sequence[float],
        settings: dict[str, Any],
    ) -> None:
        self._traces, self._settings = traces, settings
        self._configure()
        self.set_mask(mask)
        self.set_offsets(offsets)
        super().__init__(name, len(traces), 0, 4 * BUFFER_ITEMS)
        self.message_port_register_out(_REPORT)

    def spectrum(self, port: int = 0) -> Spectrum | None:
        """None until there has been enough signal."""
        return self._traces[port].spectrum()

    def report(self, port: int = 0) -> dict[str, Any] | None:
        """The figures of `Spectrum.report`. None until there has been enough signal."""
        spectrum = self.spectrum(port)
        return spectrum.report(self._offsets, self._mask) if spectrum else None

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
        """If that changes the rate or the band, the measurement starts afresh."""
        self._configure(
            signal=signal, sample_rate=sample_rate, bandwidth_hz=bandwidth_hz, centre_hz=centre_hz
        )

    def set_fft_size(self, fft_size: int) -> None:
        """More points give a narrower resolution bandwidth."""
        self._configure(fft_size=fft_size)

    def set_offsets(self, offsets: Sequence[float]) -> None:
        """Where the report gives the level, in band edges."""
        self._offsets = [number("offsets", offset, 0) for offset in offsets]

    def set_mask(self, mask: _MaskLike) -> None:
        """A `Mask`, its file or its name, or None."""
        mask, estimator = mask_from(mask), self._traces[0].estimator
        if mask:  # refuses one that lies out of view
            frequency_hz = (
                np.linspace(-0.5, 0.5, estimator.fft_size, endpoint=False) * estimator.sample_rate
            )
            Spectrum(
                frequency_hz - estimator.centre_hz, 0 * frequency_hz, estimator.band_edge_hz, 0, 0
            ).mask_margin(mask)
        self._mask = mask

    def _configure(self, **changes: Any) -> None:
        settings = self._settings | changes
        for trace in self._traces:
            trace.use(SpectrumEstimator(**settings))
        self._settings = settings

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        for port, (trace, samples) in enumerate(zip(self._traces, input_items, strict=True)):
            if (
                trace.add(samples)
                and port == 0
                and self._is_heard(_REPORT)
                and (report := self.report())
            ):
                known = {name: value for name, value in report.items() if value is not None}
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
            loudest stretch in that time.
        bandwidth_hz, centre_hz: the band's width, and its place in the stream.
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
    ) -> None:
        trace = (
            AveragedTrace() if interval is None else SampledTrace(number("interval", interval, 0))
        )
        settings = _settings(signal, sample_rate, fft_size, dac_bits, bandwidth_hz, centre_hz)
        super().__init__("spectrum_meter", [trace], mask, offsets, settings)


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
    ) -> None:
        self._labels = [labels] if isinstance(labels, str) else list(labels)
        integer(
            "the number of different labels", len(set(self._labels)), max(len(self._labels), 1), 16
        )
        self._interval = number("interval", interval, 0)
        traces = [SampledTrace(self._interval, aside=True) for _ in self._labels]
        settings = _settings(signal, sample_rate, fft_size, dac_bits, bandwidth_hz, centre_hz)
        super().__init__("spectrum_display", traces, mask, offsets, settings)
        self.set_frequency(frequency_hz)
        self._widget: Any = None

    def set_frequency(self, frequency_hz: float | None) -> None:
        """The radio frequency of the stream's centre, for the axis."""
        self._frequency_hz = None if frequency_hz is None else number("frequency_hz", frequency_hz)

    def widget(self) -> Any:
        """The PyQt5 widget. A QApplication must exist."""
        from ..gui.analyser import Analyser

        if self._widget is None:
            self._widget = Analyser(self._view, self.set_fft_size, self._interval)
        return self._widget

    def _view(self) -> Any:
        from ..gui.analyser import View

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
            self._frequency_hz,
            2 * estimator.band_edge_hz,
            estimator.sample_rate,
            estimator.fft_size,
        )


def _settings(*values: Any) -> dict[str, Any]:
    names = ("signal", "sample_rate", "fft_size", "dac_bits", "bandwidth_hz", "centre_hz")
    return dict(zip(names, values, strict=True))
