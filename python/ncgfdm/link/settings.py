# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends of a packet link are set up with."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from .._common.checks import choice, instance, integer, number, settle
from .._common.units import with_prefix
from ..coding import CODES
from ..waveform.constellations import BITS_PER_SYMBOL
from ..waveform.modem import check_invertible
from ..waveform.parameters import Waveform
from ..waveform.smoothing import BY_NAME, LeastSquares, LowInterference, Smoothing, design_of
from .header import CODE_RATES, MAX_PACKET_BYTES, Header
from .modes import HEADROOM_DB, allowance
from .notches import checked_notches
from .parts import layout_of, mode_of, smoothing_of

PAPER_RATE = 107.52e6
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"waveform": Waveform(), "sample_rate": PAPER_RATE, "dc_subcarriers": 3},
    "usrp": {"waveform": Waveform(160, 5, 1.6, 128), "sample_rate": 10e6},
    "hackrf": {"waveform": Waveform(96, 5, 2, 96), "sample_rate": 8e6},
}

# The DC gap hides a receiver's DC spike up to this carrier offset: 100 kHz at 8 MS/s.
_GAP_HALF_WIDTH = 0.0125
_LOWEST_PEAK_DB = 4
_DEFAULT_SMOOTHING = LowInterference(order=6)


class _Unnamed(float):
    """A default, which can be told from the same number that a user has named."""

    def __repr__(self) -> str:
        return f"{self:g}"


_DEFAULT_BACKOFF_DB = _Unnamed(12)


@dataclass(frozen=True)
class Link:
    """A packet link. A receiver must share `waveform`, `dc_subcarriers` and `notches` with the
    transmitter, and reads the modulation, code and smoothing from each frame's header.

    Args:
        waveform: the blocks that a burst is made of.
        sample_rate: in hertz. It only turns figures into hertz and seconds.
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".
        code_rate: "1/2", "2/3", "3/4"; "none" for no code; "1/3" and "5/6" for LDPC.
        smoothing: any smoothing, or None for plain GFDM.
        backoff_db: how far a burst's mean power lies below full scale. Unless it is named, a
            transmitter that shapes for a converter lowers it: see `for_converter`.
        dc_subcarriers: how many subcarriers around DC stay empty: an odd number, or 0.
        code: "convolutional", or "ldpc", which needs about 3 dB less and a receiver of 1.1 or
            later.
        peak_db: cuts a burst's peaks to this much over its mean power, with the spectrum
            unchanged. `backoff_db` can then be as low as 0.4 dB more. None leaves them.
        notches: stretches to leave empty for other users, as (low, high) in hertz from the
            centre. `LeastSquares` makes them 80 dB deep.
    """

    max_packet_bytes: ClassVar[int] = MAX_PACKET_BYTES

    waveform: Waveform
    sample_rate: float = 8e6
    modulation: str = "16qam"
    code_rate: str = "1/2"
    smoothing: Smoothing | None = _DEFAULT_SMOOTHING
    backoff_db: float = _DEFAULT_BACKOFF_DB
    dc_subcarriers: int | None = None
    code: str = "convolutional"
    peak_db: float | None = None
    notches: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        wf = instance("waveform", self.waveform, Waveform)
        gap = self.dc_subcarriers
        if gap is None:
            half = min(math.ceil(_GAP_HALF_WIDTH * wf.subsymbol_length), wf.subcarriers // 16)
            gap = 2 * half + 1 if wf.subcarriers >= 8 else 0
        settle(
            self,
            sample_rate=number("sample_rate", self.sample_rate, 1),
            modulation=choice("modulation", self.modulation, BITS_PER_SYMBOL),
            code_rate=choice(
                "code_rate", "none" if self.code_rate is None else self.code_rate, CODE_RATES
            ),
            dc_subcarriers=integer("dc_subcarriers", gap, 0, wf.subcarriers // 2),
            code=choice("code", self.code, CODES),
            peak_db=None
            if self.peak_db is None
            else number("peak_db", self.peak_db, _LOWEST_PEAK_DB, 100),
        )
        if not isinstance(self.backoff_db, _Unnamed):
            settle(self, backoff_db=number("backoff_db", self.backoff_db, 0, 100))
        if self.code_rate not in CODES[self.code].rates:
            other = next(name for name, code in CODES.items() if self.code_rate in code.rates)
            raise ValueError(
                f"code_rate must be one of {', '.join(CODES[self.code].rates)} for the {self.code} "
                f"code: {self.code_rate} needs code={other!r} (--code {other})"
            )
        if gap and gap % 2 == 0:
            raise ValueError(f"dc_subcarriers must be odd or 0, not {gap}: use {gap - 1}")
        check_invertible(wf, "")
        settle(self, notches=checked_notches(self.notches, self.sample_rate))
        layout_of(self)
        design_of(smoothing_of(self), wf)

    def __str__(self) -> str:
        """Short enough for a block's face in GRC."""
        return (
            f"{with_prefix(self.sample_rate, 'S/s', 5)}, {self.modulation} {self.code_rate}"
            + " LDPC" * (self.code == "ldpc")
        )

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "Link":
        """The "paper", "usrp" or "hackrf" link, with any of Link's arguments changed."""
        return cls(**{**PRESETS[choice("preset", name, PRESETS)], **changes})

    @classmethod
    def recommended(cls, name: str, **changes: Any) -> "Link":
        """As `preset`, with the LDPC code and least-squares smoothing: the most sensitive link
        and the cleanest. The command uses it. A `code_rate` of "none" leaves the code out."""
        uncoded = str(changes.get("code_rate", "")).lower() == "none"
        best = {"smoothing": LeastSquares(), "code": "convolutional" if uncoded else "ldpc"}
        return cls.preset(name, **best | changes)

    def replace(self, **changes: Any) -> "Link":
        """A copy with some arguments changed."""
        return dataclasses.replace(self, **changes)

    def for_converter(self) -> "Link":
        """A copy that fills a converter's range: its peaks are cut as far as the modulation and
        code can bear, and its mean power rises to match. What was set by hand is kept."""
        peak_db = allowance(mode_of(self)).peak_db if self.peak_db is None else self.peak_db
        by_hand = not isinstance(self.backoff_db, _Unnamed)
        highest_db = min(peak_db + HEADROOM_DB, _DEFAULT_BACKOFF_DB)
        return self.replace(peak_db=peak_db, backoff_db=self.backoff_db if by_hand else highest_db)

    @property
    def bandwidth_hz(self) -> float:
        """The occupied band: K subcarrier spacings."""
        return 2 * self.waveform.band_edge * self.sample_rate

    @property
    def burst_power(self) -> float:
        """The mean power of a burst, where full scale is 1."""
        return float(10 ** (-self.backoff_db / 10))

    def noise_variance(self, snr_db: float) -> float:
        """The noise power in a sample that gives this SNR within the occupied band."""
        return float(self.burst_power * self.waveform.oversampling * 10 ** (-snr_db / 10))

    def burst_length(self, packet_bytes: int) -> int:
        """The samples of one packet's burst, from its preamble to the end of its tail."""
        size = integer("packet_bytes", packet_bytes, 1, MAX_PACKET_BYTES)
        layout = layout_of(self)
        blocks = layout.blocks_for(Header(size, self.modulation, self.code_rate, code=self.code))
        return layout.frame_length(blocks) + layout.tail_length(smoothing_of(self))


def link_to_dict(link: Link) -> dict[str, Any]:
    """The settings as plain data, for a recording."""
    fields = dataclasses.asdict(link)
    if link.smoothing is not None:
        fields["smoothing"]["name"] = link.smoothing.name
    return fields


def link_from_dict(fields: Any) -> Link:
    try:
        known = {field.name for field in dataclasses.fields(Link)}
        settings = {name: value for name, value in fields.items() if name in known}
        settings["waveform"] = Waveform(**fields["waveform"])
        if fields.get("smoothing") is not None:
            arguments = dict(fields["smoothing"])
            settings["smoothing"] = BY_NAME[arguments.pop("name")](**arguments)
        return Link(**settings)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the link settings are damaged ({error})") from error
