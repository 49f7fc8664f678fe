# SPDX-License-Identifier: GPL-3.0-or-later
"""Run by every Python that scripts/coverage starts, as its `sitecustomize`.

coverage.py follows only the threads that Python starts, and blocks run in the scheduler's. The
scheduler looks a block's method up by name before each call, so that is where tracing is resumed.
"""

import sys
import threading

import coverage

_tracers = {}


def _traced_lookup(block, name):
    if sys.gettrace() is None:
        thread = threading.get_ident()
        sys.settrace(_tracers.get(thread) or threading.gettrace())
        # The first call that is traced makes the thread's tracer.
        _tracers[thread] = (lambda: sys.gettrace())()
    return object.__getattribute__(block, name)


class _ImportWatcher:
    """Waits for the blocks, so that a program that has none does not load GNU Radio for this."""

    def find_spec(self, name, path, target=None):
        if name == "gnuradio.ncgfdm.blocks":
            from gnuradio.gr import gateway

            gateway.gateway_block.__getattribute__ = _traced_lookup


if coverage.process_startup():
    sys.meta_path.insert(0, _ImportWatcher())
