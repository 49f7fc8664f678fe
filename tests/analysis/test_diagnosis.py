# SPDX-License-Identifier: GPL-3.0-or-later
"""Why packets were lost."""

import itertools
import re
import threading
import tracemalloc
from collections import Counter

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, gr, ncgfdm
from gnuradio.ncgfdm.analysis.diagnosis import levels
from gnuradio.ncgfdm.blocks.diagnosing_receiver import DiagnosingReceiver
from gnuradio.ncgfdm.cli.listening import conclude
from gnuradio.ncgfdm.link.reader import BurstReader
from gnuradio.ncgfdm.transport.network import label_of
from gnuradio.ncgfdm.transport.packets import PIECE, FilePacket, Transfer
from gnuradio.ncgfdm.transport.streams import StreamNumbering
from scipy import signal

from support import faults
from support import flowgraphs as fg
from support.fading import Air
from support.packets import payloads_in
from support.processes import cli
from support.signals import db, noise

LINK = ncgfdm.Link.recommended("hackrf", modulation="64qam", code_rate="3/4")


def file_on_the_air(rng, link=LINK, count=10, snr_db=30):
    """(samples, the length of a burst). The bursts begin after 10,000 samples."""
    bursts = faults.file_bursts(link, rng, count, 1000)
    x = np.pad(np.concatenate(bursts), 10_000)
    return x + noise(rng, x.size, link.noise_variance(snr_db)), bursts[0].size


def fed(rx, samples):
    """With a row of samples for each antenna, if it has two."""
    for piece in np.array_split(np.atleast_2d(samples), 5, axis=1):
        rx._take(*np.ascontiguousarray(piece, np.complex64))
    return rx


def outcome_of(samples, link=LINK, tags=(), path=None, **settings):
    rx = ncgfdm.file_receiver(link, path, **settings)
    rx.logs_problem = False
    fg.run(fg.connected(fg.source(samples, tags), rx))
    return conclude(rx, lambda: False, None)


def test_random_faults_alone_and_in_pairs():
    verdicts = Counter()
    for index, fault in enumerate(faults.FAULTS):
        for seed, named in ((5000 + index, (fault,)), (5101 + 2 * index, None)):
            case = faults.draw(seed, named)
            if result := faults.diagnose(case):
                verdict = faults.judge(case, *result)
                verdicts[len(case.faults), verdict] += 1
                assert "raise the gain" not in result[1] or "weak" in case.faults
    # docs/troubleshooting.md has the shares in a long campaign.
    assert verdicts[1, "all"] >= 10
    assert verdicts[2, "all"] >= 7
    assert verdicts[1, "wrong"] + verdicts[2, "wrong"] <= 1


@pytest.mark.parametrize("seed", range(5))
def test_the_options_that_it_names_decode_the_samples(seed):
    rng = np.random.default_rng(seed)
    sender = LINK.replace(notches=[(0.88e6, 1.12e6)]) if seed == 0 else LINK
    x, _ = file_on_the_air(rng, sender, 6)
    up, down = [(1, 1), (5, 2), (128, 125), (4, 1), (3, 1)][seed]
    x = signal.resample_poly(x, up, down, window=("kaiser", 8))
    x = faults.turned(x, [0, 0.33, 0, -0.4, 0.3][seed]).conj()
    settings = {"device_rate": 8e6 * up / down} if seed % 2 else {}
    text = fed(DiagnosingReceiver(LINK, **settings), x).diagnosis()
    assert "add --swap-iq, or leave it out" in text

    def option(name):
        words = re.search(rf"--{name}[ =]([-\d.kM:]+)", text)
        numbers = words[1].rstrip(".").split(":") if words else []
        return [float(word.replace("k", "e3").replace("M", "e6")) for word in numbers]

    for key, name in (("device_rate", "device-rate"), ("max_cfo_hz", "max-cfo")):
        settings |= {key: option(name)[0]} if option(name) else {}
    link = LINK.replace(notches=[option("notch")] * (seed == 0))
    assert fed(ncgfdm.receiver(link, **settings), x.conj()).stats()["good"] == 6


@pytest.mark.parametrize("share", [0.005, 0.03, 0.4])
def test_clipping_is_measured_at_any_scale(share, rng):
    parts = rng.standard_normal(400_000)
    limit = np.quantile(np.abs(parts), 1 - share)
    clipped = np.clip(parts, -limit, limit)
    for scale in (1e-6, 1, 32767):
        found = levels.at_limit((scale * clipped).astype(np.float32).view(np.complex64))
        assert found.mean() == pytest.approx(share, rel=0.05)
    linear = parts * (parts @ clipped) / (parts @ parts)
    snr_db = db(np.sum(linear**2) / np.sum((clipped - linear) ** 2))
    assert levels.clipping_snr_db(share) == pytest.approx(snr_db, abs=0.7)


@pytest.mark.parametrize("steps", [0.2, 0.6, 2, 20, 1e6])
def test_a_coarse_converter_is_not_taken_to_clip(steps, rng):
    for centre in (0, 0.5):
        parts = (np.rint(steps * rng.standard_normal(100_000) - centre) + centre) / 127
        assert not levels.at_limit(parts.astype(np.float32).view(np.complex64)).any()


@pytest.mark.parametrize("up", [1, 3, 12])
def test_clipping_behind_a_filter_is_told_from_a_wide_capture(up, rng):
    x = signal.resample_poly(file_on_the_air(rng, count=4, snr_db=50)[0], up, 1)
    hot = np.clip((5 * x).astype(np.complex64).view(np.float32), -1, 1).view(np.complex64)
    hot = signal.fftconvolve(hot, signal.firwin(64 * up + 1, 0.42 / up, fs=1), "same")
    for samples, name in ((hot, "clipping"), (x + noise(rng, x.size, 0.01 * up), "weak")):
        rx = fed(DiagnosingReceiver(LINK, device_rate=8e6 * up), 0.1 * samples)
        assert [cause.name for cause in rx._diagnose(rx.report(), None, None).causes] == [name]


def test_a_whole_file_that_clips_ends_with_a_warning(rng, capfd):
    link = LINK.replace(modulation="qpsk")
    x, _ = file_on_the_air(rng, link, 3)
    assert "warning" not in outcome_of(x, link).result
    for full_scale in (1, 0.01):
        hot = full_scale * np.clip(4 * x.view(np.float32), -1, 1).view(np.complex64)
        outcome = outcome_of(hot, link)
        assert outcome.result["packets_ok"] == 3
        assert "clipping: lower the gain" in outcome.lines[-1]
        assert "clipping: lower the gain" in capfd.readouterr().err.splitlines()[-1]
        assert bool(outcome.result["clipped"]) == (full_scale == 1)


def test_tagged_losses_are_counted_and_what_is_missing_is_kept(rng):
    x, length = file_on_the_air(rng)
    at = 10_000 + 4 * length
    tags = [
        fg.tag(place, "rx_time", pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(0)))
        for second, place in enumerate((0, at))
    ]
    outcome = outcome_of(np.delete(x, slice(at, at + 2 * length)), tags=tags)
    assert outcome.result["causes"] == ["lost_samples"]
    assert re.match("missing packets 4-5.*the source lost samples once", outcome.problem)
    assert (outcome.result["overflows"], outcome.result["gaps"]) == (1, 1)
    assert "input       1 overflow, 1 tagged gap" in outcome.lines


def test_a_loss_is_explained_by_its_own_stretch_and_not_the_loudest(rng):
    x, length = file_on_the_air(rng, count=90)
    x[10_000 + 70 * length :] *= 3
    at = 10_000 + 40 * length + length // 2
    assert outcome_of(np.delete(x, slice(at, at + 333))).result["causes"] == ["lost_samples"]


def test_echoes_and_distortion_are_not_called_weak(rng):
    x, _ = file_on_the_air(rng, snr_db=60)
    echoed = signal.lfilter([0.5, 0, 0, 0, 0, 0, 0.7, 0, 0, 0, 0, 0, 0.5], 1, x)
    echoed += noise(rng, x.size, LINK.noise_variance(18.5))
    assert outcome_of(echoed).result["causes"] == ["fading"]
    shaken = x * np.exp(1j * np.cumsum(rng.normal(0, 0.03, x.size)))
    assert "more gain will not help" in outcome_of(shaken).problem


@pytest.mark.parametrize("pause", [0, 15_000])
def test_gnu_radios_own_agc(pause, rng):
    link = LINK.replace(modulation="256qam", code="convolutional")
    bursts = faults.file_bursts(link, rng, 6, 1000)
    x = np.pad(np.concatenate([np.pad(burst, (pause, 0)) for burst in bursts]), 20_000)
    x += noise(rng, x.size, LINK.noise_variance(30))
    for agc in (analog.agc_cc(0.1, 1, 1), analog.agc2_cc(0.5, 0.2, 1, 1)):
        assert outcome_of(fg.through(x, agc), link).result["causes"] == ["agc"]


@pytest.mark.parametrize(
    ("profile", "doppler_hz", "antennas"), [("eva", 1500, 1), ("flat", 2500, 1), ("etu", 3000, 2)]
)
def test_motion_is_neither_interference_nor_lost_samples(profile, doppler_hz, antennas, rng):
    x = np.concatenate(faults.file_bursts(LINK, rng, 8, 1000))
    rows = Air(LINK, rng, x, profile, doppler_hz, antennas).heard(38)
    text = fed(ncgfdm.file_receiver(LINK, None, antennas=antennas), rows).diagnosis()
    assert "fading faster than the receiver can follow" in text
    assert not re.search("interference|missing|raise the gain", text)


@pytest.mark.parametrize("antennas", [1, 2])
def test_paths_that_take_turns_as_the_strongest_are_no_lost_samples(antennas, rng):
    x = np.concatenate(faults.file_bursts(LINK, rng, 16, 1000))
    rows = Air(LINK, rng, x, "etu", 200, antennas).heard(20 - 3.5 * antennas)
    rx = fed(ncgfdm.file_receiver(LINK, None, antennas=antennas), rows)
    assert {c.name for c in rx._diagnose(rx.report(), None, None).causes} <= {"fading", "weak"}


def test_real_samples_are_not_called_clipped(rng):
    causes = outcome_of(file_on_the_air(rng)[0].real).result["causes"]
    assert causes[0] == "format"
    assert "clipping" not in causes


@pytest.mark.parametrize("kind", ["fsk", "qpsk", "chirp"])
def test_the_shape_of_another_systems_signal_is_not_called_clipping(kind, rng):
    """These are square or of constant envelope by design."""
    count = 30_000
    x = {
        "fsk": np.exp(0.5j * np.cumsum(np.repeat(rng.choice([-1, 1], count // 3), 3))),
        "qpsk": signal.resample_poly(1j ** rng.integers(4, size=count // 2), 2, 1),
        "chirp": np.exp(2j * np.pi * np.cumsum(np.arange(count) % 512 / 1280 - 0.2)),
    }[kind]
    rx = fed(DiagnosingReceiver(LINK), faults.turned(0.2 * x, 1e-3) + noise(rng, count, 1e-5))
    assert [cause.name for cause in rx._diagnose(rx.report(), None, -1).causes] == ["no_time"]
    if kind == "qpsk":
        assert [c.name for c in rx._diagnose(rx.report(), None, None).causes] == ["other_signal"]


def test_a_carrier_that_leaves_the_search_midway(rng):
    x, length = file_on_the_air(rng, count=20)
    x[10_000 + 8 * length :] = faults.turned(x[10_000 + 8 * length :], 0.05)
    assert "the carrier offset is 400 kHz" in outcome_of(x).problem


@pytest.mark.parametrize(
    ("sent", "wanted", "is_stream", "advice"),
    [
        ("lab 2", "mine", False, "of the network 'lab 2': use --network 'lab 2'"),
        ("lab", "", False, "use --network lab"),
        ("", "mine", False, "no network's name: leave out --network"),
        ("", "", True, "receive with --stream"),
        ("lab", "", True, "use --network lab. Also, the sender sends a stream"),
    ],
)
def test_packets_for_another_receiver(sent, wanted, is_stream, advice, tmp_path):
    packet = FilePacket(PIECE, Transfer(bytes(8), 4, 4), 0, b"data").pack()
    packet = label_of(sent) + (StreamNumbering().packet(b"data") if is_stream else packet)
    x = np.pad(faults.builder_for(LINK).build(packet), 5000)
    assert advice in outcome_of(x, path=tmp_path, network=wanted).problem


def test_the_command_names_a_file_that_a_stream_receiver_hears(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file_on_the_air(rng)[0].tofile("x.cf32")
    result = cli("receive", "--from", "x.cf32", "-o", "out", "--stream", status=1)
    assert result["causes"] == ["file"]
    assert "receive without --stream" in result["stderr"]


class Stalling(gr.sync_block):
    def __init__(self, samples):
        super().__init__("stalling", None, [np.complex64])
        self._left, self._never = samples, threading.Event()

    def work(self, _, outputs):
        count = min(outputs[0].size, self._left.size)
        outputs[0][:count], self._left = self._left[:count], self._left[count:]
        self._never.wait(0 if count else 0.01)
        return count


def test_a_stalled_source_is_named_while_it_runs_and_logged_at_the_end(rng, capfd):
    x, length = file_on_the_air(rng)
    source, rx = Stalling(x[: 10_000 + 9 * length // 2]), ncgfdm.file_receiver(LINK, None)
    top = fg.connected(source, rx)
    top.start()
    try:
        fg.wait_until(lambda: rx.stats()["detected"] == 5 and "stalled" in (rx.diagnosis() or ""))
    finally:
        top.stop()
        fg.wait(top)
    said = "".join(capfd.readouterr())
    assert "the source stalled" in said
    assert "gain" not in said


def test_a_source_that_gave_nothing():
    rx = ncgfdm.file_receiver(LINK, None)
    fg.run(fg.connected(blocks.vector_source_c([]), rx))
    assert rx.diagnosis().startswith("no samples arrived")


def test_an_error_in_decoding_reaches_the_problem(rng, monkeypatch):
    calls, packet = itertools.count(), BurstReader.packet

    def faulty(*arguments):
        if next(calls) == 3:
            raise MemoryError("planted")
        return packet(*arguments)

    monkeypatch.setattr(BurstReader, "packet", faulty)
    outcome = outcome_of(file_on_the_air(rng)[0])
    assert "MemoryError('planted')" in outcome.problem
    assert outcome.result["packets_ok"] == 9


def test_with_no_time_it_tries_nothing_and_with_little_it_designs_nothing(rng, monkeypatch):
    x, _ = file_on_the_air(rng, ncgfdm.Link.preset("usrp"))
    rx = fed(DiagnosingReceiver(LINK), x)
    assert "no time to look further" in rx.diagnosis(seconds=-1)
    monkeypatch.setattr("time.monotonic", lambda: 1e3)  # however slow this machine is
    assert "seem to be of another preset: use --preset usrp" in rx.diagnosis(seconds=0.6)
    assert "are of another preset: use --preset usrp" in rx.diagnosis(seconds=5)


def test_memory_is_bounded(rng):
    x, length = file_on_the_air(rng, count=3)
    x[10_000 + length + 3000 :][:2000] = 0
    x, rx = np.pad(x, (0, 300_000)), DiagnosingReceiver(LINK)
    assert len(payloads_in(LINK, x)) == 2
    tracemalloc.start()
    try:
        for _ in range(40):
            rx._take(x)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 50e6 < 40 * x.nbytes / 2


@pytest.mark.parametrize("seed", range(6))
def test_any_bytes_get_an_answer(seed):
    rng = np.random.default_rng(seed)
    size = [1, 70, 3000, 40_000][seed % 4]
    x = np.frombuffer(rng.bytes(8 * size), np.complex64)
    x = [x, np.full(size, np.nan), np.arange(size) == size // 2][seed // 2]
    settings = {"device_rate": 20e6, "lo_offset_hz": 3e6} if seed % 2 else {}
    text = fed(DiagnosingReceiver(LINK, **settings), x).diagnosis()
    assert text
    assert "raise the gain" not in text


@pytest.mark.parametrize(
    ("size", "bursts", "cause"), [(4, 3, "out of step"), (4, 0, "out of step"), (1, 3, "byte")]
)
def test_a_slip_in_the_samples_is_no_sender_that_stopped(size, bursts, cause, rng):
    x, length = file_on_the_air(rng)
    at, data = 8 * (10_000 + bursts * length), x.astype(np.complex64).tobytes()
    outcome = outcome_of(np.frombuffer(data[:at] + data[at + size :] + bytes(size), np.complex64))
    assert cause in outcome.problem
    assert "sender stopped" not in outcome.problem
    assert "redundancy" not in outcome.problem


def test_a_frame_that_our_stop_has_cut_is_neither_counted_nor_blamed(rng):
    x, length = file_on_the_air(rng)
    for network, causes in (("", ["ended_early"]), ("other", ["network"])):
        rx = fed(ncgfdm.file_receiver(LINK, None, network=network), x[: 10_000 + int(7.8 * length)])
        rx._receiver.abandon()
        outcome = conclude(rx, lambda: False, None)
        assert outcome.result["causes"] == causes
        assert (outcome.result["frames_detected"], outcome.result["frames_bad_crc"]) == (7, 0)
        assert "redundancy" not in outcome.problem


@pytest.mark.parametrize("spoiled", [1, 7])
def test_redundancy_is_advised_only_for_a_few_losses(spoiled, rng):
    x, length = file_on_the_air(rng)
    start = 10_000 + 2 * length
    x[start : start + spoiled * length] += noise(rng, spoiled * length, LINK.noise_variance(8))
    assert ("redundancy" in outcome_of(x).problem) == (spoiled == 1)


@pytest.mark.parametrize("where", ["before", "after", None])
def test_a_folder_warns_of_a_send_that_it_could_not_read(where, rng, tmp_path):
    (tmp_path / "in").write_bytes(rng.bytes(3000))
    fg.run(
        fg.connected(ncgfdm.file_transmitter(LINK, tmp_path / "in"), air := blocks.vector_sink_c())
    )
    heard, lost = np.array(air.data()), file_on_the_air(rng, snr_db=8)[0]
    x = {"before": np.r_[lost, heard], "after": np.r_[heard, lost], None: heard}[where]
    outcome = outcome_of(np.pad(x, 10_000), path=f"{tmp_path}/out/")
    assert outcome.problem is None
    assert (
        f"10 frames {where}" in outcome.result["warning"]
        if where
        else "warning" not in outcome.result
    )


def two_antennas_with(fault, rng, snr_db=28):
    """(a row for each antenna, the length of a burst). The first row has the `fault`."""
    x, length = file_on_the_air(rng, snr_db=200)
    rows = np.outer(np.exp(2j * np.pi * rng.random(2)), x)
    rows[0] *= {"unplugged": 0, "weaker": 0.08}.get(fault, 1)
    rows += noise(rng, rows.size, LINK.noise_variance(snr_db)).reshape(rows.shape)
    if fault == "interferer":  # from elsewhere than the sender, and so the two can cancel it
        band = signal.lfilter(signal.firwin(99, 0.08), 1, noise(rng, x.size, 30 * LINK.burst_power))
        rows += np.outer(rows[:, 10_500] / x[10_500] * [1, -1], faults.turned(band, 0.1))
    if fault == "clipping":
        rows[0] = np.clip(20 * rows[0].view(float), -1, 1).view(complex)
    rows[0] *= fault != "dead"
    return rows, length


def outcome_with_two(rows):
    rx = fed(ncgfdm.file_receiver(LINK, None, antennas=2), rows)
    rx._ran_out = True
    return conclude(rx, lambda: False, None)


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        ("dead", "{} antenna is dead"),
        ("unplugged", "{} antenna hears no frame"),
        ("weaker", "{} antenna is far weaker"),
        ("clipping", "at the {} antenna, "),
        ("interferer", None),
    ],
)
@pytest.mark.parametrize("name", ["first", "second"])
def test_what_the_other_antenna_overcame_is_not_blamed(fault, warning, name, rng):
    rows, length = two_antennas_with(fault, rng)
    rows = np.delete(rows, np.arange(333) + 10_000 + 9 * length // 2, axis=1)
    result = outcome_with_two(rows[:: 1 if name == "first" else -1]).result
    assert (result["packets_ok"], result["causes"]) == (9, ["lost_samples"])
    assert warning.format(name) in result["warning"] if warning else "warning" not in result


@pytest.mark.parametrize("fault", ["dead", "unplugged", "interferer"])
def test_a_wrong_setting_is_found_with_whichever_antenna_hears(fault, rng):
    assert outcome_with_two(two_antennas_with(fault, rng)[0].conj()).result["causes"] == ["mirror"]


def test_a_weak_signal_is_judged_after_combining(rng):
    outcome = outcome_with_two(two_antennas_with(None, rng, 8)[0])
    assert outcome.result["causes"] == ["weak"]
    assert "its SNR is 11 dB" in outcome.problem
    outcome = outcome_with_two(two_antennas_with("unplugged", rng, 13)[0])
    assert outcome.result["causes"] == ["weak", "antenna"]
    assert "warning" not in outcome.result


def test_a_second_antenna_is_advised_only_where_there_is_none(rng):
    rows, length = two_antennas_with(None, rng, 200)
    rows *= 10 ** -np.exp(-(((np.arange(rows.shape[1]) - 6 * length) / length) ** 2))
    rows += noise(rng, rows.size, LINK.noise_variance(24)).reshape(rows.shape)
    for outcome, is_advised in ((outcome_of(rows[0]), True), (outcome_with_two(rows), False)):
        assert outcome.result["causes"] == ["fading"]
        assert ("--antennas 2" in outcome.problem) == is_advised


@pytest.mark.parametrize(
    ("scale", "width", "antennas"), [(1, 1, 1), (0.01, 0.55, 1), (0.01, 0.3, 1), (1, 1, 2)]
)
def test_an_interferer_that_looks_like_noise_gets_advice_that_can_work(scale, width, antennas, rng):
    """At an SNR of -2.5 dB no mode is of use. `width` is the interferer's share of the rate."""
    x, _ = file_on_the_air(rng, count=5)
    other = noise(rng, x.size, LINK.noise_variance(-2.5) * max(0.5 / width, 1))
    if width < 1:
        other = signal.fftconvolve(other, signal.firwin(129, width), "same")
    rows = [scale * (x + other + noise(rng, x.size, LINK.noise_variance(16))) for _ in range(2)]
    text = fed(ncgfdm.file_receiver(LINK, None, antennas=antennas), rows[:antennas]).diagnosis()
    assert "wideband interferer" in text
    assert not re.search("raise the gain|--modulation", text)
    assert ("--antennas 2", "the second antenna gains nothing")[antennas - 1] in text


@pytest.mark.parametrize(
    ("snr_db", "cure"), [(8, "--modulation qpsk$"), (2.5, "--modulation qpsk --code-rate 1/2$")]
)
def test_a_faint_signal_is_advised_gain_and_a_mode_that_it_can_carry(snr_db, cure, rng):
    x, _ = file_on_the_air(rng, count=4, snr_db=snr_db)
    text = fed(ncgfdm.file_receiver(LINK, None), 0.01 * x).diagnosis()
    assert re.search(f"raise the gain, or send with {cure}", text)
