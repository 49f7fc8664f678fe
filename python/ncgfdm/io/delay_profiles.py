# SPDX-License-Identifier: GPL-3.0-or-later
"""A power delay profile as a user types it, or copies it from a table."""

import re

from ..channel.profiles import DelayProfile

_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "µ": "u", "μ": "u", '"': " ", "|": " "})
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PATH = re.compile(
    rf"(?:\d+[\s,;]+)??({_NUMBER})\s*(?:([pnum]?s)(?:ec)?)?[\s,;:]+({_NUMBER})\s*(?:db)?[\s,;]*"
)
_UNIT_IN_HEADING = re.compile(
    r"(?<![a-z])(?:([pnum]?)s(?:ec)?|(|nano|micro|milli)seconds)(?![a-z])"
)
_POWER_FIRST = re.compile(r"^((?!delay).)*db.*delay|^\W*(power|gain)\W*[,;\t]\W*delay")
_LINEAR = re.compile(r"delay.*(?<![a-z])(lin|linear|amplitudes?|magnitudes?|m?w)(?![a-z])")
_LONGEST_BARE_SECONDS = 1e-3  # a larger bare number may be nanoseconds or microseconds


def parse_profile(text: str) -> DelayProfile:
    """Paths such as 0:0,300ns:-3,1.2us:-10."""
    rows = [
        row for row in re.split("[,;]|(?<![:\\s])\\s+(?=[\\d.][^\\s,;]*:)", text) if row.strip()
    ]
    return _profile([(f"path {n}", _plain(row)) for n, row in enumerate(rows, 1)], None)


def read_profile(text: str) -> DelayProfile:
    """A line for each path, with its delay and its power in dB, perhaps after its number. A heading
    may give the delays' unit."""
    rows: list[tuple[str, str]] = []
    unit = None
    for number, line in enumerate(map(_plain, text.splitlines()), 1):
        row = line.partition("#")[0].strip()
        if re.match(_NUMBER, row) or (rows and row.strip(",; ")):
            rows.append((f"line {number}", _with_decimal_points(row, unit, number)))
        elif not rows and (heading := _heading_of(line, row)):
            if _POWER_FIRST.search(heading):
                raise ValueError(f"line {number}: the delays must come before the powers")
            if _LINEAR.search(heading) and "db" not in heading:
                raise ValueError(f"line {number}: the powers must be in dB")
            if named := _UNIT_IN_HEADING.search(heading):
                unit = {"nano": "n", "micro": "u", "milli": "m"}.get(named[2], named[1] or "") + "s"
    return _profile(rows, unit)


def _with_decimal_points(row: str, unit: str | None, number: int) -> str:
    """Where something else parts the columns, a comma is within a number."""
    if not re.search(r"[;\t]", row):
        return row
    if (unit == "ns" or "ns" in row) and (
        found := re.search(r"(?<![-\d])[1-9]\d?,\d{3}(?!\d)", row)
    ):
        raise ValueError(f"line {number}: {found[0]} may be thousands: write a point, or no comma")
    return re.sub(r"(?<=\d),(?=\d)", ".", row)


def _heading_of(line: str, row: str) -> str:
    """A comment is a heading too, if it names the columns."""
    return line if row or re.fullmatch(r"#\W*((tap|path)\W+)?delay.*", line) else ""


def _plain(text: str) -> str:
    return text.lower().translate(_SPELLINGS).strip()


def _profile(rows: list[tuple[str, str]], usual_unit: str | None) -> DelayProfile:
    delays_s, powers_db, columns = [], [], set()
    for index, (place, row) in enumerate(rows):
        if not (path := _PATH.fullmatch(row)):
            raise ValueError(f"{place}, {row[:40]!r}, is not a delay and a power, as in 300ns:-3")
        delay, unit = float(path[1]), path[2] or usual_unit
        if delay < 0:
            raise ValueError(f"{place}: a delay cannot be negative, and it comes before its power")
        if not unit and delay > _LONGEST_BARE_SECONDS:
            raise ValueError(f"{place}: give the delay its unit, as in {delay:g}ns or {delay:g}us")
        columns.add(path.start(1) > 0)
        if len(columns) > 1 or (True in columns and not _is_counted(row, index)):
            raise ValueError(f"{place}, {row[:40]!r}, must have only a delay and a power")
        delays_s.append(delay * _SECONDS[unit or "s"])
        powers_db.append(float(path[3]))
    return DelayProfile(delays_s, powers_db)


def _is_counted(row: str, index: int) -> bool:
    """Whether a first column only numbers the paths, from 0 or from 1."""
    return int(re.split(r"\D", row)[0]) - index in (0, 1)
