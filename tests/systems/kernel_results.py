# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds one build of the kernels against another: `write FILE` with one, `compare FILE` with the
other. It needs only NumPy, and fails if any kernel was never called.

Each step is given the first build's result of the step before, so an error shows where it is made.
What has a known answer, such as a payload, is checked against that in both builds.
"""

import ctypes
import inspect
import platform
import sys

import numpy as np
from gnuradio import ncgfdm
from gnuradio.ncgfdm.bindings import kernels
from gnuradio.ncgfdm.channel.interferers import Interferer
from gnuradio.ncgfdm.channel.model import Channel, Impairments
from gnuradio.ncgfdm.coding.ldpc import block_code
from gnuradio.ncgfdm.frontend.band import Band
from gnuradio.ncgfdm.frontend.converter import Converter
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from gnuradio.ncgfdm.link.receiver import BurstReceiver

ROUNDING_DB = -100  # float32 keeps about 140 dB, and a sum in another order loses some of it
LINK = ncgfdm.Link.preset("hackrf")
rng = np.random.default_rng(64)


class Results:
    def __init__(self, reference):
        self.reference, self.values, self.failed = reference, {}, []

    def check(self, name, is_right):
        self.values[name] = np.array(is_right)
        self.failed += [] if is_right else [name]

    def keep(self, name, value, within_db=ROUNDING_DB):
        """Returns the first build's value."""
        self.values[name] = value = np.asarray(value)
        wanted = self.reference.get(name, value)
        if value.shape != wanted.shape or not np.any(wanted):
            self.failed.append(f"{name}: of shape {value.shape} for {wanted.shape}, or all zero")
        elif not (error := error_db(value, wanted)) <= within_db:
            self.failed.append(f"{name}: off by {error:.1f} dB, where {within_db} is allowed")
        return wanted.copy()


def error_db(value, wanted):
    error = np.linalg.norm(value.astype(complex) - wanted) / np.linalg.norm(wanted)
    return 20 * np.log10(error + 1e-30)


def waveform(results):
    smoothings = [None, ncgfdm.NContinuous(2), ncgfdm.LowInterference(3), ncgfdm.Windowed()]
    for wf in (ncgfdm.Waveform(64, 5, 4, 80), ncgfdm.Waveform(50, 3, 4, 37)):
        symbols = rng.choice(ncgfdm.constellation("16qam"), 4 * wf.symbols_per_block)
        for smoothing in (*smoothings, ncgfdm.LeastSquares()):
            name = f"{wf.subcarriers} subcarriers, {smoothing}"
            samples = results.keep(f"modulate {name}", ncgfdm.modulate(symbols, wf, smoothing))
            for detector in ("zf", "mf", "mmse"):
                soft = ncgfdm.demodulate(samples, wf, smoothing, detector, noise_variance=0.01)
                results.keep(f"{detector} {name}", soft)
                if detector == "zf":
                    results.check(f"symbols {name}", error_db(soft, symbols) < -80)


def channel(results):
    samples = Emitter(LINK).emit(rng.bytes(300))
    samples = results.keep("burst", samples)
    for name, settings in {
        "echoes": {"taps": [1, 0, 0.4j, 0, -0.2]},
        "fading": {"taps": "eva", "doppler_hz": 300},
        "clock": {"ppm": 70},
        "carrier": {"cfo_hz": 31e3, "linewidth_hz": 50},
        "noise": {"snr_db": 0},
        "amplifier": {"amplifier_backoff_db": 3},
        "receiver": {"iq_gain_db": 1, "iq_phase_deg": 5, "dc_db": -5},
        "converter": {"dac_bits": 6},
        "interferers": {"interferers": [Interferer(0, 1e6, 3e5), Interferer(0, -2e5, 0, 1e6)]},
    }.items():
        results.keep(name, Channel(LINK, Impairments(**settings), 5).process(samples.copy()))


def frontend(results):
    payload = rng.bytes(1500)
    results.keep("resampled", Emitter(LINK, Output(11e6, 1.5e6)).emit(payload))
    # Whether a peak just passes the limit can depend on the rounding.
    burst = results.keep("peaks cancelled", Emitter(LINK.for_converter()).emit(payload), -60)
    # One rounding that goes the other way changes all that follow, but not their spectrum.
    shaped = np.empty_like(burst)
    Converter(8).shaper(Band(0.125, 0), 30).process(burst, shaped, True)
    steps = shaped.view(np.float32) * 127
    results.check("whole steps", np.abs(steps - np.round(steps)).max() < 1e-3)
    power = np.abs(np.fft.fft((shaped - burst) * np.hanning(burst.size))) ** 2
    offset = np.abs(np.fft.fftfreq(burst.size))
    levels = [power[offset < 0.1].mean(), power[(offset > 0.16) & (offset < 0.35)].mean()]
    results.keep("rounding noise in and beside the band, in dB", 10 * np.log10(levels), -30)


def link(results):
    air = {"cfo_hz": 9e3, "ppm": 20, "taps": [1, 0, 0.3j], "delay": 3000, "snr_db": 32}
    clicks = Interferer(25, 0, 1e9, pulse_seconds=1e-6, period_seconds=5e-4)
    cases = {
        f"{modulation} {code}": (LINK.replace(modulation=modulation, code=code), air, {})
        for modulation in ("qpsk", "16qam", "64qam", "256qam")
        for code in ("convolutional", "ldpc")
    }
    weak = air | {"snr_db": 5}
    cases |= {
        "n-continuous": (LINK.replace(smoothing=ncgfdm.NContinuous(2)), air, {}),
        "weak ldpc": (LINK.replace(modulation="qpsk", code="ldpc", code_rate="1/2"), weak, {}),
        "weak convolutional": (LINK.replace(modulation="qpsk"), weak | {"snr_db": 7}, {}),
        "carrier in the band": (LINK, air | {"interferers": [Interferer(10, 3e5)]}, {}),
        "neighbour": (LINK, air | {"interferers": [Interferer(25, 2.5e6, 1e6)]}, {}),
        "clicks": (LINK, air | {"interferers": [clicks]}, {}),
        "mirror and spike": (LINK, air | {"iq_gain_db": 2, "iq_phase_deg": 8, "dc_db": 0}, {}),
        "tuned": (LINK, air, {"device_rate": 11e6, "lo_offset_hz": 1.5e6}),
    }
    for name, (settings, impairments, tuning) in cases.items():
        payload = rng.bytes(400)
        burst = results.keep(f"sent {name}", Emitter(settings, Output(**tuning)).emit(payload))
        heard = Channel(settings, Impairments(**impairments), 7).process(np.pad(burst, (0, 20000)))
        heard = results.keep(f"heard {name}", heard)
        receiver = BurstReceiver(settings, dc_blocker=bool(tuning), **tuning)
        packets = receiver.process(heard)
        results.check(f"payload {name}", [packet.payload for packet in packets] == [payload])
        snr_db, cfo_hz, *levels_db = receiver.measures or (0, 0)
        results.keep(f"carrier offset {name}", cfo_hz, -60)
        results.keep(f"SNR, level and EVM {name}", [snr_db, *levels_db], -50)

    # Fast fading needs the estimate over the whole frame, and an interferer both antennas.
    settings, payload = LINK.replace(code="ldpc"), rng.bytes(1500)
    wideband = [Interferer(3, 0, settings.bandwidth_hz)]
    for antennas, more in (
        (1, {"doppler_hz": 600}),
        (2, {"doppler_hz": 50, "interferers": wideband}),
    ):
        moving = Channel(settings, Impairments(taps="eva", snr_db=26, **more), 7, outputs=antennas)
        heard = moving.process(np.pad(Emitter(settings).emit(payload), 3000))
        heard = results.keep(f"heard at {antennas} antennas", heard)
        packets = BurstReceiver(settings, antennas=antennas).process(heard)
        results.check(f"payload at {antennas} antennas", [p.payload for p in packets] == [payload])
        results.keep(f"SNR and EVM at {antennas} antennas", packets[0][1:3], -25)

    # A frame under its threshold is refined before it is given up.
    heard = np.pad(Emitter(settings).emit(payload), 3000)
    heard = Channel(settings, Impairments(snr_db=1.5), 7, outputs=2).process(heard)
    (receiver := BurstReceiver(settings, antennas=2)).observer = (seen := []).append
    receiver.process(results.keep("heard too weakly", heard))
    results.check("too weak", [frame.measures["outcome"] for frame in seen] == ["bad_crc"])
    results.keep("power of refined symbols", np.mean(np.abs(seen[0].symbols) ** 2), -30)

    (receiver := BurstReceiver(LINK)).observer = (seen := []).append
    receiver.process(results.reference.get("heard clicks", results.values["heard clicks"]).copy())
    results.keep("channel estimate", seen[0].response, -70)

    # A strong frame with a strong noise in every block gets every retry, and must still be refused.
    burst = np.pad(Emitter(LINK).emit(rng.bytes(3000)), 2000)
    start = 2000 + LINK.waveform.block_length
    burst[start:] += 0.8 * rng.permutation(burst[start:])
    (receiver := BurstReceiver(LINK)).process(Channel(LINK, Impairments(snr_db=45)).process(burst))
    results.check("damaged", (receiver.counters.good, receiver.counters.bad_crc) == (0, 1))

    # A header that is lost in noise is looked for among the likeliest, and then counted.
    settings = LINK.replace(modulation="qpsk")
    bursts = np.tile(np.pad(Emitter(settings).emit(b"faint"), 2000), 12)
    faint = results.keep("faint", Channel(settings, Impairments(snr_db=-2), 3).process(bursts))
    (receiver := BurstReceiver(settings)).process(faint)
    results.keep("counts of faint frames", list(vars(receiver.counters).values()))


def product(a, b):
    """In GF(256), by shifts."""
    total = 0
    for bit in range(8):
        total ^= a * (b >> bit & 1)
        a = (a << 1) ^ (0x11D * (a >> 7))
    return total


def coding(results):
    # The word of zeros is a code word. One soft bit in forty has the wrong sign.
    code = block_code(1, 384, 1, 24)
    ratios, bits = rng.normal(8, 4, code.code_bits), np.ones(code.code_bits, np.uint8)
    code.iterate(ratios.astype(np.float32), 10, bits)
    results.check("LDPC iterations", not bits.any())

    count, width = 9, 101
    pieces = rng.integers(256, size=(count, width), dtype=np.uint8)
    rows = np.zeros((count + 2, count + width), np.uint8)
    rows[:, :count] = rng.integers(1, 256, size=(count + 2, count))
    for row in rows:
        kernels.add_combination(row[:count], pieces, row[count:])
    sums = np.bitwise_xor.reduce(product(rows[:, :count, None].astype(int), pieces), axis=1)
    results.check("repair packets", np.array_equal(rows[:, count:], sums))
    is_solved = kernels.eliminate(rows, count + width, count)
    results.check("repaired", is_solved and np.array_equal(rows[:count, count:], pieces))


def watch_kernels():
    """Returns the set of the kernels that have yet to be called."""
    uncalled = set()

    def watch(owner, name, label):
        def call(*arguments, kernel=getattr(owner, name)):  # noqa: B008
            uncalled.discard(label)
            return kernel(*arguments)

        uncalled.add(label)
        setattr(owner, name, call)

    for name, member in list(vars(kernels).items()):
        if inspect.isbuiltin(member) and not name.startswith("simd_"):
            watch(kernels, name, name)
        elif inspect.isclass(member) and name != "Watchdog":  # which computes nothing
            for method, value in list(vars(member).items()):
                if not method.startswith("_") and type(value).__name__ == "instancemethod":
                    watch(member, method, f"{name}.{method}")
    return uncalled


def main(action, path):
    # FFTW chooses its plans by timing them, which takes minutes under emulation.
    ctypes.CDLL("libfftw3f.so.3").fftwf_set_timelimit(ctypes.c_double(0))
    results = Results(dict(np.load(path)) if action == "compare" else {})
    uncalled = watch_kernels()
    kernel_count = len(uncalled)
    for step in (waveform, channel, frontend, link, coding):
        step(results)
    failed = results.failed + [f"{name} was never called" for name in sorted(uncalled)]
    if action == "write":
        np.savez(path, **results.values)
    for line in failed:
        print("FAILED", line)
    print(f"{action}: {kernel_count} kernels, {platform.machine()}, {kernels.simd_path()} code")
    print(f"{len(results.values) - len(results.failed)} passed, {len(failed)} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
