# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples to files."""

import contextlib
import os
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pmt

from .._common.arrays import Samples
from .._common.stdio import names_folder
from ..analysis.reception import Reception
from ..link.settings import Link
from ..transport.delivery import Delivery
from ..transport.file_delivery import OTHER_FILES, FileDelivery
from ..transport.folder_delivery import FolderDelivery
from ..transport.mender import Mender
from . import pdus
from .diagnosing_receiver import DiagnosingReceiver

_FILES = pmt.intern("files")
_SPARE_INPUT = 0.25  # the share of its input buffer that may fill while it waits for the mender


class DeliveringReceiver(DiagnosingReceiver):
    """Hands its packets to a delivery, which a thread of its own mends.

    `open_delivery` is called once the settings have been found sound.
    """

    #: False for a program that reads the problem from `report`, and says it itself.
    logs_problem = True

    def __init__(self, link: Link, open_delivery: Callable[[], Delivery], **settings: Any) -> None:
        super().__init__(link, **settings)
        self._delivery, self._reception = open_delivery(), Reception(self._antennas)
        self._mender = Mender(self._delivery)
        weakref.finalize(self, self._mender.close)
        self._news_at = time.monotonic()
        self._logged: str | None = None
        self.message_port_register_out(_FILES)

    def report(self) -> dict[str, Any]:
        """What `ncgfdm receive --json` prints, and the problem: None if all is whole, or else
        what falls short."""
        report = self._delivery.report() | self._reception.report(self.stats())
        if saved := self._csi_file:
            report |= {"csi": str(saved.path), "csi_frames": saved.frames}
        if fault := self._mender.fault:
            return report | {"complete": False, "problem": fault, "error": fault}
        return report | ({"error": self._delivery.obstacle} if self.has_failed() else {})

    def progress(self) -> str:
        """How far it has come, in a few words."""
        return self._delivery.progress()

    def has_all(self) -> bool:
        """Whether it waits for nothing more: each file that it knows of is whole, or cannot be."""
        return self._delivery.finished

    def has_failed(self) -> bool:
        """Whether it can write no more."""
        return self._delivery.error is not None or self._mender.fault is not None

    def idle_seconds(self) -> float:
        """Since the start, or since a packet told something new, mending went a step further or a
        pipe took some bytes."""
        return time.monotonic() - max(self._news_at, self._delivery.pace.moved_at)

    def close(self, abandon: Callable[[], bool] | None = None) -> None:
        """Waits for the last mending, and until a pipe has taken its file, and closes all. Stop
        the flowgraph first.

        Once `abandon()` is true, and a second has passed since that or since the stop, it waits no
        more. The report's problem then says what was left.
        """
        self._mender.close(abandon)

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        """A message from a block that has stopped is lost. So while no samples are pressing, it
        waits for the mender, and the news of a stream's last file comes out in time."""
        result = super().general_work(input_items, output_items)
        self._mender.keep_up(
            lambda: (
                not self._paused
                and not self._is_stopped()
                and self._buffer_fill()[0] < _SPARE_INPUT
            )
        )
        return result

    def stop(self) -> bool:
        if self._paused:
            self._mender.stop(self._announce, self._delivery.rest, lambda: True)
        return super().stop()

    def _is_stopped(self) -> bool:
        """Whether the user has stopped the flowgraph, as against its stream having run out."""
        return bool((run := self._flowgraph_run()) and run.is_stopped)

    def _obstacle(self) -> str | None:
        return self._mender.fault or self._delivery.obstacle

    def _has_useful_packet(self) -> bool:
        return bool(self._delivery.useful)

    def _needs_diagnosis(self) -> bool:
        """A file's name is short, and can get through where none of its pieces do."""
        frames = self.stats()
        only_names = frames["bad_crc"] and not self._delivery.report()["packets_foreign"]
        return not (
            self._delivery.useful or self._obstacle() or (frames["good"] and not only_names)
        )

    def _hand_over(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._reception.note(metadata)
        useful = self._delivery.useful
        self._mender.guard(lambda: self._delivery.take(payload))
        if self._delivery.useful > useful:
            self._news_at = time.monotonic()
        self._mender.note_packet()
        super()._hand_over(payload, metadata)

    def _begin(self, resumed: bool) -> None:
        super()._begin(resumed)
        if not resumed:
            self._news_at = time.monotonic()
        self._mender.start(self._announce)

    def _end(self) -> None:
        super()._end()
        self._mender.stop(
            self._announce, self._delivery.settle, lambda: not self._running or self._is_stopped()
        )
        report = self.report() if self.logs_problem else {}
        if report.get("problem"):
            self._warn("delivery", report["problem"])
        if report.get("other_files"):
            self._warn("foreign", OTHER_FILES.format(report["other_files"]))

    def _announce(self, paths: list[Path]) -> None:
        for path in paths:
            news: dict[str, Any] = {"path": os.fsencode(path).decode(errors="replace")}
            with contextlib.suppress(OSError):
                news["bytes"] = path.stat().st_size
            self.message_port_pub(_FILES, pdus.to_dictionary(news))
        if self.logs_problem and (obstacle := self._obstacle()) and obstacle != self._logged:
            self._warn("obstacle", obstacle)
            self._logged = obstacle


class file_receiver(DeliveringReceiver):
    """Receives what `file_transmitter` or `ncgfdm send` sends, as `ncgfdm receive` does.

    A file takes its name only when it is whole by its checksum, and the message port "files" then
    carries its path and bytes. Anything less stays as NAME.partial, from which a later receiver
    goes on, and is logged when the flowgraph stops. The other keywords and ports are those of
    `receiver`.

    Args:
        path: a folder, such as "inbox/", takes every file under its own name, and replaces none.
            A `Path` drops its last slash, so a folder that is named by one must exist. Any other
            path takes the first file that is heard, and logs any further files. "-" is
            standard output, and None only checks the file.
    """

    def __init__(self, link: Link, path: str | os.PathLike[str] | None, **settings: Any) -> None:
        super().__init__(link, lambda: delivery_to(path), **settings)


def delivery_to(path: str | os.PathLike[str] | None) -> Delivery:
    if path is None:
        return FileDelivery(None)
    if not (name := os.path.expanduser(path)):
        raise ValueError("path is empty: name a file, or a folder such as 'inbox/'")
    return (FolderDelivery if names_folder(name) else FileDelivery)(Path(name))


def paths_written(path: str | os.PathLike[str] | None) -> list[Path]:
    """What a `file_receiver` with this path may replace, write into or remove. Whatever else it
    writes, it makes under a name that is free."""
    if path is None or not (name := os.path.expanduser(path)):
        return []
    return (FolderDelivery if names_folder(name) else FileDelivery).paths_written(Path(name))
