# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR at which each mode loses 1 % of its packets, beside a receiver that is told all."""

import argparse
import math
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis.figures.sheet import Sheet
from gnuradio.ncgfdm.analysis.packet_errors import lost_from, lost_packets_if_ideal
from gnuradio.ncgfdm.analysis.workers import process_pool
from gnuradio.ncgfdm.frontend.converter import Converter
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.modes import NEEDED_SNR_DB
from gnuradio.ncgfdm.link.output import Output

PACKET_BYTES = 1500
PRESETS = ("hackrf", "usrp")
COMPARED = (
    *(
        ("convolutional", rate, name)
        for name, rate in (("qpsk", "1/2"), ("16qam", "1/2"), ("64qam", "3/4"))
    ),
    *(
        ("ldpc", rate, name)
        for name, rate in (
            ("qpsk", "1/3"),
            ("qpsk", "1/2"),
            ("16qam", "1/2"),
            ("64qam", "3/4"),
            ("256qam", "5/6"),
        )
    ),
)
VARIANTS = ("ideal", "default", "TD-NC-GFDM", "peaks cut, 8 bits shaped")
Curve = list[tuple[float, float]]


class Case(NamedTuple):
    preset: str
    code: str
    code_rate: str
    modulation: str
    variant: str = "default"

    def __str__(self) -> str:
        return f"{self.modulation.upper()} {self.code_rate}" + " LDPC" * (self.code == "ldpc")

    def link(self) -> ncgfdm.Link:
        link = ncgfdm.Link.preset(
            self.preset, code=self.code, code_rate=self.code_rate, modulation=self.modulation
        )
        if self.variant == VARIANTS[3]:
            return link.replace(smoothing=ncgfdm.LeastSquares()).for_converter()
        return (
            link.replace(smoothing=ncgfdm.NContinuous(6)) if self.variant == VARIANTS[2] else link
        )

    def loss(self, snr_db: float, packets: int) -> float:
        if self.variant == "ideal":
            return float(
                lost_packets_if_ideal(self.link(), snr_db, packets, PACKET_BYTES) / packets
            )
        impairments = ncgfdm.analysis.Impairments(snr_db=snr_db)
        converter = Converter(8) if self.variant == VARIANTS[3] else None
        return float(
            lost_from(
                Emitter(self.link(), Output(converter=converter)),
                impairments,
                packets,
                PACKET_BYTES,
                0,
                100e3,
            )
            / packets
        )


def curve_of(case: Case, packets: int) -> Curve:
    """From where more than 1 % are lost, up to where fewer are. Bad points need few packets."""
    step = 0.15 if case.code == "ldpc" else 0.3
    snr_db = NEEDED_SNR_DB[case.code, case.code_rate][case.modulation] - 2 * step
    while case.loss(snr_db, 100) < 0.04:
        snr_db -= 2 * step
    curve: Curve = []
    while (not curve or curve[-1][1] >= 0.01) and len(curve) < 40:
        loss = case.loss(snr_db, 100)
        curve.append(
            (snr_db, loss if loss > 0.1 else max(case.loss(snr_db, packets), 0.5 / packets))
        )
        snr_db += step
    return curve


def snr_at_one_percent(curve: Curve) -> float:
    for (low, above), (high, below) in pairwise(curve):
        if above >= 0.01 > below:
            return low + (high - low) * math.log(above / 0.01) / math.log(above / below)
    return math.nan


def _submit(pool: Executor, cases: Iterable[Case], packets: int) -> dict[Case, Future[Curve]]:
    return {case: pool.submit(curve_of, case, packets) for case in cases}


def compare(pool: Executor, packets: int, folder: Path) -> None:
    sheet = Sheet("sensitivity", "1500-byte packets, unknown timing and carrier (dashed: ideal)", 2)
    cases = (
        Case(preset, *mode, variant)
        for preset in PRESETS
        for mode in COMPARED
        for variant in VARIANTS
    )
    curves = _submit(pool, cases, packets)
    print(f"| Preset | Mode | {' | '.join(VARIANTS)} |\n|---|---|{'---|' * len(VARIANTS)}")
    for axes, preset in zip(sheet.axes, PRESETS, strict=True):
        for colour, mode in enumerate(COMPARED):
            row = [curves[Case(preset, *mode, variant)].result() for variant in VARIANTS]
            name = str(Case(preset, *mode))
            for variant, curve in zip(VARIANTS, row, strict=True):
                for snr_db, loss in curve:
                    sheet.record(
                        preset=preset, mode=name, variant=variant, snr_db=snr_db, loss=loss
                    )
            axes.semilogy(*zip(*row[0], strict=True), "--", color=f"C{colour}", linewidth=0.8)
            axes.semilogy(*zip(*row[1], strict=True), ".-", color=f"C{colour}", label=name)
            cells = " | ".join(f"{snr_at_one_percent(curve):.1f}" for curve in row)
            print(f"| `{preset}` | {name} | {cells} |", flush=True)
        axes.set(title=preset, xlabel="SNR (dB)", ylabel="Packet loss", ylim=(1e-3, 1))
    sheet.figure.legend(
        *sheet.axes[0].get_legend_handles_labels(), loc="lower center", ncol=8, fontsize="x-small"
    )
    sheet.figure.get_layout_engine().set(rect=(0, 0.05, 1, 0.95))
    sheet.save(folder)


def every_mode(pool: Executor, packets: int) -> None:
    """The table of link/modes.py, with each mode's payload rate."""
    cases = (
        Case("hackrf", code, rate, name)
        for (code, rate), row in NEEDED_SNR_DB.items()
        for name in row
    )
    for case, curve in _submit(pool, cases, packets).items():
        link = case.link()
        rate = 8 * PACKET_BYTES * link.sample_rate / link.burst_length(PACKET_BYTES)
        print(
            f"{case}: {snr_at_one_percent(curve.result()):.1f} dB, {rate / 1e6:.1f} Mbit/s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    parser.add_argument("--packets", type=int, default=2000, help="for each point")
    parser.add_argument("--modes", action="store_true", help="every mode, on the hackrf preset")
    arguments = parser.parse_args()
    with process_pool() as pool:
        if arguments.modes:
            every_mode(pool, arguments.packets)
        else:
            compare(pool, arguments.packets, arguments.output)


if __name__ == "__main__":
    main()
