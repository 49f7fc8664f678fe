# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

_Complex = NDArray[np.complex64]
_Floats = NDArray[np.float32]
_Ints = NDArray[np.int32]
_Bytes = NDArray[np.uint8] | bytes | bytearray

def simd_path() -> str: ...
def simd_paths() -> list[str]: ...
def copy_finite(source: _Complex, out: _Complex, /) -> int: ...
def peak(samples: _Complex, /) -> float: ...
def multipath(
    source: _Complex, delays: _Ints, gains: _Complex, spacing: int, phase: int, out: _Complex, /
) -> None: ...
def resample(
    source: _Complex, bank: _Floats, taps: int, start: float, step: float, out: _Complex, /
) -> None: ...
def mix(samples: _Complex, start: float, step: float, wander: _Floats, /) -> None: ...
def add_noise(samples: _Complex, deviation: float, key: int, position: int, /) -> None: ...
def quantise(source: _Complex, bits: int, out: _Complex, /) -> None: ...
def skew(samples: _Complex, from_i: float, from_q: float, /) -> None: ...

class Grid:
    def __init__(
        self,
        subcarriers: int,
        subsymbols: int,
        subsymbol_length: int,
        cp_length: int,
        pulse: _Floats,
        /,
    ) -> None: ...
    stride: int

class Constellation:
    def __init__(self, bits_per_symbol: int, /) -> None: ...
    bits: int

class ComplexRows:
    def __init__(self, values: _Complex, rows: int, /) -> None: ...

class Smoothing:
    def __init__(
        self, rank: int, probes: _Floats, spectra: _Floats, signals: _Complex, taper: _Floats, /
    ) -> None: ...
    length: int

class Modulator:
    def __init__(self, grid: Grid, /) -> None: ...
    def set_smoothing(self, smoothing: Smoothing, /) -> None: ...
    def modulate(self, symbols: _Complex, samples: _Complex, /) -> None: ...
    def modulate_spectra(self, spectra: _Complex, samples: _Complex, /) -> None: ...
    def finish(self, tail: Smoothing, samples: _Complex, /) -> None: ...

class DetectorKind(Enum):
    mf = 0
    zf = 1
    mmse = 2

class Demodulator:
    def __init__(self, grid: Grid, kind: DetectorKind, noise_variance: float, /) -> None: ...
    def set_recovery(
        self,
        basis: ComplexRows,
        probes: ComplexRows,
        constellation: Constellation,
        iterations: int,
        /,
    ) -> None: ...
    def demodulate(
        self, samples: _Complex, symbols: _Complex, channels: _Complex, taps: int, /
    ) -> int: ...

class Codec:
    def __init__(
        self,
        size: int,
        puncturing: _Bytes,
        constellation: Constellation,
        cells: _Ints,
        frame_cells: int,
        /,
    ) -> None: ...
    def encode(
        self, message: _Bytes, scrambler: _Bytes, amplitude: float, symbols: _Complex, /
    ) -> None: ...
    def decode(
        self, symbols: _Complex, weights: _Floats, scrambler: _Bytes, message: bytearray, /
    ) -> None: ...
    def as_ratios(
        self, message: _Bytes, scrambler: _Bytes, size: float, places: _Floats, /
    ) -> None: ...
    def list(
        self,
        symbols: _Complex,
        weights: _Floats,
        scrambler: _Bytes,
        prefix: _Bytes,
        messages: bytearray,
        /,
    ) -> int: ...

class Ldpc:
    def __init__(self, edges: _Ints, message_columns: int, lifting: int, /) -> None: ...
    code_bits: int
    def iterate(self, ratios: _Floats, iterations: int, code: _Bytes, /) -> None: ...

class LdpcCodec:
    def __init__(
        self,
        size: int,
        blocks: int,
        code: Ldpc,
        constellation: Constellation,
        cells: _Ints,
        frame_cells: int,
        /,
    ) -> None: ...
    def encode(
        self, message: _Bytes, scrambler: _Bytes, amplitude: float, symbols: _Complex, /
    ) -> None: ...
    def decode(
        self,
        symbols: _Complex,
        weights: _Floats,
        scrambler: _Bytes,
        message: bytearray,
        close: float,
        priors: _Floats,
        /,
    ) -> float: ...

class BurstFinder:
    def __init__(
        self, whitener: Whitener, period: int, preamble_length: int, threshold: float, /
    ) -> None: ...
    def find(self, samples: _Complex, origin: int, position: int, /) -> tuple[bool, int, bool]: ...

def weigh_by_noise(
    symbols: _Complex,
    known: _Complex,
    width: int,
    constellation: Constellation,
    weights: _Floats,
    /,
) -> bool: ...
def effective_snr(
    symbols: _Complex,
    weights: _Floats,
    known: _Complex,
    pilots: _Ints,
    block_symbols: int,
    points: float,
    /,
) -> float: ...
def likeliest_symbols(
    symbols: _Complex,
    weights: _Floats,
    known: _Complex,
    priors: _Floats,
    constellation: Constellation,
    out: _Complex,
    /,
) -> None: ...

class ArraySearch:
    def __init__(
        self, period: int, preamble_length: int, edge: float, false_alarm_exponent: float, /
    ) -> None: ...
    def find(
        self, first: _Complex, second: _Complex, origin: int, position: int, /
    ) -> tuple[bool, int]: ...
    def beam(
        self, first: _Complex, second: _Complex, origin: int, candidate: int, out: _Complex, /
    ) -> None: ...

class DelayModel:
    def __init__(
        self,
        span: int,
        strengths: _Floats,
        on_preamble: _Floats,
        on_grid: _Floats,
        step_sizes: _Floats,
        /,
    ) -> None: ...

class Preamble:
    def __init__(self, period: int, length: int, first_bin: int, values: _Complex, /) -> None: ...

class Lock:
    def with_more_noise(self, factor: float, /) -> Lock: ...
    position: int
    window: int
    cfo: float
    scale: float
    impropriety: float
    gain: float
    noise_variance: float

class Synchroniser:
    def __init__(
        self,
        grid: Grid,
        preamble: Preamble,
        models: Sequence[DelayModel],
        max_cfo: float,
        threshold: float,
        /,
    ) -> None: ...
    reach: int
    def acquire(
        self, samples: _Complex, origin: int, candidate: int, error: _Floats, /
    ) -> Lock | None: ...
    def reacquire(
        self, samples: _Complex, origin: int, position: int, earlier: Lock, error: _Floats, /
    ) -> Lock | None: ...

class DelayBasis:
    def __init__(self, span: int, energies: _Floats, shapes: _Floats, /) -> None: ...

class Sounding:
    position: int
    reference: int
    gain: Sequence[float]
    noise_variance: Sequence[float]
    scale: Sequence[float]
    combined_snr: float

_Heard = Sequence[tuple[_Complex, int, Lock | None]]

class FrameEqualiser:
    def __init__(
        self,
        grid: Grid,
        active: _Bytes,
        pilots: _Ints,
        preamble: _Complex,
        bases: Sequence[DelayBasis],
        /,
    ) -> None: ...
    fitted_share: float
    def sound(self, heard: _Heard, lock: Lock, slack: int, /) -> Sounding: ...
    def response(self, heard: _Heard, sounding: Sounding, out: _Complex, /) -> None: ...
    def equalise(
        self,
        heard: _Heard,
        known: _Complex,
        constellation: Constellation | None,
        smooth_basis: ComplexRows | None,
        symbols: _Complex,
        weights: _Floats,
        sounding: Sounding,
        /,
    ) -> float: ...
    def refine(
        self,
        heard: _Heard,
        known: _Complex,
        constellation: Constellation,
        smooth_basis: ComplexRows | None,
        symbols: _Complex,
        weights: _Floats,
        priors: _Floats,
        /,
    ) -> float: ...

class Equaliser:
    def __init__(self, grid: Grid, active: _Bytes, pilots: _Ints, /) -> None: ...
    def equalise(
        self,
        samples: _Complex,
        origin: int,
        lock: Lock,
        reference: _Complex,
        known_cells: int,
        constellation: Constellation | None,
        smooth_basis: ComplexRows | None,
        iterations: int,
        least_snr: float,
        symbols: _Complex,
        weights: _Floats,
        /,
    ) -> float: ...

def rapp_distortion(samples: _Complex, saturation: float, smoothness: float, /) -> None: ...
def change_rate(
    source: _Complex, bank: _Floats, taps: int, start: int, step: int, unit: int, out: _Complex, /
) -> None: ...
def shift(samples: _Complex, step: float, position: int, /) -> None: ...

class Shaper:
    def __init__(self, filters: _Complex, full_scale: float, top: int, /) -> None: ...
    def process(self, source: _Complex, out: _Complex, ends: bool, /) -> None: ...

class PeakCanceller:
    def __init__(
        self, interpolators: _Floats, pulses: _Complex, length: int, gate: float, /
    ) -> None: ...
    def cancel(self, burst: _Complex, limit: float, /) -> None: ...

def typical_amplitude(samples: _Complex, /) -> float: ...
def block_dc(samples: _Complex, time_constant: float, mean: complex, /) -> complex: ...
def amplify(source: _Complex, gain: float, out: _Complex, /) -> None: ...
def loudest_power(samples: _Complex, /) -> float: ...
def blank_clicks(samples: _Complex, /) -> int: ...
def remove_mean(samples: _Complex, /) -> None: ...
def solve_toeplitz(
    lags: NDArray[np.complex128], right: NDArray[np.complex128], x: _Complex, /
) -> None: ...

class Whitener:
    def __init__(self, size: int, passband: float, level_bins: _Ints, /) -> None: ...

class Fir:
    def __init__(self, length: int, /) -> None: ...
    def filter(self, taps: _Complex, source: _Complex, out: _Complex, /) -> None: ...

class Periodogram:
    def __init__(self, window: _Floats, /) -> None: ...
    def measure(self, samples: _Complex, density: _Floats, /) -> None: ...

def add_combination(factors: _Bytes, rows: _Bytes, total: _Bytes, /) -> None: ...
def eliminate(rows: _Bytes, width: int, unknowns: int, /) -> bool: ...

class Watchdog:
    def __init__(self, grace: float, /) -> None: ...
    def close(self) -> None: ...
    def uncaught(self) -> bytes: ...
    def allow(self, seconds: float, /) -> None: ...
    def set_last_words(
        self, status: int, descriptor: int, report: str | bytes, message: str | bytes, /
    ) -> None: ...
