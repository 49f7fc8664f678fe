# SPDX-License-Identifier: GPL-3.0-or-later
"""Signs of damage, counted and put into words."""

from collections import Counter
from statistics import median

from ..._common.units import with_prefix
from ...link.modes import Mode, ladder
from .causes import Cause
from .damage import Sign
from .spectra import Interferer

# A cause that shows in fewer of the losses is more likely a misreading of them.
_LEAST_SHARE = 0.25
_CONFUSING = {"clipping", "agc", "format"}  # these can feign the other signs
_SLOWER_HOST = "lower the rate, close other programs, and check the USB port or the network"
_OVERLOAD = "clipping: lower the gain, or add an attenuator"
WIDEBAND = "a wideband interferer"
_TEXTS = {
    ("clipping", "limit"): "{size:.1%} of the values sit at the limit, which is " + _OVERLOAD,
    ("clipping", "counted"): "{size:.0f} values reached the converter's limit, which is "
    + _OVERLOAD,
    ("clipping", "smeared"): "I and Q were cut off before a filter, which is " + _OVERLOAD,
    ("clipping", "limiter"): "the peaks are flattened, which is clipping in an amplifier or a "
    "converter: lower the gain at either end",
    ("format", "real"): "the samples are real, with I or Q missing or both the same: check the "
    "source's channels, and --format",
    ("agc", "fast"): "a fast AGC in front of the receiver has flattened the signal: remove it, as "
    "none is needed",
    ("agc", "slow"): "an AGC in front of the receiver changes the gain during each burst: remove "
    "it, as none is needed",
    ("lost_samples", "slip"): "samples are missing from the middle of frames, though the source "
    "has not said so: " + _SLOWER_HOST,
    ("lost_samples", "short"): "frames end before their headers say, so the sender ran out of "
    "samples or the source lost some: " + _SLOWER_HOST,
    ("lost_samples", "zeros"): "zeros or NaNs stand where samples are missing: " + _SLOWER_HOST,
    ("interference", "pulses"): "bursts of interference, or another sender, strike the frames: "
    "move to another frequency",
    ("fading", "level"): "the signal is fading, by {size:.0f} dB at times: move an antenna, or "
    "send with a sturdier --modulation",
    ("fading", "fast"): "the signal is fading faster than the receiver can follow, as at high "
    "speed, so more gain will not help: send with a sturdier --modulation, or at a lower --freq",
    ("fading", "sudden"): "the signal drops at once by {size:.0f} dB at times, by deep fading or "
    "because the sender runs out of samples: see whether it reports underruns",
    ("fading", "echoes"): "echoes cause fading across the band, which costs {size:.0f} dB: move "
    "an antenna, or send with a sturdier --modulation",
    ("pause", ""): "the signal is absent for {size:.2g} s between good frames: see whether the "
    "sender reports underruns or dropped packets",
}


def cause_of(sign: Sign) -> Cause:
    return Cause(sign.cause, _TEXTS[sign.cause, sign.kind].format(size=sign.size))


def lost_by_source(count: int) -> Cause:
    times = "once" if count == 1 else f"{count} times"
    return Cause("lost_samples", f"the source lost samples {times}: {_SLOWER_HOST}")


def describe_interferer(other: Interferer, rate: float) -> str:
    kind = (
        f"a signal {with_prefix(other.width * rate, 'Hz', 3)} wide" if other.width else "a carrier"
    )
    return (
        f"an interferer, {kind} at {with_prefix(other.centre * rate, 'Hz', 3)}, is "
        f"{abs(other.power_db):.0f} dB {'stronger' if other.power_db >= 0 else 'weaker'} than all "
        "else in the link's band"
    )


def _sturdier(mode: Mode | None, snr_db: float) -> str | None:
    """The options for a mode that this SNR can carry, with the fewest changes."""
    if not mode:
        return None
    for other in (mode._replace(modulation="qpsk"), *ladder()[1::-1]):
        if other.needed_snr_db <= snr_db and other.needed_snr_db < mode.needed_snr_db:
            changes = zip(("modulation", "code", "code-rate"), other, mode, strict=True)
            return " ".join(f"--{name} {new}" for name, new, old in changes if new != old)
    return None


def _weak(snr_db: float, mode: Mode | None, has_room: bool, noise: str | None) -> str:
    needs = f"{mode} needs {mode.needed_snr_db:.0f} dB" if mode else "no header can be read"
    text = f"the signal is too weak: its SNR is {snr_db:.0f} dB, where {needs}"
    other = f", or send with {options}" if (options := _sturdier(mode, snr_db)) else ""
    if not has_room:
        return f"{text}: send with more power, or use a better antenna{other}"
    if not noise:
        return f"{text}: raise the gain{other}"
    return (
        f"{text}. The noise is {noise}, so more gain will not help, and it may be {WIDEBAND}: "
        f"move to another frequency, or send with more power{other}"
    )


def _distortion(snr_db: float, mode: Mode | None) -> str:
    text = "it is not noise that spoils the frames, so more gain will not help. "
    if mode and snr_db >= mode.needed_snr_db:
        cure = "try a sturdier --modulation"
    elif options := _sturdier(mode, snr_db):
        cure = f"send with {options}"
    else:
        return (
            f"{text}The SNR is {snr_db:.0f} dB, which may be the work of {WIDEBAND} "
            "within the band: move to another frequency"
        )
    return (
        f"{text}Another signal within the band, such as {WIDEBAND}, can, and so can phase noise, "
        f"long echoes or an overdriven amplifier: {cure}"
    )


def causes_of(
    losses: list[list[Sign]], mode: Mode | None, interferer: str | None, noise: str | None = None
) -> tuple[list[Cause], list[Cause]]:
    """(those that the signs prove, those that they only suggest), each the commonest first.
    `noise` is a word for what sets it apart from a receiver's own, if anything does."""
    signs = [sign for loss in losses for sign in loss]
    firm = Counter(name for loss in losses for name in {s.cause for s in loss if s.is_firm})
    explained = sum(any(sign.is_firm for sign in loss) for loss in losses)
    proven = [name for name, count in firm.most_common() if count >= _LEAST_SHARE * explained]
    proven.sort(key=lambda name: name not in _CONFUSING)
    hints = Counter(sign.cause for sign in signs if not sign.is_firm)
    suggested = [name for name, _ in hints.most_common()]

    def cause(name: str) -> Cause:
        own = [sign for sign in signs if sign.cause == name]
        kind = Counter(sign.kind for sign in own).most_common(1)[0][0]
        size = median(sign.size for sign in own if sign.kind == kind)
        if name == "weak":
            return Cause(name, _weak(size, mode, not _CONFUSING & set(firm), noise))
        if name == "distortion":
            return Cause(name, _distortion(size, mode))
        if name == "interference" and interferer and any(sign.kind == "steady" for sign in own):
            return Cause(name, f"{interferer}: move to another frequency, or filter it out")
        return cause_of(Sign(name, kind, size))

    return list(map(cause, proven)), list(map(cause, suggested))
