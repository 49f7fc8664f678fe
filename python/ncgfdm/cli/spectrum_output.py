# SPDX-License-Identifier: GPL-3.0-or-later
"""What `ncgfdm spectrum` prints, and the files that it writes."""

import argparse
from pathlib import Path
from typing import Any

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


def publish(
    arguments: argparse.Namespace,
    findings: Findings,
    spectra: dict[str, Spectrum],
    mask: Mask | None,
    frequency_hz: float | None,
    per: float | None,
) -> tuple[dict[str, Any], list[str]]:
    """Writes the files, and returns the result and the lines."""
    (_, main), *others = findings.reports.items()
    names = {"": Path(arguments.source or "transmitter").name, "trace": str(arguments.trace)}
    labels = {kind: names.get(kind, f"{arguments.dac_bits} bits, {kind}") for kind in spectra}
    lines = []
    for kind, report in findings.reports.items():
        lines += [f"\n{labels[kind]}:"] * bool(others or kind) + describe(report)
    labelled = {labels[kind]: spectrum for kind, spectrum in spectra.items()}
    if arguments.plot:
        save_plot(arguments.plot, labelled, mask, main, per)
    if arguments.csv:
        write_csv(arguments.csv, labelled, mask, frequency_hz, absolute=False)
    return main | dict(others), lines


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
