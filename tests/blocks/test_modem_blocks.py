# SPDX-License-Identifier: GPL-3.0-or-later
import gc
import queue

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm import LowInterference, NContinuous, Waveform
from gnuradio.ncgfdm.io.adapters import IteratorSource

from support import flowgraphs as fg
from support.dense_model import DenseModel
from support.signals import error_db, levels_db, qam16

SMALL = Waveform(32, 5, 2, 40, "rc", 0.5)


def test_they_are_python_blocks():
    link = ncgfdm.Link.preset("hackrf")
    for block in (
        ncgfdm.modulator(SMALL),
        ncgfdm.demodulator(SMALL),
        ncgfdm.transmitter(link),
        ncgfdm.receiver(link),
    ):
        assert isinstance(block, gr.basic_block)


@pytest.mark.parametrize("most_items", [None, 1, 7, 161, 5000])
def test_the_modulator_gives_the_models_stream_however_it_is_cut(most_items, rng):
    symbols, block = qam16(rng, 9 * 160), ncgfdm.modulator(SMALL, LowInterference(4))
    if most_items:
        block.set_max_noutput_items(most_items)
    samples = fg.through(symbols, block, most_items=most_items)
    assert error_db(samples, DenseModel(SMALL).low_interference(symbols, 4, 40, "hann")) < -90
    assert np.array_equal(samples, ncgfdm.modulate(symbols, SMALL, LowInterference(4)))


@pytest.mark.parametrize("most_items", [None, 3, 1001])
def test_the_demodulator_gives_the_symbols_however_it_is_cut(most_items, rng):
    symbols, block = (
        rng.choice(ncgfdm.constellation("qpsk"), 9 * 160),
        ncgfdm.demodulator(SMALL, NContinuous(1), constellation="qpsk"),
    )
    if most_items:
        block.set_max_noutput_items(most_items)
    assert (
        error_db(
            fg.through(DenseModel(SMALL).n_continuous(symbols, 1), block, most_items=most_items),
            symbols,
        )
        < -90
    )


@pytest.mark.parametrize(
    ("wf", "count"),
    [(Waveform(2, 1, 1, 1), 5000), (Waveform(), 100), (Waveform(16384, 5, 4, 999), 3)],
    ids=repr,
)
def test_any_block_size_behind_default_buffers(wf, count, rng):
    symbols = qam16(rng, count * wf.symbols_per_block)
    chain = (
        ncgfdm.modulator(wf, ncgfdm.Windowed()),
        blocks.multiply_const_cc(1),
        ncgfdm.demodulator(wf),
    )
    assert error_db(fg.through(symbols, *chain), symbols) < -90


def test_the_tail_is_never_lost_to_a_race(rng):
    symbols = qam16(rng, 160)
    assert {
        fg.through(symbols, ncgfdm.modulator(SMALL, LowInterference(2))).size for _ in range(100)
    } == {360 + 40}


def test_a_last_block_that_is_not_whole_is_filled(rng, capfd):
    symbols = qam16(rng, 200)
    assert (
        error_db(
            fg.through(symbols, ncgfdm.modulator(SMALL)),
            DenseModel(SMALL).plain(np.pad(symbols, (0, 120))),
        )
        < -90
    )
    assert "120 symbols short" in "".join(capfd.readouterr())


def test_an_empty_stream_ends():
    assert (
        fg.through([], ncgfdm.modulator(SMALL, NContinuous(2)), ncgfdm.demodulator(SMALL)).size == 0
    )


def test_bad_values_do_not_outlast_their_block(rng):
    wf, symbols = Waveform(), qam16(rng, 6 * 1792)
    spoiled = symbols.copy()
    spoiled[[5, 1800]] = np.nan, np.inf
    samples = fg.through(spoiled, ncgfdm.modulator(wf, NContinuous(2)))
    assert np.isfinite(samples).all()
    samples[2 * 7448 + 999] = np.nan
    assert (
        error_db(
            fg.through(samples, ncgfdm.demodulator(wf, NContinuous(2)))[3 * 1792 :],
            symbols[3 * 1792 :],
        )
        < -90
    )


def test_tags_move_to_the_start_of_their_block(rng):
    sink, tags = (
        blocks.vector_sink_c(),
        [fg.tag(at, "mark", pmt.from_long(at)) for at in (0, 159, 160, 700)],
    )
    trickle = blocks.copy(gr.sizeof_gr_complex)
    trickle.set_max_noutput_items(50)
    fg.run(fg.connected(fg.source(qam16(rng, 800), tags), trickle, ncgfdm.modulator(SMALL), sink))
    assert [(pmt.to_long(tag.value), tag.offset) for tag in sink.tags()] == [
        (0, 0),
        (159, 0),
        (160, 360),
        (700, 1440),
    ]


def test_smoothing_changes_while_running_and_the_join_is_smooth(rng):
    wf, pieces, sink = Waveform(), queue.Queue(), blocks.vector_sink_c()
    block, symbols = ncgfdm.modulator(wf, NContinuous(4)), qam16(rng, 40 * 1792)
    top = fg.connected(IteratorSource(pieces.get() for _ in range(40)), block, sink)
    top.start()
    for index, piece in enumerate(symbols.reshape(40, -1)):
        block.set_smoothing((NContinuous if index % 2 else LowInterference)(2))
        block.set_order(6)
        pieces.put(piece)
        fg.wait_until(lambda index=index: block.nitems_written(0) >= (index + 1) * 7448)
    fg.wait(top)
    assert levels_db(fg.data(sink), wf, [1.5, 2]) == pytest.approx([-97, -123], abs=2.5)
    disturbance = np.abs(ncgfdm.demodulate(fg.data(sink), wf) - symbols).reshape(40, -1).max(axis=1)
    assert disturbance[0::2].max() < 1e-5 < 0.01 < disturbance[1::2].min()


def test_a_flowgraph_can_run_again(rng):
    symbols, sink = qam16(rng, 320), blocks.vector_sink_c()
    source = fg.source(symbols)
    top = fg.connected(source, ncgfdm.modulator(SMALL, LowInterference(2)), sink)
    for _ in range(2):
        fg.run(top)
        source.rewind()
    assert (
        error_db(
            fg.data(sink), np.tile(DenseModel(SMALL).low_interference(symbols, 2, 40, "hann"), 2)
        )
        < -90
    )


def test_blocks_that_nothing_references_stay_alive(rng):
    def hier():
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        block = gr.hier_block2("inner", signature, signature)
        block.connect(block, ncgfdm.demodulator(SMALL), block)
        return block

    symbols, sink, top = qam16(rng, 1600), blocks.vector_sink_c(), gr.top_block()
    top.connect(fg.source(symbols), ncgfdm.modulator(SMALL), hier(), sink)
    gc.collect()
    fg.run(top)
    assert error_db(fg.data(sink), symbols) < -90


def test_blocks_go_with_their_flowgraph(rng):
    gc.collect()
    before = gr.buffer_ncurrently_allocated()
    for _ in range(5):
        fg.through(qam16(rng, 160), ncgfdm.modulator(SMALL), ncgfdm.demodulator(SMALL))
    fg.wait_until(lambda: gc.collect() is None or gr.buffer_ncurrently_allocated() <= before)
    assert gr.buffer_ncurrently_allocated() <= before
