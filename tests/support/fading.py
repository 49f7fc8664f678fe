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


class Air:
    """One burst as each antenna gets it, through a draw of its own, with random timing and carrier.
    A `profile` of None is white noise alone. The interferer is noise in the link's band from one
    place, and lies so far over the noise."""

    def __init__(self, link, rng, burst, profile, doppler_hz, antennas=1, interferer_db=None):
        rate, size = link.sample_rate, fft.next_fast_len(burst.size + 2 * _MARGIN)
        start, frequencies = rng.integers(_MARGIN // 3, _MARGIN), fft.fftfreq(size).astype("f")
        self._link, self._draws, self._interferer_db = link, [], interferer_db
        steps = int(8 * doppler_hz * burst.size / rate) + 2
        self.start = start
        self._seconds = (start + (np.arange(steps) + 0.5) * burst.size / steps) / rate

        def faded(spectrum):
            if profile is None:
                return fft.ifft(spectrum) * turned(rng.random(1))
            self._draws.append(Fading(rng, profile, doppler_hz, size / rate))
            return self._draws[-1].apply(spectrum, rate)

        spectrum = fft.fft(np.pad(burst, (start, size - start - burst.size)))
        spectrum *= turned(-rng.random() * frequencies)
        self.signal = np.array([faded(spectrum) for _ in range(antennas)])
        self.signal *= turned(rng.uniform(-0.005, 0.005) * np.arange(size) % 1)
        self.noise = gaussian(rng, antennas, size)
        if interferer_db is not None:
            spectrum = gaussian(rng, size) * (np.abs(frequencies) < link.waveform.band_edge)
            spectrum *= np.float32((size * 10 ** (interferer_db / 10)) ** 0.5)
            self.noise += np.array([faded(spectrum) for _ in range(antennas)])

    def heard(self, snr_db):
        """A row for each antenna."""
        return self.signal + self.noise * np.float32(self._link.noise_variance(snr_db) ** 0.5)

    def bound_db(self):
        """The SNR under which no receiver could decode it, with the antennas combined by MMSE."""
        link, wf, antennas = self._link, self._link.waveform, len(self.signal)
        carriers = np.flatnonzero(layout_of(link).active)[::2] - wf.subcarriers // 2
        frequencies = carriers * link.sample_rate / wf.subsymbol_length
        rows = [draw.response(self._seconds, frequencies).ravel() for draw in self._draws]
        rows = np.array(rows) if rows else np.ones((antennas, 1))
        wanted, other = rows[:antennas], rows[antennas:] * 10 ** ((self._interferer_db or 0) / 20)
        gains = np.sum(np.abs(wanted) ** 2, axis=0)
        if other.size:  # by Sherman and Morrison's formula
            overlap = np.abs(np.sum(other.conj() * wanted, axis=0)) ** 2
            gains -= overlap / (1 + np.sum(np.abs(other) ** 2, axis=0))
        return snr_needed_db(link, gains)


def turned(turns):
    angles = (2 * np.pi * turns).astype("f")
    return np.cos(angles) + np.complex64(1j) * np.sin(angles)


def arrives(receiver, payload, heard):
    packets = receiver.process(np.ascontiguousarray(heard, np.complex64))
    return payload in [packet.payload for packet in packets]


def draws_of(link, rng, count, profile, doppler_hz, size=1500, **more):
    """(a payload, its burst's Air) for each."""
    builder = BurstBuilder(link)
    for _ in range(count):
        payload = rng.bytes(size)
        yield payload, Air(link, rng, builder.build(payload), profile, doppler_hz, **more)


def _lost(link, draws, snr_db_of):
    receiver = functools.cache(lambda antennas: BurstReceiver(link, antennas=antennas))
    return sum(
        not arrives(receiver(len(air.signal)), payload, air.heard(snr_db_of(air)))
        for payload, air in draws
    )


def lost_at(link, draws, snr_db):
    return _lost(link, draws, lambda _: snr_db)


def lost_over_bound(link, draws, spare_db):
    """With each draw so far over its own."""
    return _lost(link, draws, lambda air: air.bound_db() + spare_db)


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


def snr_needed_db(link, gains):
    """The SNR at which a channel with these power gains has a mutual information of the mode's
    rate. The share of draws that need more is the outage bound on the loss."""
    bits, table = bits_of(mode_of(link)), _information_table(link.modulation)
    gains_db = 10 * np.log10(gains / layout_of(link).share_in_use + 1e-30)
    low, high = -30, 98
    for _ in range(13):
        middle = (low + high) / 2
        is_enough = np.interp(gains_db + middle, *table).mean() > bits
        low, high = (low, middle) if is_enough else (middle, high)
    return high
