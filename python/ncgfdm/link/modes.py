# SPDX-License-Identifier: GPL-3.0-or-later
"""What each modulation and code needs, and what a transmitter may therefore do to its signal."""

from typing import NamedTuple

from ..frontend.peaks import peak_for_error
from ..waveform.constellations import BITS_PER_SYMBOL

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


class Mode(NamedTuple):
    modulation: str
    code: str
    code_rate: str

    def __str__(self) -> str:
        return " ".join(self)

    @classmethod
    def named(cls, text: str) -> "Mode":
        """Reads what `str` gives, such as "16qam ldpc 1/2"."""
        words = text.lower().split()
        if len(words) != 3 or words[0] not in NEEDED_SNR_DB.get((words[1], words[2]), ()):
            raise ValueError(f"{text!r} is no mode: write it like '16qam ldpc 1/2'")
        return cls(*words)

    @property
    def needed_snr_db(self) -> float:
        return NEEDED_SNR_DB[self.code, self.code_rate][self.modulation]

    @property
    def bits(self) -> float:
        """Of payload, in a symbol."""
        above, _, below = self.code_rate.replace("none", "1/1").partition("/")
        return BITS_PER_SYMBOL[self.modulation] * int(above) / int(below)


def ladder() -> list[Mode]:
    """From the safest up, the LDPC modes that are faster than all that need less."""
    modes = (Mode(name, *coding) for coding, row in NEEDED_SNR_DB.items() for name in row)
    steps: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: mode.needed_snr_db):
        if (
            mode.code == "ldpc"
            and mode.modulation != "bpsk"
            and (not steps or mode.bits > steps[-1].bits)
        ):
            steps.append(mode)
    return steps


class Allowance(NamedTuple):
    #: The error that one stage may add within the band, over the signal.
    error_db: float
    peak_db: float


def allowance(mode: Mode) -> Allowance:
    error_db = min(-mode.needed_snr_db - _DISTORTION_MARGIN_DB, _MOST_ERROR_DB)
    return Allowance(error_db, peak_for_error(error_db))
