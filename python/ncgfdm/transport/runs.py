# SPDX-License-Identifier: GPL-3.0-or-later
"""A set of numbers that is mostly unbroken runs."""

import bisect


class Runs:
    def __init__(self) -> None:
        self._edges: list[int] = []  # where runs start and stop, in turn

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __contains__(self, number: int) -> bool:
        return bisect.bisect_right(self._edges, number) % 2 == 1

    def copy(self) -> "Runs":
        other = Runs()
        other._edges = self._edges.copy()
        return other

    def without(self, subset: "Runs") -> "Runs":
        other = Runs()
        other._edges = sorted(set(self._edges) ^ set(subset._edges))
        return other

    def flip(self, number: int) -> None:
        """Adds it if it is new, and else takes it out."""
        edges = self._edges
        at = bisect.bisect_right(edges, number)
        joins_before = at > 0 and edges[at - 1] == number
        joins_after = at < len(edges) and edges[at] == number + 1
        new = [number] * (not joins_before) + [number + 1] * (not joins_after)
        edges[at - joins_before : at + joins_after] = new

    def holes(self, count: int) -> list[tuple[int, int]]:
        """The first and last number of each, from 0 up to `count`."""
        edges = [0, *self._edges, count]
        pairs = zip(edges[0::2], edges[1::2], strict=True)
        return [(start, stop - 1) for start, stop in pairs if start < stop]
