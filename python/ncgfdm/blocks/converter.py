# SPDX-License-Identifier: GPL-3.0-or-later
"""The converter-aware output, for any signal."""

from .._common.arrays import Samples
from .._common.checks import number
from ..frontend.band import SKIRT, Band
from ..frontend.converter import Converter
from .stream import StreamBlock


class converter(StreamBlock):
    """Rounds a signal to a converter's steps, with the rounding noise moved into its own band.

    Put it last before the radio. The output is exact multiples of a step, so a driver's own
    conversion adds nothing. It saturates and never wraps, and a sample of zero stays zero.

    Args:
        bandwidth_hz: the signal's occupied band. The noise is low from 1.15 times its edge.
        bits: of the converter, for each of I and Q.
        depth_db: how far the noise beside the band lies under that within it, up to 50.
            0 only rounds.
        centre_hz: the band's place in the stream.
        full_scale: the integer that the driver makes of the value 1. The default is the
            converter's largest, such as a HackRF's 127.
    """

    def __init__(
        self,
        sample_rate: float,
        bandwidth_hz: float,
        bits: int = 8,
        depth_db: float = 30,
        centre_hz: float = 0,
        full_scale: float | None = None,
    ) -> None:
        self.update(sample_rate, bandwidth_hz, bits, depth_db, centre_hz, full_scale)
        super().__init__("converter", has_ending=False)

    def update(
        self,
        sample_rate: float,
        bandwidth_hz: float,
        bits: int = 8,
        depth_db: float = 30,
        centre_hz: float = 0,
        full_scale: float | None = None,
    ) -> None:
        """Takes effect at once."""
        rate = number("sample_rate", sample_rate, 1e-9)
        widest = rate / SKIRT if depth_db else rate
        self._band = Band(
            number("bandwidth_hz", bandwidth_hz, 1e-4 * rate, widest) / (2 * rate),
            number("centre_hz", centre_hz, -rate / 2, rate / 2) / rate,
        )
        self._converter = Converter(bits, full_scale)
        self.set_depth(depth_db)

    def set_depth(self, depth_db: float) -> None:
        """Takes effect at once."""
        self._shaper = self._converter.shaper(self._band, depth_db)

    def _convert(self, inputs: list[Samples], rooms: list[Samples]) -> tuple[int, int]:
        (items,), (room,) = inputs, rooms
        count = min(items.size, room.size)
        self._shaper.process(items[:count], room[:count], False)
        return count, count
