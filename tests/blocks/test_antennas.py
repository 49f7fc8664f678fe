# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers with two inputs."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks import pdus
from gnuradio.ncgfdm.blocks.input_health import CLIPPED

from support import flowgraphs as fg
from support.packets import train
from support.signals import db, noise

LINK = ncgfdm.Link.recommended("hackrf")
FIGURES = {"antenna_snr_db", "antenna_rssi_db", "combined_snr_db"}


def at_two_antennas(x, rng, snrs_db=(20, 20)):
    x = np.pad(x, 3000)
    return [
        (
            x * np.exp(2j * np.pi * rng.random()) + noise(rng, x.size, LINK.noise_variance(snr_db))
        ).astype(np.complex64)
        for snr_db in snrs_db
    ]


def fed_by(rx, *sources):
    top = gr.top_block()
    for port, source in enumerate(sources):
        top.connect(source, (rx, port))
    return top


def listener(**settings):
    heard = []
    rx = ncgfdm.receiver(LINK, on_packet=lambda *packet: heard.append(packet), **settings)
    return rx, heard


def test_inputs_that_come_at_different_paces_are_combined(rng):
    """16QAM 1/2 needs 6 dB, which neither antenna has."""
    payloads, x = train(LINK, rng, 8)
    first, second = at_two_antennas(x, rng, (5, 4.5))
    rx, heard = listener(antennas=2)
    top = fed_by(rx, fg.source(first, most_items=997), fg.source(0.01 * second))
    stored = {port: fg.store(top, rx, port) for port in ("pdus", "frames", "stats", "response")}
    fg.run(top)
    assert [payload for payload, _ in heard] == payloads
    means = {name: np.mean([known[name] for _, known in heard], axis=0) for name in FIGURES}
    assert means["antenna_snr_db"] == pytest.approx([5, 4.5], abs=0.6)
    assert means["combined_snr_db"] == pytest.approx(db(10**0.5 + 10**0.45), abs=0.6)
    assert np.diff(means["antenna_rssi_db"]) == pytest.approx(-39.8, abs=0.6)
    assert pmt.to_python(pmt.car(stored["pdus"](8)[0])) == heard[0][1]
    assert pmt.to_python(stored["frames"](8)[0]).keys() >= FIGURES
    assert [pmt.to_python(m)[0]["antenna"] for m in stored["response"](16)[:2]] == [0, 1]
    assert json.dumps(pmt.to_python(stored["stats"](None)[-1]))
    assert rx.stats().keys() >= FIGURES
    assert (rx.stats()["samples"], rx.antenna_fault()) == (first.size, None)
    assert pdus.wire_form_holds()


def test_one_antenna_tells_of_no_other(rng):
    rx, heard = listener()
    fg.run(fed_by(rx, fg.source(train(LINK, rng, 1)[1])))
    assert not [
        name for name in (*rx.stats(), *heard[0][1]) if "antenna" in name or name in FIGURES
    ]


@pytest.mark.parametrize("antennas", [0, 3, 1.5, "2", True])
def test_other_counts_are_refused(antennas):
    with pytest.raises((TypeError, ValueError), match="antennas must be"):
        ncgfdm.receiver(LINK, antennas=antennas)


@pytest.mark.parametrize("short", [0, 1])
def test_it_ends_with_the_shorter_input_and_says_so(short, rng, capfd):
    payloads, x = train(LINK, rng, 4)
    inputs = at_two_antennas(x, rng)
    sources = [blocks.vector_source_c(samples, True) for samples in inputs]
    sources[short] = fg.source(inputs[short][: 3500 + x.size // 2], most_items=100)
    rx, heard = listener(antennas=2)
    fg.run(fed_by(rx, *sources))
    assert [payload for payload, _ in heard] == payloads[:2]
    assert f"input {short} has ended" in "".join(capfd.readouterr())


@pytest.mark.parametrize("tagged", [(0,), (1,), (0, 1)])
def test_tags_and_faults_count_on_either_input(tagged, rng):
    inputs = at_two_antennas(train(LINK, rng, 2)[1], rng, (30, 30))
    inputs[0][10], inputs[1][20:22] = np.nan, complex(np.inf, np.inf)
    times = [fg.tag(at, "rx_time", pdus.write_time(at + 5, 0)) for at in (0, 1000)]
    tags = [
        [*times * (port in tagged), fg.tag(7, str(CLIPPED), pmt.from_long(count))]
        for port, count in enumerate((3, 40))
    ]
    rx, heard = listener(antennas=2)
    fg.run(fed_by(rx, *map(fg.source, inputs, tags)))
    wanted = {"gaps": 1, "overflows": 1, "non_finite": 5, "clipped": 43, "antenna_clipped": [3, 40]}
    assert {name: rx.stats()[name] for name in wanted} == wanted
    assert heard[0][1]["rx_time"] == (1005, pytest.approx(2000 / 8e6, abs=3e-7))


def test_an_error_leaves_the_inputs_in_step(rng):
    rx, _ = listener(antennas=2)
    consumed = []
    rx.consume, rx._read_tags = lambda *taken: consumed.append(taken), None
    rx.general_work([np.zeros(5, np.complex64), np.zeros(9, np.complex64)], [])
    assert consumed == [(0, 5), (1, 5)]


@pytest.mark.parametrize(("slow", "keeps"), [(0, 1), (1, 1), (1, 3)])
def test_two_sources_are_still_in_step_after_a_lock(slow, keeps):
    """The faster one has filled its buffer, which an unlock empties."""
    x, apart = np.arange(10_007.0), []
    rx, top = ncgfdm.receiver(LINK, antennas=2), gr.top_block()
    rx._take = lambda *inputs: apart.append(np.median(np.abs(inputs[0] - inputs[1])))
    (pace := blocks.throttle(8, 2e7)).set_max_noutput_items(20_000)
    top.connect(blocks.vector_source_c(x, True), pace, (rx, slow))
    fast = blocks.vector_source_c(np.repeat(x, keeps), True)
    top.connect(fast, *[blocks.keep_one_in_n(8, keeps)] * (keeps > 1), (rx, 1 - slow))
    top.start()
    try:
        for _ in range(4):
            count = len(apart)
            fg.wait_until(lambda count=count: len(apart) > count + 3)
            top.lock()
            top.unlock()
    finally:
        top.stop()
        fg.wait(top)
    assert np.percentile(apart, 70) <= (3.5 if keeps > 1 else 0)  # a decimator rounds


def test_the_file_and_stream_receivers(rng, tmp_path):
    (tmp_path / "in").write_bytes(data := rng.bytes(4000))
    air = blocks.vector_sink_c()
    fg.run(fg.connected(ncgfdm.file_transmitter(LINK, tmp_path / "in"), air))
    rx = ncgfdm.file_receiver(LINK, tmp_path / "out", antennas=2)
    fg.run(fed_by(rx, *map(fg.source, at_two_antennas(fg.data(air), rng, (5, 5)))))
    rx.close()
    assert (tmp_path / "out").read_bytes() == data
    assert rx.report()["antenna_snr_db"] == pytest.approx([5, 5], abs=1)
    assert json.dumps(rx.report())

    payloads, x = train(LINK, rng, 3)
    rx, sink = ncgfdm.stream_receiver(LINK, antennas=2), blocks.vector_sink_b()
    top = fed_by(rx, *map(fg.source, at_two_antennas(x, rng, (5, 5))))
    top.connect(rx, sink)
    states = fg.store(top, rx, "csi")
    fg.run(top)
    assert bytes(sink.data()) == b"".join(payloads)
    assert len(states(3)) == 3


@pytest.mark.parametrize("bad", [0, 1])
@pytest.mark.parametrize(
    ("signal_db", "noise_db", "said"),
    [
        (-np.inf, -np.inf, "is dead"),
        (-np.inf, 0, "hears no frame"),
        (-22, 0, "is far weaker"),
        (10, 32, "is loud but unclear"),
        (-40, -40, None),
        (-8, 0, None),
    ],
)
def test_an_antenna_that_adds_nothing_is_named(bad, signal_db, noise_db, said, rng, capfd):
    x = train(LINK, rng, 8, 100)[1]
    inputs = [x + noise(rng, x.size, LINK.noise_variance(25))] * 2
    inputs[bad] = 10 ** (signal_db / 20) * x
    inputs[bad] += 10 ** (noise_db / 20) * noise(rng, x.size, LINK.noise_variance(25))
    rx = ncgfdm.receiver(LINK, antennas=2)
    fg.run(fed_by(rx, *map(fg.source, inputs)))
    assert rx.stats()["good"] == 8
    logged = "".join(capfd.readouterr())
    if said:
        assert rx.antenna_fault().startswith(f"the {('first', 'second')[bad]} antenna {said}")
        assert logged.count(said) == 1
        assert ("slow fade" in logged) == (said in ("hears no frame", "is far weaker"))
    else:
        assert (rx.antenna_fault(), "antenna" in logged) == (None, False)


def test_a_few_frames_in_one_antennas_fade_raise_no_alarm(rng, capfd):
    rx = ncgfdm.receiver(LINK, antennas=2)
    fg.run(fed_by(rx, *map(fg.source, at_two_antennas(train(LINK, rng, 3)[1], rng, (25, 3)))))
    assert (rx.stats()["good"], rx.antenna_fault()) == (3, None)
    assert "antenna" not in "".join(capfd.readouterr())


def test_settings_that_can_do_nothing_are_told():
    with pytest.raises(TypeError, match="on_csi must be a function"):
        ncgfdm.receiver(LINK, on_csi=3)
    with pytest.warns(UserWarning, match="on_packet must be a function"):
        ncgfdm.receiver(LINK, on_packet=3)
    with pytest.warns(UserWarning, match="without antennas=2"):
        tx = ncgfdm.transmitter(LINK, antenna_delay_s=1e-6)
    with pytest.warns(UserWarning, match="without antennas=2"):
        tx.set_antenna_delay(2e-6)
