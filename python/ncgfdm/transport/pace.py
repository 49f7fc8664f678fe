# SPDX-License-Identifier: GPL-3.0-or-later
"""Slow work that shows its progress, and can be halted between two steps."""

import time


class HaltedError(Exception):
    """Nobody waits for the work any more."""


class Pace:
    def __init__(self) -> None:
        #: When the work last moved, by `time.monotonic`.
        self.moved_at = -float("inf")
        self.halted = False

    def step(self) -> None:
        if self.halted:
            raise HaltedError
        self.moved_at = time.monotonic()
