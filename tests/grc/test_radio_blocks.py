# SPDX-License-Identifier: GPL-3.0-or-later
"""The code that GRC writes for a radio with two antennas, run on the virtual radio."""

import pytest
from gnuradio import ncgfdm

from support.bench import bench, open_bench  # noqa: F401
from support.radios import last_set, logged

TWO = {
    "antennas": "2",
    "gain": "[30, 40]",
    "antenna": "RX2,TX/RX",
    "arguments": "driver=virtual,log=log,channels=2",
}


def make_and_call_back(make, callbacks):
    made = eval(make, {"ncgfdm": ncgfdm})
    for callback in callbacks:
        eval(callback.removeprefix("self."), {"ncgfdm": ncgfdm, "it": made})
    return made.output_signature().max_streams()


@pytest.mark.parametrize(("key", "outputs"), [("source", 2), ("transmitter", 0)])
def test_each_antenna_has_its_settings_and_a_hackrf_has_no_second(
    key,
    outputs,
    platform,
    bench,  # noqa: F811
    tmp_path,
):
    graph = platform.make_flow_graph()
    block = graph.new_block(f"ncgfdm_radio_{key}")

    def assertions_that_fail(driver):
        for name, value in {"id": "it", "driver": driver, **TWO}.items():
            block.params[name].set_value(value)
        graph.rewrite()
        graph.validate()
        return [text for _, text in block.iter_error_messages() if "not connected" not in text]

    assert "hackrf" in "".join(assertions_that_fail("hackrf"))
    assert assertions_that_fail("soapy") == []
    assert sum(port.domain == "stream" for port in block.sources) == outputs
    code = block.templates.render("make"), block.get_callbacks()
    assert bench.call(make_and_call_back, *code) == outputs
    assert last_set(tmp_path, "gain", "gain2") == (30, 40)
    assert logged(tmp_path, "antenna2")[-1] == "TX/RX"
