# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file through transmitter, channel and receiver in one flowgraph."""

import argparse
import contextlib
import io
import itertools
import math
import time

import numpy as np
from gnuradio import blocks, channels, gr

from .._common.units import with_prefix
from ..analysis.estimator import DEFAULT_FFT_SIZE, SpectrumEstimator
from ..blocks.channel import channel
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..link.builder import BurstBuilder
from ..link.settings import Link
from ..transport.sender import Broadcast, FileSender
from . import options
from .delivery import Delivery
from .outcome import Outcome, Progress
from .running import SEND_QUEUE_BYTES, Feeder, monitor_window, open_to_send, run_flowgraph

_BUILT_IN_BYTES = 500_000
_LEVEL_OFFSET = 1.5  # band edges, which every preset can show
_LEVEL_SEGMENTS = 200
_LIVE_RATE = 2e6  # slower than the air, to spare the processor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="default: 500 kB of random bytes")
    parser.add_argument(
        "-o", "--output", type=options.output_path, metavar="OUT", help="keep what was received"
    )
    parser.add_argument(
        "--snr",
        type=options.quantity("dB", -100),
        default=30,
        metavar="DB",
        help="within the occupied band (default: 30)",
    )
    parser.add_argument(
        "--cfo",
        type=options.hertz,
        metavar="HZ",
        help="the carrier offset (default: 0.25%% of the rate)",
    )
    parser.add_argument(
        "--ppm",
        type=options.quantity("ppm"),
        default=0,
        help="the sample clock's offset (default: 0)",
    )
    parser.add_argument(
        "--channel",
        type=str.lower,
        choices=("awgn", "eva"),
        default="awgn",
        help="eva fades with 100 Hz of Doppler",
    )
    parser.add_argument(
        "--seed",
        type=options.count,
        default=1,
        metavar="N",
        help="for the noise, the delay and the fading",
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="watch the link in a window, and change it, until that is closed",
    )
    parser.add_argument(
        "--timeout", type=options.quantity("s", 0), metavar="SECONDS", help="stop after this long"
    )
    options.add_packet_options(parser)
    options.add_link_options(parser)


def _out_of_band_db(link: Link, packets: list[bytes]) -> float:
    """Of these packets as they leave the transmitter."""
    builder, estimator = BurstBuilder(link), SpectrumEstimator(link)
    for packet in itertools.cycle(packets):
        estimator.add(builder.build(packet))
        if estimator.segments >= _LEVEL_SEGMENTS:
            break
    return estimator.spectrum().level_at(_LEVEL_OFFSET)


def run(arguments: argparse.Namespace) -> Outcome:
    link, rng = options.link_from(arguments), np.random.default_rng(arguments.seed)
    cfo_hz = 0.0025 * link.sample_rate if arguments.cfo is None else arguments.cfo
    source = (
        open_to_send(arguments.file)
        if arguments.file
        else contextlib.nullcontext(io.BytesIO(rng.bytes(_BUILT_IN_BYTES)))
    )
    with source as file, Delivery(arguments.output) as delivery, Progress() as progress:
        sender = FileSender(file, arguments.packet_bytes)
        sample = list(itertools.islice(sender.packets(), _LEVEL_SEGMENTS))
        tx, rx = (
            transmitter(link, queue_bytes=SEND_QUEUE_BYTES),
            receiver(link, on_packet=delivery.on_packet),
        )
        # GNU Radio's model adds the noise and the offset. It cannot fade, and its resampler is
        # too narrow for the clock offset, so those come from ours.
        paths = channel(
            link,
            seed=arguments.seed,
            delay=int(rng.integers(DEFAULT_FFT_SIZE)),
            ppm=arguments.ppm,
            taps="eva" if arguments.channel == "eva" else None,
        )
        model = channels.channel_model(
            math.sqrt(link.noise_variance(arguments.snr)),
            cfo_hz / link.sample_rate,
            noise_seed=arguments.seed % 2**31,
        )
        flowgraph = gr.top_block("ncgfdm loopback")
        window, redundancy = None, arguments.redundancy or 0
        if arguments.live:
            from .controls import add_loopback_controls

            window, redundancy = monitor_window("ncgfdm loopback", flowgraph, rx), math.inf
            add_loopback_controls(
                window, link, tx, paths, arguments.snr, arguments.channel == "eva"
            )
            paths.update(snr_db=arguments.snr, cfo_hz=cfo_hz)
            model = blocks.throttle(gr.sizeof_gr_complex, min(link.sample_rate, _LIVE_RATE))
        flowgraph.connect(tx, paths, model, rx)
        feeder = Feeder(Broadcast([sender], None, redundancy, arguments.repeat), tx)

        def tick() -> bool:
            progress.show(delivery.progress())
            delivery.mend()
            if delivery.error:
                return True
            return not window.is_open() if window else redundancy == math.inf and delivery.complete

        started = time.monotonic()
        feeder.start()
        run_flowgraph(flowgraph, tick, arguments.live, timeout=arguments.timeout)
        seconds = time.monotonic() - started
        feeder.finish()
        frames = rx.stats()
        outcome = delivery.conclude(frames)

    bits = 8 * min(delivery.assembler.received * sender.transfer.chunk_bytes, sender.transfer.size)
    samples = max(frames["samples"], 1)
    figures = {
        "packets_missing": sender.transfer.packets - delivery.assembler.received,
        "air_bits_per_second": bits * link.sample_rate / samples,
        "bits_per_second": bits / seconds,
        "samples_per_second": samples / seconds,
        "out_of_band_db": _out_of_band_db(link, sample),
        "plain_out_of_band_db": _out_of_band_db(link.replace(smoothing=None), sample),
    }
    outcome.result.update(figures)
    on_air = with_prefix(figures["air_bits_per_second"], "bit/s", 3)
    outcome.lines += [
        f"throughput  {on_air} on the air at {with_prefix(link.sample_rate, 'S/s', 6)}; "
        f"this run made {with_prefix(figures['samples_per_second'], 'S/s', 3)}",
        f"out of band {figures['out_of_band_db']:.0f} dB at {_LEVEL_OFFSET}× the band edge; "
        f"plain GFDM has {figures['plain_out_of_band_db']:.0f} dB",
    ]
    return outcome
