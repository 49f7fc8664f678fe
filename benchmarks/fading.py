# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet loss in fading beside the outage bound, and the speed that each mode survives."""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis.figures.sheet import Sheet
from gnuradio.ncgfdm.analysis.workers import process_pool
from gnuradio.ncgfdm.link.modes import Mode, ladder
from gnuradio.ncgfdm.link.receiver import BurstReceiver

from tests.support.fading import arrives, draws_of

QPSK, QAM16, QAM64 = (
    Mode(name, "ldpc", rate) for name, rate in (("qpsk", "1/2"), ("16qam", "1/2"), ("64qam", "3/4"))
)
_STEP_DB, _SPAN_DB = 0.25, 12
_FLOOR_DB = 25  # over the bound
_SPARE_DB = 6  # over the bound at walking pace, for the speeds
_SLOWEST_HZ = 20.0
_CARRIERS_HZ = 915e6, 2.4e9


class Case(NamedTuple):
    mode: Mode
    profile: str | None
    doppler_hz: float
    preset: str = "hackrf"
    packet_bytes: int = 1500
    td_nc: bool = False
    antennas: int = 1
    interferer_db: float | None = None

    @property
    def channel(self) -> str:
        name = {None: "white noise", "flat": "flat"}.get(self.profile) or str(self.profile).upper()
        return name + f", {self.doppler_hz:g} Hz" * bool(self.profile)

    def __str__(self) -> str:
        return "; ".join(
            [self.channel, _name(self.mode), self.preset]
            + [f"{self.packet_bytes} bytes"] * (self.packet_bytes != 1500)
            + ["TD-NC-GFDM"] * self.td_nc
            + ["two antennas"] * (self.antennas > 1)
            + ["interferer"] * (self.interferer_db is not None)
        )

    def link(self) -> Any:
        link = ncgfdm.Link.recommended(self.preset, **self.mode._asdict())
        return link.replace(smoothing=ncgfdm.NContinuous(6)) if self.td_nc else link

    def draws(self, packets: int, seed: int = 0) -> Iterator[tuple[bytes, Any]]:
        channel = self.profile, self.doppler_hz, self.packet_bytes
        more = {"antennas": self.antennas, "interferer_db": self.interferer_db}
        yield from draws_of(self.link(), np.random.default_rng(seed), packets, *channel, **more)

    def rough_bound_db(self, packets: int, percentile: float) -> float:
        """From short bursts, which cost little."""
        short = self._replace(packet_bytes=1)
        return float(
            np.percentile([air.bound_db() for _, air in short.draws(packets, 1)], percentile)
        )


class Outcome(NamedTuple):
    #: For each draw, the SNR that theory needs and the one at which it first decoded.
    bounds_db: Any
    needed_db: Any
    #: How many were lost at a high SNR.
    floor: int

    def at_one_percent(self) -> tuple[float, float]:
        bound, needed = (np.sort(row)[-row.size // 100 - 1] for row in self[:2])
        return float(bound), float(needed)


def _name(mode: Mode) -> str:
    return f"{mode.modulation.upper()} {mode.code_rate}"


def measure(case: Case, packets: int) -> Outcome:
    """Each draw is tried at a rising SNR until it decodes. Then it is tried far above the bound."""
    receiver, lowest_db = (
        BurstReceiver(case.link(), antennas=case.antennas),
        case.rough_bound_db(300, 70),
    )
    floor_db = case.rough_bound_db(300, 97) + _FLOOR_DB
    step_db = _STEP_DB if case.profile else _STEP_DB / 5
    bounds, needed, floor = [], [], 0
    for payload, air in case.draws(packets):
        bounds.append(air.bound_db())
        first_db = max(bounds[-1], lowest_db)
        snrs_db = first_db + np.arange(0, _SPAN_DB, step_db)
        decoded = (snr_db for snr_db in snrs_db if arrives(receiver, payload, air.heard(snr_db)))
        needed.append(next(decoded, math.inf))
        floor += not arrives(receiver, payload, air.heard(floor_db))
    return Outcome(np.array(bounds), np.array(needed), floor)


MOVING = [Case(mode, "eva", 70) for mode in (QPSK, QAM16, QAM64)] + [
    Case(mode, "etu", 300) for mode in (QPSK, QAM16)
]
ANTENNAS = [
    Case(QAM16, profile, 5, antennas=antennas) for profile in ("eva", "epa") for antennas in (1, 2)
] + [Case(QAM16, "eva", 5, antennas=antennas, interferer_db=20) for antennas in (1, 2)]
CASES = {
    "moving": MOVING,
    "usrp": [case._replace(preset="usrp") for case in MOVING],
    "td-nc": [case._replace(td_nc=True) for case in MOVING],
    "long": [case._replace(packet_bytes=9000) for case in MOVING],
    "slow": [
        Case(mode, profile, 5)
        for profile in ("flat", "epa", "eva", "etu")
        for mode in (QPSK, QAM16, QAM64)
    ],
    "antennas": [
        *ANTENNAS,
        Case(QAM16, "eva", 70, antennas=2, interferer_db=20),
        *(Case(QAM16, None, 0, antennas=antennas) for antennas in (1, 2)),
    ],
}


def tabulate(pool: Executor, cases: list[Case], packets: int) -> dict[Case, Outcome]:
    """Long packets, and the steep curves of white noise, get fewer draws."""
    futures = {
        case: pool.submit(
            measure, case, packets // (1 if case.profile and case.packet_bytes < 9000 else 4)
        )
        for case in cases
    }
    print("| Case | Bound | Ours | Lost at a high SNR |\n|---|---|---|---|")
    for case, future in futures.items():
        outcome = future.result()
        bound_db, needed_db = outcome.at_one_percent()
        floor = f"{outcome.floor} of {outcome.needed_db.size}"
        print(f"| {case} | {bound_db:.1f} | {needed_db:.1f} | {floor} |", flush=True)
    return {case: future.result() for case, future in futures.items()}


def draw(outcomes: dict[Case, Outcome], folder: Path) -> None:
    sheet = Sheet("fading", "1500-byte LDPC packets on the hackrf preset (dashed: the bound)", 2)
    panels = {"In motion, with one antenna": MOVING, "16QAM 1/2 at 5 Hz": ANTENNAS}
    for axes, (title, cases) in zip(sheet.axes, panels.items(), strict=True):
        for colour, case in enumerate(cases):
            label = f"{case.channel}, {_name(case.mode)}"
            if cases is ANTENNAS:
                label = f"{str(case.profile).upper()}, {('one antenna', 'two')[case.antennas - 1]}"
                label += ", interferer" * bool(case.interferer_db)
            for curve, row in zip(("bound", "ours"), outcomes[case], strict=False):
                worst = np.sort(row)[::-1][: row.size // 5]
                losses = np.arange(1, worst.size + 1) / row.size
                style = (
                    {"label": label} if curve == "ours" else {"linestyle": "--", "linewidth": 0.8}
                )
                axes.semilogy(worst, losses, color=f"C{colour}", **style)
                for snr_db, loss in zip(worst[::4], losses[::4], strict=True):
                    sheet.record(case=str(case), curve=curve, snr_db=snr_db, loss=loss)
        axes.set(title=title, xlabel="SNR (dB)", ylabel="Packet loss", ylim=(2e-3, 0.45))
        axes.legend(loc="upper right", fontsize="x-small", ncol=2)
    sheet.save(folder)


def highest_doppler(case: Case, packets: int) -> tuple[float, float]:
    """(the SNR, the Doppler shift up to which at most 1 % are lost there), to a tenth."""
    snr_db, receiver = case.rough_bound_db(packets, 99) + _SPARE_DB, BurstReceiver(case.link())
    low, high = _SLOWEST_HZ, 256 * _SLOWEST_HZ
    for _ in range(6):
        middle, lost = math.sqrt(low * high), 0
        for payload, air in case._replace(doppler_hz=middle).draws(packets):
            if (lost := lost + (not arrives(receiver, payload, air.heard(snr_db)))) > packets / 100:
                break
        low, high = (low, middle) if lost > packets / 100 else (middle, high)
    return snr_db, low if low > _SLOWEST_HZ else math.nan


def speeds(pool: Executor, packets: int, preset: str, profile: str) -> None:
    cases = [Case(mode, profile, 5, preset) for mode in ladder()]
    print("| Mode | SNR | Doppler | km/h at 915 MHz | km/h at 2.4 GHz |\n|---|---|---|---|---|")
    for case, future in [(case, pool.submit(highest_doppler, case, packets)) for case in cases]:
        snr_db, hz = future.result()
        kmh = " | ".join(f"{hz / ncgfdm.analysis.doppler_hz(1, f):.0f}" for f in _CARRIERS_HZ)
        print(f"| {_name(case.mode)} | {snr_db:.0f} dB | {hz:.0f} Hz | {kmh} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"default: all of {', '.join(CASES)}, speeds")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    parser.add_argument("--packets", type=int, default=2000, help="for each case")
    parser.add_argument("--preset", default="hackrf", help="for the speeds")
    parser.add_argument("--profile", default="eva", help="for the speeds")
    arguments = parser.parse_args()
    groups = arguments.groups or [*CASES, "speeds"]
    if unknown := set(groups) - {*CASES, "speeds"}:
        parser.error(f"no such group: {', '.join(unknown)}")
    cases = dict.fromkeys(case for group in groups for case in CASES.get(group, ()))
    with process_pool() as pool:
        outcomes = tabulate(pool, list(cases), arguments.packets) if cases else {}
        if outcomes.keys() >= {*MOVING, *ANTENNAS}:
            draw(outcomes, arguments.output)
        if "speeds" in groups:
            speeds(pool, arguments.packets // 4, arguments.preset, arguments.profile)


if __name__ == "__main__":
    main()
