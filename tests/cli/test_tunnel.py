# SPDX-License-Identifier: GPL-3.0-or-later
"""`ncgfdm tunnel` with the kernel's own IP, in network namespaces."""

import os
import re
import threading

import numpy as np
import pytest
import zmq

from support.namespaces import FAR, NEAR, TunnelPair
from support.processes import COMMAND, NEEDS_TUN, NO_NETWORK, ROOT, cli, finish, result_of, start
from support.radios import logged, put_on_air

pytestmark = NEEDS_TUN
ENDS = "--to", "zmq:ipc://a", "--from", "zmq:ipc://b"
RADIO = "soapy:driver=virtual,air=air,log=log"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_carries_ping_and_tcp_through_fading():
    done = finish(start([ROOT / "scripts/tunnel-demo", 2]))
    assert done.returncode == 0, done.stderr
    assert len(re.findall(r"transmitted, [1-9]\d* received", done.stdout)) == 3
    assert re.search(r" [1-9]\d* Kbits/sec +receiver", done.stdout)


def test_it_survives_a_restart_and_takes_its_interface_away(tmp_path):
    with TunnelPair(tmp_path, "--loss", 10) as ends:
        ends.connect()
        assert len(ends.ping("-c", 5, "-i", 0.05, "-s", 4000, "-w", 30, address="fd00::2")) >= 5
        report = ends.close(FAR)
        assert "anyone in range can read" in report["stderr"]
        assert report["packets_delivered"] >= 15
        assert report["interface"] not in ends.output(FAR, "ip", "link")
        ends.open(FAR)
        ends.wait_for_answer()
        ends.output(NEAR, "ip", "link", "delete", report["interface"])
        report = result_of(ends.ends.pop(NEAR), status=1)
        assert "the interface was deleted" in report["problem"]
        assert "it was restarted" in report["stderr"]


def test_two_antennas_at_one_end_cancel_an_interferer_and_the_far_end_speeds_up(tmp_path):
    """Each antenna is left 3 dB, which is too little for any 16QAM. The far end has one antenna,
    and gets the first of the two that send."""
    with TunnelPair(tmp_path) as ends:
        ends.open(NEAR, "--antennas", 2, "--snr", 30, "--interferer", 27, "--far-antennas", 1)
        ends.open(FAR)
        ends.wait_for_answer()
        assert len(ends.ping("-c", 10, "-i", 0.02, "-s", 1400, "-w", 30)) >= 10
        near, far = ends.close(NEAR), ends.close(FAR)
    assert near["antenna_snr_db"] == pytest.approx([3, 3], abs=2)
    assert near["combined_snr_db"] > 18
    assert far["far_snr_db"] == pytest.approx(near["combined_snr_db"], abs=3)
    assert far["mode"].startswith(("64qam", "256qam"))


def test_a_wrong_key_is_named_while_it_runs_and_fails_both_ends(tmp_path, rng):
    with TunnelPair(tmp_path) as ends:
        for side in (NEAR, FAR):
            (key := tmp_path / f"key{side}").touch(0o600)
            key.write_bytes(rng.bytes(32))
            ends.open(side, "--key", key)
        for side in (NEAR, FAR):
            assert any("another key" in line for line in ends.ends[side].stderr)
        for side in (NEAR, FAR):
            report = ends.close(side, status=1)
            assert "never came up: the far end has another key" in report["problem"]
            assert report["frames_good"] >= report["forged"] > 0


def test_the_receivers_options_undo_what_the_path_does(tmp_path):
    """The path moves the spectrum by 5 % of the rate, and mirrors it."""
    context, stopped = zmq.Context.instance(), threading.Event()

    def relay():
        with context.socket(zmq.PULL) as source, context.socket(zmq.PUSH) as sink:
            source.linger = sink.linger = position = 0
            source.connect(f"ipc://{tmp_path}/up")
            sink.bind(f"ipc://{tmp_path}/relayed")
            while not stopped.is_set():
                if source.poll(100) and sink.poll(100, zmq.POLLOUT):
                    samples = np.frombuffer(source.recv(), np.complex64)
                    turns = 0.05 * np.arange(position, position := position + samples.size)
                    sink.send((samples * np.exp(2j * np.pi * turns)).conj().astype(np.complex64))

    (thread := threading.Thread(target=relay)).start()
    place = "--device-rate", "16M", "--lo-offset", "3M"
    try:
        with TunnelPair(tmp_path, *place) as ends, context.socket(zmq.SUB) as watcher:
            watcher.linger, watcher.subscribe, watcher.rcvtimeo = 0, b"", 60_000
            watcher.connect(f"ipc://{tmp_path}/stats")
            ends.open(NEAR)
            options = "--swap-iq", "--max-cfo", "1M", "--stats", f"ipc://{tmp_path}/stats"
            ends.open(FAR, "--from", f"zmq:ipc://{tmp_path}/relayed", *options)
            ends.wait_for_answer()
            while not (stats := watcher.recv_json()).get("cfo_hz"):
                pass
    finally:
        stopped.set()
        thread.join()
    assert stats["cfo_hz"] == pytest.approx(0.05 * 16e6, rel=0.01)


def test_an_interface_that_was_made_beforehand_needs_no_privilege_and_stays(tmp_path):
    with TunnelPair(tmp_path) as ends:
        made = "ip tuntap add air0 mode tun user 0; ip address add 10.0.0.1/24 dev air0"
        ends.output(NEAR, "sh", "-c", f"{made}; ip link set air0 up")
        powerless = "setpriv", "--bounding-set=-all", "--inh-caps=-all"
        refused = finish(
            ends.inside(NEAR, *powerless, *COMMAND, "tunnel", *ENDS, "--address", "10.0.0.1/24")
        )
        assert "ip tuntap add" in refused.stderr
        ends.open(NEAR, "--interface", "air0", addresses=False, prefix=powerless)
        ends.open(FAR)
        ends.wait_for_answer()
        ends.close(NEAR)
        assert "10.0.0.1/24" in ends.output(NEAR, "ip", "address", "show", "air0")


def test_two_hackrfs_at_each_end_through_the_real_driver(real_hackrf_driver, tmp_path):
    pipes, frequencies = ("up", "down"), ("915M", "935M")
    held = [os.mkfifo(name) or os.open(name, os.O_RDWR) for name in pipes]
    with TunnelPair(tmp_path, "--to", "hackrf:serial=1", "--from", "hackrf:serial=2") as ends:
        for side in (NEAR, FAR):
            air = {"HACKRF_AIR": pipes[side], "HACKRF_HEARD": pipes[1 - side]}
            prefix = ["env", *map("=".join, (real_hackrf_driver | air).items())]
            tuning = "--tx-freq", frequencies[side], "--rx-freq", frequencies[1 - side]
            ends.open(side, *tuning, prefix=prefix)
        ends.wait_for_answer(patience=3)
        idle = ends.ping("-c", 10, "-i", 0.1, "-w", 30)
    for pipe in held:
        os.close(pipe)
    assert len(idle) >= 10
    assert min(idle) > 2 * 15 * 131072 / 8e6  # what the two drivers queue


@pytest.mark.parametrize(
    ("driver", "antennas"), [("soapy:", 1), ("uhd:type=soapy,", 1), ("uhd:type=soapy,", 2)]
)
def test_one_radio_sends_and_receives_each_on_its_own_frequency(
    driver, antennas, virtual_radio, tmp_path
):
    put_on_air(tmp_path, [[], []])
    radio = RADIO.replace("soapy:", driver) + ",channels=2" * (antennas > 1)
    words = "--to", radio, "--from", radio, "--tx-freq", "915M", "--rx-freq", "2450M"
    words += "--ppm", 20, "--rx-ppm", -10, "--antennas", antennas
    report = cli(
        "tunnel",
        *words,
        "--address",
        "10.0.0.1/24",
        "--timeout",
        2,
        status=1,
        prefix=NO_NETWORK,
        env=virtual_radio,
    )
    tuned = np.array(logged(tmp_path, "frequency2" if antennas > 1 else "frequency"), float)
    for asked_hz in (915e6 / (1 + 20e-6), 2450e6 / (1 - 10e-6)):  # a fast crystal is asked for less
        assert np.abs(tuned - asked_hz).min() < 10
    assert {"underruns", "overflows", "clipped", "frames_bad_crc"} <= report.keys()
    assert len(logged(tmp_path, "opened")) == 1
    assert report["frames_sent"] > 0
    assert not report["up"]
    assert "never came up" in report["problem"]


@pytest.mark.parametrize("end", ["--to", "--from"])
def test_a_radio_that_fails_ends_it_and_is_blamed(end, virtual_radio, tmp_path):
    (tmp_path / "air").touch()
    frequency = "--tx-freq" if end == "--to" else "--rx-freq"
    words = *ENDS, end, f"{RADIO},fault=error", frequency, "915M", "--address", "10.0.0.1/24"
    report = cli("tunnel", *words, status=1, prefix=NO_NETWORK, env=virtual_radio)
    assert report["state"] == "failed"
    assert "radio" in report["problem"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([*ENDS], "give --address"),
        ([*ENDS, "--address", "10.0.0.1"], "needs its network's length"),
        ([*ENDS, "--address", "ten"], "'ten'"),
        ([*ENDS, "--address", "10.0.0.1/24", "--key", "nothing"], "nothing"),
        ([*ENDS, "--interface", "a b"], "no name for an interface"),
        (["--to", "a.cf32", "--from", "b.cf32", "--interface", "a"], "is a recording"),
        (
            ["--to", RADIO, "--from", RADIO, "--interface", "a", "--tx-freq=1G", "--rx-freq=1G"],
            "half duplex",
        ),
    ],
)
def test_refusals(words, cause):
    done = finish(start([*NO_NETWORK, *COMMAND, "tunnel", *words, "--timeout", 1]))
    assert done.returncode == 2
    assert cause in done.stderr
