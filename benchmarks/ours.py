# SPDX-License-Identifier: GPL-3.0-or-later
"""Our own kernels and blocks."""

import queue
import statistics
import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm._common.arrays import aligned
from gnuradio.ncgfdm.analysis.interference import random_symbols
from gnuradio.ncgfdm.blocks.pdus import PORT, make_pdu
from gnuradio.ncgfdm.channel.model import Channel
from gnuradio.ncgfdm.coding.ldpc import block_code
from gnuradio.ncgfdm.frontend.resampler import Resampler
from gnuradio.ncgfdm.io.adapters import FunctionSink, IteratorSource
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.waveform.modem import Demodulator, Modulator

from .link import train
from .stock import noise
from .timing import Timing, flowgraph, for_a_while, null_sink, once, repeated, streamed, through

_SMOOTHINGS = {
    "nc": ncgfdm.NContinuous(6),
    "low": ncgfdm.LowInterference(6),
    "least": ncgfdm.LeastSquares(),
}
_WAVEFORMS = {
    "paper": ncgfdm.Waveform(),
    "wide": ncgfdm.Waveform(subcarriers=2560, cp_length=2800),
    "long": ncgfdm.Waveform(subsymbols=75, cp_length=2800),
}
_BATCH_SYMBOLS = 32 * 1792  # about what a block gets in one call
_TRIALS = 200


def _signal(wf: Any, smoothing: Any) -> tuple[Any, Any]:
    """(16QAM symbols, their blocks at an Eb/N0 of 12 dB)."""
    blocks = _BATCH_SYMBOLS // wf.symbols_per_block
    symbols = random_symbols(wf, blocks, np.random.default_rng(1))
    samples = ncgfdm.modulate(symbols, wf, smoothing)[: blocks * wf.block_length]
    samples += noise(samples.size) * np.float32(np.sqrt(10**-1.2 / 8))
    return symbols, samples


def modulator_kernel(smoothing: str, waveform: str = "paper") -> Timing:
    """Counts the samples of the bodies, as the bare FFT does."""
    wf = _WAVEFORMS[waveform]
    symbols, samples = _signal(wf, _SMOOTHINGS[smoothing])
    kernel = Modulator(wf, _SMOOTHINGS[smoothing])
    return repeated(symbols.size * wf.oversampling, lambda: kernel.process(symbols, samples))


def demodulator_kernel(waveform: str = "paper") -> Timing:
    wf = _WAVEFORMS[waveform]
    symbols, samples = _signal(wf, _SMOOTHINGS["nc"])
    kernel, out = Demodulator(wf, _SMOOTHINGS["nc"], "zf", "16qam", 8, None), aligned(symbols.size)
    return repeated(symbols.size * wf.oversampling, lambda: kernel.process(samples, out))


def construction(block: str, smoothing: str) -> Timing:
    return once(1, lambda: getattr(ncgfdm, block)(_WAVEFORMS["wide"], _SMOOTHINGS[smoothing]))


def modulator_block() -> Timing:
    wf = _WAVEFORMS["paper"]
    return through(_signal(wf, None)[0], ncgfdm.modulator(wf, _SMOOTHINGS["nc"]))


def demodulator_block() -> Timing:
    wf, smoothing = _WAVEFORMS["paper"], _SMOOTHINGS["nc"]
    block = ncgfdm.demodulator(wf, smoothing)
    return through(_signal(wf, smoothing)[1], block, wf.block_length / wf.symbols_per_block)


def channel_block(everything: bool) -> Timing:
    """With what the stock model does, or with every impairment on."""
    settings = {"ppm": 40, "cfo_hz": 1e5, "snr_db": 24}
    radios = {"dac_bits": 8, "linewidth_hz": 30, "iq_gain_db": 1, "dc_db": 0, "adc_bits": 8}
    more = {"taps": [1, 0, 0.3j, 0, 0.1], **radios} if everything else {}
    block = ncgfdm.channel(ncgfdm.Link.preset("hackrf"), **settings, **more)
    return through(0.1 * noise(1 << 16), block)


def transmitter(size: int, packets: int, dac_bits: int | None = None) -> Timing:
    link, rng = ncgfdm.Link.preset("hackrf"), np.random.default_rng(2)
    link = link.replace(smoothing=ncgfdm.LeastSquares()) if dac_bits else link
    block = ncgfdm.transmitter(link, dac_bits=dac_bits)
    pdus = [make_pdu({}, rng.bytes(size)) for _ in range(100)]
    for index in range(packets):
        block._post(PORT, pdus[index % len(pdus)])
    block.finish()
    timing = flowgraph(packets * link.burst_length(size), block, null_sink())
    if block.stats()["sent"] != packets:
        raise RuntimeError("the transmitter lost packets")
    return timing._replace(bits_per_item=8 * size / link.burst_length(size))


def ldpc_decoder() -> Timing:
    """Ten whole iterations of the longest block at rate 1/2. It counts the bits that are sent."""
    code = block_code(1, 384, 1, 24)
    ratios, bits = noise(code.code_bits // 2).view(np.float32), np.empty(code.code_bits, np.uint8)
    return repeated(code.code_bits - 2 * 384, lambda: code.iterate(ratios, 10, bits))


def resampler() -> Timing:
    """From a capture of 20 MS/s to the hackrf preset. It counts the capture's samples."""
    kernel, samples = Resampler(0.4, 0.108, 0.246), noise(1 << 16)
    return repeated(samples.size, lambda: kernel.process(samples))


def receiver_on_noise(preset: str = "hackrf") -> Timing:
    block = ncgfdm.receiver(ncgfdm.Link.preset(preset))
    return streamed(noise(1 << 20), [block], lambda: block.stats()["samples"])


def in_fading(
    preset: str,
    taps: str,
    doppler_hz: float,
    snr_db: float,
    antennas: int = 1,
    interferer_db: float | None = None,
    **changes: Any,
) -> Timing:
    """The train is long, so that it meets many fades. Up to 5 % of it may be lost."""
    link = ncgfdm.Link.recommended(preset, **changes)
    rng, builder = np.random.default_rng(3), BurstBuilder(link)
    samples = np.concatenate([builder.build(rng.bytes(1500)) for _ in range(200)])
    others = (
        []
        if interferer_db is None
        else [ncgfdm.analysis.Interferer(interferer_db - snr_db, 0, link.bandwidth_hz)]
    )
    air = ncgfdm.analysis.Impairments(
        taps=taps, doppler_hz=doppler_hz, snr_db=snr_db, cfo_hz=40e3, interferers=others
    )
    rows = np.atleast_2d(Channel(link, air, outputs=antennas).process(samples))
    block, top = ncgfdm.receiver(link, on_packet=lambda *_: None, antennas=antennas), gr.top_block()
    for antenna, row in enumerate(rows):
        top.connect(blocks.vector_source_c(row, True), (block, antenna))
    timing = for_a_while(top)._replace(items=block.stats()["samples"])
    if block.stats()["good"] < 0.95 * (timing.items // link.burst_length(1500)):
        raise RuntimeError("the receiver lost too many packets")
    return timing._replace(bits_per_item=8 * 1500 / link.burst_length(1500))


def _median_delay(top: Any, start: Any, arrivals: "queue.Queue[float]") -> Timing:
    """One lone packet at a time, into an idle flowgraph."""
    delays = []
    top.start()
    for _ in range(_TRIALS):
        time.sleep(0.005)
        began = time.perf_counter()
        start()
        delays.append(arrivals.get(timeout=5) - began)
    top.stop()
    top.wait()
    return Timing(1, statistics.median(delays), float("nan"))


def transmit_delay() -> Timing:
    arrivals: queue.Queue[float] = queue.Queue()
    block, top, pdu = (
        ncgfdm.transmitter(ncgfdm.Link.preset("hackrf")),
        gr.top_block(),
        make_pdu({}, bytes(1500)),
    )
    top.connect(block, FunctionSink(lambda _: arrivals.put(time.perf_counter())))
    return _median_delay(top, lambda: block._post(PORT, pdu), arrivals)


def receive_delay() -> Timing:
    """The whole burst arrives at once, so all of its processing counts."""
    arrivals: queue.Queue[float] = queue.Queue()
    bursts: queue.Queue[Any] = queue.Queue()
    link, top = ncgfdm.Link.preset("hackrf"), gr.top_block()
    burst = train(link, 1500, 1, snr_db=20)
    source = IteratorSource(bursts.get() for _ in range(_TRIALS))
    top.connect(
        source, ncgfdm.receiver(link, on_packet=lambda *_: arrivals.put(time.perf_counter()))
    )
    return _median_delay(top, lambda: bursts.put(burst), arrivals)


def whole_link(packets: int) -> Timing:
    link, payload = ncgfdm.Link.preset("hackrf"), bytes(200)
    tx, rx, top = (
        ncgfdm.transmitter(link, queue_bytes=1 << 20),
        ncgfdm.receiver(link),
        gr.top_block(),
    )
    top.connect(tx, rx)

    def run() -> None:
        top.start()
        for _ in range(packets):
            tx.send(payload)
        tx.finish()
        top.wait()

    timing = once(packets, run)
    if rx.stats()["good"] != packets:
        raise RuntimeError("the link lost packets")
    return timing
