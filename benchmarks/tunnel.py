# SPDX-License-Identifier: GPL-3.0-or-later
"""TCP and ping through `ncgfdm tunnel`, between two network namespaces."""

import argparse
import contextlib
import os
import signal
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.header import MAX_PACKET_BYTES
from gnuradio.ncgfdm.link.modes import Mode, ladder

from tests.support.namespaces import FAR, NEAR, TunnelPair, round_trips

FIXED = Mode("16qam", "ldpc", "1/2")
SNRS_DB = (5, 10, 15, 20, 25, 30, 25, 20, 15, 10)


def options_of(mode: Mode) -> list[str]:
    return ["--modulation", mode.modulation, "--code", mode.code, "--code-rate", mode.code_rate]


def payload_rate(mode: Mode) -> float:
    """In the longest packets, back to back."""
    link = ncgfdm.Link.preset("hackrf", **mode._asdict())
    return float(8 * MAX_PACKET_BYTES * link.sample_rate / link.burst_length(MAX_PACKET_BYTES))


@contextlib.contextmanager
def pair(*options: object) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder:
        key = Path(folder, "key")
        key.touch(0o600)
        key.write_bytes(os.urandom(32))
        with TunnelPair(folder, "--key", key, *options) as ends:
            yield ends.connect()


def row(name: str, text: str) -> None:
    print(f"| {name} | {text} |", flush=True)


def summary(seconds: list[float]) -> str:
    median, most = statistics.median(seconds), statistics.quantiles(seconds, n=20)[-1]
    return f"{1e3 * median:.0f} ms, and {1e3 * most:.0f} ms for 95 %"


def loaded(name: str, ends: Any, seconds: int, mode: Mode | None) -> None:
    ping = ends.inside(NEAR, "ping", "-n", "-i", 0.1, "-w", seconds, "10.0.0.2")
    rate = ends.iperf(seconds)
    share = f", {rate / payload_rate(mode):.0%} of the mode's payload rate" if mode else ""
    row(f"TCP, {name}", f"{rate / 1e6:.2f} Mbit/s{share}")
    row("Ping beside it", summary(round_trips(ping)))


def fixed(seconds: int) -> None:
    with pair(*options_of(FIXED)) as ends:
        row("Ping, idle", summary(ends.ping("-c", 100, "-i", 0.05)))
        loaded(f"{FIXED}, clean", ends, seconds, FIXED)
    with pair(*options_of(FIXED), "--loss", 10) as ends:
        loaded(f"{FIXED}, 10 % of frames lost each way", ends, seconds, FIXED)


def crowded(seconds: int) -> None:
    with pair(*options_of(FIXED)) as ends:
        count = 10 * seconds
        ping = ends.inside(NEAR, "ping", "-n", "-i", 0.1, "-c", count, "-W", 1, "10.0.0.2")
        rate = ends.iperf(seconds, "--parallel", 64, "--congestion", "cubic")
        answered = round_trips(ping)
        row(f"64 TCP flows with CUBIC, {FIXED}, clean", f"{rate / 1e6:.2f} Mbit/s")
        row("Ping beside them", f"{summary(answered)}; {count - len(answered)} of {count} lost")


def adaptive(seconds: int) -> None:
    with pair("--snr", 30, "--loss", 10) as ends:
        loaded("adaptive, 30 dB, 10 % of frames lost each way", ends, seconds, ladder()[-1])
    with pair("--snr", 25, "--channel", "eva") as ends:
        loaded("adaptive, 25 dB, EVA fading at 100 Hz", ends, seconds, None)


def moving(seconds: int) -> None:
    """Against an end that is told each SNR's best mode, and has only that SNR to meet."""
    best = {}
    for snr_db in sorted(set(SNRS_DB)):
        usable = [mode for mode in ladder() if mode.needed_snr_db <= snr_db]
        rates = []
        for mode in usable[-2:]:
            with pair(*options_of(mode), "--snr", snr_db) as ends:
                rates.append(ends.iperf(max(seconds // 3, 2)))
        best[snr_db] = max(rates)
    dwell = max(seconds // 5, 1)
    with pair("--snr", ",".join(map(str, SNRS_DB)), "--dwell", dwell) as ends:
        rate = ends.iperf(dwell * len(SNRS_DB))
    share = rate / statistics.mean(best[snr_db] for snr_db in SNRS_DB)
    row(
        f"TCP, adaptive, 5 to 30 dB and back in steps of 5 dB every {dwell} s",
        f"{rate / 1e6:.2f} Mbit/s, {share:.0%} of the best fixed mode at each step",
    )


def recovery(seconds: int) -> None:
    def answered(ends: Any) -> str:
        start = time.monotonic()
        ends.wait_for_answer()
        return f"{time.monotonic() - start:.1f} s"

    with pair() as ends:
        ends.ends[FAR].send_signal(signal.SIGSTOP)
        ends.ping("-w", 5)
        ends.ends[FAR].send_signal(signal.SIGCONT)
        row("First answer after 5 s of silence", answered(ends))
        for side, name in ((FAR, "far"), (NEAR, "near")):
            ends.close(side)
            ends.open(side)
            row(
                f"First answer after the {name} end is started again, its start included",
                answered(ends),
            )


def main() -> None:
    cases = {case.__name__: case for case in (fixed, crowded, adaptive, moving, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--seconds", type=int, default=10, help="for each measurement")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    print("| Case | Result |\n|---|---|")
    for name in arguments.cases or cases:
        cases[name](arguments.seconds)


if __name__ == "__main__":
    main()
