# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's front end: takes clicks, tones, neighbours and the mirror image out of a burst.

It works on one burst's samples at a time, and only when they need it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels
from .band import Band
from .interference import WienerDesigner, WienerFilter
from .iq import mirror_share, without_mirror

# Blanking this much may have hit a neighbour's short burst, which the filter would have removed.
_MANY_BLANKED = 16


class Mitigation(NamedTuple):
    #: The gain of the cleaned samples.
    scale: float
    #: Whether clicks are blanked before the filter as well as after it.
    blank_first: bool
    wiener: WienerFilter | None
    mirror: complex = 0


class Cleaner:
    """Samples come with `origin`, the stream position of their first. To clean the positions
    from `start` up to `stop`, it reads `history` before them and `look_ahead` after."""

    def __init__(self, band: Band, max_cfo: float, size: int, look_ahead: int) -> None:
        self.look_ahead = min(look_ahead, size // 4)
        self._designer = WienerDesigner(band, max_cfo, size, self.look_ahead)
        self._fir = kernels.Fir(self._designer.taps)
        self.history = self._designer.taps - 1 - self.look_ahead
        self._band_share = 2 * band.edge

    def mitigations(
        self, samples: Samples, origin: int, start: int, stop: int
    ) -> Iterator[tuple[Mitigation, Samples]]:
        """Each mitigation that they may need, the mildest first, and the result of it."""
        raw, missing = self._cut(samples, origin, start, stop)
        amplitude = kernels.typical_amplitude(raw)
        if not 1e-37 < amplitude < 1e37:
            return
        for blank_first in (True, False):
            prepared, blanked = self._prepare(raw, 1 / amplitude, blank_first)
            for wiener in self._designer.filters(prepared):
                cleaned = self._filter(prepared, missing, wiener)
                mirror = mirror_share(cleaned, self._band_share)
                if blanked or wiener or mirror:
                    mitigation = Mitigation(1 / amplitude, blank_first, wiener, mirror)
                    yield mitigation, without_mirror(cleaned, mirror)
            if blanked < _MANY_BLANKED:
                return

    def apply(
        self, mitigation: Mitigation, samples: Samples, origin: int, start: int, stop: int
    ) -> Samples:
        raw, missing = self._cut(samples, origin, start, stop)
        prepared, _ = self._prepare(raw, mitigation.scale, mitigation.blank_first)
        cleaned = self._filter(prepared, missing, mitigation.wiener)
        return without_mirror(cleaned, mitigation.mirror)

    def still_needs(
        self, mitigation: Mitigation, samples: Samples, origin: int, start: int, stop: int
    ) -> bool:
        """Whether what an earlier burst's filter was made for is in these samples too."""
        if mitigation.wiener is None or not mitigation.wiener.peaks.size:
            return True
        prepared, _ = self._prepare(
            samples[start - origin : stop - origin], mitigation.scale, False
        )
        return self._designer.still_needs(prepared, mitigation.wiener)

    def _cut(self, samples: Samples, origin: int, start: int, stop: int) -> tuple[Samples, int]:
        """(the samples to read, how many more would lie before the stream's start)."""
        first = start - self.history
        return samples[max(first, 0) - origin : stop + self.look_ahead - origin], max(-first, 0)

    def _prepare(self, raw: Samples, scale: float, blank: bool) -> tuple[Samples, int]:
        prepared = np.empty_like(raw)
        kernels.amplify(raw, scale, prepared)
        blanked = kernels.blank_clicks(prepared) if blank else 0
        kernels.remove_mean(prepared)
        return prepared, blanked

    def _filter(self, prepared: Samples, missing: int, wiener: WienerFilter | None) -> Samples:
        history, look_ahead = self.history, self.look_ahead
        padded = np.pad(prepared, (missing, 0)) if missing else prepared
        if wiener is None:
            return padded[history : padded.size - look_ahead]
        out = np.empty(padded.size - history - look_ahead, np.complex64)
        self._fir.filter(wiener.taps, padded, out)
        # At the start of a stream there is no past, so the filter is turned round in time.
        first, last = max(missing + look_ahead - history, 0), missing
        if first < last and last + 2 * history <= padded.size:
            early = padded[first + history - look_ahead : last + 2 * history]
            self._fir.filter(wiener.taps[::-1].conj(), early, out[first:last])
            out[:first] = 0
        kernels.blank_clicks(out)
        return out
