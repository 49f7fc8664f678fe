# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst to its header and payload."""

import contextlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._arrays import Samples
from ..bindings import kernels
from ..waveform.constellations import SLICERS
from ..waveform.grid import grid_of
from ..waveform.parameters import Waveform
from ..waveform.recovery import as_rows, orthonormal, smooth_symbols
from ..waveform.smoothing import NContinuous
from .header import Header, UnsupportedHeaderError, unpack_header, without_crc
from .settings import Link

_RECOVERY_ITERATIONS = 6
_RETRIES = 3


@lru_cache(maxsize=32)
def _smooth_basis(wf: Waveform, order: int) -> kernels.ComplexRows:
    try:
        return as_rows(orthonormal(smooth_symbols(wf, NContinuous(order), "zf", 0)))
    except ValueError as error:
        raise UnsupportedHeaderError(
            f"a frame asks for a recovery that cannot be: {error}"
        ) from error


class FrameDecoder:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._layout = layout = link._layout
        wf = link.waveform
        active = np.tile(layout.active, wf.subsymbols).astype(np.uint8)
        self._equaliser = kernels.Equaliser(grid_of(wf).kernel, active, layout.pilot_cells)
        self._symbols = np.empty(0, np.complex64)
        self._weights = np.empty(0, np.float32)

    def header(self, samples: Samples, origin: int, lock: kernels.Lock) -> Header | None:
        """None if it is damaged. `origin` is the stream position of samples[0]."""
        pilots = self._layout.pilots(self._layout.header_blocks)
        symbols, weights = self._room(pilots.size)
        self._equaliser.equalise(samples, origin, lock, pilots, 0, None, None, 0, symbols, weights)
        header = unpack_header(self._layout.read_header(symbols, weights))
        if header is None:
            for listed in self._layout.list_headers(symbols, weights):
                with contextlib.suppress(UnsupportedHeaderError):  # more likely chance than news
                    if header := unpack_header(listed):
                        break
        if header is not None:
            self._basis_for(header)
        return header

    def payload(
        self, samples: Samples, origin: int, lock: kernels.Lock, header: Header, suspect: bool
    ) -> tuple[bytes, float] | None:
        """(the payload, the pilots' error power), or None if it is damaged.

        The noise is taken to be even, unless the samples are `suspect` or that has failed.

        A frame that fails its CRC is mostly right all the same. It tells the
        equaliser nearly every symbol, and with its better estimates a retry often succeeds.
        """
        layout, slicer, basis = self._layout, SLICERS[header.modulation], self._basis_for(header)
        coder, scrambler = layout.coding(header)
        reference = sure = layout.write_header(header)
        known, width = layout.header_end, layout.waveform.subcarriers
        symbols, weights = self._room(reference.size)
        previous = b""
        for tries in range(1 + _RETRIES):
            error = self._equaliser.equalise(
                samples,
                origin,
                lock,
                reference,
                known,
                slicer,
                basis,
                _RECOVERY_ITERATIONS,
                symbols,
                weights,
            )
            if suspect:
                kernels.weigh_by_noise(symbols, sure, width, slicer, weights)
            reference, known = sure.copy(), sure.size
            payload = without_crc(message := coder.decode(symbols, weights, scrambler, reference))
            if payload is None and not suspect and not tries:
                suspect = kernels.weigh_by_noise(symbols, sure, width, slicer, weights)
                if suspect:
                    reference = sure.copy()
                    payload = without_crc(
                        message := coder.decode(symbols, weights, scrambler, reference)
                    )
            if payload is not None:
                return payload, error
            if not coder.guess(message, previous, scrambler, reference):
                break
            previous = message
        return None

    def _basis_for(self, header: Header) -> kernels.ComplexRows | None:
        recover = header.smoothing == NContinuous.name
        return _smooth_basis(self._link.waveform, header.order) if recover else None

    def _room(self, cells: int) -> tuple[Samples, NDArray[np.float32]]:
        if self._symbols.size < cells:
            self._symbols, self._weights = (
                np.empty(cells, np.complex64),
                np.empty(cells, np.float32),
            )
        return self._symbols[:cells], self._weights[:cells]
