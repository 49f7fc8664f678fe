# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequencies that were typed without their prefix."""

#: Below this share of what it belongs to, such as a band, a frequency makes no difference to it.
_NEGLIGIBLE = 1 / 2000


def refuse_slip(name: str, value_hz: float, whole_hz: float) -> None:
    """Refuses 2.2 where 2.2M was meant. Beside a narrow `whole_hz`, a few hertz are believed."""
    if 0 < abs(value_hz) < min(1000, _NEGLIGIBLE * whole_hz):
        prefix = "M" if abs(value_hz) * 1e6 <= 20 * whole_hz else "k"
        raise ValueError(
            f"{name} is {value_hz:g} Hz, too little to be meant: give its unit, as in "
            f"{value_hz:g}{prefix}"
        )
