# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that receive on two channels, through the real gr-soapy and gr-uhd."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.blocks import radio_watch
from gnuradio.ncgfdm.radios.health import FaultHistory, Health, flattened
from gnuradio.ncgfdm.radios.silence import Silence
from gnuradio.ncgfdm.radios.usrp import Usrp

from support import flowgraphs as fg
from support.radios import last_set, logged, put_on_air, virtual

LINK = ncgfdm.Link.preset("hackrf")
SLOW = LINK.replace(sample_rate=1e6)
TWO, LIME = virtual("soapy", "channels=2"), virtual("soapy", "model=LimeSDR")
B210 = virtual("uhd", "model=B210,dsp=1")


def noise(rng, *shape, rms=0.05):
    return (rms / np.sqrt(2) * rng.standard_normal((*shape, 2))).astype("f").view("F")[..., 0]


def both_outputs(source, count):
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), blocks.head(8, count), sink)
    return top, sinks


def listen(device, count, settings, link=SLOW):
    source = ncgfdm.radio_source(link, device, 915e6, antennas=2, **settings)
    top, sinks = both_outputs(source, count)
    fg.run(top)
    tags = [[(tag.offset, str(tag.key)) for tag in sink.tags()] for sink in sinks]
    return np.array([fg.data(sink) for sink in sinks]), tags, source.stats(), source.settings()


@pytest.mark.parametrize(
    "device", [TWO, virtual("uhd", "channels=2"), B210 + ",halt=1"], ids=["soapy", "bridge", "b210"]
)
def test_each_output_is_its_channel_and_an_overflow_takes_the_same_from_both(
    device, bench, tmp_path, rng
):
    """The B210's stream stops at the overflow, as it does under UHD 4.1."""
    put_on_air(tmp_path, air := noise(rng, 2, 100_000))
    heard, tags, stats, _ = bench.call(listen, device + ",overflow=20000", 99_000, {})
    gap = int(np.argmax(heard[0] != air[0, :99_000]))
    assert gap >= 20_000
    assert np.array_equal(heard, np.delete(air, np.s_[gap : gap + 1000], axis=1))
    assert tags[0] == tags[1]
    assert (gap, "rx_rate") in tags[1]
    assert (stats["overflows"], stats["problem"]) == (1, None)


@pytest.mark.parametrize("device", [virtual("soapy", "channels=2,rtl=1,widest=9e6"), B210])
def test_each_channel_gets_every_setting(device, bench, tmp_path, rng):
    gains = rng.choice(70, 2, replace=False).tolist()
    given = {"gain": gains, "antenna": "RX2,TX/RX", "lo_offset_hz": 4e5, "device_rate": 2e6}
    *_, settings = bench.call(listen, device, 1000, given)
    assert settings["antenna_gain_db"] == gains == list(last_set(tmp_path, "gain", "gain2"))
    assert logged(tmp_path, "antenna") + logged(tmp_path, "antenna2") == ["RX2", "TX/RX"]
    assert last_set(tmp_path, "frequency", "frequency2") == (915.4e6, 915.4e6)
    assert last_set(tmp_path, "rx_filter", "rx_filter2") == (settings["filter_hz"],) * 2
    assert last_set(tmp_path, "rate2") == (2e6,)
    if device == B210:  # its clock stays, or the filters would be lost and the offset have no room
        assert last_set(tmp_path, "mixer", "mixer2") in ((4e5, 4e5), (-4e5, -4e5))
        assert last_set(tmp_path, "clock") == (16e6,)
        log = Path("log").read_text()
        assert log.rindex("clock") < log.rindex("rx_filter ")


def retune(frequency_hz):
    source = ncgfdm.radio_source(LINK, LIME, 915e6, 20, antennas=2)
    source.set_frequency(frequency_hz)
    with pytest.raises(ValueError, match="out of the radio's second channel's range"):
        source.set_gain([30, 999])
    return source.settings()


def test_a_limesdr_is_retuned_on_both_channels_and_half_a_gain_is_not_set(bench, tmp_path, rng):
    frequency_hz = 915e6 + 1e5 * rng.integers(1, 200)
    assert bench.call(retune, frequency_hz)["antenna_gain_db"] == [20, 20]
    found = last_set(tmp_path, "frequency", "frequency2", "mixer", "mixer2", "gain", "gain2")
    assert found == (frequency_hz, frequency_hz, 0, 0, 20, 20)


def change_while_it_runs(device):
    source = ncgfdm.radio_source(SLOW, device, 915e6, device_rate=1.3e6, antennas=2)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    top.connect(source, sinks[0])
    top.connect(source, adder := blocks.add_cc(), sinks[1])  # one reader of both, as a receiver is
    top.connect((source, 1), (adder, 1))
    top.start()
    for rate in (2e6, 1e6, None, 1.7e6, 1.7e6):
        before = source.stats()["samples"]
        fg.wait_until(lambda before=before: source.stats()["samples"] > before + 40_000)
        if rate:
            source.set_tuning(device_rate=rate, lo_offset_hz=(rate - 1e6) / 4)
        else:
            top.lock()
            top.unlock()
    top.stop()
    fg.wait(top)
    return [fg.data(sink) for sink in sinks]


def test_the_outputs_stay_in_step_through_new_rates_and_a_lock(bench, tmp_path, rng):
    air = noise(rng, 1_000_000)
    put_on_air(tmp_path, [air, -air])
    first, total = bench.call(change_while_it_runs, TWO)
    assert min(np.count_nonzero(first), total.size) > 80_000
    assert not total.any()


def refusals(cases):
    found = []
    for device, transmit, rate, settings in cases:
        kind = ncgfdm.radio_transmitter if transmit else ncgfdm.radio_source
        try:
            block = kind(LINK.replace(sample_rate=rate), device, 915e6, **settings)
            found.append(str(block.settings()["device_rate"]))
            del block
        except (TypeError, ValueError) as error:
            found.append(str(error))
    return found


def test_what_cannot_work_is_refused_with_its_cause(bench):
    two = {"antennas": 2}
    cases = {
        "only one channel to receive on": ("hackrf", False, 8e6, two),
        "HackRF has only one channel to send on": ("hackrf", True, 8e6, two),
        "radio has only one channel to receive": ("soapy:driver=hackrf", False, 8e6, two),
        "radio has only one channel to send": (virtual("soapy"), True, 8e6, two),
        "USRP has only one channel to receive": (virtual("uhd", "model=B200"), False, 8e6, two),
        "USRP has only one channel to send": (virtual("uhd"), True, 8e6, two),
        "open it as usrp:": ("soapy:driver=uhd", False, 8e6, two),
        "cannot be 2: antenna names a port": (TWO, False, 8e6, {"antenna": 2}),
        "RX2: antenna names a port": (TWO, True, 8e6, {"antenna": "2"}),
        "a port's name goes in antenna": (TWO, False, 8e6, {"antennas": "RX2"}),
        "from 1 to 2, not 3": (TWO, True, 8e6, {"antennas": 3}),
        "from 1 to 2, not 0": (TWO, False, 8e6, {"antennas": 0}),
        "names 2 ports, but antennas is 1": (TWO, False, 8e6, {"antenna": ["RX2", "RX2"]}),
        "second channel has no antenna 'B'": (TWO, False, 8e6, {"antenna": "RX2,B", **two}),
        "two antennas needs antennas=2": (TWO, False, 8e6, {"gain": "30/40"}),
        "one for each of two antennas": (TWO, False, 8e6, {"gain": [1, 2, 3], **two}),
        "30720000": (B210, False, 40e6, two),
        "at most 30.72 MS/s)": (B210, False, 60e6, two),
        "lower master_clock_rate": (B210 + ",master_clock_rate=32e6", False, 8e6, two),
        "use less, or one antenna": (B210, False, 20e6, {"lo_offset_hz": 9e6, **two}),
    }
    for wanted, found in zip(cases, bench.call(refusals, list(cases.values())), strict=True):
        assert wanted in found


def test_two_usrps_are_not_taken_for_one():
    block = SimpleNamespace(
        get_antennas=lambda _: ["RX2"], get_usrp_info=lambda n: {"mboard_serial": n}
    )
    uhd = SimpleNamespace(stream_args=dict, usrp_source=lambda *_, **__: block)
    with pytest.raises(ValueError, match="on two USRPs"):
        Usrp(uhd, "", False, 2)


def run_a_failing_radio(device):
    radio_watch._QUIET_SECONDS = 0.3
    return listen(device, 10**9, {})[2]["problem"]


@pytest.mark.parametrize(
    ("device", "cause"),
    [(TWO + ",fault=setup", "refused"), (B210 + ",fault=timeout,after=9000", "no samples for")],
)
def test_a_radio_that_fails_ends_both_outputs(device, cause, bench):
    assert cause in bench.call(run_a_failing_radio, device)


@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_antenna_and_a_clipping_one_are_named_and_the_stream_goes_on(
    dead, bench, tmp_path, rng
):
    air = noise(rng, 2, 500_000)
    air[dead] = 0.1 - 0.2j  # only its DC offset
    air[1 - dead, rng.choice(20_000, 300, replace=False)] = 1
    put_on_air(tmp_path, air)
    heard, tags, stats, _ = bench.call(listen, TWO, 400_000, {"device_rate": 1.25e6})
    assert heard.shape == (2, 400_000)
    assert stats["antenna_silent"] == [dead == 0, dead == 1]
    assert stats["antenna_clipped"] == [300 * dead, 300 * (1 - dead)]
    assert (stats["clipped"], stats["problem"]) == (300, None)
    assert ["rx_clipped" in dict(map(reversed, each)) for each in tags] == [dead == 1, dead == 0]
    names = ["first", "second"]
    assert bench.log.count(f"the {names[dead]} antenna hears next to nothing") == 1
    assert f"clipping at the {names[1 - dead]} antenna" in bench.log
    (history := FaultHistory()).add("radio", flattened(stats))
    silence, clipping = (fault.text for fault in history.faults())
    assert f"{names[dead]} antenna hears" in silence
    assert f"300 clipped values at the {names[1 - dead]} antenna" in clipping


def test_an_unplugged_antenna_is_silent_from_the_first_burst_until_it_hears_one(rng):
    silence, health = Silence(), Health(2, clipped=0)

    def after(first_db, second_db, gains_db=(30, 30)):
        rows = [noise(rng, 4000, rms=10 ** (db / 20)) for db in (first_db, second_db)]
        found = silence.read(rows, gains_db, 16_000)
        for antenna, is_silent in enumerate(found):
            health.set_silent(antenna, is_silent)
        return found

    assert after(-60, -60) == after(-20, -35) == after(-20, -50, (50, 20)) == [False, False]
    assert after(-30, -60) == after(-60, -60) == after(-30, -60) == [False, True]
    assert len(health.news()) == 1
    assert after(-30, -33) == [False, False]
    assert after(-60, -30) == [True, False]
    # Its noise, with more gain, is no sign of life.
    assert after(-45, -15, (45, 45)) == after(-45, -45, (45, 45)) == [True, False]
    # A strong neighbour beside one antenna leaves no blame on the other once it has gone.
    assert after(-25, -25, (45, 45)) == [False, False]
    assert after(0, -25, (45, 45)) == [False, True]
    assert after(-25, -25, (45, 45)) == [False, False]


def test_the_antennas_are_never_both_silent(rng):
    silence = Silence()
    for levels_db, wanted in (((-5, -30), [False, True]), ((-60, -30), [True, False])):
        rows = [noise(rng, 4000, rms=10 ** (db / 20)) for db in levels_db]
        assert silence.read(rows, (30, 30), 16_000) == wanted
