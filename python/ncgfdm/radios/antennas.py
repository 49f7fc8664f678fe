# SPDX-License-Identifier: GPL-3.0-or-later
"""How many antennas a radio uses, and at which of its ports. The two arguments differ by a letter,
so each error says which one was meant."""

from collections.abc import Sequence

from .._common.checks import MAX_ANTENNAS, integer

Ports = str | Sequence[str | None] | None
#: As messages name them, since one radio's maker counts from 0 and another's from 1.
ORDINALS = "first", "second"
COUNT_HINT = "antenna names a port, such as RX2, and their number is antennas=2, or --antennas 2"


def antenna_count(antennas: object) -> int:
    if isinstance(antennas, str | list | tuple):
        raise TypeError(
            f"antennas must be the number 1 or 2, not {antennas!r}: a port's name goes in antenna"
        )
    return integer("antennas", antennas, 1, MAX_ANTENNAS)


def ports_of(antenna: object, antennas: int) -> list[str | None]:
    """For each antenna, its port or None. Two share a name, or have one each, in a list or as in
    "RX2,TX/RX"."""
    if not antenna:
        return [None] * antennas
    names = [name.strip() for name in antenna.split(",")] if isinstance(antenna, str) else antenna
    if not isinstance(names, list | tuple) or not all(isinstance(x, str | None) for x in names):
        raise TypeError(f"antenna cannot be {antenna!r}: {COUNT_HINT}")
    if len(names) > antennas:
        raise ValueError(
            f"antenna names {len(names)} ports, but antennas is {antennas}: name one for each, and "
            "give antennas=2, or --antennas 2, for two"
        )
    return [name or None for name in names] * (antennas // len(names))
