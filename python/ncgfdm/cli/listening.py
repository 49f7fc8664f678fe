# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiving commands share: the receiver's options, and what is said at the end."""

import argparse
import contextlib
import re
from collections.abc import Callable
from typing import Any

from .. import link_monitor, receiver, stats_publisher
from .._common.units import with_prefix
from ..blocks.file_receiver import DeliveringReceiver
from ..io.recording import Recording
from .outcome import Outcome, say
from .running import connect, mirrors
from .stopping import stopping

_PATIENT_SECONDS = 20.0  # that a diagnosis may take
# Of the time that the command has to stop in: what it may take then, and when it must begin.
_HURRIED_SHARE, _LATEST_SHARE = 0.3, 0.45
_FAULTS = {"clipped": "clipped value", "overflows": "overflow", "gaps": "tagged gap"}
_MORE_REDUNDANCY = re.compile(r"\. Sending with more redundancy[^.]*")
# Whatever more the sender sends is lost to these as well.
_PAST_REDUNDANCY = {
    "stalled",
    "ended_early",
    "garbled",
    "error",
    "format",
    "mirror",
    "rate",
    "preset",
    "notches",
    "carrier_offset",
}


def feed(flowgraph: Any, chain: list[Any], block: receiver, arguments: argparse.Namespace) -> None:
    """The receiver, through the stages of the `chain`."""
    mirror = mirrors(block._antennas, arguments.swap_iq)
    connect(flowgraph, block._antennas, *chain, *mirror, block)
    if arguments.stats:
        publisher = stats_publisher(arguments.stats.removeprefix("zmq:"))
        flowgraph.msg_connect(block, "stats", publisher, "stats")


def monitor_panel(flowgraph: Any, block: DeliveringReceiver) -> Any:
    flowgraph.msg_connect(block, "monitor", monitor := link_monitor(), "monitor")
    return monitor.widget()


def conclude(
    block: DeliveringReceiver,
    abandon: Callable[[], bool],
    timeout: float | None,
    recording: Recording | None = None,
) -> Outcome:
    """`abandon` says when to stop waiting for the mending, or for a pipe's reader."""
    block.close(abandon)
    stopping.expect(None)
    report, seconds = block._without_our_cut(block.report()), _HURRIED_SHARE * stopping.seconds
    if not stopping.is_hurried:
        seconds = _PATIENT_SECONDS if timeout is None else min(seconds + timeout, _PATIENT_SECONDS)
    try:
        with contextlib.suppress(KeyboardInterrupt), stopping.deferred(False):
            if not stopping.has_spent(_LATEST_SHARE):
                report |= _explanation(block, report, recording, seconds)
    except Exception as error:  # what arrived, and what did not, must be told all the same
        say(f"looking for the cause failed with {error!r}")
    if report["problem"] and not _redundancy_helps(report):
        report["problem"] = _MORE_REDUNDANCY.sub("", report["problem"])
    warnings = [block._unknown_files(report), report.get("warning")]
    if "antenna" not in report.get("causes", ()):
        warnings.append(block.antenna_fault())
    if any(warnings):
        report["warning"] = ". Also, ".join(filter(None, warnings))
    lines = [*_what_came(report), *_how_it_came(report)]
    if warning := report.get("warning"):
        lines.append(f"warning     {warning}")
        say(f"warning: {warning}")
    outcome = Outcome.of(report, lines)
    if problem := block.csi_problem():
        outcome.problem = f"{outcome.problem}; {problem}" if outcome.problem else problem
        report["problem"] = outcome.problem
    return outcome


def _explanation(
    block: DeliveringReceiver, report: dict[str, Any], recording: Recording | None, seconds: float
) -> dict[str, Any]:
    added: dict[str, Any] = {}
    if found := block._diagnose(report, recording.in_other_formats if recording else None, seconds):
        problem, causes = report["problem"], [cause.name for cause in found.causes]
        if not report["frames_good"]:
            problem = f"no packet was decoded; {found}"
        elif causes != ["stream"] or "--stream" not in problem:  # it may have said that already
            problem += f". The likely cause: {found}"
        added = {"diagnosis": str(found), "causes": causes, "problem": problem}
    if not {"clipping", "format"} & set(added.get("causes", ())) and (
        clipping := block._clipping()
    ):
        added["warning"] = clipping
    return added


def _redundancy_helps(report: dict[str, Any]) -> bool:
    """Only a reception that ran its course, and had most of what was sent."""
    failed = report["frames_bad_crc"] + report["frames_bad_header"]
    lost, had = (
        report.get("packets_missing", failed),
        report.get("packets_ok", report["frames_good"]),
    )
    return not (stopping.signals or lost > had or _PAST_REDUNDANCY & set(report.get("causes", ())))


def _what_came(report: dict[str, Any]) -> list[str]:
    if "files" in report:
        return [f"file        {path}, whole by its checksum" for path in report["files"]] + [
            f"file        {path}, NOT whole" for path in report["partial_files"]
        ]
    if "ended" in report:
        state = "to its end" if report["complete"] else "NOT whole"
        return [f"stream      {report['bytes']} bytes, {state}"]
    if report["bytes"] is None:
        return []
    state = "whole by its checksum" if report["complete"] else "NOT whole"
    good, mended, foreign = (report[f"packets_{name}"] for name in ("ok", "mended", "foreign"))
    return [
        f"file        {report['bytes']} bytes, {state}"
        + (f", in {report['output']}" if report["output"] else ""),
        f"packets     {good} of {good + report['packets_missing']}"
        + (f", {mended} of them mended" if mended else "")
        + (f", and {foreign} of another file" if foreign else ""),
    ]


def _how_it_came(report: dict[str, Any]) -> list[str]:
    lines = [
        "frames      {frames_detected} detected, {frames_bad_header} bad header, "
        "{frames_bad_crc} bad CRC, {frames_good} good".format_map(report)
    ]
    if report["snr_db"] is not None:
        lines.append(
            f"signal      SNR {report['snr_db']:.1f} dB, EVM {report['evm_db']:.1f} dB, "
            f"carrier offset {with_prefix(round(report['cfo_hz']), 'Hz')}"
        )
    if snrs_db := report.get("antenna_snr_db"):
        each = " and ".join(f"{snr_db:.1f}" for snr_db in snrs_db)
        lines.append(f"antennas    SNR {each} dB, combined {report['combined_snr_db']:.1f} dB")
    faults = [f"{n} {name}{'s' * (n > 1)}" for key, name in _FAULTS.items() if (n := report[key])]
    if faults:
        lines.append(f"input       {', '.join(faults)}")
    if report["other_network"]:
        lines.append(f"network     {report['other_network']} of the good frames were of another")
    if tones := report["tones_hz"]:
        lines.append(f"carriers    removed at {', '.join(with_prefix(f, 'Hz') for f in tones)}")
    if "csi" in report:
        lines.append(f"csi         {report['csi_frames']} frames, in {report['csi']}")
    return lines
