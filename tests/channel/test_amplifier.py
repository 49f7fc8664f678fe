# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis import Impairments
from gnuradio.ncgfdm.channel.model import Channel

from support import flowgraphs as fg
from support.signals import db, error_db

LINK = ncgfdm.Link.preset("hackrf", backoff_db=0)


@pytest.mark.parametrize(("amplitude", "smoothness"), [(0.01, 3), (1, 2), (3, 10)])
def test_a_tone_follows_rapps_curve(amplitude, smoothness):
    x = amplitude * np.exp(0.5j * np.arange(4000))
    block = ncgfdm.channel(LINK, amplifier_backoff_db=0, amplifier_smoothness=smoothness)
    out = fg.through(x, block, most_items=77)
    expected = x / (1 + amplitude ** (2 * smoothness)) ** (0.5 / smoothness)
    assert out.size == x.size
    assert error_db(out[200:-200], expected[200:-200]) < -80


def test_products_do_not_alias():
    time = np.arange(3000)
    x = (np.exp(2j * np.pi * 0.3 * time) + np.exp(2j * np.pi * -0.08 * time)) / 2
    out = Channel(LINK, Impairments(amplifier_backoff_db=3)).process(x.astype("F"))
    lines = db(np.abs(np.fft.fft(out[1000:2000]) / 500) ** 2)
    assert lines[-320] < -95  # where 2·0.3 + 0.08 would fold to
    assert lines[300] > -1
