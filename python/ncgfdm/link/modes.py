# SPDX-License-Identifier: GPL-3.0-or-later
"""What each modulation and code needs, and what a transmitter may therefore do to its signal."""

import functools
from typing import NamedTuple

from ..frontend.peaks import peak_for_error
from ..waveform.constellations import BITS_PER_SYMBOL

#: The SNR in dB that loses 1 % of the packets in white noise (docs/results.md). With LDPC, one
#: that leaves many cells spare needs as much as 2 dB less.
NEEDED_SNR_DB = {
    (code, rate): dict(zip(BITS_PER_SYMBOL, row, strict=True))
    for code, rate, *row in (
        # BPSK, QPSK, 16QAM, 64QAM and 256QAM
        ("convolutional", "1/2", 1.2, 4.2, 10.1, 15.2, 20),
        ("convolutional", "2/3", 3, 6, 12.3, 17.6, 22.9),
        ("convolutional", "3/4", 4, 7, 13.4, 18.9, 24.3),
        ("ldpc", "1/3", -2, -1, 3.3, 7.3, 10.2),
        ("ldpc", "1/2", -1.8, 1, 6.2, 10.4, 14.3),
        ("ldpc", "2/3", 0, 3, 8.7, 13.5, 18.3),
        ("ldpc", "3/4", 0.9, 3.9, 10, 15, 20.1),
        ("ldpc", "5/6", 2, 5.1, 11.4, 16.8, 21.9),
        ("convolutional", "none", 10.4, 13.5, 20.4, 26.6, 32.6),
    )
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


ALL_MODES = tuple(Mode(name, *coding) for coding, row in NEEDED_SNR_DB.items() for name in row)


@functools.cache
def ladder() -> tuple[Mode, ...]:
    """From the safest up, the LDPC modes that are faster than all that need less."""
    steps: list[Mode] = []
    for mode in sorted(ALL_MODES, key=lambda mode: mode.needed_snr_db):
        if (
            mode.code == "ldpc"
            and mode.modulation != "bpsk"
            and (not steps or mode.bits > steps[-1].bits)
        ):
            steps.append(mode)
    return tuple(steps)


class Allowance(NamedTuple):
    #: The error that one stage may add within the band, over the signal.
    error_db: float
    peak_db: float


def allowance(mode: Mode) -> Allowance:
    error_db = min(-mode.needed_snr_db - _DISTORTION_MARGIN_DB, _MOST_ERROR_DB)
    return Allowance(error_db, peak_for_error(error_db))
