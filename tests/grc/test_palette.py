# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks as GNU Radio Companion sees them."""

import inspect
import json
import math
import re
import runpy
import sys

import pmt
import pytest
import yaml
from gnuradio import blocks, gr, ncgfdm
from gnuradio.grc.core import Messages

from support import flowgraphs as fg
from support.flowgraphs import wait_until
from support.grc import sent_by
from support.processes import ROOT, finish, start
from support.signals import levels_db

BLOCKS = sorted(path.name.removesuffix(".block.yml") for path in (ROOT / "grc").iterdir())


def placed(platform, key, **parameters):
    graph = platform.make_flow_graph()
    block = graph.new_block(key)
    for name, value in {"id": "it", **parameters}.items():
        block.params[name].set_value(value)
    graph.rewrite()
    graph.validate()
    return block, [
        message for _, message in block.iter_error_messages() if "not connected" not in message
    ]


#: What a block is built around, as docs/blocks.md#life-cycle lists it.
FIXED = {
    *("gui_hint", "more_ports", "labels", "interval", "seed", "arguments", "address"),
    *("length_tag", "input_tag", "output_tag", "packet_bytes", "queue_bytes"),
    *("guard", "join", "flush", "interface", "key", "network", "simulated"),
    *("paths", "path", "csi_path", "files", "redundancy", "repeat", "numbered", "dc_blocker"),
    *("antennas", "inputs", "outputs"),
}


@pytest.mark.parametrize("key", BLOCKS)
def test_every_other_setting_follows_its_variable(key):
    block = yaml.safe_load((ROOT / f"grc/{key}.block.yml").read_text())
    followed = re.findall(r"\w+", " ".join(block["templates"].get("callbacks", [])))
    settings = {item["id"] for item in block["parameters"] if item["dtype"] != "enum"}
    assert settings - {*followed} <= FIXED


@pytest.mark.parametrize(
    ("key", "parameters", "ports"),
    [
        (
            "channel",
            {"inputs": "2", "outputs": "3", "taps": "'etu'", "gain_db": "[0, 1, 2]"},
            (2, 3),
        ),
        ("transmitter", {"antennas": "2", "antenna_delay_s": "2e-6"}, (0, 2)),
        ("file_transmitter", {"antennas": "2", "paths": __file__}, (0, 2)),
        ("stream_transmitter", {"antennas": "2"}, (1, 2)),
    ],
)
def test_the_editor_and_the_program_have_a_port_for_each_antenna(key, parameters, ports, platform):
    block, errors = placed(platform, f"ncgfdm_{key}", **parameters)
    made = eval(block.templates.render("make"), {"ncgfdm": ncgfdm}).to_basic_block()
    shown = [sum(port.domain == "stream" for port in side) for side in (block.sinks, block.sources)]
    signatures = made.input_signature(), made.output_signature()
    assert (errors, tuple(shown)) == ([], ports)
    assert tuple(signature.max_streams() for signature in signatures) == ports


def test_a_reader_of_the_paper_finds_its_names(platform):
    labels = " | ".join(platform.blocks[key].label for key in BLOCKS)
    for name in (
        "| TD-NC-GFDM Modulator",
        "Low-Interference TD-NC-GFDM Modulator",
        "Iterative Receiver",
    ):
        assert name in labels


@pytest.mark.parametrize("key", BLOCKS)
def test_each_block_works_as_it_is_dropped(key, platform, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block, errors = placed(platform, key)
    if "paths" in block.params:  # which only the user can choose, and GRC must ask for
        assert errors == ['Assertion "len(paths) > 0" failed.']
        block, errors = placed(platform, key, paths=__file__)
    assert errors == []
    assert len(block.documentation[""]) > 150
    # The others would bind a fixed port or open a radio. Their examples try them.
    if not block.is_variable and not any(word in key for word in ("publisher", "radio")):
        made = eval(block.templates.render("make").splitlines()[0], {"ncgfdm": ncgfdm})
        assert isinstance(made, (gr.basic_block, gr.hier_block2))
        for callback in block.get_callbacks():
            eval(callback.removeprefix("self."), {"ncgfdm": ncgfdm, "it": made})


@pytest.mark.parametrize(
    ("key", "parameters", "expected"),
    [
        (
            "waveform",
            {"subsymbols": "5", "pulse": "'rrc'"},
            ncgfdm.Waveform(subsymbols=5, pulse="rrc"),
        ),
        (
            "smoothing",
            {"order": "3", "window": "blackman"},
            ncgfdm.LowInterference(3, None, "blackman"),
        ),
        ("smoothing", {"kind": "nc"}, ncgfdm.NContinuous(6)),
        ("smoothing", {"kind": "least_squares", "stop_band": "1.2"}, ncgfdm.LeastSquares(1.2)),
        ("smoothing", {"kind": "windowed", "length": "50"}, ncgfdm.Windowed(50)),
        ("smoothing", {"kind": "none"}, None),
        *(
            ("link", {"preset": name}, ncgfdm.Link.recommended(name))
            for name in ("hackrf", "usrp", "paper")
        ),
        (
            "link",
            {"preset": "custom", "sample_rate": "2e6", "modulation": "qpsk", "code_rate": "3/4"},
            ncgfdm.Link(ncgfdm.Waveform(), 2e6, "qpsk", "3/4", ncgfdm.LeastSquares(), code="ldpc"),
        ),
        ("link", {"code_rate": "none"}, ncgfdm.Link.recommended("hackrf", code_rate="none")),
        ("link", {"code_rate": "5/6"}, ncgfdm.Link.recommended("hackrf", code_rate="5/6")),
        (
            "link",
            {"code": "convolutional", "smoothing": "None", "backoff_db": "9"},
            ncgfdm.Link.preset("hackrf", smoothing=None, backoff_db=9),
        ),
    ],
)
def test_settings_are_the_same_in_the_editor_and_in_the_program(
    key, parameters, expected, platform
):
    block, errors = placed(platform, f"ncgfdm_{key}", **parameters)
    namespace = {"ncgfdm": ncgfdm, "self": lambda: None}
    exec(block.templates.render("var_make"), namespace)
    assert errors == []
    assert namespace["it"] == block.parent_flowgraph.evaluate("it") == expected


@pytest.mark.parametrize(
    ("key", "parameters", "message"),
    [
        ("waveform", {"oversampling": "1.3"}, "must be whole"),
        ("smoothing", {"order": "20"}, "order must be from 0 to 12"),
        ("link", {"smoothing": "ncgfdm.Windowed(500)"}, "does not fit in the prefix"),
        ("link", {"code": "ldpc", "code_rate": "none"}, "code_rate"),
        ("nc_modulator", {"order": "-1"}, "order"),
        ("low_interference_modulator", {"length": "9000"}, "length"),
        ("demodulator", {"waveform": "ncgfdm.Waveform(64, 4, 1, 8)"}, "detector"),
        ("transmitter", {"link": "ncgfdm.Waveform()"}, "Link"),
        ("channel", {"adc_bits": "1"}, "adc_bits"),
    ],
)
def test_bad_parameters_show_in_the_editor(key, parameters, message, platform):
    assert message in " ".join(placed(platform, f"ncgfdm_{key}", **parameters)[1])


@pytest.mark.parametrize(("typed", "on_air_db"), [("None", 7.5), ("", 7.5), ("12", 12), ("9", 9)])
def test_a_back_off_that_is_typed_is_kept(typed, on_air_db, platform):
    block, errors = placed(platform, "ncgfdm_link", backoff_db=typed)
    links = [block.parent_flowgraph.evaluate("it")]
    namespace = {"ncgfdm": ncgfdm, "self": lambda: None}
    namespace["self"].set_it = links.append
    exec("\n".join([block.get_var_make(), *block.get_callbacks()]), namespace)
    on_air = [link.for_converter().backoff_db for link in (*links, namespace["it"])]
    assert (errors, on_air) == ([], pytest.approx([on_air_db] * 3, abs=0.2))


@pytest.mark.parametrize("link", [{}, {"link": "placed_link"}])
def test_a_new_transmitter_with_8_bits_leaks_what_the_readme_says(link, platform, rng):
    namespace = {"ncgfdm": ncgfdm, "self": lambda: None}
    exec(placed(platform, "ncgfdm_link", id="placed_link")[0].get_var_make(), namespace)
    block, _ = placed(platform, "ncgfdm_transmitter", dac_bits="8", **link)
    tx = eval(block.templates.render("make"), namespace)
    samples = sent_by(tx, [rng.bytes(1500) for _ in range(30)])
    waveform = namespace["placed_link"].waveform
    assert levels_db(samples, waveform, [1.15, 1.5, 1.9]) == pytest.approx([-66.5] * 3, abs=1.5)


def built(platform, key, **parameters):
    block, errors = placed(platform, f"ncgfdm_{key}", **parameters)
    assert errors == []
    return eval(block.templates.render("make"), {"ncgfdm": ncgfdm})


@pytest.mark.parametrize(
    ("typed", "names"),
    [("a b.txt", ["a b.txt"]), ("'c'", ["c"]), ("['a b.txt', 'c']", ["a b.txt", "c"])],
)
def test_the_file_blocks_carry_what_is_typed(typed, names, platform, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    files = {name: rng.bytes(5000) for name in names}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    tx, rx = built(platform, "file_transmitter", paths=typed), built(platform, "file_receiver")
    fg.run(fg.connected(tx, rx))
    assert {path.name: path.read_bytes() for path in (tmp_path / "inbox").iterdir()} == files


@pytest.mark.parametrize("files", ["", "a.jpg"])
def test_a_radio_needs_either_packets_or_files(files, platform):
    assert placed(platform, "ncgfdm_radio_transmitter", files=files)[0].is_valid() == bool(files)


def test_the_stream_blocks_count_what_is_lost(platform, rng):
    tx = built(platform, "stream_transmitter", numbered="True", packet_bytes="500")
    rx, air = built(platform, "stream_receiver", numbered="True"), blocks.vector_sink_c()
    fg.run(fg.connected(blocks.vector_source_b(list(rng.bytes(10_000))), tx, air))
    samples = fg.data(air)
    samples[samples.size // 3 : samples.size // 2] = 0
    fg.run(fg.connected(fg.source(samples), rx, blocks.null_sink(1)))
    assert rx.stats()["packets_missing"] == tx.stats()["sent"] - rx.stats()["good"] > 2


@pytest.mark.parametrize(
    ("key", "parameters", "expected"),
    [
        ("receiver", {}, {"dc_blocker": False}),
        *(
            (key, {"dc_blocker": "True"}, {"dc_blocker": True})
            for key in ("receiver", "stream_receiver", "file_receiver")
        ),
        ("stream_receiver", {}, {"numbered": False, "dc_blocker": False}),
        ("stream_transmitter", {}, {"numbered": False}),
        ("radio_transmitter", {}, {"files": None, "max_delay": None}),
        ("radio_transmitter", {"files": "a.jpg"}, {"files": "a.jpg", "redundancy": 10}),
        ("radio_transmitter", {"files": "['a', 'b']"}, {"files": ["a", "b"]}),
        (
            "file_transmitter",
            {"paths": "a", "redundancy": "float('inf')"},
            {"redundancy": math.inf},
        ),
    ],
)
def test_a_setting_reaches_the_argument_of_its_name(
    key, parameters, expected, platform, monkeypatch
):
    monkeypatch.setattr(ncgfdm, key, inspect.signature(getattr(ncgfdm, key)).bind)
    arguments = built(platform, key, **parameters).arguments
    arguments |= arguments.get("settings", {})
    assert {name: arguments[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (["ncgfdm_radio_source"], None),
        (["ncgfdm_radio_transmitter"], None),
        (["ncgfdm_radio_source", "blocks_throttle"], "removing the throttle"),
        # Nothing paces a continuous transmitter, so it must go together with a Throttle.
        (["ncgfdm_transmitter"], "Add a"),
        ([*(key for key in BLOCKS if "radio" not in key), "blocks_throttle"], None),
    ],
)
def test_only_the_radios_set_the_pace(keys, warning, platform, monkeypatch, tmp_path):
    graph, said = platform.make_flow_graph(), []
    for key in keys:
        graph.new_block(key)
    graph.rewrite()
    monkeypatch.setattr(Messages, "send_warning", said.append)
    platform.Generator(graph, str(tmp_path))._warnings()
    said = [text for text in said if "deprecated" not in text]
    assert [warning in text for text in said] == [True] * bool(warning)


# GRC's own search, after the keys that its menus take before the search box sees them.
SEARCH = """
import json, sys
from types import SimpleNamespace as Some
from unittest.mock import Mock
import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
import gnuradio.grc.gui.Platform  # first, as in GRC, whose imports are circular
from gnuradio.grc.gui.BlockTreeWindow import BlockTreeWindow
labels, texts = json.loads(sys.argv[1])
platform = Some(blocks={key: Some(key=key, label=label) for key, label in labels.items()})
found = {}
for text in texts:
    tree, typed = Mock(platform=platform), text.translate(dict.fromkeys(map(ord, "-+/")))
    BlockTreeWindow._update_search_tree(tree, Some(get_text=lambda: typed))
    found[text] = [call.args[0].key for call in tree.add_block.call_args_list]
print(json.dumps(found))
"""


def test_the_search_finds_each_block_by_what_a_user_types(platform):
    labels = {key: platform.blocks[key].label for key in platform.blocks}
    ours = {labels[key]: key for key in BLOCKS if "-" not in labels[key]} | {
        "NC-GFDM Radio Channel": "ncgfdm_channel",
        "Modulator": "ncgfdm_low_interference_modulator",
        "Iterative": "ncgfdm_demodulator",
        "TD-NC-GFDM": "ncgfdm_nc_modulator",
        "Low-Interference": "ncgfdm_low_interference_modulator",
    }
    assert {*ours.values()} == {*BLOCKS}
    tutorial = (ROOT / "docs/tutorial.md").read_text()
    tables = re.findall(r"\| Place .*\n.*\n((?:\|.*\n)+)", tutorial)
    to_place = [row.split("|")[1].strip() for table in tables for row in table.splitlines()]
    assert len(to_place) >= 8
    words = json.dumps([labels, [*ours, *to_place]])
    done = finish(start(["xvfb-run", "-a", sys.executable, "-c", SEARCH, words]))
    found = json.loads(done.stdout)
    assert [text for text, key in ours.items() if key not in found[text]] == []
    assert [text for text in to_place if text not in map(labels.get, found[text])] == []


def test_a_new_flowgraph_follows_its_variables(platform, tmp_path):
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value("mine")
    graph.options_block.params["generate_options"].set_value("no_gui")
    made = {}
    for name, key, parameters in [
        ("order", "variable", {"value": "2"}),
        ("modulation", "variable", {"value": "'qpsk'"}),
        ("snr_db", "variable", {"value": "0"}),
        ("carriers", "variable", {"value": "48"}),
        ("waveform", "ncgfdm_waveform", {"subcarriers": "carriers", "subsymbols": "9"}),
        ("smoothing", "ncgfdm_smoothing", {"order": "order"}),
        (
            "link",
            "ncgfdm_link",
            {
                "preset": "custom",
                "custom_waveform": "waveform",
                "modulation": "modulation",
                "smoothing": "smoothing",
            },
        ),
        (
            "tick",
            "blocks_message_strobe",
            {"msg": "pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(900, 7))", "period": "2"},
        ),
        ("tx", "ncgfdm_transmitter", {"link": "link"}),
        ("meter", "ncgfdm_spectrum_meter", {"signal": "link", "interval": "0.01"}),
        ("air", "ncgfdm_channel", {"link": "link", "snr_db": "snr_db"}),
        ("rx", "ncgfdm_receiver", {"link": "link"}),
        ("heard", "blocks_message_debug", {}),
    ]:
        made[name] = graph.new_block(key)
        for parameter, value in {"id": name, **parameters}.items():
            made[name].params[parameter].set_value(value)
    graph.rewrite()
    for source, sink in [("tick", "tx"), ("tx", "meter"), ("tx", "air"), ("air", "rx")]:
        graph.connect(made[source].sources[0], made[sink].sinks[0])
    graph.connect(made["rx"].get_source("pdus"), made["heard"].get_sink("store"))
    graph.rewrite()
    graph.validate()
    assert graph.get_error_messages() == []
    platform.Generator(graph, str(tmp_path)).write()

    top = runpy.run_path(str(tmp_path / "mine.py"))["mine"]()
    top.set_order(8)
    top.set_carriers(64)
    assert top.link.waveform.subcarriers == 64
    top.set_modulation("64qam")
    top.set_snr_db(30)
    top.start()
    wait_until(lambda: top.heard.num_messages() and top.meter.report())
    top.stop()
    top.wait()
    metadata = pmt.to_python(pmt.car(top.heard.get_message(0)))
    assert (metadata["modulation"], metadata["snr_db"]) == ("64qam", pytest.approx(30, abs=1.5))
    assert top.meter.report()["levels_db"]["2"] < -110  # order 2 leaves about −70
