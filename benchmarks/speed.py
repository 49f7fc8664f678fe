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

from . import ours, stock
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
    return Timing(*map(float, output.stdout.split()[-3:]))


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
    "ofdm_rx": Case("ofdm_rx, uncoded QPSK", stock.ofdm_rx),
    "liquid": Case("liquid's receiver, uncoded 16QAM", partial(compiled_peer, "liquid")),
    "rx": Case("receiver", partial(ours.receiver, "hackrf", 1500)),
    "rx_usrp": Case("receiver, usrp preset", partial(ours.receiver, "usrp", 1500)),
    "noise": Case("receiver on noise", ours.receiver_on_noise),
    "rx_paper": Case("receiver, paper preset", partial(ours.receiver, "paper", 1500), 2),
    "rx_paper_long": Case(
        "receiver, paper preset, 9000-byte packets", partial(ours.receiver, "paper", 9000), 2
    ),
    "model": Case("channels.channel_model", stock.channel_model),
    "channel": Case("channel: noise, carrier and clock offset", partial(ours.channel_block, False)),
    "channel_all": Case("channel, every impairment on", partial(ours.channel_block, True)),
    "tx_small": Case(
        "transmitter, 64-byte packets", partial(ours.transmitter, 64, 20_000), 1, "packets/s"
    ),
    "rx_small": Case(
        "receiver, 64-byte packets", partial(ours.receiver, "hackrf", 64), 1, "packets/s"
    ),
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
_LOG_N = math.log(71680) / math.log(7168)
# (ours, the peer, "time" for at most so many times its time or "speed" for at least, the target)
TARGETS = [
    ("nc", "fft", "time", 2),
    ("low", "fft", "time", 2),
    ("least", "fft", "time", 2.5),
    ("recover", "fft", "time", 3),
    ("modulator", "filter", "speed", 2),
    ("demodulator", "filter", "speed", 2),
    ("modulator_2", "filter_2", "speed", 2),
    ("demodulator_2", "filter_2", "speed", 2),
    ("tx", "ofdm_tx", "speed", 2),
    ("rx", "liquid", "speed", 2),
    ("rx", "ofdm_rx", "speed", 10),
    ("noise", "liquid", "speed", 5),
    ("channel", "model", "speed", 1),
    ("nc_wide", "nc", "time", _LOG_N),
    ("nc_long", "nc", "time", _LOG_N),
    ("recover_wide", "recover", "time", _LOG_N),
]


def measure(name: str) -> Result:
    """Runs in a process of its own, so that its memory and its plans are its own."""
    case = CASES[name]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: case.cores])
    timing = case.run()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    is_compiled = getattr(case.run, "func", None) is compiled_peer
    return Result(timing, int(peak[1]) / 1024 if peak and not is_compiled else math.nan)


def _figure(case: Case, timing: Timing) -> str:
    if case.unit == "ms":
        return f"{1e3 * timing.seconds:.2f} ms"
    if case.unit == "MS/s":
        return f"{timing.rate / 1e6:.1f} MS/s"
    per_packet = ncgfdm.Link.preset("hackrf").burst_length(64) if case.unit == "packets/s" else 1
    return f"{timing.rate / per_packet:.0f} packets/s"


def report(results: dict[str, Result]) -> None:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{processor[1] if processor else os.uname().machine}, {kernels.simd_path()} code, "
        f"GNU Radio {gr.version()}\n"
    )
    print("| Case | Cores | Measured | CPU ns a sample | Peak MiB |\n|---|---|---|---|---|")
    for name, (timing, peak_mib) in results.items():
        case = CASES[name]
        cpu = f"{1e9 * timing.cpu_seconds / timing.items:.2f}" if case.unit == "MS/s" else ""
        print(
            f"| {case.label} | {case.cores} | {_figure(case, timing)} | {cpu} | "
            f"{'' if math.isnan(peak_mib) else round(peak_mib)} |"
        )
    print("\n| Ours | Against | Ratio | Target | Met |\n|---|---|---|---|---|")
    for name, peer, kind, target in TARGETS:
        if name in results and peer in results:
            speed = results[name].timing.rate / results[peer].timing.rate
            ratio, met, bound = (
                (speed, speed >= target, "≥")
                if kind == "speed"
                else (1 / speed, 1 / speed <= target, "≤")
            )
            print(
                f"| {CASES[name].label} | {CASES[peer].label} | {ratio:.2f}× the {kind} | "
                f"{bound} {target:.3g} | {'yes' if met else 'NO'} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3, help="each case keeps its best round")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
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
