# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as other programs will read them."""

import json

import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.io.files import RecordingWriter, open_recording
from gnuradio.ncgfdm.io.formats import SampleFormat

#: The type of a part, and the integers that −1 and 1 become.
INTEGERS = {
    "ci8": ("i1", -127, 127),
    "cu8": ("u1", 0, 255),
    "ci16": ("<i2", -32767, 32767),
    "cu16_be": (">u2", 0, 65535),
}


@pytest.mark.parametrize("name", INTEGERS)
def test_integers_are_even_about_zero_and_saturate(name, rng):
    kind, low, high = INTEGERS[name]
    parts, stated = rng.uniform(-1.5, 1.5, 2000).astype(np.float32), SampleFormat.named(name)
    stored = np.frombuffer(stated.encode(parts.view(np.complex64)), kind)
    assert stored == pytest.approx(np.interp(parts, [-1, 1], [low, high]), abs=0.51)
    read = stated.decode(stored.tobytes()).view(np.float32)
    assert read == pytest.approx(np.interp(stored, [low, high], [-1, 1]), abs=1e-6)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav"])
def test_the_frequency_of_a_recording_is_its_centre_and_not_the_signals(name, rng, tmp_path):
    offset_hz, writer = round(rng.uniform(-1e6, 1e6)), RecordingWriter(tmp_path / name, None)
    writer.begin(ncgfdm.Link.preset("hackrf"), 8e6, offset_hz, 915e6)
    writer.close()
    recording = open_recording(tmp_path / name)
    assert (recording.frequency_hz, recording.lo_offset_hz) == (915e6 + offset_hz, offset_hz)
    if name.endswith("meta"):
        (capture,) = json.loads((tmp_path / name).read_text())["captures"]
        assert capture["core:frequency"] == 915e6 + offset_hz
