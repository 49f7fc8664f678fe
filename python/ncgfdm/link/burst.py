# SPDX-License-Identifier: GPL-3.0-or-later
"""A burst that has been locked on to, and the samples that it lies in."""

from collections.abc import Sequence
from operator import truediv
from typing import NamedTuple

from .._common.arrays import Samples
from ..bindings import kernels
from ..frontend.cleaner import Mitigation

# Between two readings of one preamble, an SNR that differs by less tells nothing.
_PLAINLY = 1.1


class Segment(NamedTuple):
    samples: Samples
    #: The stream position of samples[0].
    origin: int

    @property
    def end(self) -> int:
        return self.origin + self.samples.size

    def until(self, stop: int) -> "Segment":
        return Segment(self.samples[: max(stop - self.origin, 0)], self.origin)


#: One for each antenna.
Segments = Sequence[Segment]


class Branch(NamedTuple):
    """One antenna's own lock."""

    lock: kernels.Lock
    #: None if its samples are read as they came.
    mitigation: Mitigation | None

    @property
    def snr(self) -> float:
        return self.lock.gain / self.lock.noise_variance

    def is_plainly_over(self, other: "Branch") -> bool:
        return self.snr > _PLAINLY * other.snr

    def is_better_than(self, milder: "Branch") -> bool:
        """Removing an interferer raises the preamble's SNR, and removing the strong part of a
        channel lowers it. A mitigation that leaves the band alone need only do no harm."""
        wiener = self.mitigation and self.mitigation.wiener
        if wiener and wiener.in_band:
            return self.is_plainly_over(milder)
        return not milder.is_plainly_over(self)


class Burst(NamedTuple):
    #: The timing and the carrier, which the antennas share.
    lock: kernels.Lock
    #: None for an antenna that could not lock by itself. Its samples still count.
    branches: tuple[Branch | None, ...]
    #: The antenna whose lock that is, or None if it is a beam's.
    lead: int | None
    #: Where the search found it, which a click cannot have misled as it may the lock.
    candidate: int
    #: What the preamble shows at all antennas together, if there are several.
    sounding: kernels.Sounding | None = None

    @property
    def snr(self) -> float:
        """After combining."""
        if self.sounding:
            return self.sounding.combined_snr
        return self.lock.gain / self.lock.noise_variance

    @property
    def combining_gain(self) -> float:
        """Over the better antenna alone."""
        if not (sounding := self.sounding):
            return 1
        alone: float = max(*map(truediv, sounding.gain, sounding.noise_variance), 1e-9)
        return sounding.combined_snr / alone

    @property
    def is_cleaned(self) -> bool:
        for branch in self.branches:  # noqa: SIM110 (a generator costs more, for every frame)
            if branch and branch.mitigation:
                return True
        return False

    @property
    def position(self) -> int:
        """Where it starts in the stream, by its strongest path."""
        return (self.sounding or self.lock).position


def branches_for_kernel(
    segments: Segments, burst: Burst, stop: int
) -> list[tuple[Samples, int, kernels.Lock | None]]:
    """They end at `stop`, since what has arrived beyond it must not decide an outcome."""
    return [
        (*segment.until(stop), branch.lock if branch else None)
        for segment, branch in zip(segments, burst.branches, strict=True)
    ]
