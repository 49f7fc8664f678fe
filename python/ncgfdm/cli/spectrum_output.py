# SPDX-License-Identifier: GPL-3.0-or-later
"""What `ncgfdm spectrum` prints, and the files that it writes."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._common.paths import refuse_overwriting
from ..analysis.mask import Mask
from ..analysis.measurement import Findings
from ..analysis.spectrum import Spectrum
from ..analysis.spectrum_plot import (
    describe,
    new_figure,
    picture_of,
    picture_path,
    save_plot,
    write_csv,
)
from ..io.files import files_of
from ..io.recording import Recording

_WORST_FIRST = ("broken", "none", "met")


class Judged(NamedTuple):
    """What one antenna gave."""

    findings: Findings
    spectra: dict[str, Spectrum]

    @property
    def report(self) -> dict[str, Any]:
        (_, main), *others = self.findings.reports.items()
        return main | dict(others)


def problem_of(antennas: Sequence[Judged | None], mask: Mask | None) -> str | None:
    """Every antenna must meet the mask. None stands for a silent one."""
    silent = "no verdict on the mask, since it is silent" if mask else None
    problems = [
        f"antenna {number}: " * (len(antennas) > 1) + problem
        for number, each in enumerate(antennas, 1)
        if (problem := each.findings.problem if each else silent)
    ]
    return "; ".join(problems) or None


def _concern(report: dict[str, Any]) -> tuple[int, float]:
    """The least is that of the antenna which fares worst against the mask, or else is strongest."""
    if "mask_verdict" not in report:
        return 0, -(report["power_db"] or 0)
    return _WORST_FIRST.index(report["mask_verdict"]), report["mask_seen_margin_db"]


def publish(
    arguments: argparse.Namespace,
    antennas: Sequence[Judged | None],
    mask: Mask | None,
    frequency_hz: float | None,
    per: float | None,
) -> tuple[dict[str, Any], list[str]]:
    """Writes the files, and returns the result and the lines."""
    heard = {number: each for number, each in enumerate(antennas, 1) if each}
    leader = min(heard, key=lambda number: _concern(heard[number].report))
    has_two, lines = len(antennas) > 1, []

    def label(number: int, kind: str) -> str:
        if kind == "trace":
            return str(arguments.trace)
        parts = [f"antenna {number}"] if has_two else []
        if kind:
            parts.append(f"{arguments.dac_bits} bits, {kind}")
        return ", ".join(parts) or Path(arguments.source or "transmitter").name

    for number, each in enumerate(antennas, 1):
        if each is None:
            lines.append(f"\nantenna {number} is silent")
            continue
        for kind, report in each.findings.reports.items():
            is_named = has_two or kind or len(each.findings.reports) > 1
            lines += [f"\n{label(number, kind)}:"] * bool(is_named) + describe(report)
    labelled = {
        label(number, kind): spectrum
        for number in sorted(heard, key=lambda number: number != leader)
        for kind, spectrum in heard[number].spectra.items()
    }
    result = heard[leader].report
    if has_two:
        reports = [each and each.report for each in antennas]
        result |= {"antennas": len(reports), "antenna": leader, "by_antenna": reports}
        if arguments.trace:
            result["trace"] = heard[max(heard)].report["trace"]
        if None in reports and result.get("mask_verdict") == "met":
            caveat = "the other antenna is silent"
            result |= {"mask_verdict": "none", "mask_margin_db": None, "mask_caveat": caveat}
    if arguments.plot:
        first, *others = labelled
        names = [first + " (figures beside)" * has_two, *others]
        drawn = dict(zip(names, labelled.values(), strict=True))
        save_plot(arguments.plot, drawn, mask, result, per)
    if arguments.csv:
        write_csv(arguments.csv, labelled, mask, frequency_hz, absolute=False)
    return result, lines


def check_outputs(arguments: argparse.Namespace, recording: Recording | None) -> None:
    """Refuses before the measurement what could not be written after it."""
    named = {"--plot": arguments.plot and picture_path(arguments.plot), "--csv": arguments.csv}
    # Neither takes "-" for standard output, so that is a file's name.
    outputs = [
        (option, path.absolute() if str(path) == "-" else path)
        for option, path in named.items()
        if path
    ]
    inputs = [
        Path(name).absolute()
        for name in (arguments.trace, arguments.mask)
        if name and Path(name).exists()
    ]
    if recording:
        inputs += [recording.path, *recording.files(), *files_of(Path(arguments.source))]
    refuse_overwriting(outputs, inputs)
    for _, path in outputs:
        path.parent.stat()
    if arguments.plot:  # this also loads Matplotlib, for which there is no time after Ctrl-C
        picture_of(new_figure(1, 1), picture_path(arguments.plot))
