# SPDX-License-Identifier: GPL-3.0-or-later
"""Carry IP over two full-duplex ends, as a network interface."""

import argparse
import contextlib
import dataclasses
import random
import time
from pathlib import Path
from typing import Any

from gnuradio import gr

from .. import Link, channel, receiver, transmitter, tunnel
from ..blocks.pdus import PORT, make_pdu
from ..io.ends import End, open_sink, open_source, recording_path
from ..io.pipes import is_pipe
from ..link.output import Output
from ..radios import Gain, Tuning, is_radio
from . import air, listening, options, settings, values
from .outcome import Outcome, Progress, say
from .running import connect, opening, run_flowgraph
from .stopping import stopping

_MOST_QUEUED_SECONDS = 0.25
_SIMULATED = ("snr", "loss", *air.OPTIONS)
_RECEIVER_COUNTS = ("detected", "bad_header", "bad_crc", "good")
_SNRS = ("snr_db", "antenna_snr_db", "combined_snr_db")
_LOSSES = ("dropped", "expired", "refused", "overflowed")


def _snrs(text: str) -> list[float]:
    return list(map(values.quantity("dB", -100), text.split(",")))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, ends = (
        parser.add_argument,
        "usrp, uhd:ARGS, soapy:ARGS, hackrf:serial=S, zmq:tcp://HOST:PORT or zmq:ipc://PATH",
    )
    add("--to", required=True, metavar="END", help=f"sends: {ends}")
    add(
        "--from",
        dest="source",
        required=True,
        metavar="END",
        help="receives; the same device, where it is full duplex",
    )
    add(
        "--address",
        action="append",
        default=[],
        metavar="CIDR",
        help="such as 10.0.0.1/24 or fd00::1/64; may be repeated",
    )
    add(
        "--interface",
        metavar="NAME",
        help="a name, such as air0 or air%%d, or that of a TUN interface made beforehand",
    )
    add(
        "--key",
        type=Path,
        metavar="FILE",
        help="a secret that both ends share, to authenticate and encrypt",
    )
    add(
        "--network",
        default="",
        metavar="NAME",
        help="a name that both ends share, to keep tunnels apart",
    )
    options.add_timeout(parser, "stop after this long (default: Ctrl-C)")
    options.add_transmitter_options(parser)
    options.add_receiver_options(parser)
    for name, meaning in (
        ("--antennas", "2 sends on two antennas, and receives on two (default: 1)"),
        ("--tx-antennas", "only for sending"),
        ("--rx-antennas", "only for receiving"),
    ):
        add(name, type=values.antennas, metavar="N", help=meaning)
    radios = parser.add_argument_group("radios")
    add = radios.add_argument
    for side, verb in (("tx", "send"), ("rx", "receive")):
        add(
            f"--{side}-freq",
            type=values.frequency,
            metavar="HZ",
            help=f"the frequency to {verb} on",
        )
        add(f"--{side}-gain", type=values.gain, metavar="DB", help="in dB, or by stage")
        add(f"--{side}-antenna", metavar="NAME", help="such as TX/RX or RX2")
    add(
        "--lo-offset",
        type=values.hertz,
        default=0,
        metavar="HZ",
        help="how far each oscillator lies above its signal",
    )
    options.add_ppm(radios)
    add(
        "--rx-ppm",
        type=values.quantity("ppm"),
        metavar="N",
        help="the same for the radio that receives, where it is another (default: --ppm)",
    )
    add(
        "--device-rate",
        type=values.sample_rate,
        metavar="HZ",
        help="the ends' sample rate, where it is not the link's --rate",
    )
    model = parser.add_argument_group("the channel model, on what comes from a ZeroMQ end")
    add = model.add_argument
    add("--snr", type=_snrs, metavar="DB", help="with a list, each in turn for --dwell seconds")
    add("--dwell", type=values.quantity("s", 0.01), default=5, metavar="SECONDS", help="default: 5")
    air.add_options(model, None)
    add(
        "--far-antennas",
        type=values.antennas,
        metavar="N",
        help="how many the far end sends on (default: as many as this end does)",
    )
    add(
        "--loss",
        type=values.quantity("%", 0),
        metavar="PERCENT",
        help="lose so many of the frames, at random",
    )
    options.add_link_options(parser)
    parser.set_defaults(format=None)


def _check_ends(arguments: argparse.Namespace, link: Link) -> None:
    for text in (arguments.to, arguments.source):
        if recording_path(text):
            raise ValueError(f"a tunnel needs radios or ZeroMQ ends, and {text} is a recording")
    if is_radio(arguments.source) and any(
        getattr(arguments, name) is not None for name in _SIMULATED
    ):
        raise ValueError(
            "--snr, --channel and the rest of the channel model are for ZeroMQ ends: a radio has "
            "its own"
        )
    if arguments.interferer is not None and not arguments.snr:
        raise ValueError("--interferer is measured against the noise, so it needs --snr")
    for text, side in ((arguments.to, "tx"), (arguments.source, "rx")):
        if is_radio(text) and not getattr(arguments, f"{side}_freq"):
            raise ValueError(
                f"a radio needs its frequency, and none is assumed: give --{side}-freq"
            )
    if is_radio(arguments.to) and is_radio(arguments.source):
        if abs(arguments.tx_freq - arguments.rx_freq) < link.bandwidth_hz:
            raise ValueError(
                "--tx-freq and --rx-freq must lie a band or more apart: half duplex is not offered"
            )
        if arguments.to == arguments.source and "hackrf" in arguments.to.lower():
            raise ValueError(
                "a HackRF is half duplex, which is not offered: name two, as hackrf:serial=S"
            )


def _antennas(arguments: argparse.Namespace, side: str) -> int:
    return getattr(arguments, f"{side}_antennas") or arguments.antennas or 1


def _tunings(arguments: argparse.Namespace) -> tuple[Tuning, Tuning]:
    """The channel model is fed by the far end's antennas, and feeds ours."""
    sent, heard = _antennas(arguments, "tx"), _antennas(arguments, "rx")
    sending = Tuning(
        arguments.tx_freq,
        arguments.tx_gain or Gain(),
        arguments.tx_antenna,
        arguments.lo_offset,
        arguments.device_rate,
        ppm=arguments.ppm,
        antennas=sent,
    )
    return sending, dataclasses.replace(
        sending,
        frequency_hz=arguments.rx_freq,
        gain=arguments.rx_gain or Gain(),
        antenna=arguments.rx_antenna,
        ppm=arguments.ppm if arguments.rx_ppm is None else arguments.rx_ppm,
        max_cfo_hz=arguments.max_cfo,
        antennas=(arguments.far_antennas or sent) if air.is_modelled(arguments) else heard,
    )


def run(arguments: argparse.Namespace) -> Outcome:
    link = settings.link_to_send(arguments)
    # argparse makes an empty list of "--interface=--".
    interface = "--" if arguments.interface == [] else arguments.interface
    if not (arguments.address or interface):
        raise ValueError("give --address, such as 10.0.0.1/24, or an --interface that has one")
    _check_ends(arguments, link)
    paths = air.paths(arguments)
    adaptive = not (arguments.modulation or arguments.code or arguments.code_rate)
    # Only a key that comes through a pipe can keep it waiting.
    is_piped = arguments.key and is_pipe(arguments.key)
    with stopping.waiting_for(f"the key {arguments.key}", arguments.timeout if is_piped else None):
        block = tunnel(
            link,
            arguments.address,
            interface,
            arguments.key,
            adaptive,
            arguments.network,
            not is_radio(arguments.to),
            on_news=say,
        )
    sending, hearing = _tunings(arguments)
    errors: list[str] = []
    with contextlib.closing(block), contextlib.ExitStack() as ends:
        with opening(arguments.to, arguments.timeout):
            sink = open_sink(arguments.to, link, sending, None)
        ends.callback(_close, sink, errors)
        with opening(arguments.source, arguments.timeout):
            source = open_source(arguments.source, link, hearing)
        ends.callback(_close, source, errors)
        say(*source.describe(), *sink.describe())
        report = _serve(arguments, link, block, sink, source, paths)
    if problem := "; ".join(dict.fromkeys(errors)):  # it explains whatever the tunnel saw
        report |= {"up": False, "state": "failed", "problem": problem, "error": problem}
    return Outcome.of(report, [_summary(report), *report["warnings"]])


def _close(end: End, errors: list[str]) -> None:
    try:
        end.close()
    except Exception as error:
        errors.append(str(error))


def _serve(
    arguments: argparse.Namespace,
    link: Link,
    block: tunnel,
    sink: End,
    source: End,
    paths: dict[str, Any],
) -> dict[str, Any]:
    chance, flowgraph = random.Random(1), gr.top_block("ncgfdm tunnel")

    def on_frame(frame: bytes, metadata: dict[str, Any]) -> None:
        if 100 * chance.random() >= (arguments.loss or 0):
            block._post(PORT, make_pdu({k: metadata[k] for k in _SNRS if k in metadata}, frame))

    needs = settings.transmitter_settings(sink, arguments)
    tx = transmitter(link, max_delay=_MOST_QUEUED_SECONDS, **needs)
    heard = dataclasses.replace(source, antennas=_antennas(arguments, "rx"))
    rx = receiver(link, arguments.max_cfo, on_frame, **heard.receiver_settings())
    snrs, model, stream = arguments.snr or [None], [], Output(arguments.device_rate)

    def noise(snr_db: float) -> dict[str, Any]:
        air_link, snr_db = air.in_the_stream(link, stream, snr_db)
        return {"snr_db": snr_db, "interferers": air.interferers(arguments, air_link, snr_db)}

    if air.is_modelled(arguments):
        ports = {"inputs": source.antennas, "outputs": heard.antennas}
        levels = noise(snrs[0]) if arguments.snr else {}
        model = [channel(air.in_the_stream(link, stream, 0)[0], **ports, **paths, **levels)]
        connect(flowgraph, source.antennas, source.block, *model)
    flowgraph.msg_connect(block, "pdus", tx, "pdus")
    connect(flowgraph, sink.antennas, tx, sink.block)
    listening.feed(flowgraph, model or [source.block], rx, arguments)
    say(f"the interface is {block.interface}")
    started, snr_db = time.monotonic(), snrs[0]
    with Progress() as progress:

        def tick() -> bool:
            nonlocal snr_db
            stats, elapsed = block.stats(), time.monotonic() - started
            if snr_db != (snr_db := snrs[int(elapsed / arguments.dwell) % len(snrs)]):
                model[0].update(**noise(snr_db))
            progress.show(_summary(stats) if stats["up"] else "waiting for the far end")
            return block.has_failed()

        run_flowgraph(flowgraph, tick, timeout=arguments.timeout, ends=[source, sink])
    frames = rx.stats()
    return {
        "tx_antennas": sink.antennas,
        "rx_antennas": heard.antennas,
        "overflows": frames["overflows"],
        "clipped": frames["clipped"],
        **source.health(),
        **sink.health(),
        **{f"frames_{name}": frames[name] for name in _RECEIVER_COUNTS},
        "frames_dropped": tx.stats()["dropped"],
        **block.report(),
    }


def _summary(stats: dict[str, Any]) -> str:
    here = f"{stats['snr_db']:.0f} dB here"
    if "combined_snr_db" in stats:
        each = " and ".join(f"{snr_db:.0f}" for snr_db in stats["antenna_snr_db"])
        here = f"{stats['combined_snr_db']:.0f} dB here (from {each})"
    link = (
        f"{stats['mode']}, SNR {here} and {stats['far_snr_db']:.0f} there, "
        f"round trip {1e3 * stats['round_trip_seconds']:.0f} ms"
        if stats["up"]
        else ("the far end is silent" if stats["state"] == "silent" else "not up")
    )
    return (
        f"{link}, {stats['packets_delivered']} packets delivered and "
        f"{sum(stats[f'packets_{name}'] for name in _LOSSES)} lost, "
        f"{stats['frames_resent']} of {stats['frames_sent']} frames sent again"
    )
