# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples to files."""

import contextlib
import os
import threading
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
from ..transport.delivery import Delivery, FileDelivery
from ..transport.folder_delivery import FolderDelivery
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
        self._delivery, self._reception = open_delivery(), Reception()
        self._close = weakref.finalize(self, self._delivery.close)
        self._news_at = time.monotonic()
        self._logged: str | None = None
        self._mender: threading.Thread | None = None
        # Packets that were taken, and how many of them the mender has dealt with.
        self._packets = self._mended = 0
        self._progress = threading.Condition()
        self.message_port_register_out(_FILES)

    def report(self) -> dict[str, Any]:
        """What `ncgfdm receive --json` prints, and the problem: None if all is whole, or else
        what falls short."""
        error = {"error": self._delivery.obstacle} if self.has_failed() else {}
        return self._delivery.report() | self._reception.report(self.stats()) | error

    def progress(self) -> str:
        """How far it has come, in a few words."""
        return self._delivery.progress()

    def has_all(self) -> bool:
        """Whether every packet has come of all that the sender has announced."""
        return self._delivery.finished

    def has_failed(self) -> bool:
        """Whether it can write no more."""
        return self._delivery.error is not None

    def idle_seconds(self) -> float:
        """Since the start, or since a packet last told something new."""
        return time.monotonic() - self._news_at

    def close(self) -> None:
        """Waits until a pipe has taken its file, and closes all. Stop the flowgraph first."""
        self._close()

    def general_work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        """A message from a block that has stopped is lost. So while no samples are pressing, it
        waits for the mender, and the news of a stream's last file comes out in time."""
        result = super().general_work(input_items, output_items)
        with self._progress:
            self._progress.notify_all()
            while (
                self._mended < self._packets
                and not self._paused
                and self._buffer_fill()[0] < _SPARE_INPUT
            ):
                self._progress.wait(0.005)
        return result

    def _has_useful_packet(self) -> bool:
        return bool(self._delivery.useful)

    def _needs_diagnosis(self) -> bool:
        """A file's name is short, and can get through where none of its pieces do."""
        frames = self.stats()
        only_names = frames["bad_crc"] and not self._delivery.report()["packets_foreign"]
        return not (
            self._delivery.useful or self._delivery.obstacle or (frames["good"] and not only_names)
        )

    def _hand_over(self, payload: bytes, metadata: dict[str, Any]) -> None:
        self._reception.note(metadata)
        useful = self._delivery.useful
        self._delivery.take(payload)
        if self._delivery.useful > useful:
            self._news_at = time.monotonic()
        self._packets += 1
        super()._hand_over(payload, metadata)

    def _begin(self, resumed: bool) -> None:
        super()._begin(resumed)
        if not self._mender:
            self._news_at = time.monotonic()
            self._mender = threading.Thread(target=self._keep_mending, daemon=True)
            self._mender.start()

    def _end(self) -> None:
        super()._end()
        with self._progress:
            mender, self._mender = self._mender, None
            self._progress.notify_all()
        if mender:
            mender.join()
        self._mend()
        self._delivery.settle()
        report = self._delivery.report()
        if self.logs_problem and report["problem"]:
            self._warn("delivery", report["problem"])
        if self.logs_problem and "missing" in report and report["packets_foreign"]:
            self._warn(
                "foreign",
                f"{report['packets_foreign']} packets were not of the first file. To take every "
                "file, name a folder: one that exists, or a string that ends in /",
            )

    def _keep_mending(self) -> None:
        me = threading.current_thread()
        while self._mender is me:
            with self._progress:
                self._progress.wait_for(
                    lambda: self._mended < self._packets or self._mender is not me
                )
                packets = self._packets
            self._mend()
            with self._progress:
                self._mended = packets
                self._progress.notify_all()

    def _mend(self) -> None:
        try:
            for path in self._delivery.mend():
                news: dict[str, Any] = {"path": os.fsencode(path).decode(errors="replace")}
                with contextlib.suppress(OSError):
                    news["bytes"] = path.stat().st_size
                self.message_port_pub(_FILES, pdus.to_dictionary(news))
        except Exception as error:  # the block would wait for this thread for ever
            self._warn("mending", f"could not mend a file: {error!r}")
        obstacle = self._delivery.obstacle
        if self.logs_problem and obstacle and obstacle != self._logged:
            self._warn("obstacle", obstacle)
            self._logged = obstacle


class file_receiver(DeliveringReceiver):
    """Receives what `file_transmitter` or `ncgfdm send` sends, as `ncgfdm receive` does.

    A file takes its name only when it is whole by its checksum, and the message port "files" then
    carries its path and bytes. Anything less stays as NAME.partial, and is logged when the
    flowgraph stops. The other keywords and ports are those of `receiver`.

    Args:
        path: a folder, such as "inbox/", takes every file under its own name, and replaces none.
            A `Path` drops its last slash, so a folder that is named by one must exist. Any other
            path takes the first file that is heard. "-" is standard output, and None only
            checks the file.
    """

    def __init__(self, link: Link, path: str | os.PathLike[str] | None, **settings: Any) -> None:
        super().__init__(link, lambda: delivery_to(path), **settings)


def delivery_to(path: str | os.PathLike[str] | None) -> Delivery:
    if path is None:
        return FileDelivery(None)
    if not (name := os.path.expanduser(path)):
        raise ValueError("path is empty: name a file, or a folder such as 'inbox/'")
    return (FolderDelivery if names_folder(name) else FileDelivery)(Path(name))
