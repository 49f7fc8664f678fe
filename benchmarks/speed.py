# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures us and the peers side by side, and prints the ratios."""

import argparse
import math
import multiprocessing
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gnuradio import gr, ncgfdm
from gnuradio.ncgfdm.bindings import kernels

from . import display, link, ours, released, stock
from .timing import Timing


class Case(NamedTuple):
    label: str
    run: Callable[[], Timing]
    cores: int = 1
    unit: str = "MS/s"


class Result(NamedTuple):
    timing: Timing
    peak_mib: float


def compiled_peer(name: str) -> Timing:
    output = subprocess.run(
        [os.environ["NCGFDM_PEERS"], name], capture_output=True, text=True, check=True
    )
    return Timing(*map(float, output.stdout.split()[-4:]))


CASES = {
    "fft": Case("FFTW, 7168 points", partial(compiled_peer, "7168")),
    "fft_wide": Case("FFTW, 71680 points", partial(compiled_peer, "71680")),
    "nc": Case("modulator kernel, TD-NC", partial(ours.modulator_kernel, "nc")),
    "low": Case("modulator kernel, low-interference", partial(ours.modulator_kernel, "low")),
    "least": Case("modulator kernel, least squares", partial(ours.modulator_kernel, "least")),
    "recover": Case("iterative receiver kernel", ours.demodulator_kernel),
    "nc_wide": Case(
        "modulator kernel, 10× the subcarriers", partial(ours.modulator_kernel, "nc", "wide")
    ),
    "nc_long": Case(
        "modulator kernel, 75 subsymbols", partial(ours.modulator_kernel, "nc", "long")
    ),
    "recover_wide": Case(
        "iterative receiver, 10× the subcarriers", partial(ours.demodulator_kernel, "wide")
    ),
    "stock": Case("the stock source and sink alone", stock.source_and_sink),
    "filter": Case("fft_filter_ccf, 663 taps", stock.fft_filter),
    "modulator": Case("modulator block", ours.modulator_block),
    "demodulator": Case("demodulator block", ours.demodulator_block),
    "filter_2": Case("fft_filter_ccf, two cores", stock.fft_filter, 2),
    "modulator_2": Case("modulator block, two cores", ours.modulator_block, 2),
    "demodulator_2": Case("demodulator block, two cores", ours.demodulator_block, 2),
    "ofdm_tx": Case("ofdm_tx, uncoded QPSK", stock.ofdm_tx),
    "tx": Case("transmitter", partial(ours.transmitter, 1500, 10_000)),
    "tx_shaped": Case(
        "transmitter, peaks cut and 8 bits shaped", partial(ours.transmitter, 1500, 4000, 8)
    ),
    "resampler": Case("resampler, 20 to 8 MS/s", ours.resampler),
    "ldpc": Case("LDPC decoder, 10 iterations", ours.ldpc_decoder, 1, "Mbit/s"),
    "ofdm_rx": Case("ofdm_rx, uncoded QPSK", stock.ofdm_rx),
    "liquid": Case("liquid's receiver, uncoded 16QAM", partial(compiled_peer, "liquid")),
    "rx": Case("receiver", partial(link.receiver, "hackrf", 1500)),
    "rx_usrp": Case("receiver, usrp preset", partial(link.receiver, "usrp", 1500)),
    "rx_ldpc": Case(
        "receiver, LDPC 16QAM 1/2, 1 dB over its threshold",
        partial(link.receiver, "hackrf", 1500, "ldpc", 6.8),
    ),
    "rx_ldpc_256": Case(
        "receiver, LDPC 256QAM 5/6, 1 dB over its threshold",
        partial(link.receiver, "hackrf", 1500, "ldpc", 22.3, "256qam", "5/6"),
    ),
    "rx_10": Case("receiver, at 11 dB", partial(link.receiver, "hackrf", 1500, snr_db=11)),
    "rx_tones": Case("receiver, among four carriers", partial(link.crowded, "hackrf")),
    "lost": Case(
        "receiver, usrp preset, frames too weak to decode",
        partial(link.undecodable, "convolutional", 1500, 7),
    ),
    "lost_ldpc": Case("the same with LDPC", partial(link.undecodable, "ldpc", 1500, 5)),
    "lost_small": Case("the same with 64-byte packets", partial(link.undecodable, "ldpc", 64, -2)),
    "eva": Case(
        "receiver, EVA at 70 Hz, 64QAM 3/4 at 27 dB",
        partial(ours.in_fading, "hackrf", "eva", 70, 27, modulation="64qam", code_rate="3/4"),
    ),
    "etu": Case(
        "receiver, ETU at 300 Hz, 16QAM 1/2 at 15.5 dB",
        partial(ours.in_fading, "hackrf", "etu", 300, 15.5),
    ),
    "eva_usrp": Case(
        "receiver, usrp preset, EVA at 70 Hz, 64QAM 3/4 at 27 dB",
        partial(ours.in_fading, "usrp", "eva", 70, 27, modulation="64qam", code_rate="3/4"),
    ),
    "etu_usrp": Case(
        "receiver, usrp preset, ETU at 300 Hz, 16QAM 1/2 at 15.5 dB",
        partial(ours.in_fading, "usrp", "etu", 300, 15.5),
    ),
    "etu_nc": Case(
        "the same with TD-NC-GFDM",
        partial(ours.in_fading, "usrp", "etu", 300, 15.5, smoothing=ncgfdm.NContinuous(6)),
    ),
    "pair": Case(
        "two antennas, usrp preset, ETU at 300 Hz and 9 dB",
        partial(ours.in_fading, "usrp", "etu", 300, 9, 2),
        2,
    ),
    "pair_jammed": Case(
        "two antennas, usrp preset, EVA at 70 Hz beside an interferer",
        partial(ours.in_fading, "usrp", "eva", 70, 16, 2, 20),
        2,
    ),
    "noise": Case("receiver on noise", ours.receiver_on_noise),
    "rx_paper": Case("receiver, paper preset", partial(link.receiver, "paper", 1500), 2),
    "rx_paper_long": Case(
        "receiver, paper preset, 9000-byte packets", partial(link.receiver, "paper", 9000), 2
    ),
    "analyser": Case("live analyser, by its CPU time", display.analyser, 2),
    "model": Case("channels.channel_model", stock.channel_model),
    "channel": Case("channel: noise, carrier and clock offset", partial(ours.channel_block, False)),
    "channel_all": Case("channel, every impairment on", partial(ours.channel_block, True)),
    "tx_small": Case(
        "transmitter, 64-byte packets", partial(ours.transmitter, 64, 20_000), 1, "packets/s"
    ),
    "rx_small": Case(
        "receiver, 64-byte packets", partial(link.receiver, "hackrf", 64), 1, "packets/s"
    ),
    "released": Case("release 1.0.0, 64-byte packets", released.small_packets, 1, "packets/s"),
    "tx_delay": Case("PDU to first sample", ours.transmit_delay, 2, "ms"),
    "rx_delay": Case("last sample to PDU", ours.receive_delay, 2, "ms"),
    "make_nc": Case(
        "making a demodulator at 10×, TD-NC",
        partial(ours.construction, "demodulator", "nc"),
        1,
        "ms",
    ),
    "make_least": Case(
        "making a modulator at 10×, least squares",
        partial(ours.construction, "modulator", "least"),
        1,
        "ms",
    ),
    "short": Case("link, 2,000 packets", partial(ours.whole_link, 2000), 2, "link packets/s"),
    "long": Case("link, 20,000 packets", partial(ours.whole_link, 20_000), 2, "link packets/s"),
}
#: (ours, the peer, what is compared). A peer that is a number is a sample rate.
RATIOS: list[tuple[str, str | float, str]] = [
    *((name, "fft", "time") for name in ("nc", "low", "least", "recover")),
    ("modulator", "filter", "speed"),
    ("demodulator", "filter", "speed"),
    ("modulator_2", "filter_2", "speed"),
    ("demodulator_2", "filter_2", "speed"),
    ("tx", "ofdm_tx", "payload"),
    ("rx", "liquid", "payload"),
    ("rx_10", "liquid", "payload"),
    ("rx", "ofdm_rx", "payload"),
    ("noise", "liquid", "speed"),
    ("rx_paper", "fft", "CPU time"),
    ("rx_small", "released", "speed"),
    *((name, 8e6, "speed") for name in ("tx_shaped", "rx_ldpc", "rx_ldpc_256", "rx_tones")),
    *((name, 10e6, "speed") for name in ("lost", "lost_ldpc", "lost_small")),
    *((name, 8e6, "speed") for name in ("eva", "etu")),
    *((name, 10e6, "speed") for name in ("eva_usrp", "etu_usrp", "etu_nc", "pair", "pair_jammed")),
    ("rx_paper", 107.52e6, "speed"),
    ("analyser", 8e6, "speed"),
    ("channel", "model", "speed"),
    ("nc_wide", "nc", "time"),
    ("nc_long", "nc", "time"),
    ("recover_wide", "recover", "time"),
]
_FIGURES: dict[str, Callable[[Timing], float]] = {
    "speed": lambda timing: timing.rate,
    "payload": lambda timing: timing.rate * timing.bits_per_item,
    "time": lambda timing: 1 / timing.rate,
    "CPU time": lambda timing: timing.cpu_seconds / timing.items,
}


def measure(name: str) -> Result:
    """Runs in a process of its own, so that its memory and its plans are its own."""
    case = CASES[name]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: case.cores])
    timing = case.run()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    is_compiled = getattr(case.run, "func", None) is compiled_peer or name == "released"
    return Result(timing, int(peak[1]) / 1024 if peak and not is_compiled else math.nan)


def _figure(case: Case, timing: Timing) -> str:
    if case.unit == "ms":
        return f"{1e3 * timing.seconds:.2f} ms"
    if case.unit in ("MS/s", "Mbit/s"):
        return f"{timing.rate / 1e6:.1f} {case.unit}"
    per_packet = ncgfdm.Link.preset("hackrf").burst_length(64) if case.unit == "packets/s" else 1
    return f"{timing.rate / per_packet:.0f} packets/s"


def report(results: dict[str, Result]) -> None:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{processor[1] if processor else os.uname().machine}, {kernels.simd_path()} code, "
        f"GNU Radio {gr.version()}\n"
    )
    print("| Case | Cores | Measured | Payload Mbit/s | CPU ns a sample | Peak MiB |")
    print("|---|---|---|---|---|---|")
    for name, (timing, peak_mib) in results.items():
        case = CASES[name]
        cpu = f"{1e9 * timing.cpu_seconds / timing.items:.1f}" if case.unit == "MS/s" else ""
        payload = f"{_FIGURES['payload'](timing) / 1e6:.1f}" if timing.bits_per_item else ""
        print(
            f"| {case.label} | {case.cores} | {_figure(case, timing)} | {payload} | {cpu} | "
            f"{'' if math.isnan(peak_mib) else round(peak_mib)} |"
        )
    print("\n| Ours | Against | Ratio |\n|---|---|---|")
    for name, peer, kind in RATIOS:
        if name not in results or (isinstance(peer, str) and peer not in results):
            continue
        label, other = (
            (CASES[peer].label, results[peer].timing)
            if isinstance(peer, str)
            else ("real time", Timing(peer, 1, 1))
        )
        ratio = _FIGURES[kind](results[name].timing) / _FIGURES[kind](other)
        print(f"| {CASES[name].label} | {label} | {ratio:.2f}× the {kind} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3, help="each case keeps its best round")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if "released" in (arguments.cases or CASES):
        released.build()
    results: dict[str, Result] = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(NCGFDM_PEERS=f"{folder}/peers", OPENBLAS_NUM_THREADS="1")
        subprocess.run(
            [
                "c++",
                "-O2",
                "-Wall",
                "-Wextra",
                "-Werror",
                Path(__file__).with_name("peers.cc"),
                "-o",
                f"{folder}/peers",
                "-lliquid",
                "-lfftw3f",
            ],
            check=True,
        )
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            for name in (arguments.cases or list(CASES)) * arguments.rounds:
                result = pool.apply(measure, (name,))
                results[name] = max(result, results.get(name, result), key=lambda r: r.timing.rate)
    report(results)


if __name__ == "__main__":
    main()
