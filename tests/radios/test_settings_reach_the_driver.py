# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio is asked, with a plain object in place of gr-uhd. No driver is opened."""

import sys
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.radios import Tuning
from gnuradio.ncgfdm.radios.usrp import Usrp

from support import flowgraphs as fg

LINK = ncgfdm.Link.preset("hackrf")


def span(low, high):
    return lambda *_: SimpleNamespace(start=lambda: low, stop=lambda: high)


class Driver:
    """It keeps what it is told, and its stream is a stock block's."""

    get_bandwidth_range, get_freq_range = span(2e5, 56e6), span(70e6, 6e9)
    get_gain_range = span(0, 76)

    def __init__(self, stream):
        self.to_basic_block, self.told = stream.to_basic_block, {}

    def __getattr__(self, name):
        verb, _, setting = name.partition("_")
        if verb == "set":
            return lambda value, *_: self.told.update({setting: value})
        if verb == "get":
            return lambda *_: self.told[setting]
        raise AttributeError(name)

    def start(self):
        return True

    def issue_stream_cmd(self, command):
        self.told["stream_now"] = command.stream_now

    def get_center_freq(self, channel):
        return self.told["center_freq"][0]

    def get_antennas(self, channel):
        return ["RX2"]

    def get_gain_names(self, channel):
        return []


def usrp(tuning, stream=None):
    driver = Driver(stream or fg.source([]))
    uhd = SimpleNamespace(
        stream_args=dict,
        usrp_source=lambda *_, **__: driver,
        tune_request=lambda *r: r,
        stream_mode_t=SimpleNamespace(STREAM_MODE_START_CONTINUOUS=97),
        stream_cmd_t=lambda mode: SimpleNamespace(stream_mode=mode),
    )
    radio = Usrp(uhd, "", False)
    radio.configure(LINK, tuning.frequency_hz, tuning)
    return radio


@pytest.fixture
def source_of(monkeypatch):
    """Makes (a radio source, what its driver has been told)."""

    def make(stream=None, **settings):
        opened = []

        def open_radio(device, link, tuning, transmit):
            opened.append(usrp(tuning, stream))
            return opened[0]

        monkeypatch.setattr(sys.modules[ncgfdm.radio_source.__module__], "open_radio", open_radio)
        return ncgfdm.radio_source(LINK, "stand-in", 915e6, **settings), opened[0].block.told

    return make


@pytest.mark.parametrize("side", [-1, 1])
def test_an_offset_to_either_side_moves_the_oscillator_there_and_widens_the_filter(side, rng):
    """UHD puts the oscillator at a request's first value plus its second."""
    offset_hz = side * rng.uniform(3e6, 10e6)
    told = usrp(Tuning(915e6, offset_hz=offset_hz)).block.told
    assert told["center_freq"] == (915e6, offset_hz)
    assert told["bandwidth"] == pytest.approx(1.15 * 4e6 + 2 * abs(offset_hz))


def test_a_gain_and_a_frequency_that_were_set_later_outlast_a_new_tuning(source_of):
    source, told = source_of(gain=10)
    source.set_gain(55)
    source.set_frequency(433e6)
    source.set_tuning(device_rate=10e6)
    assert (told["gain"], told["center_freq"], told["samp_rate"]) == (55, (433e6,), 10e6)


def test_a_tuning_that_is_refused_halfway_leaves_the_radio_as_it_was(source_of):
    source, told = source_of()
    before = dict(told)
    with pytest.raises(ValueError, match="no antenna"):
        source.set_tuning("RX9", 20e6, 3e6)
    assert told == before
    assert source.settings()["device_rate"] == 8e6


def test_a_resampled_stream_has_its_tags_in_place_and_says_its_new_rate(source_of):
    tags = [fg.tag(5000, "rx_rate", pmt.from_double(10e6))]
    source, _ = source_of(fg.source(np.zeros(20_000), tags), device_rate=10e6)
    fg.run(fg.connected(source, sink := blocks.vector_sink_c()))
    assert [(tag.offset, pmt.to_double(tag.value)) for tag in sink.tags()] == [(4000, 8e6)]


@pytest.mark.parametrize("error_hz", [-5e3, 5e3])
def test_a_driver_that_tunes_elsewhere_without_a_word_is_found_out(error_hz, monkeypatch):
    monkeypatch.setattr(Driver, "get_center_freq", lambda *_: 915e6 + error_hz)
    with pytest.raises(ValueError, match="not 915 MHz"):
        usrp(Tuning(915e6))
