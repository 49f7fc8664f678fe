# SPDX-License-Identifier: GPL-3.0-or-later
"""Two antennas and the fading channels through the command, in this process."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.ncgfdm.cli.main import main
from gnuradio.ncgfdm.io.sockets import zmq_sink

from support import flowgraphs as fg
from support.processes import ROOT
from support.signals import noise

MASK = ROOT / "examples/mask.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, rng):
    """Gives the JSON, with standard error under "stderr"."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NCGFDM_STOP_SECONDS", "60")  # the watchdog must not end the tests
    Path("in").write_bytes(rng.bytes(12_000))

    def run(words, status=0):
        ended, (output, errors) = main([*words.split(), "--json"]), capsys.readouterr()
        assert ended == status, errors
        return json.loads(output) | {"stderr": errors}

    return run


@pytest.fixture
def sent(run):
    run("send in --to one.cf32")
    return np.fromfile("one.cf32", np.complex64)


def record(*channels):
    """As another program would, with no word of the link."""
    np.stack(channels, 1).astype("<c8").tofile("x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": 8e6}
    Path("x.sigmf-meta").write_text(json.dumps({"global": fields}))


@pytest.mark.parametrize(
    ("name", "sending", "receiving"),
    [
        ("x.sigmf-meta", "--preset usrp --format ci16 --device-rate 12M --lo-offset 1M", ""),
        ("x.sigmf-meta", "--stream", "--stream"),
        ("x.ci8", "", "--antennas 2"),
    ],
)
def test_what_two_antennas_sent_is_received_as_it_is(name, sending, receiving, run):
    assert run(f"send in --to {name} --antennas 2 {sending}")["antennas"] == 2
    assert run(f"receive --from {name} -o out {receiving}")["antennas"] == 2
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_the_channels_of_a_recording_share_one_antennas_power(run, sent):
    run("send in --to x.cf32 --antennas 2")
    energies = np.sum(np.abs(np.fromfile("x.cf32", np.complex64).reshape(-1, 2)) ** 2, axis=0)
    assert energies == pytest.approx([np.sum(np.abs(sent) ** 2) / 2] * 2, rel=0.01)


def test_raw_samples_of_another_number_of_antennas_are_recognised(run):
    Path("in").write_bytes(b"x")
    run("send in --to x.cf32 --antennas 2")
    assert "give --antennas 2" in run("receive --from x.cf32 -o out", 1)["problem"]


def test_each_antenna_gives_what_the_other_lacks(run, sent, rng):
    share = np.arange(sent.size) / sent.size
    heard = [sent * part + noise(rng, sent.size, 1e-5) for part in (share < 0.6, share > 0.4)]
    record(*np.conj(heard))
    assert run("receive --from x.sigmf-meta -o out --swap-iq")["complete"]
    first = run("receive --from x.sigmf-meta -o half --swap-iq --antennas 1", 1)
    assert 0 < first["packets_ok"] < first["packets_ok"] + first["packets_missing"]
    assert "only the first is read" in first["stderr"]


def test_the_report_and_the_csi_show_each_antenna(run, sent, rng):
    """Maximal-ratio combining adds the SNRs."""
    power = np.mean(np.abs(sent) ** 2)
    record(*(gain * sent + noise(rng, sent.size, power / 45) for gain in (1, 0.5j)))
    report = run("receive --from x.sigmf-meta -o out --csi csi.npy")
    first_db, second_db = report["antenna_snr_db"]
    assert first_db - second_db == pytest.approx(6, abs=1)
    assert report["combined_snr_db"] == pytest.approx(first_db + 10 * np.log10(1.25), abs=0.7)
    response = np.load("csi.npy")["csi"]
    assert len(response) == report["frames_good"]
    assert np.mean(response[:, 1] / response[:, 0]) == pytest.approx(0.5j, abs=0.05)


@pytest.mark.parametrize("dirty", [0, 1])
def test_every_antenna_must_meet_the_mask(dirty, run, sent, rng):
    channels, words = [sent, sent], f"spectrum --from x.sigmf-meta --preset hackrf --mask {MASK}"
    channels[dirty] = sent + noise(rng, sent.size, 1e-4)
    record(*channels)
    result = run(f"{words} --csv x.csv", 1)
    assert (result["mask_verdict"], result["antenna"]) == ("broken", dirty + 1)
    assert result["by_antenna"][1 - dirty]["mask_verdict"] == "met"
    assert f"antenna {dirty + 1}: the signal breaks" in result["stderr"]
    assert Path("x.csv").read_text().partition("\n")[0].count("antenna") == 2
    assert "only the first" in run(f"{words} --antennas 1", 1 - dirty)["stderr"]
    channels[dirty] = 0 * sent
    record(*channels)
    assert run(words, 1)["mask_verdict"] == "none"


@pytest.mark.parametrize("channel", ["awgn", "eva --doppler 5"])
def test_a_second_antenna_carries_a_loopback_beside_an_interferer(channel, run):
    words = f"loopback in --snr 24 --interferer 24 --channel {channel}"
    assert run(words, 1)["packets_ok"] == 0
    report = run(f"{words} --antennas 2")
    assert report["combined_snr_db"] > report["snr_db"] + 10


def test_a_loopbacks_antennas_have_their_own_noise_and_the_interferer_its_level(run):
    report = run("loopback in --snr 12 --antennas 2")
    assert report["antenna_snr_db"] == pytest.approx([12, 12], abs=0.7)
    assert report["combined_snr_db"] == pytest.approx(15, abs=0.7)
    report = run("loopback in --snr 25 --interferer 10 --device-rate 16M")
    assert report["snr_db"] == pytest.approx(25 - 10 * np.log10(11), abs=0.7)


@pytest.mark.parametrize(
    ("words", "is_flat"),
    [
        ("--channel flat", True),
        ("--channel Rician", True),
        ("--channel ETU --rician-k 3 --correlation 0.3,0.5 --antennas 2", False),
        ("--channel flat --tx-antennas 2", False),
        ("--channel 0:0,1us:-2,1.5us:0", False),
        ("--channel paths.csv", False),
    ],
)
def test_the_channel_of_a_loopback_shows_in_its_csi(words, is_flat, run):
    Path("paths.csv").write_text("delay (ns), power (dB)\n0, 0\n1000, -2\n1500, 0\n")
    run(f"loopback in --snr 50 --doppler 5 --modulation qpsk --csi csi.npy {words}")
    level_db = 20 * np.log10(np.abs(np.load("csi.npy")["csi"][0, 0]))
    assert (level_db.std() < 0.5) == is_flat


def test_a_line_of_sight_steadies_a_loopback_and_correlated_antennas_fade_alike(run):
    def levels_db(words):
        fast = "--snr 60 --doppler 150 --modulation qpsk --packet-bytes 200 --redundancy 50"
        run(f"loopback in {fast} --antennas 2 --csi csi.npy {words}")
        return np.load("csi.npy")["antenna_rssi_db"]

    # A Rayleigh level has a deviation of 5.6 dB, and one with K = 6 dB has 3.2 dB.
    first, second = levels_db("--channel flat --correlation 1").T
    assert first.std() > 4
    assert first == pytest.approx(second, abs=0.5)
    assert levels_db("--channel rician").std() < 4


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_channel_state_that_cannot_be_saved_fails_the_command(run, sent):
    Path("csi.npy").symlink_to("/dev/full")
    assert "csi.npy" in run("receive --from one.cf32 -o out --csi csi.npy", 1)["problem"]
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_a_mask_gets_no_verdict_from_half_of_what_a_socket_sends(run, sent):
    top, sink = gr.top_block(), zmq_sink("ipc://air", 2)
    for port in range(2):
        top.connect(blocks.vector_source_c(sent, True), (sink, port))
    top.start()
    try:
        words = f"spectrum --from zmq:ipc://air --preset hackrf --mask {MASK} --samples 200000"
        assert "second antenna was not measured" in run(words, 1)["mask_caveat"]
    finally:
        top.stop()
        fg.wait(top)
        sink.drain(lambda: True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("send in --to x.wav --antennas 2", "a WAV holds I and Q of one antenna"),
        ("send in --to x.cf32 --antennas 4", "1 or 2 antennas"),
        ("receive --from one.cf32 -o out --antennas RX2", "goes after --antenna"),
        ("receive --from one.cf32 -o x.npy --csi x.npy", "would overwrite"),
        ("loopback in --csi x.txt", ".npy"),
        ("loopback --channel epaa", "none of awgn"),
        ("loopback --channel 0:0,300:-3", "give the delay its unit"),
        ("loopback --channel eva --correlation 2", "from 0 to 1"),
        ("loopback --channel eva --doppler -5", "--doppler must be"),
        ("tunnel --to zmq:ipc://a --from zmq:ipc://b --interface a --interferer 9", "needs --snr"),
    ],
)
def test_refusals(words, cause, run):
    Path("one.cf32").touch()
    assert cause in run(words, 2)["error"]
    assert {path.name for path in Path().iterdir()} == {"in", "one.cf32"}


def test_the_csi_has_each_captures_frequency_and_time(run):
    run("send in --to x.sigmf-meta --freq 915M")
    meta, later = json.loads(Path("x.sigmf-meta").read_text()), 30_000
    meta["captures"][0]["core:datetime"] = "1970-01-02T00:00:00.25Z"
    meta["captures"].append(
        {"core:sample_start": later, "core:frequency": 2.4e9, "core:datetime": "noon"}
    )
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    assert run("receive --from x.sigmf-meta -o out --csi csi.npy")["gaps"] == 0
    frames = np.load("csi.npy")
    early, late = (frames[(frames["sample_position"] < later) == side] for side in (True, False))
    assert (set(early["rx_freq"]), set(late["rx_freq"])) == ({915e6}, {2.4e9})
    assert early["rx_time"] - early["time_s"] == pytest.approx(86400.25, abs=1e-6)
    assert np.isnan(late["rx_time"]).all()
