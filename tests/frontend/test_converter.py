# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import ncgfdm
from gnuradio.ncgfdm.analysis.packet_errors import Impairments, lost_from
from gnuradio.ncgfdm.frontend.band import Band
from gnuradio.ncgfdm.frontend.converter import Converter
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from scipy import signal

from support import flowgraphs as fg
from support.packets import payloads_in
from support.signals import db, error_db, noise, worst_db

LINK = ncgfdm.Link.preset("hackrf", smoothing=ncgfdm.LeastSquares())


@pytest.mark.parametrize(
    ("modulation", "code_rate", "bits", "size", "gap", "floor_db"),
    [
        ("qpsk", "1/2", 8, 1500, 0, -60),
        ("16qam", "1/2", 8, 1500, 0, -60),
        ("16qam", "1/2", 8, 14, 5000, -60),
        ("64qam", "3/4", 8, 1500, 0, -50),
        ("64qam", "3/4", 12, 1500, 0, -90),
    ],
)
@pytest.mark.kernels
def test_the_floor(modulation, code_rate, bits, size, gap, floor_db, rng):
    link = LINK.replace(modulation=modulation, code_rate=code_rate)
    emitter, payloads = (
        Emitter(link, Output(converter=Converter(bits))),
        [rng.bytes(size) for _ in range(60)],
    )
    samples = np.concatenate([np.pad(emitter.emit(payload), (0, gap)) for payload in payloads])
    top = 2 ** (bits - 1) - 1
    truncated = np.trunc(samples.view(np.float32).astype(float) * top)  # as the drivers do
    assert np.abs(truncated - samples.view(np.float32) * top).max() < 1e-3
    assert worst_db(samples, link.waveform, 1.15) < floor_db
    assert payloads_in(link, samples) == payloads


@pytest.mark.parametrize(
    ("modulation", "rate", "snr_db"), [("16qam", "1/2", 8.6), ("64qam", "3/4", 17.4)]
)
def test_peaks_and_shaping_cost_under_0_3_db(modulation, rate, snr_db):
    """Where about one packet in five is lost, so that the counts tell."""
    link = LINK.replace(modulation=modulation, code_rate=rate)
    shaped = Emitter(link.for_converter(), Output(converter=Converter(8)))
    with_both = lost_from(shaped, Impairments(snr_db=snr_db + 0.3), 1500, 1000, 0, 0)
    assert with_both < lost_from(Emitter(link), Impairments(snr_db=snr_db), 1500, 1000, 0, 0)


@pytest.mark.kernels
def test_the_block_on_another_signal(rng):
    taps = signal.firwin(801, 0.1, window=("kaiser", 12), fs=1)
    x = np.convolve(noise(rng, 200_000, 0.2), taps) * np.exp(0.4j * np.pi * np.arange(200_800))
    floors = []
    for depth_db in (0, 30):
        out = fg.through(x, ncgfdm.converter(1e6, 0.2e6, 8, depth_db, 0.2e6), most_items=999)
        frequency, density = signal.welch(out - x, nperseg=512, return_onesided=False)
        floors.append(db(density[np.abs((frequency + 0.3) % 1 - 0.5) > 0.12].mean()))
    assert floors[0] == pytest.approx(db(1 / 6 / 127**2), abs=0.2)
    # The mean of the log spectrum cannot change, so a fifth of the band takes 24 of the 30 dB.
    assert floors[1] == pytest.approx(floors[0] - 6.5, abs=1)


@pytest.mark.kernels
def test_it_never_wraps_or_runs_away_and_silence_is_zero(rng):
    calm = np.exp(0.3j * np.arange(3000)) / 2
    wild = [
        noise(rng, 3000, 1e30),
        np.full(500, np.nan),
        np.full(500, np.inf),
        np.full(3000, 1 + 1j),
    ]
    out = fg.through(np.concatenate([*wild, np.zeros(999), calm]), ncgfdm.converter(2, 1, 8, 50))
    assert np.abs(out.view(np.float32)).max() <= 1
    assert out[4000:7000].real.min() > 0.5
    assert not out[7000:7999].any()
    assert error_db(out[7999:], calm) < -15


@pytest.mark.parametrize("full_scale", [127, 127.5, 128])
def test_a_driver_with_its_own_full_scale_gets_whole_numbers(full_scale, rng):
    x, out = noise(rng, 5000, 0.5), np.empty(5000, np.complex64)
    Converter(8, full_scale).shaper(Band(0.25), 0).process(x, out, True)
    wanted = np.clip(np.rint(x.view(np.float32) * np.float32(full_scale)), -127, 127)
    assert np.array_equal(np.trunc(out.view(np.float32).astype(float) * full_scale), wanted)


@pytest.mark.parametrize("seed", range(3))
def test_the_deepest_shaping_uses_up_the_noise_that_is_allowed_in_the_band(seed):
    rng = np.random.default_rng(seed)
    band, converter, allowed_db = Band(0.25), Converter(8), rng.uniform(-48, -35)
    x, out = noise(rng, 1 << 15, 0.02), np.empty(1 << 15, np.complex64)
    converter.shaper(band, converter.depth_for(band, allowed_db)).process(x, out, False)
    inside = np.abs(np.fft.fftfreq(x.size)) <= 0.25
    noise_db = db(np.sum(np.abs(np.fft.fft(out - x)[inside]) ** 2) / x.size**2)
    assert allowed_db - 0.8 < noise_db < allowed_db + 0.2
