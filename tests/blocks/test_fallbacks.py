# SPDX-License-Identifier: GPL-3.0-or-later
"""Each thing that we lean on in GNU Radio is taken away in turn, in a process of its own."""

import json

import pytest

from support.flowgraphs import run_python

#: How to take it away, and what must then be said.
LACKS = {
    "block_detail": (  # as on GNU Radio's main branch
        "del gr.block_detail\ngr.block.detail = lambda self: (_ for _ in ()).throw(TypeError())",
        ["block_detail", "performance counters"],
    ),
    "counters": ("del gr.block_detail.stop_perf_counters", ["performance counters"]),
    "timer": ("del gr.block.set_blkd_input_timer_value", ["set_blkd_input_timer_value"]),
    "logger": ("del gr.logger", ["gr.logger"]),
    "work": (
        "stock = gr.basic_block.handle_general_work\n"
        "gr.basic_block.handle_general_work = lambda self, call: stock(self, *call)\n"
        "from gnuradio.ncgfdm.blocks.base import Block\n"
        "ours = Block.handle_general_work\n"
        "Block.handle_general_work = lambda self, *call: ours(self, call)",
        ["buffers in the form"],
    ),
    "wire": ("del pmt.deserialize_str", ["wire form"]),
    "hooks": ("del gr.top_block_pb", ["notice of this flowgraph's locks"]),
}
TRIAL = """
import json
import numpy as np
from gnuradio import blocks, ncgfdm
from support import flowgraphs as fg
link, result = ncgfdm.Link.preset("hackrf"), {}

wf, smoothing = ncgfdm.Waveform(16, 5, 2, 8), ncgfdm.LowInterference(2)
symbols = np.random.default_rng(1).choice(ncgfdm.constellation("qpsk"), 800)
samples = fg.through(symbols, ncgfdm.modulator(wf, smoothing), most_items=70)
result["tail"] = np.allclose(samples, ncgfdm.modulate(symbols, wf, smoothing), atol=1e-5)
endless = blocks.null_source(8), ncgfdm.modulator(wf), blocks.head(8, 1000), blocks.null_sink(8)
fg.run(fg.connected(*endless))

data, sink = list(range(256)) * 40, blocks.vector_sink_b()
ends = ncgfdm.stream_transmitter(link), ncgfdm.stream_receiver(link)
fg.run(fg.connected(blocks.vector_source_b(data), *ends, sink))
result["bytes"] = list(sink.data()) == data

from gnuradio.ncgfdm.blocks.base import Block
class Sink(Block):
    def general_work(self, input_items, output_items):
        self.consume(0, input_items[0].size)
        return 0
    def stop(self):
        result.setdefault("ended", []).append(self._has_ended())
        return super().stop()
tx, sink = ncgfdm.transmitter(link), Sink("sink", 1, 0)
sink.set_blkd_input_timer_value(1)
top = fg.connected(tx, sink)
for step in (top.start, top.lock, top.unlock, top.stop, top.wait, top.start, tx.finish, top.wait):
    step()

tx, rx = ncgfdm.transmitter(link), ncgfdm.receiver(link)
top = fg.connected(tx, blocks.throttle(8, 4e6), ncgfdm.channel(link), rx)
messages = fg.store(top, rx, "pdus")
fg.post(tx, *(fg.pdu(bytes([number]) * 1500) for number in range(100)))
top.start()
fg.wait_until(lambda: rx.stats()["good"])
top.lock()
top.unlock()
tx.finish()
fg.wait(top)
result["heard"] = [pmt.u8vector_ref(pmt.cdr(message), 0) for message in messages(None)]
print(json.dumps(result | tx.stats()))
"""


@pytest.mark.parametrize("lack", LACKS)
def test_it_falls_back_and_says_so_once(lack):
    removal, names = LACKS[lack]
    done = run_python(f"import pmt\nfrom gnuradio import gr\n{removal}\n{TRIAL}")
    said = [line for line in (done.stdout + done.stderr).splitlines() if "gives us no" in line]
    assert len(said) == len(names)
    assert all(any(name in line for line in said) for name in names)
    result = json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))
    assert result["tail"]
    assert result["bytes"]
    assert result["ended"] == [False, False, True]  # a lock, a stop, and the end
    assert (result["sent"], result["queued"]) == (100, 0)
    if lack == "hooks":
        # The lock is then a stop, which costs what had left the transmitter's own buffer.
        assert {0, 99} <= set(result["heard"])
    else:
        assert result["heard"] == list(range(100))
