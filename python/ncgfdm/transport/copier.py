# SPDX-License-Identifier: GPL-3.0-or-later
"""Handing a whole file to a pipe or a device, whose reader may take its time."""

import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

from .._common.stdio import open_output
from .pace import HaltedError, Pace
from .packets import Reader

_READ_BYTES = 1 << 20
_WRITE_BYTES = 4096  # a write returns only when all is taken, so a slow reader shows by these
_POLL_SECONDS = 0.005


class Copier:
    def __init__(
        self, read: Reader, size: int, output: Path, pace: Pace, fail: Callable[[OSError], None]
    ) -> None:
        self._read, self._size, self._output, self._pace = read, size, output, pace
        self.bytes_taken, self.has_opened, self.is_done = 0, False, False
        self._fail = fail
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread.is_alive()

    def _run(self) -> None:
        try:
            with open_output(self._output) as target:
                self.has_opened = True
                self._copy(target.fileno())
            self.is_done = True
        except HaltedError:
            pass
        except OSError as error:
            self._fail(error)
        except Exception as error:  # nobody else would hear of it
            self._fail(OSError(0, repr(error)))

    def _copy(self, descriptor: int) -> None:
        unwritten = memoryview(b"")
        while self.bytes_taken < self._size:
            if self._pace.halted:
                raise HaltedError
            unwritten = unwritten or memoryview(self._read(_READ_BYTES, self.bytes_taken))
            if not unwritten:
                raise OSError(0, "its temporary copy was cut short")
            try:
                count = os.write(descriptor, unwritten[:_WRITE_BYTES])
            except BlockingIOError:  # whoever shares the pipe has made it so
                time.sleep(_POLL_SECONDS)
                continue
            self.bytes_taken, unwritten = self.bytes_taken + count, unwritten[count:]
            self._pace.step()
