# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst to its packet and its measures: as it was acquired, and then in other ways."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Samples, complex64
from ..waveform.grid import grid_of
from .acquisition import NEARLY, Acquirer
from .burst import Burst, Segments, branches_for_kernel
from .decoder import FrameDecoder
from .delay_models import frame_equaliser
from .observation import Damage, Diversity, Observation
from .parts import layout_of
from .plan import Plan
from .settings import Link

_LEAST_SNR = 1e-3  # of an antenna that shows no signal
_LEAST_POWER = 1e-30


class Packet(NamedTuple):
    """A packet whose CRC is right, and what was measured of its burst."""

    payload: bytes
    #: Burst power over the noise power within the occupied band, at the better antenna.
    snr_db: float
    #: The pilots' error power after equalisation, over their power.
    evm_db: float
    #: The carrier offset: positive if the burst lies above the receiver's centre.
    cfo_hz: float
    #: The power of the burst and the noise, without any interferer, where full scale is 0.
    rssi_db: float
    #: Where the burst starts in the stream, by its strongest path.
    sample_position: int
    modulation: str
    code_rate: str
    smoothing: str
    code: str
    #: The carriers that were removed, from the receiver's centre, the strongest first.
    tones_hz: tuple[float, ...] = ()
    #: With two antennas, what each gave.
    diversity: Diversity | None = None


class BurstReader:
    """It serves one thread at a time."""

    def __init__(self, link: Link, max_cfo: float, antennas: int = 1) -> None:
        self._link, self._layout = link, layout_of(link)
        self._equaliser = frame_equaliser(self._layout)
        self.acquirer = Acquirer(link, max_cfo, antennas, self._equaliser)
        self._decoder = FrameDecoder(link, self._equaliser, self.acquirer)
        self.latest_symbols = self._decoder.latest_symbols
        self._span_of = lru_cache(maxsize=256)(self.acquirer.span_of)

    def complete_at(self, burst: Burst, blocks: int) -> int:
        """The stream position from which so many blocks' FFT windows are there."""
        return burst.lock.window + self._span_of(blocks)

    def header(self, segments: Segments, burst: Burst) -> Plan | None:
        blocks = self._layout.header_blocks
        return self._decoder.header(self._cleaned(segments, burst, blocks), burst)

    def retry_header(self, segments: Segments, burst: Burst) -> tuple[Burst, Plan | None]:
        """After `header` has failed. It reads the acquirer's `look_ahead` further."""
        stop = self.complete_at(burst, self._layout.header_blocks)
        for again, samples in self.acquirer.other_ways(segments, burst, burst.candidate, stop):
            if plan := self._decoder.header(samples, again):
                return again, plan
        return burst, None

    def packet(self, segments: Segments, burst: Burst, plan: Plan) -> Packet | None:
        return self._decode(self._cleaned(segments, burst, plan.blocks), burst, plan)

    def retry_packet(self, segments: Segments, burst: Burst, plan: Plan) -> Packet | None:
        """After `packet` has failed. It reads the acquirer's `look_ahead` further."""
        stop = self.complete_at(burst, plan.blocks)
        for again, samples in self.acquirer.other_ways(segments, burst, burst.lock.position, stop):
            if again.snr < min(NEARLY * burst.snr, plan.least_snr):
                continue  # a decoder's failure costs more than all the rest
            if packet := self._decode(samples, again, plan):
                if again.snr > burst.snr:
                    return packet
                # What spoiled the payload was not in the preamble, which the first lock read well.
                snr_db, cfo_hz, rssi_db = self.measures(burst)
                return packet._replace(
                    snr_db=snr_db, cfo_hz=cfo_hz, rssi_db=rssi_db, diversity=self.diversity(burst)
                )
        return None

    def _cleaned(self, segments: Segments, burst: Burst, blocks: int) -> Segments:
        if not burst.is_cleaned:
            return segments
        return self.acquirer.cleaned(segments, burst, self.complete_at(burst, blocks))

    def _decode(self, segments: Segments, burst: Burst, plan: Plan) -> Packet | None:
        if (decoded := self._decoder.payload(segments, burst, plan)) is None:
            return None
        header, (snr_db, cfo_hz, rssi_db) = plan.header, self.measures(burst)
        if not burst.sounding and (sounding := self._decoder.sounding):
            # The lock takes an echo far past the prefix for noise.
            snr_db = max(
                snr_db, self._levels_db(sounding.gain[0], sounding.noise_variance[0], 1)[0]
            )
        return Packet(
            decoded[0],
            snr_db,
            10 * math.log10(decoded[1] + 1e-15),
            cfo_hz,
            rssi_db,
            burst.position,
            header.modulation,
            header.code_rate,
            header.smoothing,
            header.code,
            self.tones_hz(burst),
            self.diversity(burst),
        )

    def measures(self, burst: Burst) -> tuple[float, float, float]:
        """(snr_db, cfo_hz, rssi_db), which the preamble alone gives, at the better antenna."""
        lock = burst.lock
        if diversity := self.diversity(burst):
            best = diversity.best
            snr_db, rssi_db = diversity.antenna_snr_db[best], diversity.antenna_rssi_db[best]
        else:
            snr_db, rssi_db = self._levels_db(
                lock.gain, lock.noise_variance, lock.scale * _cleaned_gain(burst, 0)
            )
        return snr_db, lock.cfo * self._link.sample_rate, rssi_db

    def diversity(self, burst: Burst) -> Diversity | None:
        if not (sounding := burst.sounding):
            return None
        levels = zip(sounding.gain, sounding.noise_variance, sounding.scale, strict=True)
        snr_db, rssi_db = zip(
            *(
                self._levels_db(gain, noise, scale * _cleaned_gain(burst, antenna))
                for antenna, (gain, noise, scale) in enumerate(levels)
            ),
            strict=True,
        )
        combined = max(sounding.combined_snr * self._layout.share_in_use, _LEAST_SNR)
        return Diversity(snr_db, rssi_db, 10 * math.log10(combined))

    def _levels_db(self, gain: float, noise: float, scale: float) -> tuple[float, float]:
        """(snr_db, rssi_db), from the powers after a scale, which is zero for no samples at all."""
        signal, wf = gain * self._layout.share_in_use, self._layout.waveform
        power = (signal / wf.oversampling + noise) / scale**2 if scale else _LEAST_POWER
        return 10 * math.log10(max(signal / noise, _LEAST_SNR)), 10 * math.log10(power)

    def observe(
        self, segments: Segments, burst: Burst, symbols: Samples, measures: dict[str, Any]
    ) -> Observation:
        preamble, rate = self._layout.preamble, self._link.sample_rate
        step_hz = rate / preamble.period
        return Observation(
            measures,
            symbols,
            self._response(segments, burst),
            preamble.first_harmonic * step_hz,
            step_hz,
            self._layout.waveform.cp_length / rate,
        )

    def _response(self, segments: Segments, burst: Burst) -> Samples:
        """For each antenna, at the preamble's bins, with the burst's position as delay zero."""
        layout, wf = self._layout, self._layout.waveform
        segments, grid = self._cleaned(segments, burst, 0), grid_of(wf)
        sounding = self.acquirer.sound(segments, burst)
        cells = np.empty((len(segments), grid.bins.size), np.complex64)
        heard = branches_for_kernel(segments, burst, self.complete_at(burst, 0))
        self._equaliser.response(heard, sounding, cells)
        delay = sounding.reference - (burst.position + layout.preamble.length - wf.body_length)
        turns = np.exp(-2j * np.pi * delay / wf.body_length * layout.preamble.bins)
        scales = [sounding.scale[a] * _cleaned_gain(burst, a) for a in range(len(segments))]
        level = math.sqrt(layout.share_in_use / wf.oversampling)
        gains = np.array([[level / scale if scale else 0] for scale in scales])
        with np.errstate(over="ignore"):
            return complex64(cells[:, layout.preamble.cells] * turns * gains)

    def examine(self, segments: Segments, burst: Burst, plan: Plan) -> Damage:
        diversity = self.diversity(burst)
        response = self._response(segments, burst)[diversity.best if diversity else 0]
        gains = np.abs(response[self._layout.preamble.used].astype(complex)) ** 2 + 1e-300
        snrs = 10 ** (self.measures(burst)[0] / 10) * gains / gains.mean()
        flat_snr_db = 10 * math.log10(math.expm1(np.log1p(snrs).mean()) + 1e-30)
        cleaned = self._cleaned(segments, burst, plan.blocks)
        return Damage(self._decoder.block_errors(cleaned, burst, plan), flat_snr_db)

    def tones_hz(self, burst: Burst) -> tuple[float, ...]:
        for branch in burst.branches:
            if (
                branch
                and branch.mitigation
                and (wiener := branch.mitigation.wiener)
                and wiener.tones
            ):
                return tuple(tone * self._link.sample_rate for tone in wiener.tones)
        return ()


def _cleaned_gain(burst: Burst, antenna: int) -> float:
    branch = burst.branches[antenna]
    return branch.mitigation.scale if branch and branch.mitigation else 1
