# SPDX-License-Identifier: GPL-3.0-or-later
"""Two transmit antennas: the second sends the first's samples, later."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm

from support import flowgraphs as fg
from support.packets import payloads_in
from support.signals import db, worst_db

LINK = ncgfdm.Link.recommended("hackrf")


def ports_of(block, top=None):
    top, sinks = top or gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    return top, sinks


def sent(link, payloads, antennas=2, change=None, **settings):
    """(a row for each antenna, each one's tags)."""
    block = ncgfdm.transmitter(link, antennas=antennas, **settings)
    if change:
        change(block)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    for payload in payloads:
        block.send(payload)
    block.finish()
    fg.run(top)
    tags = [
        [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
        for sink in sinks
    ]
    return np.array([fg.data(sink) for sink in sinks]), tags


def delay_of(rows):
    """It must be a plain one, which cuts nothing off."""
    first, second = (int(np.flatnonzero(row)[0]) for row in rows)
    delay = second - first
    assert np.array_equal(np.pad(rows[0], (delay, 0)), np.pad(rows[1], (0, delay)))
    return delay


@pytest.mark.parametrize(
    ("settings", "delay"),
    [
        ({}, 8),
        ({"antenna_delay_s": 12e-6, "guard": 100}, 96),
        ({"length_tag": "length", "guard": 7, "device_rate": 12.5e6, "lo_offset_hz": 2e6}, 12),
        ({"join": True, "guard": 50, "antenna_delay_s": 0.4e-6}, 3),
        ({"mode": "continuous", "lead_in": 999, "flush": 777, "dac_bits": 8}, 8),
    ],
)
def test_the_second_is_the_first_delayed_with_the_same_total_power(settings, delay, rng):
    payloads = [rng.bytes(size) for size in (*rng.integers(1, 1500, 4), 9000)]
    single = settings | {"antenna_delay_s": None}
    (one,), (expected,) = sent(LINK, payloads, 1, **single)
    rows, tags = sent(LINK, payloads, **settings)
    assert delay_of(rows) == delay
    assert rows.shape[1] == one.size + delay * len(payloads)
    # A converter's noise lies 27 dB under one antenna's signal, and 21 dB under that of two.
    more = (1 + 10**-2.1) / (1 + 10**-2.7) if "dac_bits" in settings else 1
    ratio = np.sum(np.abs(rows) ** 2) / np.sum(np.abs(one) ** 2)
    assert db(ratio) == pytest.approx(db(more), abs=0.02)
    assert tags[0] == tags[1]
    assert [key for _, key, _ in tags[0]] == [key for _, key, _ in expected]
    if "length_tag" in settings:
        starts, _, lengths = zip(*tags[0], strict=True)
        assert [*starts, rows.shape[1]] == [0, *np.cumsum(lengths)]
    elif expected:
        assert [offset for offset, _, _ in tags[0]][-1] == rows.shape[1] - 1
    if "device_rate" not in settings:
        assert payloads_in(LINK, rows[0] + 0.5j * rows[1]) == payloads


@pytest.mark.parametrize(
    ("name", "modulation", "bits"),
    [
        ("usrp", "16qam", None),
        ("hackrf", "16qam", 8),
        ("usrp", "256qam", 8),
        # One antenna's shaping is at its deepest in these.
        ("usrp", "16qam", 8),
        ("hackrf", "16qam", 12),
    ],
)
def test_each_antenna_is_as_clean_as_one(name, modulation, bits, rng):
    link = ncgfdm.Link.recommended(name, modulation=modulation)
    payloads = [rng.bytes(1500) for _ in range(20)]
    (one,), _ = sent(link, payloads, 1, dac_bits=bits)
    rows, _ = sent(link, payloads, dac_bits=bits)
    for row in rows:
        assert worst_db(row, link.waveform, 1.2) < worst_db(one, link.waveform, 1.2) + 1
    if bits:
        steps = rows.view(np.float32) * (2 ** (bits - 1) - 1)
        assert np.abs(steps - np.rint(steps)).max() < 1e-3


@pytest.mark.parametrize(
    ("link", "delay"),
    [
        (ncgfdm.Link.preset("usrp"), 10),
        (ncgfdm.Link.preset("paper"), 70),
        (LINK.replace(sample_rate=250e3), 8),
        (ncgfdm.Link(ncgfdm.Waveform(96, 5, 2, 12), smoothing=None), 3),
        (ncgfdm.Link(ncgfdm.Waveform(96, 5, 2, 1), smoothing=None), 1),
    ],
)
def test_the_default_delay_suits_the_band_and_the_prefix(link, delay):
    assert delay_of(sent(link, [b"x"])[0]) == delay


def test_changes_keep_the_antennas_and_their_delay():
    def change(block):
        block.set_antenna_delay(2e-6)
        block.set_output(16e6)
        block.set_link(LINK.replace(modulation="qpsk"))
        with pytest.raises(ValueError, match="to the prefix"):
            block.set_antenna_delay(1)

    assert delay_of(sent(LINK, [b"x"], change=change)[0]) == 32


@pytest.mark.parametrize(
    ("link", "settings", "message"),
    [
        (LINK, {"antennas": 3}, "antennas must be from 1 to 2"),
        (LINK, {"antenna_delay_s": 13e-6}, "to the prefix, 1.2e-05 s"),
        (LINK, {"antenna_delay_s": 0}, "from one sample"),
        (ncgfdm.Link(ncgfdm.Waveform(96, 5, 2, 0), smoothing=None), {}, "raise cp_length"),
    ],
)
def test_a_delay_that_does_not_fit_is_refused(link, settings, message):
    with pytest.raises(ValueError, match=message):
        ncgfdm.transmitter(link, **{"antennas": 2} | settings)


def test_files_and_streams_go_out_on_both(tmp_path, rng):
    data = rng.bytes(5000)
    (path := tmp_path / "file").write_bytes(data)
    block = ncgfdm.file_transmitter(LINK, path, antennas=2, device_rate=10e6, guard=9)
    top, sinks = ports_of(block)
    fg.run(top)
    rows = np.array([fg.data(sink) for sink in sinks])
    assert (delay_of(rows), rows.shape[1]) == (10, block.samples_to_send())

    block = ncgfdm.stream_transmitter(LINK, antennas=2)
    top, sinks = ports_of(block, fg.connected(blocks.vector_source_b(list(data)), block))
    fg.run(top)
    for sink in sinks:
        assert b"".join(payloads_in(LINK, fg.data(sink))) == data


def test_a_lock_waits_for_the_slower_antenna(rng):
    payloads = [rng.bytes(1500) for _ in range(5)]
    block, top = ncgfdm.transmitter(LINK, antennas=2), gr.top_block()
    fast, slow = blocks.vector_sink_c(), blocks.vector_sink_c()
    throttle = blocks.throttle(gr.sizeof_gr_complex, 2e5)
    throttle.set_max_noutput_items(2000)
    top.connect((block, 0), fast)
    top.connect((block, 1), throttle, slow)
    for payload in payloads:
        block.send(payload)
    top.start()
    fg.wait_until(lambda: block.stats()["sent"] == len(payloads))
    top.lock()
    top.unlock()
    block.finish()
    fg.wait(top)
    assert payloads_in(LINK, fg.data(slow)) == payloads
