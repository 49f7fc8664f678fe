# SPDX-License-Identifier: GPL-3.0-or-later
"""The spectrum meter, and its window."""

import os
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .._arrays import Samples
from .._checks import integer, number
from ..analysis.mask import Mask, mask_from
from ..analysis.spectrum import DEFAULT_FFT_SIZE, DEFAULT_OFFSETS, Spectrum, SpectrumEstimator
from ..link.settings import Link
from ..waveform.parameters import Waveform
from . import pdus
from .base import Block, never_raises

_REPORT = pmt.intern("report")
_SEGMENTS_FOR_A_REPORT = 128
_MaskLike = Mask | str | os.PathLike[str] | None


class _Trace:
    """One input. With an interval it measures a stretch, then skips samples until the interval
    is over, so that it keeps up with any rate."""

    def __init__(self, estimator: SpectrumEstimator, interval: float | None) -> None:
        self.estimator, self._interval = estimator, interval
        self._lock = threading.Lock()
        self._latest: Spectrum | None = None
        self._resume_at = 0.0

    def add(self, samples: Samples) -> bool:
        """Returns whether there is a new spectrum to report."""
        if time.monotonic() < self._resume_at:
            return False
        with self._lock:
            before = self.estimator.segments // _SEGMENTS_FOR_A_REPORT
            self.estimator.add(samples)
            if self.estimator.segments // _SEGMENTS_FOR_A_REPORT == before:
                return False
            self._measure()
            if self._interval is not None:
                self.estimator.reset()
                self._resume_at = time.monotonic() + self._interval
            return self._latest is not None

    def spectrum(self) -> Spectrum | None:
        with self._lock:
            if self._interval is None or self._latest is None:
                self._measure()
            return self._latest

    def _measure(self) -> None:
        try:
            self._latest = self.estimator.spectrum()
        except ValueError:  # too few samples, or silence
            return


class _Meter(Block):
    def __init__(
        self, name: str, traces: list[_Trace], mask: _MaskLike, offsets: Sequence[float]
    ) -> None:
        self._traces = traces
        self._mask = mask_from(mask)
        self._offsets = [number("offsets", offset, 0) for offset in offsets]
        estimator = traces[0].estimator
        if self._mask:  # refuses one that lies out of view
            frequency_hz = (
                np.linspace(-0.5, 0.5, estimator.fft_size, endpoint=False) * estimator.sample_rate
            )
            Spectrum(frequency_hz, 0 * frequency_hz, estimator.band_edge_hz, 0, 0).mask_margin(
                self._mask
            )
        super().__init__(name, len(traces), 0)
        self.message_port_register_out(_REPORT)

    def spectrum(self, port: int = 0) -> Spectrum | None:
        """None until there has been enough signal."""
        return self._traces[port].spectrum()

    def report(self, port: int = 0) -> dict[str, Any] | None:
        """The figures of `Spectrum.report`. None until there has been enough signal."""
        spectrum = self.spectrum(port)
        return spectrum.report(self._offsets, self._mask) if spectrum else None

    def set_dac_bits(self, bits: int | None) -> None:
        """The converter to put in front of the measurement, or None."""
        for trace in self._traces:
            trace.estimator.set_dac_bits(bits)

    @never_raises
    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        for port, (trace, samples) in enumerate(zip(self._traces, input_items, strict=True)):
            if trace.add(samples) and port == 0 and (report := self.report()):
                self.message_port_pub(
                    _REPORT,
                    pdus.to_dictionary(
                        {name: value for name, value in report.items() if value is not None}
                    ),
                )
        for port, samples in enumerate(input_items):
            self.consume(port, samples.size)
        return 0


class spectrum_meter(_Meter):
    """Measures occupied bandwidth, ACLR, levels, PAPR and the margin to a mask, over 150 dB.

    The figures come from `report()`, and as a dictionary on the message port "report".

    Args:
        signal: a Link, or a Waveform with its `sample_rate`.
        mask: an `analysis.Mask`, the path of its table, or a name of `Mask.named`.
        offsets: where to report the level, in band edges.
        dac_bits: shows what is left after a converter whose full scale is 1.
        interval: None averages the whole stream. With a number of seconds, each report is of a
            fresh stretch, and samples are skipped for that long after it.
    """

    def __init__(
        self,
        signal: Link | Waveform,
        sample_rate: float | None = None,
        mask: _MaskLike = None,
        offsets: Sequence[float] = DEFAULT_OFFSETS,
        dac_bits: int | None = None,
        interval: float | None = None,
        fft_size: int = DEFAULT_FFT_SIZE,
    ) -> None:
        interval = None if interval is None else number("interval", interval, 0)
        super().__init__(
            "spectrum_meter",
            [_Trace(SpectrumEstimator(signal, sample_rate, fft_size, dac_bits), interval)],
            mask,
            offsets,
        )


class spectrum_display(_Meter):
    """A running spectrum in a Qt widget, with the mask and the meter's figures.

    It has one input for each of `labels`. The other arguments are those of `spectrum_meter`.
    GNU Radio's own frequency sink cannot show these depths: its windows leak more.
    """

    def __init__(
        self,
        signal: Link | Waveform,
        sample_rate: float | None = None,
        mask: _MaskLike = None,
        offsets: Sequence[float] = DEFAULT_OFFSETS,
        dac_bits: int | None = None,
        interval: float = 0.2,
        fft_size: int = DEFAULT_FFT_SIZE,
        labels: Sequence[str] = ("signal",),
    ) -> None:
        self._labels = [labels] if isinstance(labels, str) else list(labels)
        integer(
            "the number of different labels", len(set(self._labels)), max(len(self._labels), 1), 16
        )
        self._interval = number("interval", interval, 0)
        traces = [
            _Trace(SpectrumEstimator(signal, sample_rate, fft_size, dac_bits), self._interval)
            for _ in self._labels
        ]
        super().__init__("spectrum_display", traces, mask, offsets)
        self._widget: Any = None

    def widget(self) -> Any:
        """The PyQt5 widget. A QApplication must exist."""
        from .spectrum_widget import SpectrumWidget

        if self._widget is None:
            self._widget = SpectrumWidget(self._spectra, self._mask, self._offsets, self._interval)
        return self._widget

    def _spectra(self) -> dict[str, Spectrum]:
        return {
            label: spectrum
            for port, label in enumerate(self._labels)
            if (spectrum := self.spectrum(port))
        }
