# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.frontend.resampler import Resampler
from gnuradio.ncgfdm.link.emitter import Emitter
from gnuradio.ncgfdm.link.output import Output
from gnuradio.ncgfdm.link.parts import placement_of
from gnuradio.ncgfdm.link.receiver import BurstReceiver

from support import flowgraphs as fg
from support.signals import error_db, noise, worst_db

pytestmark = pytest.mark.kernels

LINK = ncgfdm.Link.preset("hackrf", smoothing=ncgfdm.LeastSquares())


@pytest.mark.parametrize("ratio", [1.25, 0.4, np.pi, 7.68 / 8, 1.00001])
def test_tones_come_out_within_100_db(ratio):
    def tones(time):
        return sum(np.exp(2j * np.pi * f * min(ratio, 1) * time) for f in (-0.29, 0.01, 0.2))

    edge = min(ratio, 1)
    out = Resampler(ratio, 0.3 * edge, 0.5 * edge).process(tones(np.arange(9000)).astype("F"))
    assert error_db(out[999:], tones(np.arange(999, out.size) / ratio)) < -100


def test_how_the_stream_is_cut_changes_no_bit(rng):
    x, cut = noise(rng, 5000), Resampler(np.e, 0.3, 0.5)
    pieces = [cut.process(piece) for piece in np.split(x, np.sort(rng.integers(5000, size=200)))]
    assert np.array_equal(np.concatenate(pieces), Resampler(np.e, 0.3, 0.5).process(x))


@pytest.mark.parametrize("rate", [6.25e6, 10e6, 23.04e6])
def test_a_train_keeps_its_spectrum(rate, rng):
    emitter = Emitter(LINK, Output(rate))
    samples = np.concatenate([emitter.emit(rng.bytes(1500)) for _ in range(30)])
    wide = ncgfdm.Waveform(400, 5, rate / LINK.bandwidth_hz)
    assert worst_db(samples, wide, 1.25) < -100


@pytest.mark.parametrize(("rate", "offset_hz"), [(7.68e6, 0), (12_345_678, -3e6), (8e6, 1e6)])
def test_a_lone_burst_comes_out_whole_with_its_tags(rate, offset_hz):
    heard, sink = [], blocks.vector_sink_c()
    tx = ncgfdm.transmitter(LINK, device_rate=rate, lo_offset_hz=offset_hz, guard=500)
    rx = ncgfdm.receiver(LINK, None, lambda *packet: heard.append(packet), rate, offset_hz)
    top = fg.connected(tx, rx)
    top.connect(tx, sink)
    top.start()
    tx.send(b"alone")
    fg.wait_until(lambda: heard and len(sink.tags()) == 2)
    tx.finish()
    fg.wait(top)
    tags = [(tag.offset, pmt.to_python(tag.key)) for tag in sink.tags()]
    assert tags == [(0, "tx_sob"), (len(sink.data()) - 1, "tx_eob")]
    assert heard[0][0] == b"alone"
    assert 500 <= heard[0][1]["sample_position"] < 540


@pytest.mark.parametrize("rate", [6.25e6, 20e6])
def test_the_lead_is_how_much_later_a_resampled_burst_starts(rate, rng):
    """A timed burst is sent that much earlier."""
    payload, emitter = rng.bytes(300), Emitter(LINK, Output(rate))

    def centre_seconds(burst, rate):
        return np.average(np.arange(burst.size), weights=np.abs(burst) ** 2) / rate

    late = centre_seconds(emitter.emit(payload), rate)
    assert emitter.lead_seconds == pytest.approx(
        late - centre_seconds(Emitter(LINK).emit(payload), 8e6), abs=1e-8
    )


def test_the_peaks_between_the_samples_stay_within_full_scale(rng):
    with pytest.warns(RuntimeWarning, match="turned down"):
        emitter = Emitter(LINK.replace(backoff_db=6), Output(20e6))
    peaks = [np.abs(emitter.emit(rng.bytes(300))).max() for _ in range(10)]
    assert 0.99 < max(peaks) <= 1


def test_a_notch_keeps_its_place_at_another_rate(rng):
    low_hz, offset_hz = rng.uniform(-1.5e6, 1.3e6), rng.uniform(-5e6, 5e6)
    link = LINK.replace(notches=[(low_hz, low_hz + 200e3)])
    band = placement_of(link, 20e6, offset_hz).device_band
    frequency_hz = np.fft.fftfreq(20_000, 1 / 20e6)[band.in_notch(20_000)] + offset_hz
    assert (frequency_hz.min(), frequency_hz.max()) == pytest.approx(link.notches[0], abs=1e3)


@pytest.mark.parametrize("side", [-1, 1])
def test_an_offset_may_take_the_band_to_half_the_rate_and_no_further(side, rng):
    rate = rng.uniform(8e6, 20e6)
    room_hz = rate / 2 - 2e6
    assert placement_of(LINK, rate, 0.99 * side * room_hz).device_rate == rate
    with pytest.raises(ValueError, match="past half the sample rate"):
        placement_of(LINK, rate, 1.01 * side * room_hz)


@pytest.mark.parametrize(("rate", "offset_hz"), [(8e6, 0), (8e6, 1e6), (10e6, 0)])
def test_bad_samples_are_counted_once_wherever_they_are_removed(rate, offset_hz, rng):
    samples, receiver = noise(rng, 3000), BurstReceiver(LINK, None, rate, offset_hz)
    samples.view(np.float32)[rng.choice(6000, 17, replace=False)] = np.nan
    for piece in np.split(samples, 3):
        receiver.process(piece)
    assert receiver.counters.non_finite == 17
