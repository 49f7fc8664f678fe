# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading channels and their outage bound, written apart from the product's channel model.

A path's gain is Gaussian noise that is coloured by the square root of Jakes's covariance, and its
delay is applied exactly, in the frequency domain.
"""

import functools

import numpy as np
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.link.parts import layout_of, mode_of
from gnuradio.ncgfdm.link.receiver import BurstReceiver
from scipy import fft, special

from .theory import POINTS, bits_of

#: Delays in nanoseconds and powers in decibels, from 3GPP TS 36.101, annex B.2.
PROFILES = {
    "flat": ((0,), (0,)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
_KNOTS_IN_A_CYCLE = 24
_MARGIN = 1500  # samples of silence, at the most, on either side of a burst


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)).view("F")[..., 0]


@functools.cache
def _colouring(knots, cycles):
    lags = np.abs(np.subtract.outer(*[np.linspace(0, cycles, knots)] * 2))
    powers, shapes = np.linalg.eigh(special.j0(2 * np.pi * lags))
    kept = powers > 1e-6 * powers[-1]
    return (shapes[:, kept] * np.sqrt(powers[kept])).T


class Fading:
    """One draw of a profile, which lasts so many seconds. It is a sum of a few shapes in time,
    each with a frequency response of its own."""

    def __init__(self, rng, profile, doppler_hz, seconds):
        delays_ns, powers_db = PROFILES[profile]
        powers = 10 ** (np.array(powers_db) / 10)
        cycles = doppler_hz * seconds
        self._shapes = _colouring(int(_KNOTS_IN_A_CYCLE * cycles) + 2, cycles)
        self._times = np.linspace(0, seconds, self._shapes.shape[1])
        self._gains = gaussian(rng, len(self._shapes), powers.size) * np.sqrt(powers / powers.sum())
        self._delays = np.array(delays_ns) * 1e-9

    def _paths(self):
        """A row for each path, of its gain at each knot."""
        return self._gains.T @ self._shapes

    def response(self, seconds, frequencies_hz):
        gains = np.array([np.interp(seconds, self._times, path) for path in self._paths()])
        return gains.T @ np.exp(-2j * np.pi * np.outer(self._delays, frequencies_hz))

    def apply(self, spectrum, rate):
        """To the samples that have this spectrum, taken as periodic."""
        ramps = _ramps(tuple(self._delays), spectrum.size, rate)
        if len(self._shapes) < len(ramps):
            ramps, gains = self._gains.astype("F") @ ramps, self._shapes.astype("f")
        else:
            gains = self._paths().astype("F")
        before, share = _between(spectrum.size, gains.shape[1])
        total = np.zeros_like(spectrum)
        for ramp, gain in zip(ramps, gains, strict=True):
            total += fft.ifft(spectrum * ramp) * (gain[before] + share * np.diff(gain)[before])
        return total


@functools.lru_cache(maxsize=4)
def _ramps(delays, size, rate):
    return np.exp(-2j * np.pi * np.outer(delays, fft.fftfreq(size, 1 / rate))).astype("F")


@functools.lru_cache(maxsize=4)
def _between(size, knots):
    before, share = np.divmod(np.arange(size) * (knots - 1) / size, 1)
    return before.astype(int), share.astype("f")


def through_the_air(link, rng, burst, profile, doppler_hz, snr_db, antennas=1, interferer_db=None):
    """A row for each antenna, with a draw of its own. Timing and carrier are random. A `profile`
    of None is white noise alone. The interferer is noise in the link's band, so far over the noise,
    from one place."""
    rate, size = link.sample_rate, fft.next_fast_len(burst.size + 2 * _MARGIN)
    start, noise = rng.integers(_MARGIN // 3, _MARGIN), link.noise_variance(snr_db)
    frequencies = fft.fftfreq(size).astype("f")
    spectrum = fft.fft(np.pad(burst, (start, size - start - burst.size)))
    spectrum *= turned(-rng.random() * frequencies)

    def faded(spectrum):
        if profile is None:
            return fft.ifft(spectrum) * turned(rng.random(1))
        return Fading(rng, profile, doppler_hz, size / rate).apply(spectrum, rate)

    heard = np.array([faded(spectrum) for _ in range(antennas)])
    heard *= turned(rng.uniform(-0.005, 0.005) * np.arange(size) % 1)
    if interferer_db is not None:
        spectrum = gaussian(rng, size) * (np.abs(frequencies) < link.waveform.band_edge)
        spectrum *= np.float32((noise * size * 10 ** (interferer_db / 10)) ** 0.5)
        heard += np.array([faded(spectrum) for _ in range(antennas)])
    return heard + gaussian(rng, antennas, size) * np.float32(noise**0.5)


def turned(turns):
    angles = (2 * np.pi * turns).astype("f")
    return np.cos(angles) + np.complex64(1j) * np.sin(angles)


def lost_in(link, rng, packets, air, size=1500, antennas=1):
    """How many do not arrive. `air` turns a burst into a row of samples for each antenna."""
    builder, receiver, lost = BurstBuilder(link), BurstReceiver(link, antennas=antennas), 0
    for _ in range(packets):
        payload = rng.bytes(size)
        heard = np.ascontiguousarray(air(builder.build(payload)), np.complex64)
        lost += payload not in [packet.payload for packet in receiver.process(heard)]
    return lost


def lost_in_fading(link, rng, packets, profile, doppler_hz, snr_db, size=1500, antennas=1, **more):
    def air(burst):
        return through_the_air(link, rng, burst, profile, doppler_hz, snr_db, antennas, **more)

    return lost_in(link, rng, packets, air, size, antennas)


@functools.cache
def _information_table(modulation):
    """The mutual information of a constellation in white noise, by Gauss–Hermite quadrature."""
    axes = 1 if modulation == "bpsk" else 2
    count = round(POINTS[modulation] ** (1 / axes))
    levels = np.arange(1 - count, count, 2) / np.sqrt(axes * (count**2 - 1) / 3)
    nodes, weights = np.polynomial.hermite.hermgauss(32)
    snrs_db = np.arange(-30, 45.1, 0.25)
    apart = np.subtract.outer(levels, levels) * 10 ** (snrs_db[:, None, None] / 20)
    exponents = nodes**2 - (apart[..., None] + nodes) ** 2
    doubt = special.logsumexp(exponents, axis=2) @ weights / np.sqrt(np.pi) / np.log(2)
    return snrs_db, axes * (np.log2(count) - doubt.mean(axis=1))


def snrs_needed_db(link, gains):
    """For each row of channel power gains, the SNR at which its mutual information is the mode's
    rate. No receiver can decode that draw under it."""
    mode, table = mode_of(link), _information_table(link.modulation)
    gains_db = 10 * np.log10(gains / layout_of(link).share_in_use + 1e-30)
    low, high = np.full(len(gains), -30.0), np.full(len(gains), 98.0)
    for _ in range(13):
        middle = (low + high) / 2
        enough = np.interp(gains_db + middle[:, None], *table).mean(axis=1) > bits_of(mode)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def outage_snrs_db(
    link, rng, draws, profile, doppler_hz, size=1500, antennas=1, interferer_db=None
):
    """The same for so many draws of fading, with the antennas combined by MMSE."""
    seconds, wf = link.burst_length(size) / link.sample_rate, link.waveform
    times = np.linspace(0.05, 0.95, int(8 * doppler_hz * seconds) + 2) * seconds
    carriers = np.flatnonzero(layout_of(link).active)[::3] - wf.subcarriers // 2
    frequencies = carriers * link.sample_rate / wf.subsymbol_length

    def draw():
        paths = (Fading(rng, profile, doppler_hz, seconds) for _ in range(antennas))
        return np.array([path.response(times, frequencies).ravel() for path in paths])

    gains = []
    for _ in range(draws):
        wanted = draw()
        gains.append(np.sum(np.abs(wanted) ** 2, axis=0))
        if interferer_db is not None:  # by Sherman and Morrison's formula
            other = draw() * 10 ** (interferer_db / 20)
            overlap = np.abs(np.sum(other.conj() * wanted, axis=0)) ** 2
            gains[-1] -= overlap / (1 + np.sum(np.abs(other) ** 2, axis=0))
    return snrs_needed_db(link, np.array(gains))
