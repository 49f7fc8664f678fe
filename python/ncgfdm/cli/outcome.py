# SPDX-License-Identifier: GPL-3.0-or-later
"""What a command tells its user, while it runs and at the end."""

import contextlib
import sys
import time
from dataclasses import dataclass
from typing import Any

from ..radios.radio import latest_mark

_MARKS_SECONDS = 1.0  # while faults go on, a driver marks some that are not counted yet
_fresh_at = 0.0


@dataclass
class Outcome:
    result: dict[str, Any]  # for --json
    lines: list[str]  # for people
    problem: str | None = None
    status: int = 1  # if there is a problem

    @classmethod
    def of(cls, report: dict[str, Any], lines: list[str]) -> "Outcome":
        """From a block's report."""
        return cls(report, lines, report["problem"])

    def fall_short(self, problem: str) -> None:
        """Beside any problem that it has."""
        self.problem = f"{self.problem}; {problem}" if self.problem else problem
        self.result["problem"] = self.problem
        if "complete" in self.result:
            self.result["complete"] = False

    def fail(self, error: str) -> None:
        """The cause of whatever else fell short."""
        self.problem, self.status, self.result["error"] = None, 1, error
        self.fall_short(error)
        self.result.pop("diagnosis", None)


def reason_of(error: BaseException) -> str:
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    return f"{error.filename}: {error.strerror}" if error.filename else error.strerror


def say(*lines: str) -> None:
    """Tells the user at once, beside the result."""
    for line in lines:
        _print(f"ncgfdm: {line}\n")


def _print(text: str, is_streaming: bool = True) -> None:
    """On a fresh line, if a driver may have left marks such as "sO" on the present one."""
    global _fresh_at
    if latest_mark() > _fresh_at and not text.startswith("\r"):
        text = ("\r\x1b[K" if sys.stderr.isatty() else "\n") + text
    _fresh_at = time.monotonic() - _MARKS_SECONDS * is_streaming
    with contextlib.suppress(OSError):  # the job goes on, though nobody reads the log any more
        print(text, end="", file=sys.stderr, flush=True)


class Progress:
    """One line on standard error: redrawn on a terminal, and added now and then to a log."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._pause = 0.2 if self._terminal else 2.0
        self._due = time.monotonic() + self._pause

    def show(self, text: str) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._pause
            _print(f"\r{text}\x1b[K" if self._terminal else f"{text}\n")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        _print("\r\x1b[K" * self._terminal, is_streaming=False)
