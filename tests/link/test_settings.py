# SPDX-License-Identifier: GPL-3.0-or-later
"""A setting that the user names is kept, and the recommended link is the preset's with two more."""

import copy
import pickle

import numpy as np
import pytest
from gnuradio import blocks, ncgfdm

from support import flowgraphs as fg
from support.signals import db

PRESETS = ("hackrf", "usrp", "paper")


def sent(link, rng, **output):
    tx, sink = ncgfdm.transmitter(link, **output), blocks.vector_sink_c()
    for _ in range(10):
        tx.send(rng.bytes(3000))
    tx.finish()
    fg.run(fg.connected(tx, sink))
    return fg.data(sink)


@pytest.mark.parametrize("seed", range(12))
def test_a_named_back_off_and_peak_go_out(seed):
    rng = np.random.default_rng(seed)
    backoff_db = [12, 12.0, np.float32(12), rng.uniform(11, 20)][seed % 4]
    peak_db = [None, 8.5, 10][seed % 3]
    link = ncgfdm.Link.recommended(rng.choice(PRESETS[:2]), backoff_db=backoff_db, peak_db=peak_db)
    for copied in (link, link.replace(modulation="qpsk"), pickle.loads(pickle.dumps(link))):
        power = np.abs(sent(copied, rng, dac_bits=int(rng.choice([10, 12])))) ** 2
        assert db(power.mean()) == pytest.approx(-backoff_db, abs=0.4)
        assert db(power.max()) + backoff_db == pytest.approx(peak_db or 7, abs=0.6)


def test_an_unnamed_back_off_fills_the_converter_however_the_link_was_copied(rng):
    link = ncgfdm.Link.preset("hackrf")
    assert link.backoff_db == 12
    for copied in (
        link.replace(code="ldpc"),
        copy.deepcopy(link),
        pickle.loads(pickle.dumps(link)),
    ):
        assert db(np.mean(np.abs(sent(copied, rng, dac_bits=8)) ** 2)) == pytest.approx(
            -7.5, abs=0.3
        )


@pytest.mark.parametrize("name", PRESETS)
def test_the_recommended_link(name):
    preset, best = ncgfdm.Link.preset, ncgfdm.Link.recommended
    least_squares = ncgfdm.LeastSquares()
    assert best(name, modulation="qpsk") == preset(
        name, modulation="qpsk", code="ldpc", smoothing=least_squares
    )
    assert best(name, smoothing=None, code="convolutional") == preset(name, smoothing=None)
    for uncoded in ("none", "None", None):
        assert best(name, code_rate=uncoded) == preset(
            name, code_rate="none", smoothing=least_squares
        )


@pytest.mark.parametrize(("backoff_db", "dac_bits"), [(6, 8), (8, None)])
def test_a_back_off_that_cannot_be_kept_is_warned_of(backoff_db, dac_bits):
    link = ncgfdm.Link.recommended("hackrf", backoff_db=backoff_db)
    with pytest.warns(RuntimeWarning, match="bursts are turned down"):
        ncgfdm.transmitter(link, dac_bits=dac_bits)
