# SPDX-License-Identifier: GPL-3.0-or-later
"""Receptions with random faults, one or two at a time, and how well those are named.

`python -m support.faults FIRST COUNT` runs a campaign from the folder of the tests.
"""

import functools
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.io.formats import SampleFormat
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.transport.packets import PIECE, FilePacket, Transfer
from scipy import signal

from .signals import noise

FAULTS = (
    "clipping",
    "weak",
    "lost_samples",
    "mirror",
    "format",
    "rate",
    "preset",
    "notches",
    "carrier_offset",
    "agc",
    "interference",
    "fading",
    "began_late",
    "ended_early",
)
# An AGC undoes a change of level, and another preset's notches are no fault of their own.
EXCLUSIVE = [{"agc", "clipping"}, {"agc", "fading"}, {"preset", "notches"}, {"preset", "rate"}]
# With the SNR in dB that each needs (docs/results.md).
MODES = [
    ("qpsk", "convolutional", "3/4", 7),
    ("16qam", "ldpc", "1/2", 6.2),
    ("16qam", "convolutional", "1/2", 10.1),
    ("64qam", "ldpc", "3/4", 15),
    ("64qam", "convolutional", "3/4", 18.9),
    ("256qam", "ldpc", "2/3", 18.3),
]
RESAMPLERS = [(6, 5), (5, 4), (2, 1), (12, 5)]
NOTCHES = [[(0.11, 0.14)], [(-0.19, -0.13)]]  # of the rate
FORMATS = ("cf32", "ci16", "ci8", "cu8")


@dataclass
class Case:
    faults: tuple
    link: ncgfdm.Link
    settings: dict
    data: bytes
    read_as: str
    description: str


@functools.cache
def builder_for(link):
    return BurstBuilder(link)


def file_bursts(link, rng, count, size):
    transfer = Transfer(rng.bytes(8), count * size, size)
    packets = (FilePacket(PIECE, transfer, i, rng.bytes(size)).pack() for i in range(count))
    return [builder_for(link).build(packet) for packet in packets]


def turned(x, cycles):
    return x * np.exp(2j * np.pi * cycles * np.arange(x.size))


def draw(seed, faults=None, resampled=None):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    while not faults or set(faults) in EXCLUSIVE:
        faults = tuple(map(str, rng.choice(FAULTS, 1 + seed % 2, replace=False)))
    resampled = seed % 4 >= 2 if resampled is None else resampled
    presets = ["hackrf", "usrp"][:: pick([1, 1, -1])]
    modulation, code, code_rate, needed_db = pick(MODES)
    mode = {"modulation": modulation, "code": code, "code_rate": code_rate}
    link = sender = ncgfdm.Link.recommended(presets[0], **mode)
    if "preset" in faults:
        sender = ncgfdm.Link.recommended(presets[1], **mode)
    if "notches" in faults:
        notched = link.replace(notches=np.array(pick(NOTCHES)) * link.sample_rate)
        link, sender = pick([(link, notched), (link, notched), (notched, link)])
    needs_several = {"began_late", "ended_early", "fading"} & set(faults)
    pace = pick(["train", "train", "sparse"] + ["lone"] * (not needs_several))
    count = 1 if pace == "lone" else int(rng.integers(8, 14))
    bursts = file_bursts(sender, rng, count, int(rng.integers(400, 1100)))
    gaps = rng.integers(3000, 20_000, count) * (pace == "sparse")
    gaps[0] = rng.integers(10_000, 150_000 if pace == "lone" else 30_000)
    length = bursts[0].size
    starts = np.cumsum(gaps) + length * np.arange(count)
    x = np.concatenate([np.pad(burst, (gap, 0)) for burst, gap in zip(bursts, gaps, strict=True)])
    x = np.pad(x, (0, 12_000)).astype(complex)
    power, notes = sender.burst_power, [presets[0], modulation, code, pace]

    def some_places():
        chosen = rng.choice(count, min(rng.integers(1, 4), count), replace=False)
        return np.sort(starts[chosen] + rng.integers(length * 9 // 10, size=chosen.size))

    snr_db = needed_db + (rng.uniform(-7, -1) if "weak" in faults else rng.uniform(8, 20))
    if "fading" in faults:
        depth_db, dip = max(snr_db - needed_db, 0) + rng.uniform(4, 15), np.zeros(x.size)
        for place in some_places():
            shape = np.exp(-(((np.arange(x.size) - place) / (rng.uniform(0.4, 1.5) * length)) ** 2))
            dip = np.maximum(dip, shape)
        x *= 10 ** (-depth_db * dip / 20)

    up, down = pick(RESAMPLERS) if resampled else (1, 1)
    settings = {"device_rate": link.sample_rate * up / down} if resampled else {}
    if "rate" in faults:
        more, less = pick([(5, 4), (3, 2), (128, 125), (5, 6), (2, 1), (24, 25)])
        up, down = up * more, down * less
    ratio, edge = up / down, sender.waveform.band_edge
    if ratio != 1:
        x = signal.resample_poly(x, up, down, window=("kaiser", 8))
    room = 0.5 - edge / ratio
    centre = rng.uniform(-0.012, 0.012) / max(ratio, 1)
    if "carrier_offset" in faults:
        centre = pick([-1, 1]) * rng.uniform(0.03, room)
    elif resampled and not {"rate", "preset"} & set(faults) and rng.integers(2):
        shift = rng.uniform(-0.6, 0.6) * room
        centre, settings["lo_offset_hz"] = centre + shift, -shift * settings["device_rate"]
    x = turned(x, centre)
    x += noise(rng, x.size, sender.noise_variance(snr_db) * ratio)

    if "interference" in faults:
        notes.append(kind := pick(["pulses", "pulses", "carrier", "band", "sender"]))
        if kind == "carrier":
            place = centre + rng.uniform(-0.9, 0.9) * edge / ratio
            x += turned(np.full(x.size, np.sqrt(power * 10 ** rng.uniform(2, 4))), place)
        elif kind == "band":
            taps = signal.firwin(255, rng.uniform(0.15, 0.35) * edge / ratio, fs=1)
            band = signal.fftconvolve(noise(rng, x.size), taps / np.linalg.norm(taps), "same")
            place = centre + pick([-1, 1]) * rng.uniform(0.3, 0.8) * edge / ratio
            x += turned(band, place) * np.sqrt(power * 10 ** rng.uniform(1, 2.5))
        else:
            for place in (some_places() * ratio).astype(int):
                other = noise(rng, int(rng.uniform(0.3, 1.2) * length * ratio), power * 2 * ratio)
                if kind == "sender":
                    other = signal.resample_poly(file_bursts(sender, rng, 1, 700)[0], up, down)
                    other = turned(other, centre + rng.uniform(-1e-3, 1e-3))
                part = x[place : place + other.size]
                part += other[: part.size] * 10 ** (rng.uniform(-2, 12) / 20)
    if "agc" in faults:
        rate = 1 / (ratio * pick([rng.uniform(3, 12), rng.uniform(3, 12), rng.uniform(100, 400)]))
        x /= 6 * np.sqrt(signal.lfilter([rate], [1, rate - 1], np.abs(x) ** 2, zi=[power])[0])

    written = pick(FORMATS[1:] if "format" in faults and rng.integers(4) else FORMATS)
    if "clipping" in faults:
        x *= 10 ** (rng.uniform(0, 18) / 20) / np.sqrt(power)
        x = np.clip(x.view(float), -1, 1).view(complex)
        if written == "cf32":
            x *= pick([1, 1, 0.03, 2047])
            if resampled and rng.integers(2):
                notes.append("filtered")
                x = signal.fftconvolve(x, signal.firwin(63, 0.47, fs=1), "same")
    else:
        x *= rng.uniform(0.5, 0.98) / np.abs(x.view(float)).max()
        written = "ci16" if "interference" in faults and written != "cf32" else written
    if "mirror" in faults:
        x = pick([x.conj(), x.imag + 1j * x.real])
    kept = np.ones(x.size, bool)
    if "lost_samples" in faults:
        notes.append(kind := pick(["cut", "cut", "zeros"]))
        for place in (some_places() * ratio).astype(int):
            lost = slice(place, place + int(10 ** rng.uniform(1.8, 4) * ratio))
            if kind == "zeros" and written != "cu8":
                x[lost] = 0
            else:
                kept[lost] = False
    if "began_late" in faults:
        kept[: int((starts[1] + rng.uniform(0, 2 * length)) * ratio)] = False
    if "ended_early" in faults:
        kept[int((starts[-2] + rng.uniform(-1, 0.8) * length) * ratio) :] = False
    read_as = pick([name for name in FORMATS if name != written]) if "format" in faults else written
    x = x[kept].astype(np.complex64)
    data = SampleFormat.named(written).encode(x)
    notes += [written, f"as {read_as}", f"{snr_db:.0f} dB", f"ratio {ratio:.3f}"]
    return Case(faults, link, settings, data, read_as, ", ".join(notes))


def diagnose(case, seconds=None):
    """(the names of the causes, the text), or None if no packet was lost."""
    samples = SampleFormat.named(case.read_as).decode(case.data)
    rx = ncgfdm.file_receiver(case.link, None, **case.settings)
    for start in range(0, samples.size, 50_000):
        rx._take(samples[start : start + 50_000])

    def other_formats(_):
        for name in FORMATS:
            if name != case.read_as:
                yield name, [SampleFormat.named(name).decode(case.data)]

    rx._ran_out, report = True, rx.report()
    found = rx._diagnose(report, other_formats, seconds)
    rx.close()
    if not report["packets_missing"]:
        return None
    names = [cause.name for cause in found.causes] if found else []
    is_warned = not {"clipping", "format"} & set(names) and rx._clipping()
    return names + ["clipping"] * bool(is_warned), str(found)


def judge(case, names, text):
    """ "all" of its faults are named, "one" of two, "none", or one that it does not have."""
    # These say what was seen, and blame nothing.
    named = set(names) - {"distortion", "lost_whole", "no_header", "pause", "signal_gone"}
    named = {"weak" if name == "noise" else name for name in named}
    if named - set(case.faults) or ("raise the gain" in text and "weak" not in case.faults):
        return "wrong"
    return "all" if named == set(case.faults) else "one" if named else "none"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    tally = {}
    for seed in range(first, first + count):
        case = draw(seed)
        if result := diagnose(case):
            verdict = judge(case, *result)
            group = len(case.faults), "resampled" if case.settings else "direct"
            tally.setdefault(group, Counter())[verdict] += 1
            if verdict != "all":
                print(seed, verdict, case.faults, result[0], case.description)
    for group, counts in sorted(tally.items()):
        print(*group, counts.total(), dict(counts))
