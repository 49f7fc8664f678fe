# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's equations with N × N matrices, in double precision. It shares no code with the
product, and departs from the paper only as docs/departures.md says."""

from math import comb, pi

import numpy as np

COSINES = {"hann": (0.5, 0.5), "blackman": (0.42, 0.5, 0.08)}


def raised_cosine(f, rolloff):
    if f <= (1 - rolloff) / 2:
        return 1.0
    if f >= (1 + rolloff) / 2:
        return 0.0
    return 0.5 * (1 + np.cos(pi / rolloff * (f - (1 - rolloff) / 2)))


class DenseModel:
    def __init__(self, wf):
        k, m, self.cp = wf.subcarriers, wf.subsymbols, wf.cp_length
        period = round(k * wf.oversampling)
        self.n = n = period * m
        self.time = time = np.arange(n)
        if wf.pulse == "dirichlet" or wf.rolloff == 0:
            response = dict.fromkeys(range(-(m // 2), m - m // 2), 1.0)
        else:
            power = 0.5 if wf.pulse == "rrc" else 1
            response = {b: raised_cosine(abs(b) / m, wf.rolloff) ** power for b in range(-m, m + 1)}
        g = sum(value * np.exp(2j * pi * b * time / n) for b, value in response.items())
        g /= np.linalg.norm(g)
        carriers = [np.exp(2j * pi * (i - k // 2) * time / period) for i in range(k)]
        self.a = np.array(
            [np.roll(g, i * period) * c for i in range(m) for c in carriers]
        ).T  # Eq. 4
        self.f0 = np.fft.fft(g * sum(carriers))
        # Outside the band it is zero. Its rounding there would be raised to the power of 2V.
        self.f0[np.abs(self.f0) < 1e-12 * np.abs(self.f0).max()] = 0
        self.omega = 2 * pi * np.fft.fftfreq(n)
        self.unit = 2 * pi * wf.band_edge  # derivatives are taken in units of the band edge

    def derivatives(self, order, at):
        """Rows that give a periodic block's derivatives at a time, from its DFT (Eq. 21, 23)."""
        powers = (1j * self.omega / self.unit) ** np.arange(order + 1)[:, None]
        return powers * np.exp(1j * self.omega * at) / self.n

    def basis(self, order, times):
        """f_v at these times, a column for each v (Eq. 13)."""
        return np.array([self.derivatives(order, t + self.cp) @ self.f0 for t in times])

    def p_f(self, order):
        """Eq. 16."""
        at_start = self.basis(2 * order, [-self.cp])[0]
        return np.array([at_start[v : v + order + 1] for v in range(order + 1)])

    def with_prefix(self, body):
        return np.concatenate([body[self.n - self.cp :], body])

    def bodies(self, symbols):
        return np.reshape(symbols, (-1, self.a.shape[1])).astype(complex) @ self.a.T  # Eq. 3

    def jump(self, order, previous, body):
        """Eq. 17."""
        end = self.derivatives(order, 0) @ np.fft.fft(previous)
        return end - self.derivatives(order, -self.cp) @ np.fft.fft(body)

    def plain(self, symbols):
        return np.concatenate([self.with_prefix(body) for body in self.bodies(symbols)])

    def n_continuous(self, symbols, order):
        """Eq. 25, with no tail."""
        q, previous, blocks = self.basis(order, self.time), np.zeros(self.n), []
        for body in self.bodies(symbols):
            previous = body + q @ np.linalg.solve(self.p_f(order), self.jump(order, previous, body))
            blocks.append(self.with_prefix(previous))
        return np.concatenate(blocks)

    def windowed_basis(self, order, length, window):
        """(Q̃ of Eq. 33, its P_f by the Leibniz rule)."""
        t = np.arange(length) / length
        if window == "triangular":
            z, slopes = 1 - t, [1, -1] + [0] * order
        else:
            terms = list(enumerate(COSINES[window]))
            z = sum(c * np.cos(pi * s * t) for s, c in terms)
            slopes = [
                sum(c * (pi * s) ** i for s, c in terms) * np.cos(i * pi / 2)
                for i in range(order + 1)
            ]
        plain = self.p_f(order)
        p_f = [
            sum(
                comb(u, i) * slopes[i] / (length * self.unit) ** i * plain[u - i]
                for i in range(u + 1)
            )
            for u in range(order + 1)
        ]
        return self.basis(order, np.arange(length) - self.cp) * z[:, None], np.array(p_f)

    def low_interference(self, symbols, order, length, window):
        """Eq. 35 and 36, with the tail."""
        q, p_f = self.windowed_basis(order, length, window)
        previous, blocks = np.zeros(self.n), []
        for body in [*self.bodies(symbols), np.zeros(self.n, complex)]:
            blocks.append(self.with_prefix(body))
            blocks[-1][:length] += q @ np.linalg.solve(p_f, self.jump(order, previous, body))
            previous = body
        return np.concatenate([*blocks[:-1], blocks[-1][:length]])

    def overlapped(self, symbols, length):
        rise = np.sin(pi / 2 * (np.arange(length) + 0.5) / length) ** 2
        step, bodies = self.n + self.cp, self.bodies(symbols)
        window = np.concatenate([rise, np.ones(step - length), 1 - rise])
        out = np.zeros(len(bodies) * step + length, complex)
        for i, body in enumerate(bodies):
            out[i * step : (i + 1) * step + length] += window * np.concatenate(
                [self.with_prefix(body), body[:length]]
            )
        return out

    def detect(self, body, detector, taps=(1,), noise_variance=0):
        """Eq. 8."""
        h = np.array(
            [
                np.roll(np.pad(np.asarray(taps, complex), (0, self.n - len(taps))), i)
                for i in range(self.n)
            ]
        ).T
        if detector == "mmse":
            ha = h @ self.a
            return np.linalg.solve(
                noise_variance * np.eye(ha.shape[1]) + ha.conj().T @ ha, ha.conj().T @ body
            )
        return (self.a.conj().T if detector == "mf" else np.linalg.pinv(self.a)) @ np.linalg.solve(
            h, body
        )

    def recover(self, body, order, points, iterations):
        """Eq. 27–30."""
        inverse = np.linalg.pinv(self.a)
        p_2 = self.derivatives(order, -self.cp) @ np.fft.fft(self.a, axis=0)
        p_w = self.basis(order, self.time) @ np.linalg.solve(self.p_f(order), p_2)
        decided = np.zeros(self.a.shape[1])
        for _ in range(iterations):
            soft = inverse @ (body - p_w @ (inverse @ body) + p_w @ decided)
            decided = points[np.abs(soft[:, None] - points).argmin(axis=1)]
        return soft
