# SPDX-License-Identifier: GPL-3.0-or-later
"""The parameters of a GFDM block."""

from dataclasses import dataclass

from .._common.checks import choice, integer, number, settle

PULSES = ("rc", "rrc", "dirichlet")
MAX_BODY_LENGTH = 1 << 20


@dataclass(frozen=True)
class Waveform:
    """A GFDM block (Eq. 1–5). The defaults are the paper's.

    Symbol ``m·K + k`` rides on ``g((n − m·K·J) mod N) · exp(j2π(k − K//2)·n / (K·J))``.

    Args:
        subcarriers: K.
        subsymbols: M. With 1 this is CP-OFDM.
        oversampling: J. K·J must be whole, and N = K·J·M at most 2²⁰.
        cp_length: the cyclic prefix, in samples at the output rate.
        pulse: "rc", "rrc" or "dirichlet".
        rolloff: β, from 0 to 1.
    """

    subcarriers: int = 256
    subsymbols: int = 7
    oversampling: float = 4
    cp_length: int = 280
    pulse: str = "rc"
    rolloff: float = 0.1

    def __post_init__(self) -> None:
        settle(
            self,
            subcarriers=integer("subcarriers", self.subcarriers, 1, MAX_BODY_LENGTH),
            subsymbols=integer("subsymbols", self.subsymbols, 1, MAX_BODY_LENGTH),
            oversampling=number("oversampling", self.oversampling, 1, MAX_BODY_LENGTH),
            cp_length=integer("cp_length", self.cp_length, 0),
            pulse=choice("pulse", self.pulse, PULSES),
            rolloff=number("rolloff", self.rolloff, 0, 1),
        )
        exact = self.subcarriers * self.oversampling
        if abs(exact - self.subsymbol_length) > 1e-6:
            raise ValueError(
                f"subcarriers × oversampling must be whole, not {exact:g}: "
                f"use oversampling={self.subsymbol_length}/{self.subcarriers}"
            )
        if self.body_length > MAX_BODY_LENGTH:
            raise ValueError(
                f"subcarriers × oversampling × subsymbols is {self.body_length} samples, and the "
                f"limit is {MAX_BODY_LENGTH}: lower one of them"
            )
        if self.cp_length > self.body_length:
            raise ValueError(
                f"cp_length={self.cp_length} is longer than the block that it copies: "
                f"use {self.body_length} or less"
            )

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return f"{self.subcarriers} × {self.subsymbols}, prefix {self.cp_length}"

    @property
    def subsymbol_length(self) -> int:
        """K·J samples."""
        return round(self.subcarriers * self.oversampling)

    @property
    def body_length(self) -> int:
        """N, the samples of a block without its prefix."""
        return self.subsymbol_length * self.subsymbols

    @property
    def block_length(self) -> int:
        """The samples of a block with its prefix."""
        return self.body_length + self.cp_length

    @property
    def symbols_per_block(self) -> int:
        """K·M."""
        return self.subcarriers * self.subsymbols

    @property
    def band_edge(self) -> float:
        """K/2 subcarrier spacings, in cycles a sample."""
        return 0.5 * self.subcarriers / self.subsymbol_length
