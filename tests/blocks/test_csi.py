# SPDX-License-Identifier: GPL-3.0-or-later
"""Each frame's complex response: on its port, in a callback and in files."""

import os
import sys

import numpy as np
import pmt
import pytest
from gnuradio import gr, ncgfdm
from gnuradio.ncgfdm.analysis import csi
from gnuradio.ncgfdm.blocks import pdus
from gnuradio.ncgfdm.cli.listening import conclude
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.transport.network import label_of
from scipy import signal
from scipy.io import loadmat

from support import flowgraphs as fg
from support.packets import train
from support.signals import db, noise

LINK = ncgfdm.Link.recommended("hackrf")


def run(rx, *inputs, tags=()):
    top = gr.top_block()
    for port, samples in enumerate(inputs):
        top.connect(fg.source(samples, tags), (rx, port))
    stored = fg.store(top, rx, "csi")
    fg.run(top)
    return [pmt.to_python(message) for message in stored(None)]


def loaded(path):
    """A dictionary for each frame."""
    if path.suffix == ".npy":
        return [{name: row[name] for name in row.dtype.names} for row in np.load(path)]
    variables = loadmat(path, squeeze_me=True)
    rows = [row for name, v in variables.items() if name[0] != "_" for row in v.reshape(-1)]
    return [{name: row[name] for name in row.dtype.names} for row in rows]


@pytest.mark.parametrize(("antennas", "up", "seed"), [(1, 1, 0), (2, 1, 1), (2, 1, 2), (2, 2, 3)])
def test_the_response_is_that_of_the_taps(antennas, up, seed):
    """But for one phase, which the two oscillators add to all of it."""
    rng = np.random.default_rng(seed)
    taps = np.zeros((antennas, 30), complex)
    for row in taps:
        row[rng.choice(30, 4, replace=False)] = noise(rng, 4) * 10 ** rng.uniform(-1, 0)
    x, cfo_hz = np.pad(train(LINK, rng, 3)[1], 2000), rng.uniform(-50e3, 50e3)
    inputs = np.array([signal.lfilter(row, 1, x) for row in taps])
    inputs += noise(rng, inputs.size, LINK.noise_variance(50)).reshape(inputs.shape)
    inputs *= np.exp(2j * np.pi * cfo_hz / 8e6 * np.arange(x.size))
    inputs = signal.resample_poly(inputs, up, 1, axis=1, window=("kaiser", 8))
    rx = ncgfdm.receiver(LINK, antennas=antennas, device_rate=8e6 * up)
    states = run(rx, *inputs)
    assert len(states) == 3
    for index, (known, values) in enumerate(states):
        response = values.reshape(known["antennas"], known["bins"])
        frequency_hz = known["first_hz"] + known["step_hz"] * np.arange(known["bins"])
        start = 2000 + index * LINK.burst_length(500)
        delays = start + np.arange(30) - known["sample_position"] / up
        true = taps @ np.exp(-2j * np.pi * np.outer(delays, frequency_hz / 8e6))
        true *= np.sqrt(LINK.burst_power) * np.exp(1j * np.angle(np.vdot(true, response)))
        measured = known["measured"].astype(bool)
        error = np.abs(response - true)[:, measured] ** 2
        assert db(error.mean(axis=1) / np.mean(np.abs(true) ** 2, axis=1)).max() < -25
        assert not measured[np.argmin(np.abs(frequency_hz))]
        assert known["time_s"] == known["sample_position"] / (8e6 * up)


def test_a_packet_that_was_placed_elsewhere_takes_the_responses_delay_with_it(rng):
    """Seen from 3 samples after its only path, the channel is an advance by 3."""
    rx, states = ncgfdm.receiver(LINK, on_csi=lambda *state: states.append(state)), []
    process = rx._receiver.process
    rx._receiver.process = lambda x: [p._replace(sample_position=103) for p in process(x)]
    rx._take(np.pad(train(LINK, rng, 1)[1], 100))
    (((response,), known),) = states
    turn = np.angle(np.vdot(response[:-1], response[1:])) / (2 * np.pi)
    assert turn * 8e6 / known["step_hz"] == pytest.approx(3, abs=0.1)
    assert known["sample_position"] == 103


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_the_file_holds_every_frame_and_names_its_packet(suffix, antennas, rng, tmp_path):
    payloads = [rng.bytes(900), rng.bytes(900), b"short"]
    bursts = [BurstBuilder(LINK).build(label_of("Zürich") + payload) for payload in payloads]
    bursts[1][bursts[1].size // 2 :] = 0
    x = np.pad(np.concatenate(bursts), 1000)
    inputs = [x + noise(rng, x.size, LINK.noise_variance(30)) for _ in range(antennas)]
    tags = [
        fg.tag(0, "rx_time", pdus.write_time(7, 0.5)),
        fg.tag(0, "rx_freq", pmt.from_double(915e6)),
    ]
    path, called, heard = tmp_path / f"csi{suffix}", [], []
    rx = ncgfdm.receiver(
        LINK,
        on_packet=lambda _, known: heard.append(known["sample_position"]),
        antennas=antennas,
        on_csi=lambda response, _: called.append((response, len(loaded(path)))),
        csi_path=path,
    )
    states, frames = run(rx, *inputs, tags=tags), loaded(path)
    assert [count for _, count in called] == [1, 2, 3]  # whole while it is being written
    assert [frame["outcome"] for frame in frames] == ["good", "bad_crc", "good"]
    assert [frame["sample_position"] for frame in frames[::2]] == heard
    assert bytes(frames[0]["payload_head"]) == payloads[0][:32]
    assert bytes(frames[2]["payload_head"]) == b"short".ljust(32, b"\0")
    assert (frames[0]["network"], frames[0]["rx_freq"]) == ("Zürich", 915e6)
    assert frames[0]["rx_time"] == pytest.approx(7.5 + 1000 / 8e6, abs=3e-7)
    for frame, (known, values), (response, _) in zip(frames, states, called, strict=True):
        assert np.array_equal(np.atleast_2d(frame["csi"]), response)
        assert np.array_equal(values, response.ravel())
        for name in frame.keys() - {"csi", "outcome", "network", "payload_head", "rx_time"}:
            assert frame[name] == pytest.approx(known[name])
    assert ("combined_snr_db" in frames[0]) == (antennas == 2)
    assert (rx.stats()["csi_frames"], rx.csi_problem()) == (3, None)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_a_start_replaces_the_file_and_a_restart_goes_on(suffix, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(csi, "_MOST_VARIABLE_BYTES", 10_000)
    (path := tmp_path / f"csi{suffix}").write_bytes(b"older" * 9999)
    rx, x = ncgfdm.receiver(LINK, csi_path=path), train(LINK, rng, 3)[1]
    assert path.read_bytes().startswith(b"older")
    top = fg.connected(source := fg.source(np.zeros(9)), rx)
    for count in (0, 3, 6):
        fg.run(top)
        assert len(loaded(path)) == count
        source.set_data(x)
    assert np.all(np.diff([frame["sample_position"] for frame in loaded(path)]) > 0)


@pytest.mark.parametrize(("suffix", "count"), [(".npy", 1), (".mat", 2)])
def test_a_new_waveform(suffix, count, rng, tmp_path):
    rx = ncgfdm.receiver(LINK, csi_path=(path := tmp_path / f"csi{suffix}"))
    top = fg.connected(source := fg.source([]), rx)
    fg.run(top)
    for link in (ncgfdm.Link.preset("usrp"), LINK):
        rx.set_link(link)
        source.set_data(train(link, rng, 1)[1])
        fg.run(top)
    starts = [0, ncgfdm.Link.preset("usrp").burst_length(500)][:count]
    assert [frame["sample_position"] for frame in loaded(path)] == pytest.approx(starts, abs=2)
    assert all(abs(f["csi"].mean()) > 0.9 * abs(f["csi"]).mean() for f in loaded(path))  # no delay
    assert ("waveform has changed" in (rx.csi_problem() or "")) == (count == 1)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of files")
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_a_full_disk_leaves_whole_frames_and_is_reported(suffix, rng, tmp_path):
    import resource

    rx = ncgfdm.file_receiver(LINK, None, csi_path=(path := tmp_path / f"csi{suffix}"))
    rx._csi_file.open(1, 1)
    x, before = train(LINK, rng, 8)[1], resource.getrlimit(resource.RLIMIT_FSIZE)
    rx._warn = lambda *_: None  # pytest's own files are under the limit too
    resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, before[1]))
    try:
        rx._take(x)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    outcome, count = conclude(rx, lambda: False, None), len(loaded(path))
    assert 0 < count == outcome.result["csi_frames"] < outcome.result["frames_good"] == 8
    assert f"ends after {count} frame(s): File too large" in outcome.problem


def test_a_file_that_cannot_be_opened_costs_no_packet(rng, tmp_path, capfd):
    (folder := tmp_path / "gone").mkdir()
    rx = ncgfdm.receiver(LINK, csi_path=folder / "csi.npy")
    folder.rmdir()
    assert len(run(rx, train(LINK, rng, 2)[1])) == rx.stats()["good"] == 2
    assert "".join(capfd.readouterr()).count("No such file") == 1


def test_paths_that_cannot_work_are_refused_at_once(tmp_path):
    (tmp_path / "folder.npy").mkdir()
    os.mkfifo(tmp_path / "pipe.npy")
    for name, said in [
        ("csi.csv", "must end in .npy"),
        ("none/csi.mat", "No such file"),
        ("folder.npy", "Is a directory"),
        ("pipe.npy", "no ordinary file"),
    ]:
        with pytest.raises((OSError, ValueError), match=said):
            ncgfdm.receiver(LINK, csi_path=tmp_path / name)


def test_nothing_is_observed_for_nobody(rng, monkeypatch):
    monkeypatch.setattr(ncgfdm.receiver, "_observe", None)
    rx = ncgfdm.receiver(LINK)
    fg.run(fg.connected(fg.source(train(LINK, rng, 2)[1]), rx))
    assert rx.stats()["good"] == 2
