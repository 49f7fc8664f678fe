# SPDX-License-Identifier: GPL-3.0-or-later
"""What a diagnosis finds."""

from typing import NamedTuple


class Cause(NamedTuple):
    #: One of those in docs/troubleshooting.md, for programs.
    name: str
    #: The evidence, and what to do.
    text: str


class Diagnosis(NamedTuple):
    #: The likeliest first.
    causes: list[Cause]
    #: What was seen, where nothing decoded.
    seen: str = ""

    def __str__(self) -> str:
        text = ". Also, ".join(cause.text for cause in self.causes)
        return f"{self.seen}: {text}" if self.seen else text
