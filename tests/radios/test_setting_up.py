# SPDX-License-Identifier: GPL-3.0-or-later
"""What each kind of radio is set to, through the real gr-soapy and gr-uhd."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, ncgfdm, soapy
from gnuradio.ncgfdm.io.ends import open_sink, open_source
from gnuradio.ncgfdm.radios import Tuning

from support import flowgraphs as fg
from support.packets import payloads_in
from support.radios import last_set, logged, virtual

LINK = ncgfdm.Link.preset("hackrf")
B200, PLUTO = virtual("uhd", "model=B200,dsp=1"), virtual("soapy", "model=Pluto")


def set_up(device, rate, frequency_hz, settings, transmit=False):
    """Returns what it was set to, or why not."""
    kind = ncgfdm.radio_transmitter if transmit else ncgfdm.radio_source
    try:
        return kind(LINK.replace(sample_rate=rate), device, frequency_hz, **settings).settings()
    except ValueError as error:
        return str(error)


def test_a_gain_is_judged_at_the_frequency_and_set_with_the_agc_off(bench):
    device = virtual("soapy", "model=bladeRF,rtl=1")
    assert "0 to 30 dB" in bench.call(set_up, device, 2e6, 5e9, {"gain": 50})
    assert bench.call(set_up, device, 2e6, 1e9, {"gain": 50})["gain_db"] == 50


def test_a_filter_passes_the_band_or_the_link_is_refused(bench):
    assert bench.call(set_up, PLUTO, 30e6, 1e9, {})["filter_hz"] == pytest.approx(1.15 * 15e6)
    assert "leaves gaps above about 5.5 MS/s" in bench.log
    assert "does not pass" in bench.call(set_up, virtual("soapy", "widest=8e6"), 20e6, 1e9, {})


def hear_off_frequency(max_cfo_hz, is_set_later):
    given = {} if is_set_later else {"max_cfo_hz": max_cfo_hz}
    source = ncgfdm.radio_source(LINK, PLUTO, 915e6, device_rate=16e6, **given)
    source.set_max_cfo(max_cfo_hz)
    fg.run(fg.connected(source, blocks.head(8, 9000), sink := blocks.vector_sink_c()))
    return source.settings()["filter_hz"], fg.data(sink)


@pytest.mark.parametrize(("side", "is_set_later"), [(-1, False), (1, True)])
def test_a_source_passes_the_largest_offset_whole(side, is_set_later, bench):
    edge_hz = LINK.bandwidth_hz / 2 + 1.6e6
    (0.5 * np.exp(2j * np.pi * side * edge_hz / 16e6 * np.arange(20_000))).astype("F").tofile("air")
    filter_hz, heard = bench.call(hear_off_frequency, 1.6e6, is_set_later)
    assert np.abs(heard[1000:]) == pytest.approx(np.full(8000, 0.5), rel=1e-3)
    assert filter_hz == pytest.approx(2 * edge_hz)
    assert "passes whole" not in bench.log


def test_an_offset_that_the_links_rate_cannot_hold_is_warned_of(bench):
    bench.call(set_up, PLUTO, 8e6, 1e9, {"device_rate": 16e6, "max_cfo_hz": 3e6})
    assert "only 1.72 MHz passes whole" in bench.log


@pytest.mark.parametrize(("gain", "is_silent"), [(None, True), (25, True), (60, False)])
def test_a_transmitter_that_is_all_but_silent_says_so(gain, is_silent, bench):
    bench.call(set_up, B200, 10e6, 1e9, {"gain": gain}, True)
    assert ("all but silent: try a gain of 60" in bench.log) == is_silent


def offset_beside_a_receiver(offset_hz):
    link = LINK.replace(sample_rate=20e6)
    source = ncgfdm.radio_source(link, B200, 2e9)
    return set_up(B200, 20e6, 1e9, {"lo_offset_hz": offset_hz}, True), source.settings()


def test_a_b200_gets_a_clock_with_room_for_the_offset_and_both_filters_again(bench, tmp_path):
    _, source = bench.call(offset_beside_a_receiver, 12e6)
    assert last_set(tmp_path, "clock", "rx_filter") == (40e6, source["filter_hz"])
    log = Path("log").read_text()
    assert log.rindex("clock") < min(log.rindex("rx_filter"), log.rindex("tx_filter"))
    assert "leaves no room" in bench.call(offset_beside_a_receiver, 20e6)[0]


def rates_on_one_radio(device):
    def rates():
        return [block.settings()["device_rate"] for block in (tx, source)]

    wide, narrow = (LINK.replace(sample_rate=rate) for rate in (4e6, 1e6))
    tx = ncgfdm.radio_transmitter(wide, device, 915e6, 60)
    source = ncgfdm.radio_source(narrow, device, 2e9)
    seen = [rates()]
    tx.set_link(narrow)  # as GRC does it, one block after the other
    seen.append(rates())
    for block in (source, tx):
        block.set_link(wide)
    seen.append(rates())
    tx.set_tuning(device_rate=5e6)
    tx.transmitter.send(b"at 5 MS/s")
    tx.transmitter.finish()
    top = gr.top_block()
    top.connect(tx)
    fg.run(top)
    return [*seen, rates()]


@pytest.mark.parametrize("device", [PLUTO, virtual("uhd")])
def test_two_blocks_on_one_radio_agree_on_its_rate(device, bench):
    assert bench.call(rates_on_one_radio, device) == [[rate] * 2 for rate in (4e6, 1e6, 4e6, 5e6)]
    assert "shares its rate" in bench.log
    assert ("in full duplex" in bench.log) == (device == PLUTO)
    air = np.fromfile("air", np.complex64)
    receiver = ncgfdm.receiver(LINK.replace(sample_rate=4e6), device_rate=5e6)
    fg.run(fg.connected(fg.source(air), receiver))
    assert receiver.stats()["good"] == 1


def two_ends(second_rate):
    sink = open_sink(PLUTO, LINK.replace(sample_rate=2e6), Tuning(1e9), None)
    try:
        source = open_source(PLUTO, LINK.replace(sample_rate=second_rate), Tuning(2e9))
    except ValueError as error:
        return str(error)
    return sink.device_rate, source.device_rate


def change_the_rate_behind_its_back(rate):
    source = ncgfdm.radio_source(LINK, PLUTO, 1e9)
    stock = soapy.sink(PLUTO.partition(":")[2], "fc32", 1, "", "", [""], [""])
    stock.set_sample_rate(0, rate)
    fg.run(fg.connected(source, blocks.head(8, 1000), blocks.null_sink(8)))
    return source.settings()["device_rate"], source.stats()["problem"]


def test_a_rate_that_cannot_be_shared_is_refused(bench):
    assert bench.call(two_ends, 3e6) == (2e6, 2e6)
    assert "another block runs this radio at 2 MS/s" in bench.call(two_ends, 8e6)
    assert bench.call(change_the_rate_behind_its_back, 10e6) == (10e6, None)
    assert "has set it to 1 MS/s" in bench.call(change_the_rate_behind_its_back, 1e6)[1]


@pytest.mark.parametrize("buffer", ["", "buffer=4194304", "buffer=300000"])
def test_a_narrow_link_is_on_the_air_briefly_and_whole(buffer, bench):
    Path("in").write_bytes(bytes(1000))
    words = "--freq", "915M", "--rate", "250k"
    result = bench.cli("send", "in", "--to", virtual("soapy", buffer), *words)
    air = np.fromfile("air", np.complex64)
    assert len(payloads_in(LINK, air)) == result["packets_sent"]
    assert air.size < 4 * 250e3
    assert result["underruns"] is None  # which nobody knows


def seen_by_a_true_clock(air, ppm, frequency_hz, set_hz):
    """What a radio with this crystal radiates, when it is set to 8 MS/s and `set_hz`."""
    crystal, heard = 1 + 1e-6 * ppm, []
    receiver = ncgfdm.receiver(
        LINK,
        on_packet=lambda _, measures: heard.append(measures),
        device_rate=8e6 * crystal,
        lo_offset_hz=set_hz * crystal - frequency_hz,
    )
    fg.run(fg.connected(fg.source(np.pad(air, 9999)), receiver))
    return heard


@pytest.mark.parametrize("end", [virtual("soapy"), virtual("uhd"), "air"])
def test_a_crystals_error_is_corrected_both_ways(end, bench, tmp_path):
    ppm = np.random.default_rng(len(end)).choice([-1, 1]) * 90.0  # past the carrier search
    Path("in").write_bytes(bytes(27_000))
    words = "--freq", "2.4G", f"--ppm={ppm}", *["--format", "cf32"] * (end == "air")
    bench.cli("send", "in", "--to", end, *words, "--packet-bytes", 8900, "--modulation", "256qam")
    set_hz = 2.4e9 if end == "air" else last_set(tmp_path, "frequency")[0]
    heard = seen_by_a_true_clock(np.fromfile("air", np.complex64), ppm, 2.4e9, set_hz)
    assert len(heard) > 4
    assert all(abs(frame["cfo_hz"]) < 20 and frame["snr_db"] > 40 for frame in heard)
    result = bench.cli("receive", "--from", end, *words, "-o", "out", "--timeout", 30)
    assert abs(result["cfo_hz"]) < 20
    assert result["snr_db"] > 40
    assert end == "air" or float(logged(tmp_path, "frequency")[-1]) == pytest.approx(set_hz, abs=1)


def test_with_no_frequency_only_the_clock_is_corrected(tmp_path):
    end = open_sink(str(tmp_path / "x.cf32"), LINK, Tuning(ppm=-20), None)
    settings = end.transmitter_settings()
    assert (settings["device_rate"], settings["lo_offset_hz"]) == (pytest.approx(7_999_840), 0)
    assert "only the sample clock" in end.describe()[0]
