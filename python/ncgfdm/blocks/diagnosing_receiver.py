# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver that can say why it lost packets."""

import time
from typing import Any

from .._common.arrays import Samples
from ..analysis.diagnosis import (
    Circumstances,
    Diagnosis,
    Evidence,
    Hearing,
    OtherFormats,
    clipping_of,
    diagnose,
)
from ..link.observation import FrameRecord
from ..link.reader import Packet
from ..link.receiver import BurstReceiver
from ..link.settings import Link
from ..transport.network import label_of, network_of
from ..transport.packets import unpack
from ..transport.streams import is_stream_packet
from .receiver import receiver

_LOGGING_SECONDS = 0.3  # that a diagnosis may add to the end of a flowgraph
_LONG_RUN = 4  # of failed frames: the name and the pieces of a small file


class DiagnosingReceiver(receiver):
    #: Whether the cause of a loss is logged when the flowgraph ends.
    logs_problem = False

    def __init__(self, link: Link, **settings: Any) -> None:
        super().__init__(link, **settings)
        self._records: list[FrameRecord] = []
        self._watch(self._receiver)
        self._kinds_heard: frozenset[str] = frozenset()
        self._error: str | None = None
        # Since when it has waited for samples, and None while it works on some.
        self._waiting_since: float | None = None
        self._ran_out = False

    def report(self) -> dict[str, Any]:
        return {"problem": "no packet was decoded" if self._needs_diagnosis() else None}

    def diagnosis(
        self, other_formats: OtherFormats | None = None, seconds: float | None = None
    ) -> str | None:
        """The likely causes if packets are missing and the samples show why, and else None. It
        may be called while the flowgraph runs. It starts no more work after `seconds`, and with
        no limit it can take a few."""
        found = self._diagnose(self.report(), other_formats, seconds)
        return str(found) if found else None

    def stop(self) -> bool:
        self._ran_out, is_end = self._has_ended(), not self._paused
        result = super().stop()
        try:
            if is_end and self.logs_problem and (text := self.diagnosis(None, _LOGGING_SECONDS)):
                self._warn("diagnosis", text)
            if is_end and self.logs_problem and (text := self._unknown_files(self.report())):
                self._warn("unknown", text)
        except Exception as error:  # the scheduler's thread must end as usual
            self._warn("diagnosis", f"looking for the cause failed with {error!r}")
        return result

    def _diagnose(
        self, report: dict[str, Any], other_formats: OtherFormats | None, seconds: float | None
    ) -> Diagnosis | None:
        lacks = _lacks(report)
        if not report["problem"] or "error" in report or not (any(lacks) or None in lacks):
            return None
        stats, since = self.stats(), self._waiting_since
        quiet_seconds = 0.0
        if since is not None and self._has_run and not self._ran_out:
            quiet_seconds = (self._stopped_at or time.monotonic()) - since
        ended = stats["good"] + stats["bad_crc"] + stats["bad_header"]
        known = Circumstances(
            stats,
            self.other_networks(),
            "stream" if "ended" in report else "file" if "complete" in report else None,
            self._kinds_heard,
            self._has_useful_packet(),
            report.get("packets_foreign", 0),
            *lacks,
            quiet_seconds=quiet_seconds,
            has_ended=self._ran_out,
            is_within_a_frame=stats["detected"] > ended
            or any(record.outcome == "cut" for record in self._records.copy()),
            error=self._error,
            antenna_fault=self._comparison.fault(),
        )
        found = diagnose(self._evidence, known, other_formats, seconds)
        return found if found.causes else None

    def _clipping(self) -> str | None:
        """What to say if the input clips, even though nothing was lost."""
        cause = clipping_of(self._evidence, self.stats())
        return cause.text if cause else None

    def _unknown_files(self, report: dict[str, Any]) -> str | None:
        """A folder can count only the files of a send that it has heard something of."""
        runs = {
            "before the first": self._evidence.failed_first,
            "after the last": self._evidence.failed_last,
        }
        named = [f"{count} frames {where}" for where, count in runs.items() if count >= _LONG_RUN]
        if report["problem"] or "files" not in report or not named:
            return None
        return (
            f"{' and '.join(named)} good one could not be decoded: if they were of another send, "
            "its files are missing and not counted"
        )

    def _without_our_cut(self, report: dict[str, Any]) -> dict[str, Any]:
        """A frame that was on its way when the flowgraph was stopped is no fault of the link's."""
        report = report.copy()
        for record in () if self._ran_out else self._records.copy():
            if record.outcome == "cut":
                report["frames_bad_crc" if record.header else "frames_bad_header"] -= 1
                report["frames_detected"] -= 1
        return report

    def _has_useful_packet(self) -> bool:
        return self._receiver.counters.good > self._strangers.copy().total() * bool(self._label)

    def _needs_diagnosis(self) -> bool:
        return not self._has_useful_packet()

    def _tell_of_antennas(self) -> None:
        if self.logs_problem or not self._stopped_at:  # at the end, a report tells it
            super()._tell_of_antennas()

    def _watch(self, core: BurstReceiver) -> None:
        core.records = self._records
        self._evidence = Evidence(Hearing(*core.settings[:-1]), self._antennas)

    def _switch(self, core: BurstReceiver, sample_rate: float) -> None:
        super()._switch(core, sample_rate)
        self._records.clear()
        self._watch(core)

    def _begin(self, resumed: bool) -> None:
        super()._begin(resumed)
        self._waiting_since, self._ran_out = time.monotonic(), False

    def _take(self, *inputs: Samples) -> None:
        self._waiting_since = None
        try:
            super()._take(*inputs)
        except Exception as error:
            self._error = repr(error)
            super()._take(*(samples[:0] for samples in inputs))  # the packets that it did not harm
            raise
        finally:
            self._evidence.add(inputs, self._records)
            self._records.clear()
            self._waiting_since = time.monotonic()

    def _deliver(self, packet: Packet, publish: bool) -> None:
        if not self._has_useful_packet():
            body = packet.payload[len(label_of(network_of(packet.payload))) :]
            kind = "stream" if is_stream_packet(body) else "file" if unpack(body) else "other"
            self._kinds_heard |= {kind}
        super()._deliver(packet, publish)


def _lacks(report: dict[str, Any]) -> tuple[bool | None, bool | None, bool | None]:
    """Whether packets are missing at the start, further on, and at the end, as far as a report
    tells."""
    if "ended" in report and report["packets_ok"]:
        lost = None if report["packets_missing"] else False
        return lost, lost, not report["ended"]
    if "missing" in report and report["bytes"] is not None:
        holes, last = report["missing"], report["packets_ok"] + report["packets_missing"] - 1
        return (
            any(first == 0 for first, _ in holes[:1]),
            any(first > 0 and final < last for first, final in holes),
            any(final == last for _, final in holes[-1:]),
        )
    return None, None, None
