# SPDX-License-Identifier: GPL-3.0-or-later
"""What each modulation and code needs, and what a transmitter may therefore do to its signal."""

from typing import NamedTuple

from ..frontend.peaks import peak_for_error

#: The SNR in dB that loses 1 % of 1500-byte packets in white noise (docs/results.md).
NEEDED_SNR_DB: dict[tuple[str, str], dict[str, float]] = {
    ("convolutional", "1/2"): {
        "bpsk": 1.2,
        "qpsk": 4.2,
        "16qam": 10.1,
        "64qam": 15.2,
        "256qam": 20,
    },
    ("convolutional", "2/3"): {"bpsk": 3, "qpsk": 6, "16qam": 12.3, "64qam": 17.6, "256qam": 22.7},
    ("convolutional", "3/4"): {"bpsk": 4, "qpsk": 7, "16qam": 13.4, "64qam": 18.9, "256qam": 24.2},
    ("ldpc", "1/3"): {"bpsk": -3.5, "qpsk": -1, "16qam": 3.9, "64qam": 8, "256qam": 11.8},
    ("ldpc", "1/2"): {"bpsk": -1.5, "qpsk": 1.4, "16qam": 6.7, "64qam": 11.5, "256qam": 16},
    ("ldpc", "2/3"): {"bpsk": 0.5, "qpsk": 3.5, "16qam": 9.3, "64qam": 14.5, "256qam": 19},
    ("ldpc", "3/4"): {"bpsk": 1.5, "qpsk": 4.5, "16qam": 10.5, "64qam": 15.6, "256qam": 21},
    ("ldpc", "5/6"): {"bpsk": 2.5, "qpsk": 5.6, "16qam": 12, "64qam": 17.5, "256qam": 22.8},
    ("convolutional", "none"): {
        "bpsk": 10.4,
        "qpsk": 13.5,
        "16qam": 20.4,
        "64qam": 26.6,
        "256qam": 32.6,
    },
}
# Peak reduction and the converter each add this much less than the noise that a mode can bear.
# Together they then cost 0.17 dB.
_DISTORTION_MARGIN_DB = 17
_MOST_ERROR_DB = -27  # more would hide how good the channel is
# Room between the peaks and full scale, for the converter's noise and for what lies between the
# samples of another rate.
HEADROOM_DB = 0.4


class Allowance(NamedTuple):
    #: The error that one stage may add within the band, over the signal.
    error_db: float
    peak_db: float


def allowance(code: str, code_rate: str, modulation: str) -> Allowance:
    error_db = min(
        -NEEDED_SNR_DB[code, code_rate][modulation] - _DISTORTION_MARGIN_DB, _MOST_ERROR_DB
    )
    return Allowance(error_db, peak_for_error(error_db))
