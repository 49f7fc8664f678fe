# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples to a file, a pipe or a UDP port, as a numbered stream."""

from typing import Any

from .._common.arrays import Samples
from ..link.settings import Link
from ..transport.stream_delivery import StreamDelivery
from ..transport.streams import ANOTHER_STREAM
from .byte_streams import WAIT_SECONDS
from .file_receiver import DeliveringReceiver


class StreamWriter(DeliveringReceiver):
    """A slow reader holds the samples back. With `takes_next`, a stream that begins after the
    end of another is written after it."""

    def __init__(self, link: Link, output: str, takes_next: bool, **settings: Any) -> None:
        self._stream = stream = StreamDelivery(output, takes_next)
        super().__init__(link, lambda: stream, **settings)
        self._has_told = False

    def tick(self) -> None:
        """Call it now and then: no samples need come for a sender's silence to be noticed."""
        self._stream.tick()

    def news(self) -> list[str]:
        """Of the first other stream on the channel."""
        if self._has_told or not (others := self._stream.follower.others):
            return []
        self._has_told = True
        return [ANOTHER_STREAM.format(others[0], "--network")]

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if not self._stream.has_room(WAIT_SECONDS):
            return 0
        return super().general_work(input_items, output_items)

    def stop(self) -> bool:
        if self._has_ended():
            self._stream.end_input()
        return super().stop()
