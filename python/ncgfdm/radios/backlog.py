# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples that a receiving driver has lost without a word, from the clock."""

_DRIFT = 2e-3  # more than a radio's crystal and the computer's differ by
_BEHIND_SECONDS, _LONGEST_QUEUE = 0.25, 1 << 22
_LASTING_SECONDS, _LASTING_STEPS, _CATCHING_UP_SECONDS = 1.0, 4, 0.05


class Backlog:
    """What a stream is behind the clock either waits in the driver or is lost. A driver hands over
    what waits as fast as there is room for it, so a stream that has room and stays behind has lost
    samples. So has one that is further behind than any driver can queue."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Its loss so far has been counted, or was meant."""
        self._behind_seconds = 0.0
        self._wait_afresh()

    def _wait_afresh(self) -> None:
        self._worst_seconds, self._waited_seconds, self._steps = 0.0, 0.0, 0

    def advance(self, count: int, seconds: float, rate: float, has_room: bool) -> bool:
        """It has given `count` samples more in `seconds`. Returns whether some are lost."""
        behind = max(self._behind_seconds + seconds * (1 - _DRIFT) - count / rate, 0)
        self._behind_seconds = behind
        self._waited_seconds += seconds
        self._steps += count > 0
        self._worst_seconds = max(self._worst_seconds, behind if count else 0)
        is_catching_up = behind < self._worst_seconds - _CATCHING_UP_SECONDS
        if not has_room or behind < _BEHIND_SECONDS or is_catching_up:
            self._wait_afresh()
        has_lasted = self._waited_seconds > _LASTING_SECONDS and self._steps >= _LASTING_STEPS
        is_lost = count > 0 and (has_lasted or behind > _BEHIND_SECONDS + _LONGEST_QUEUE / rate)
        if is_lost:
            self.forget()
        return is_lost
