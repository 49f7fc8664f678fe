# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet error rate against SNR, beside a receiver that is given timing, carrier and channel."""

import argparse
import math
from itertools import pairwise
from pathlib import Path

from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis.ber import process_pool
from gnuradio.ncgfdm.analysis.figures.sheet import Sheet
from gnuradio.ncgfdm.analysis.packet_errors import lost_packets_if_ideal

PRESETS = ("hackrf", "usrp")
# Each modulation and code, and the first of its five SNRs.
MODES = (("qpsk", "1/2", 2.75), ("16qam", "1/2", 8.5), ("64qam", "3/4", 17.25))
RECEIVERS = {
    "ideal": None,
    "plain GFDM": None,
    "TD-NC-GFDM": ncgfdm.NContinuous(6),
    "low-interference": ncgfdm.LowInterference(6),
    "least squares": ncgfdm.LeastSquares(),
}


def error_rate(
    preset: str, modulation: str, code_rate: str, receiver: str, snr_db: float, packets: int
) -> float:
    link = ncgfdm.Link.preset(
        preset, modulation=modulation, code_rate=code_rate, smoothing=RECEIVERS[receiver]
    )
    if receiver == "ideal":
        return float(lost_packets_if_ideal(link, snr_db, packets) / packets)
    return float(
        ncgfdm.analysis.lost_packets(
            link, ncgfdm.analysis.Impairments(snr_db=snr_db), packets, cfo_spread_hz=100e3
        )
        / packets
    )


def snr_at_one_percent(curve: list[tuple[float, float]]) -> float:
    for (low, above), (high, below) in pairwise(curve):
        if above >= 0.01 > below > 0:
            return low + (high - low) * math.log(above / 0.01) / math.log(above / below)
    return math.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    parser.add_argument("--packets", type=int, default=5000, help="for each point")
    arguments = parser.parse_args()
    sheet = Sheet(
        "sensitivity",
        "500-byte packets, unknown timing and a carrier offset within ±100 kHz",
        len(PRESETS),
    )
    print(f"| Preset | Mode | {' | '.join(RECEIVERS)} |\n|---|---|{'---|' * len(RECEIVERS)}")
    with process_pool() as pool:
        for axes, preset in zip(sheet.axes, PRESETS, strict=True):
            for modulation, code_rate, first in MODES:
                snrs, cells, mode = (
                    [first + 0.5 * step for step in range(5)],
                    [],
                    f"{modulation.upper()} {code_rate}",
                )
                jobs = {
                    name: [
                        pool.submit(
                            error_rate, preset, modulation, code_rate, name, snr, arguments.packets
                        )
                        for snr in snrs
                    ]
                    for name in RECEIVERS
                }
                for index, (name, futures) in enumerate(jobs.items()):
                    curve = [
                        (snr, future.result()) for snr, future in zip(snrs, futures, strict=True)
                    ]
                    for snr, rate in curve:
                        sheet.record(
                            preset=preset,
                            mode=mode,
                            receiver=name,
                            snr_db=snr,
                            packet_error_rate=rate,
                        )
                    style = (
                        {"color": f"C{index - 1}", "marker": "."}
                        if index
                        else {"color": "black", "linestyle": "--"}
                    )
                    axes.semilogy(
                        *zip(*(point for point in curve if point[1]), strict=True),
                        label=name if first == MODES[0][2] else None,
                        linewidth=1,
                        **style,
                    )
                    cells.append(f"{snr_at_one_percent(curve):.1f}")
                axes.text(first, 0.55, mode)
                print(f"| `{preset}` | {mode} | {' | '.join(cells)} |", flush=True)
            axes.set(title=preset, xlabel="SNR (dB)", ylabel="Packet error rate", ylim=(5e-4, 1))
    sheet.axes[0].legend(fontsize="small", loc=(0.53, 0.05))
    arguments.output.mkdir(parents=True, exist_ok=True)
    sheet.save(arguments.output)


if __name__ == "__main__":
    main()
