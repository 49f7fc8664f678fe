# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and the demodulator, on block-aligned streams."""

import dataclasses

import numpy as np

from .._common.arrays import Samples
from ..bindings import kernels
from ..waveform.modem import Demodulator, Modulator
from ..waveform.parameters import Waveform
from ..waveform.smoothing import Smoothing
from .base import NOTHING
from .stream import StreamBlock


def with_order(smoothing: Smoothing | None, order: int) -> Smoothing:
    if smoothing is None or not hasattr(smoothing, "order"):
        raise ValueError(f"{smoothing!r} has no order: set NContinuous or LowInterference first")
    return dataclasses.replace(smoothing, order=order)  # type: ignore[type-var]


class _Blockwise(StreamBlock):
    """So many items in, so many out. A tag moves to the start of its block."""

    def __init__(self, name: str, wf: Waveform, smoothing: Smoothing | None) -> None:
        self._adopt(wf, smoothing)
        self._wanted = wf
        super().__init__(name, has_ending=isinstance(self._core, Modulator))

    def _make(
        self, wf: Waveform, smoothing: Smoothing | None
    ) -> tuple[Modulator | Demodulator, int, int]:
        """(the core, a block's items in, and out)."""
        raise NotImplementedError

    def _adopt(self, wf: Waveform, smoothing: Smoothing | None) -> None:
        self._core, self._size_in, self._size_out = self._make(wf, smoothing)
        self._wf, self._partial, self._held = wf, np.empty(self._size_in, np.complex64), 0

    def set_waveform(self, wf: Waveform) -> None:
        """Takes effect at the next start. In mid-stream, two ends would not change at one block."""
        self._make(wf, self._core.smoothing)  # a refusal is for the caller
        self._wanted = wf
        if self._running and wf != self._wf:
            self._warn("waveform", "the new waveform takes effect when the flowgraph starts again")

    def set_smoothing(self, smoothing: Smoothing | None) -> None:
        """Takes effect at the next block."""
        self._core.set_smoothing(smoothing)

    def set_order(self, order: int) -> None:
        """Changes the order of the present smoothing, at the next block."""
        self.set_smoothing(with_order(self._core.smoothing, order))

    def _begin(self, resumed: bool) -> None:
        super()._begin(resumed)
        self._held *= resumed
        if not resumed and self._wanted != self._wf:
            self._adopt(self._wanted, self._core.smoothing)

    def _run(self, items: Samples, out: Samples) -> None:
        self._core.process(items, out)

    def _position_of(self, index: int) -> int:
        return (self._held + index) // self._size_in * self._size_out

    def _convert(self, inputs: list[Samples], rooms: list[Samples]) -> tuple[int, int]:
        (items,), (room,) = inputs, rooms
        size_in, size_out = self._size_in, self._size_out
        used = written = 0
        while used < items.size and written < room.size and not self._queued.size:
            count = min((items.size - used) // size_in, (room.size - written) // size_out)
            if count and not self._held:
                self._run(
                    items[used : used + count * size_in], room[written : written + count * size_out]
                )
                used, written = used + count * size_in, written + count * size_out
                continue
            taken = min(size_in - self._held, items.size - used)
            self._partial[self._held : self._held + taken] = items[used : used + taken]
            used, self._held = used + taken, self._held + taken
            if self._held == size_in:
                self._queued = self._run_partial()
                written += self._write(rooms, written)
        return used, written

    def _run_partial(self) -> Samples:
        out = np.empty(self._size_out, np.complex64)
        self._run(self._partial, out)
        self._held = 0
        return out


class modulator(_Blockwise):
    """Complex symbols to GFDM samples: K·M symbols give one block with its prefix.

    A finite stream gives what `modulate` gives, tail included. A last block that is not whole
    is filled with zeros. A symbol that is NaN or Inf is sent as zero.
    """

    def __init__(self, wf: Waveform, smoothing: Smoothing | None = None) -> None:
        super().__init__("modulator", wf, smoothing)
        self._clean = NOTHING

    def _make(self, wf: Waveform, smoothing: Smoothing | None) -> tuple[Modulator, int, int]:
        return Modulator(wf, smoothing), wf.symbols_per_block, wf.block_length

    def _run(self, items: Samples, out: Samples) -> None:
        if self._clean.size < items.size:
            self._clean = np.empty_like(items)
        clean = self._clean[: items.size]
        if kernels.copy_finite(items, clean):
            self._warn("non-finite", "some symbols were NaN or Inf, and were sent as zero")
        super()._run(clean, out)

    def _ending(self) -> Samples:
        last = NOTHING
        if self._held:
            self._warn(
                "partial",
                f"the stream ended {self._size_in - self._held} symbols short of a block: "
                "filled with zeros",
            )
            self._partial[self._held :] = 0
            last = self._run_partial()
        assert isinstance(self._core, Modulator)
        return np.concatenate([last, self._core.finish()])


class demodulator(_Blockwise):
    """Block-aligned samples to soft symbols, with the iterative recovery for NContinuous.

    The arguments are those of `demodulate`. The stream must start at a prefix. For a signal
    that has crossed a channel, use `receiver`.
    """

    def __init__(
        self,
        wf: Waveform,
        smoothing: Smoothing | None = None,
        detector: str = "zf",
        constellation: str = "16qam",
        iterations: int = 8,
        noise_variance: float | None = None,
    ) -> None:
        self._settings = detector, constellation, iterations, noise_variance
        super().__init__("demodulator", wf, smoothing)

    def set_detection(self, iterations: int, noise_variance: float | None = None) -> None:
        """Takes effect at the next block."""
        settings = *self._settings[:2], iterations, noise_variance
        self._core = Demodulator(self._wf, self._core.smoothing, *settings)
        self._settings = settings

    def _make(self, wf: Waveform, smoothing: Smoothing | None) -> tuple[Demodulator, int, int]:
        return Demodulator(wf, smoothing, *self._settings), wf.block_length, wf.symbols_per_block
