# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding where in a recording the link lies."""

import itertools
from types import SimpleNamespace

import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.io import locate
from gnuradio.ncgfdm.io.files import open_recording
from gnuradio.ncgfdm.link.builder import BurstBuilder


def test_a_wrong_place_does_not_use_up_the_timeout(tmp_path, monkeypatch):
    link = ncgfdm.Link.recommended("hackrf")
    samples = np.concatenate([BurstBuilder(link).build(b"packet"), np.zeros(1 << 19)])
    samples.astype(np.complex64).tofile(tmp_path / "x.cf32")
    # Each piece of the recording takes a second.
    monkeypatch.setattr(locate, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    wrong, right = (
        locate.Place(link, 2 * link.sample_rate, 0),
        locate.Place(link, None, 0),
    )
    recording = open_recording(tmp_path / "x.cf32")
    assert locate.locate(recording, [wrong, right], None, False, timeout=4) == right
