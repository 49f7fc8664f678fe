# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs, through gr-uhd."""

import contextlib
from typing import Any

from .radio import Radio, Span, if_named

#: Zeros at each end of a burst. They cover the 600 samples that a front end's switching may spoil.
GUARD = 1024


class Usrp(Radio):
    _shifts_itself = True  # at its converter's rate

    def __init__(self, uhd: Any, arguments: str, transmit: bool) -> None:
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        block = (
            uhd.usrp_sink(arguments, stream, "") if transmit else uhd.usrp_source(arguments, stream)
        )
        super().__init__(block, "USRP", transmit)
        self._uhd = uhd

    def needs(self) -> dict[str, Any]:
        return {**super().needs(), "mode": "burst", "guard": GUARD, "join": True}

    def _turn_agc_off(self) -> None:
        if not self.transmit:
            with contextlib.suppress(RuntimeError):  # most have none
                self.block.set_rx_agc(False, 0)

    def _set_rate(self, rate: float) -> float:
        self.block.set_samp_rate(rate)
        return float(self.block.get_samp_rate())

    def _filter_spans(self) -> list[Span]:
        try:
            return [_span(self.block.get_bandwidth_range(0))]
        except (RuntimeError, ValueError):  # an empty range
            return []

    def _set_filter(self, width_hz: float) -> float:
        # Its filter need only guard the converter: the digital ones after that are far sharper.
        widest = self._filter_spans()[0][1]
        self.block.set_bandwidth(min(max(width_hz, self.sample_rate), widest), 0)
        return float(self.block.get_bandwidth(0))

    def _frequency_spans(self) -> list[Span]:
        return [_span(self.block.get_freq_range(0))]

    def _tune(self, frequency_hz: float) -> float:
        request = (frequency_hz, self._offset_hz) if self._offset_hz else (frequency_hz,)
        self.block.set_center_freq(self._uhd.tune_request(*request), 0)
        return float(self.block.get_center_freq(0))

    def _antennas(self) -> list[str]:
        return list(self.block.get_antennas(0))

    def _set_antenna(self, name: str) -> None:
        self.block.set_antenna(name, 0)

    def _stages(self) -> list[str]:
        return list(self.block.get_gain_names(0))

    def _gain_span(self, stage: str | None) -> Span:
        return _span(self.block.get_gain_range(*if_named(stage), 0))

    def _set_gain(self, stage: str | None, gain_db: float) -> None:
        self.block.set_gain(gain_db, *if_named(stage), 0)

    def _gain(self, stage: str | None) -> float:
        return float(self.block.get_gain(*if_named(stage), 0))


def _span(values: Any) -> Span:
    return values.start(), values.stop()
