# SPDX-License-Identifier: GPL-3.0-or-later
"""Random recordings, and what the release that makes them decodes with 3 dB to spare.

An earlier release runs this, so it uses only what every release has. The bursts are the
release's own, and all that happens to them is made here with NumPy and SciPy.

    python -m support.random_recordings FIRST_SEED COUNT     # writes one pickle for each
"""

import pickle
import sys
import warnings

import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import fft

SPARE_DB = 3
BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
RATES = {"1/3": 1 / 3, "1/2": 1 / 2, "2/3": 2 / 3, "3/4": 3 / 4, "5/6": 5 / 6, "none": 1.3}
SMOOTHINGS = [
    None,
    ("LowInterference", 6),
    ("LowInterference", 2),
    ("NContinuous", 2),
    ("NContinuous", 4),
    ("Windowed",),
    ("LeastSquares",),
]
#: Beside the presets: small, CP-OFDM, oversampled little and much, and with half of the band empty.
OWN_LINKS = [
    {"waveform": (32, 3, 2, 24)},
    {"waveform": (128, 1, 2, 32)},
    {"waveform": (64, 9, 1.25, 40)},
    {"waveform": (32, 5, 16, 128)},
    {"waveform": (96, 5, 2, 96), "dc_subcarriers": 47},
]


def link_of(preset, waveform=None, smoothing=None, **settings):
    if waveform:
        settings["waveform"] = ncgfdm.Waveform(*waveform)
    smoothing = smoothing and getattr(ncgfdm, smoothing[0])(*smoothing[1:])
    return ncgfdm.Link.preset(preset, smoothing=smoothing, **settings)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def amplitude(power_db):
    return 10 ** (power_db / 20)


def gaussian(rng, count):
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)


def carrier(frequency, count, phase=0):
    return np.exp(2j * np.pi * (frequency * np.arange(count) + phase))


def shared_settings(rng, is_first_release):
    """What both ends must agree on."""
    settings = {"preset": pick(rng, ["hackrf"] * 4 + ["usrp"] * 4 + ["paper"])}
    if rng.random() < 0.2:
        return {"preset": "hackrf", **pick(rng, OWN_LINKS)}
    if not is_first_release and settings["preset"] != "paper" and rng.random() < 0.1:
        settings["notches"] = [(0.6e6, 1.1e6)]
    return settings


def senders_settings(rng, is_first_release):
    settings = {
        "modulation": pick(rng, list(BITS)),
        "code_rate": pick(rng, ["1/2", "1/2", "2/3", "3/4", "none"]),
        "smoothing": pick(rng, SMOOTHINGS),
    }
    if not is_first_release and rng.random() < 0.5:
        settings |= {"code": "ldpc", "code_rate": pick(rng, list(RATES)[:-1])}
    return settings


def paths_of(rng, wf):
    """(the kind, delays in samples, gains of unit power)."""
    kind = pick(rng, ["flat", "tilted", "tilted", "narrow", "echoes", "echoes"])
    if kind == "flat":
        delays, gains = np.zeros(1), np.ones(1)
    elif kind == "tilted":  # a few paths that the band cannot resolve
        count = rng.integers(2, 6)
        delays, gains = np.arange(count) * wf.oversampling / 2, gaussian(rng, count)
    elif kind == "narrow":  # a resonance somewhere in the band
        count = rng.integers(3, 10)
        delays = np.arange(count) * wf.oversampling / 2
        centre = rng.uniform(-1, 1) * wf.band_edge
        gains = rng.uniform(0.6, 1) ** np.arange(count) * np.exp(2j * np.pi * centre * delays)
    else:
        count = rng.integers(2, 12)
        delays = rng.uniform(0, rng.uniform(0.05, 0.8) * wf.cp_length, count)
        gains = gaussian(rng, count) * np.exp(-rng.uniform(0, 2) * delays / delays.max())
    return kind, delays + rng.random(), gains / np.linalg.norm(gains)


def through_paths(rng, samples, delays, gains, doppler):
    """With Doppler, in cycles a sample, each path turns at its own rate."""
    spectrum, turns = fft.fft(samples), -2j * np.pi * fft.fftfreq(samples.size)
    paths = (gain * np.exp(turns * delay) for delay, gain in zip(delays, gains, strict=True))
    if not doppler:
        return fft.ifft(spectrum * sum(paths))
    shifts = doppler * np.cos(2 * np.pi * rng.random(delays.size))
    return sum(
        fft.ifft(spectrum * path) * carrier(shift, samples.size)
        for path, shift in zip(paths, shifts, strict=True)
    )


def on_another_clock(samples, offset):
    """By the Taylor series around the nearest sample."""
    times = np.arange(samples.size) * (1 + offset)
    nearest = np.rint(times).astype(int)
    spectrum, turns = fft.fft(samples), 2j * np.pi * fft.fftfreq(samples.size)
    result, factor = 0, 1
    for order in range(1, 9):
        result = result + factor * fft.ifft(spectrum).take(nearest, mode="wrap")
        spectrum, factor = spectrum * turns, factor * (times - nearest) / order
    return result


def interferer(rng, edge, count):
    """(the kind, its samples), where the signal has unit power."""
    kind = pick(rng, ["tone", "tone", "tone beside", "narrow", "neighbour", "clicks"])
    beside = pick(rng, [-1, 1]) * rng.uniform(min(1.2 * edge, 0.49), 0.5)
    if kind == "tone":
        samples = amplitude(rng.uniform(-25, 25)) * carrier(rng.uniform(-edge, edge), count)
    elif kind == "tone beside":
        samples = amplitude(rng.uniform(-10, 50)) * carrier(beside, count)
    elif kind == "clicks":
        period, width = rng.integers(800, 8000), pick(rng, [1, 4, 60])
        is_on = (np.arange(count) + rng.integers(period)) % period < width
        samples = amplitude(rng.uniform(5, 35)) * gaussian(rng, count) * is_on
    else:
        centre, half, power_db = beside, max(abs(beside) - 1.15 * edge, 0.005), rng.uniform(0, 45)
        if kind == "narrow":
            centre, half = rng.uniform(-edge, edge), rng.uniform(0.01, 0.15) * edge
            power_db = rng.uniform(-20, 10)
        inside = np.abs(fft.fftfreq(count) - centre) <= half
        samples = fft.ifft(gaussian(rng, count) * inside) * count / np.sqrt(max(inside.sum(), 1))
        samples *= amplitude(power_db)
    if rng.random() < 0.3:
        start, stop = np.sort(rng.integers(-count // 2, 3 * count // 2, 2)).clip(0)
        samples[:start] = samples[stop:] = 0
        kind = f"switched {kind}"
    return kind, samples


def bursts_of(rng, links):
    """(the payloads, a stream for each sender), at unit power. The senders take turns."""
    builders, block = [BurstBuilder(link) for link in links], links[0].waveform.block_length
    longest_gap, largest = pick(rng, [0, 0, 40, 4 * block]), pick(rng, [20, 200, 1500])
    position, placed, payloads = pick(rng, [0, rng.integers(3 * block)]), [], []
    while len(payloads) < 2 or (len(payloads) < 6 and position < 30_000):
        sender = rng.integers(len(links))
        payloads.append(rng.bytes(rng.integers(4, largest)))
        burst = builders[sender].build(payloads[-1]) / np.sqrt(links[sender].burst_power)
        placed.append((sender, position, burst))
        position += burst.size + rng.integers(longest_gap + 1)
    streams = np.zeros((len(links), fft.next_fast_len(int(position + block))), complex)
    for sender, position, burst in placed:
        streams[sender, position : position + burst.size] = burst
    return payloads, streams


def recording(seed):
    rng, is_first_release = np.random.default_rng(seed), ncgfdm.__version__ == "1.0.0"
    shared = shared_settings(rng, is_first_release)
    senders = [senders_settings(rng, is_first_release) for _ in range(pick(rng, [1, 1, 2]))]
    for settings in senders:  # least squares takes seconds to design for each new band
        if settings["smoothing"] == ("LeastSquares",) and len(shared) > 1:
            settings["smoothing"] = ("Windowed",)
    links = [link_of(**shared, **settings) for settings in senders]
    wf = links[0].waveform
    payloads, streams = bursts_of(rng, links)
    count, signal = streams.shape[1], 0
    max_cfo = pick(rng, [0.02] * 7 + [rng.uniform(0, min(0.5 - wf.band_edge, 0.39))])
    max_cfo_hz = max_cfo * links[0].sample_rate

    for index, (settings, stream) in enumerate(zip(senders, streams, strict=True)):
        kind, delays, gains = paths_of(rng, wf)
        doppler = pick(rng, [0, 0, rng.uniform(0, 0.015) / wf.block_length])
        clock, cfo = pick(rng, [0, rng.uniform(-40e-6, 40e-6)]), rng.uniform(-1, 1) * max_cfo
        level_db = rng.uniform(-10, 30) if index else 0
        stream = through_paths(rng, stream, delays, gains, doppler)
        stream = on_another_clock(stream, clock) if clock else stream
        signal = signal + amplitude(level_db) * stream * carrier(cfo, count, rng.random())
        settings |= {"paths": kind, "doppler": doppler, "clock": clock, "cfo": cfo, "dB": level_db}

    others = [interferer(rng, wf.band_edge, count) for _ in range(pick(rng, [0, 0, 0, 1, 1, 2]))]
    signal = signal + sum(samples for _, samples in others)
    # Half of the recordings lie near the SNR that the first sender's mode needs.
    snr_db = 3.3 * BITS[senders[0]["modulation"]] * RATES[senders[0]["code_rate"]]
    snr_db += pick(rng, [rng.uniform(2, 14), rng.uniform(14, 45)])
    noise = gaussian(rng, count) * np.sqrt(wf.oversampling) / amplitude(snr_db)
    mirror = pick(rng, [0, 0, amplitude(rng.uniform(-45, -15)) * np.exp(7j * rng.random())])
    dc = pick(rng, [0, 0, amplitude(rng.uniform(-30, 15)) * np.exp(7j * rng.random())])
    level_db = rng.uniform(-90, 10)

    def received(more_noise_db):
        x = signal + noise * amplitude(more_noise_db)
        return (amplitude(level_db) * (x + mirror * x.conj() + dc)).astype(np.complex64)

    packets = BurstReceiver(links[0], max_cfo_hz).process(received(SPARE_DB))
    decoded = {packet.payload for packet in packets}
    return {
        "link": shared,
        "max_cfo_hz": max_cfo_hz,
        "samples": received(0).tobytes(),
        "sent": payloads,
        "promised": [payload for payload in payloads if payload in decoded],
        "about": {
            "seed": seed,
            "link": shared,
            "senders": senders,
            "interferers": [kind for kind, _ in others],
            "snr_db": snr_db,
            "max_cfo": max_cfo,
            "mirror": abs(mirror),
            "dc": abs(dc),
        },
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*the notches are only")
    first, count = map(int, sys.argv[1:])
    pickle.dump(ncgfdm.__version__, sys.stdout.buffer)
    for seed in range(first, first + count):
        pickle.dump(recording(seed), sys.stdout.buffer)
