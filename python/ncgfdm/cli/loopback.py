# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file through transmitter, channel and receiver in one flowgraph."""

import argparse
import io
import math
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr

from .. import Link, channel, file_receiver, file_transmitter, spectrum_display
from .._common.units import with_prefix
from ..analysis.own_signal import plain_spectrum_of, spectrum_of
from ..blocks.file_receiver import paths_written
from ..io.ends import End
from ..io.formats import SampleFormat
from ..link.output import Output
from ..transport.packets import HEADER_BYTES
from . import air, listening, options, settings, values
from .outcome import Outcome, Progress
from .running import connect, mirrors, run_flowgraph
from .stopping import stopping

_NO_RADIO = "In a loopback, the gain is --snr and --dac-bits, and the tuning --cfo and --ppm"
_BUILT_IN_BYTES = 500_000
_LONGEST_DELAY = 8192  # samples
_LEVEL_OFFSET = 1.5  # band edges, which every preset can show at its own rate
_WIDEST_MEASURED = 80  # band edges: in a wider stream the estimate has too few bins in the band
_LATEST_SHARE = 0.6  # of the time that the command has to stop in, for the measurement to begin
_SEEDS_APART = 1_000_003  # each antenna has its own noise
_LIVE_RATE = 2e6  # slower than the air, to spare the processor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="default: 500 kB of random bytes")
    add("-o", "--output", type=values.output_path, metavar="OUT", help="keep what was received")
    add("--live", action="store_true", help="watch the link in a window, and change it")
    options.add_timeout(parser, "stop after this long")
    options.add_network(parser)
    options.add_packet_options(parser)
    options.add_transmitter_options(parser)
    options.add_receiver_options(parser)
    options.add_csi(parser)
    add = partial(parser.add_argument, type=values.antennas, default=1, metavar="N")
    add("--antennas", "--rx-antennas", help="2 receives on two, and combines them (default: 1)")
    add("--tx-antennas", help="2 sends on two, with the second delayed (default: 1)")
    add = (group := parser.add_argument_group("channel")).add_argument
    add(
        "--snr",
        type=values.quantity("dB", -100),
        default=30,
        metavar="DB",
        help="within the occupied band (default: 30)",
    )
    add(
        "--cfo",
        type=values.hertz,
        metavar="HZ",
        help="the carrier offset (default: 0.25%% of the rate)",
    )
    add(
        "--ppm",
        type=values.quantity("ppm"),
        default=0,
        help="the sample clock's offset (default: 0)",
    )
    air.add_options(group, "awgn")
    add(
        "--seed",
        type=values.count,
        default=1,
        metavar="N",
        help="for the noise, the delay and the fading",
    )
    options.add_end_options(parser, is_real=False)
    options.add_link_options(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    link, rng = settings.link_to_send(arguments), np.random.default_rng(arguments.seed)
    converter = SampleFormat.named(arguments.format).converter if arguments.format else {}
    end = End(None, arguments.device_rate, arguments.lo_offset, converter)
    sending, hearing = (
        replace(end, antennas=n) for n in (arguments.tx_antennas, arguments.antennas)
    )
    needs = settings.transmitter_settings(sending, arguments) | {"network": arguments.network}
    paths = air.paths(arguments)
    source = arguments.file or io.BytesIO(rng.bytes(_BUILT_IN_BYTES))
    redundancy = math.inf if arguments.live else arguments.redundancy or 0
    inputs = [Path(arguments.file)] if arguments.file else []
    inputs += air.files_of(arguments)
    settings.check_outputs(arguments, paths_written(arguments.output), inputs)
    tx = file_transmitter(
        link,
        source,
        redundancy,
        arguments.packet_bytes,
        arguments.repeat,
        stopping.after(arguments.timeout),
        **needs,
    )
    rx = file_receiver(
        link,
        arguments.output,
        max_cfo_hz=arguments.max_cfo,
        network=arguments.network,
        csi_path=arguments.csi,
        **hearing.receiver_settings(),
    )
    tx.logs_problem = rx.logs_problem = False

    rate, output = end.device_rate or link.sample_rate, Output.among(needs)
    cfo_hz = 0.0025 * link.sample_rate if arguments.cfo is None else arguments.cfo
    air_link, snr_db = air.in_the_stream(link, output, arguments.snr)
    fading = channel(
        air_link,
        seed=arguments.seed,
        delay=int(rng.integers(_LONGEST_DELAY)),
        ppm=arguments.ppm,
        inputs=sending.antennas,
        outputs=hearing.antennas,
        interferers=air.interferers(arguments, air_link, snr_db),
        **paths,
    )
    # GNU Radio's model adds the noise and the offset. It cannot fade, and its resampler is too
    # narrow for the clock offset, so those come from ours.
    deviation, antennas = math.sqrt(air_link.noise_variance(snr_db)), range(hearing.antennas)
    seeds = [(arguments.seed + _SEEDS_APART * antenna) % 2**31 for antenna in antennas]
    models = [channels.channel_model(deviation, cfo_hz / rate, noise_seed=seed) for seed in seeds]
    flowgraph, window = gr.top_block("ncgfdm loopback"), None
    if arguments.live:
        fading.update(cfo_hz=cfo_hz)
        models = [blocks.throttle(gr.sizeof_gr_complex, min(rate, _LIVE_RATE)) for _ in antennas]
        window = _window(arguments, flowgraph, link, output, tx, fading, paths, rx)
    # The radio that --swap-iq is for mirrors the spectrum.
    mirror = mirrors(hearing.antennas, arguments.swap_iq)
    connect(flowgraph, sending.antennas, tx, fading)
    listening.feed(flowgraph, [fading, models, *mirror], rx, arguments)

    def tick() -> bool:
        progress.show(rx.progress())
        ended = not window.is_open() if window else redundancy == math.inf and rx.has_all()
        return ended or rx.has_failed()

    started = time.monotonic()
    is_overdue = stopping.after(arguments.timeout)
    with stopping.deferred():
        with Progress() as progress:
            run_flowgraph(flowgraph, tick, arguments.live, timeout=arguments.timeout, receiver=rx)
        seconds, sent = time.monotonic() - started, tx.report()
        outcome = listening.conclude(rx, is_overdue, arguments.timeout)
    if "diagnosis" in outcome.result:
        outcome.problem = outcome.result["problem"] = f"{outcome.problem}. {_NO_RADIO}"
    if outcome.problem and "error" in sent:
        outcome.problem = f"{outcome.problem}. The sender: {sent['problem']}"
        outcome.result |= {"problem": outcome.problem, "error": sent["error"]}
    result, samples = outcome.result, max(rx.stats()["samples"], 1)
    bits = 8 * min(result["packets_ok"] * arguments.packet_bytes, sent["bytes"])
    result |= {
        "packets_missing": sent["packets"] - result["packets_ok"],
        "antennas": hearing.antennas,
        "tx_antennas": sending.antennas,
        "air_bits_per_second": bits * rate / samples,
        "bits_per_second": bits / seconds,
        "samples_per_second": samples / seconds,
    }
    outcome.lines.append(
        f"throughput  {with_prefix(result['air_bits_per_second'], 'bit/s', 3)} on the air at "
        f"{with_prefix(rate, 'S/s', 6)}; this run made {with_prefix(samples / seconds, 'S/s', 3)}"
    )
    _add_leakage(outcome, link, output, min(arguments.packet_bytes, sent["bytes"]) + HEADER_BYTES)
    return outcome


def _add_leakage(outcome: Outcome, link: Link, output: Output, packet_bytes: int) -> None:
    outcome.result |= dict.fromkeys(("out_of_band_db", "plain_out_of_band_db"))
    reach = (
        (output.device_rate or link.sample_rate) + 2 * abs(output.lo_offset_hz)
    ) / link.bandwidth_hz
    if reach > _WIDEST_MEASURED:
        outcome.lines.append("out of band not measured: the band is too small a part of the rate")
        return
    if stopping.has_spent(_LATEST_SHARE):
        outcome.lines.append("out of band not measured: there was no time left")
        return
    offset = min(_LEVEL_OFFSET, 0.98 * reach)
    with warnings.catch_warnings():  # the transmitter has given them already
        warnings.simplefilter("ignore")
        ours, plain = (
            of(link, output, packet_bytes).level_at(offset)
            for of in (spectrum_of, plain_spectrum_of)
        )
    outcome.result |= {"out_of_band_db": ours, "plain_out_of_band_db": plain}
    outcome.lines.append(
        f"out of band {ours:.0f} dB at {offset:.3g}× the band edge; plain GFDM has {plain:.0f} dB"
    )


def _window(
    arguments: argparse.Namespace,
    flowgraph: Any,
    link: Link,
    output: Output,
    tx: file_transmitter,
    fading: channel,
    paths: dict[str, Any],
    rx: file_receiver,
) -> Any:
    from ..gui.controls import add_loopback_controls
    from ..gui.window import Window

    def change(link: Link, output: Output, snr_db: float, taps: Any) -> None:
        bits = output.converter.bits if output.converter else None
        tx.set_output(output.device_rate, output.lo_offset_hz, bits, output.shaping, link)
        air_link, snr_db = air.in_the_stream(link, output, snr_db)
        fading.set_link(air_link)
        if not isinstance(taps, str):
            chosen = {"taps": taps, "rician_k_db": None}
        else:  # the window's "fading" is that of the options
            chosen = paths if paths["taps"] else {"taps": taps}
        interferers = air.interferers(arguments, air_link, snr_db)
        fading.update(snr_db=snr_db, interferers=interferers, **chosen)
        display.reset()

    window = Window("ncgfdm loopback")
    band: dict[str, Any] = {"bandwidth_hz": link.bandwidth_hz, "centre_hz": -output.lo_offset_hz}
    labels = ["sent"] if arguments.tx_antennas == 1 else ["antenna 1", "antenna 2"]
    display = spectrum_display(None, output.device_rate or link.sample_rate, labels=labels, **band)
    add_loopback_controls(window, link, output, arguments.snr, air.fades(arguments), change)
    connect(flowgraph, len(labels), tx, display)
    display.widget().add_trace(
        "plain GFDM", plain_spectrum_of(link, Output(output.device_rate, output.lo_offset_hz))
    )
    window.show(spectrum=display.widget(), link=listening.monitor_panel(flowgraph, rx))
    return window
