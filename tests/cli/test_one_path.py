# SPDX-License-Identifier: GPL-3.0-or-later
"""The command sends and takes just what the blocks do, and its defaults are the README's."""

import pickle
import re
import sys
import threading

import numpy as np
import pytest
import zmq
from gnuradio import blocks, ncgfdm

from support import flowgraphs as fg
from support.namespaces import FAR, NEAR, TunnelPair
from support.packets import packets_in
from support.processes import COMMAND, NEEDS_TUN, NO_NETWORK, cli, finish, start
from support.signals import worst_db

LINK = ncgfdm.Link.recommended("hackrf")


@pytest.fixture(autouse=True)
def content(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(rng.bytes(30_000))
    return (tmp_path / "in").read_bytes()


def samples_of(*chain):
    fg.run(fg.connected(*chain, sink := blocks.vector_sink_c()))
    return fg.data(sink)


#: Each choice, as options and as the arguments of a link and of a file transmitter.
CHOICES = [
    [("", {}, {}), ("--modulation 256qam", {"modulation": "256qam"}, {})],
    [
        ("", {}, {}),
        ("--code-rate none", {"code_rate": "none", "code": "convolutional"}, {}),
        ("--code-rate 5/6", {"code_rate": "5/6"}, {}),
        ("--code convolutional", {"code": "convolutional"}, {}),
    ],
    [
        ("", {}, {}),
        ("--order 3", {"smoothing": ncgfdm.LowInterference(3)}, {}),
        ("--smoothing nc", {"smoothing": ncgfdm.NContinuous(6)}, {}),
        ("--notch 1M:1.2M", {"notches": [(1e6, 1.2e6)]}, {}),
    ],
    [
        ("", {}, {}),
        ("--dac-bits 8", {}, {"dac_bits": 8}),
        ("--dac-bits 12 --shaping off", {}, {"dac_bits": 12, "shaping": False}),
        ("--peak 10", {"peak_db": 10, "backoff_db": 10.4}, {}),
    ],
    [
        ("", {}, {}),
        ("--device-rate 15M --lo-offset=-2M", {}, {"device_rate": 15e6, "lo_offset_hz": -2e6}),
    ],
    [
        ("", {}, {}),
        ("--redundancy 30 --packet-bytes 700", {}, {"redundancy": 30, "packet_bytes": 700}),
        ("--repeat 2 --guard 99", {}, {"repeat": 2, "guard": 99}),
    ],
]


def drawn(seed):
    """Every choice is taken in four draws running."""
    orders = [np.random.default_rng([seed // 4, i]).permutation(4) for i in range(len(CHOICES))]
    chosen = [row[order[seed % 4] % len(row)] for row, order in zip(CHOICES, orders, strict=True)]
    words, of_link, of_block = zip(*chosen, strict=True)
    merged = [{k: v for part in parts for k, v in part.items()} for parts in (of_link, of_block)]
    return " ".join(words).split(), *merged


# FFTW chooses its plans by timing them, so only within one process is the rounding the same.
BOTH = """
import os, pickle, sys
from gnuradio import blocks, gr, ncgfdm
from gnuradio.ncgfdm.cli.main import main
assert main(sys.argv[1:]) == 0
top = gr.top_block()
"""
TO_A_FILE = """
link, settings = pickle.load(open("settings", "rb"))
top.connect(ncgfdm.file_transmitter(link, "in", **settings), sink := blocks.file_sink(8, "y.cf32"))
top.run()
sink.close()
"""
TO_A_HACKRF = """
os.rename("air", "the command's")
link = ncgfdm.Link.recommended("hackrf")
top.connect(ncgfdm.radio_transmitter(link, "hackrf", 915e6, files="in"))
top.run()
"""


@pytest.mark.parametrize("seed", range(8))
def test_the_commands_samples_are_the_blocks(seed, content, tmp_path):
    words, of_link, of_block = drawn(seed)
    preset = ("hackrf", "usrp")[seed // 4]
    link = ncgfdm.Link.recommended(preset, **of_link)
    (tmp_path / "settings").write_bytes(pickle.dumps((link, of_block)))
    words = ["send", "in", "--to", "x.cf32", "--preset", preset, *words]
    assert finish(start([sys.executable, "-c", BOTH + TO_A_FILE, *words])).returncode == 0
    samples = np.fromfile("x.cf32", "F")
    assert np.array_equal(samples, np.fromfile("y.cf32", "F"))
    place = {name: of_block[name] for name in of_block.keys() & {"device_rate", "lo_offset_hz"}}
    fg.run(fg.connected(fg.source(samples), ncgfdm.file_receiver(link, "inbox/", **place)))
    assert (tmp_path / "inbox/in").read_bytes() == content


def test_a_hackrf_gets_the_same_from_both(real_hackrf_driver):
    words = ["-c", BOTH + TO_A_HACKRF, "send", "in", "--to", "hackrf", "--freq", "915M"]
    assert finish(start([*NO_NETWORK, sys.executable, *words], real_hackrf_driver)).returncode == 0
    airs = [np.fromfile(name, np.int16) for name in ("air", "the command's")]
    first, second = (air[air != 0] for air in airs)  # a slow machine leaves gaps
    assert first.size > 20 * LINK.burst_length(1500)
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("words", "level_db"),
    [
        ("", -103),
        ("--dac-bits 8", -66),
        ("--dac-bits 12", -95),
        ("--dac-bits 8 --modulation 256qam --code-rate 5/6", -49),
    ],
)
def test_a_bare_command_leaks_what_the_readme_says(words, level_db, tmp_path, rng):
    (tmp_path / "in").write_bytes(rng.bytes(300_000))
    cli("send", "in", "--to", "x.cf32", *words.split())
    assert worst_db(np.fromfile("x.cf32", np.complex64), LINK.waveform, 1.15) < level_db + 1


def test_the_bare_commands_have_the_recommended_link():
    assert cli("spectrum", "--samples", "500k")["levels_db"]["1.25"] < -102
    assert cli("loopback", "in", "--snr", "7")["complete"]


@pytest.mark.parametrize("seed", range(4))
def test_loopback_takes_what_send_and_receive_do_and_keeps_the_snr(seed):
    words = [*drawn(seed)[0], *["--swap-iq"] * (seed % 2), "--max-cfo", "400k", "--cfo", "300k"]
    result = cli("loopback", "in", "--snr", "16", *words, "--modulation", "qpsk")
    # Cut peaks and a converter may each add an error of −27 dB, which leaves 15.4 dB.
    assert 15.4 - 0.3 < result["snr_db"] < 16 + 0.3
    assert result["cfo_hz"] == pytest.approx(300e3, abs=500)


def test_loopback_has_every_option_of_send_and_receive():
    def options(command):
        return set(
            re.findall(
                r"(?m)^  (?:-\w \S+, )?(--[\w-]+)",
                finish(start([*COMMAND, command, "--help"])).stdout,
            )
        )

    only_theirs = (options("send") | options("receive")) - options("loopback")
    assert only_theirs == {"--to", "--from", "--stream", "--max-delay"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [("--snr 2", "too weak"), ("--snr -30", "only noise"), ("--cfo 700k", "--max-cfo")],
)
def test_loopback_diagnoses(words, cause):
    assert cause in cli("loopback", "in", *words.split(), status=1)["diagnosis"]


@pytest.mark.parametrize(
    ("sending", "status", "said"),
    [("", 0, ""), ("--format ci8", 1, "use --format ci8"), ("--stream", 1, "(--stream)")],
)
def test_a_pipe_from_send_to_receive(sending, status, said, content, tmp_path):
    sender = start([*COMMAND, "send", "in", "--to", "-", *sending.split()])
    result = cli(
        "receive",
        "--from",
        "-",
        "-o",
        "inbox/" if not status else "out",
        stdin=sender.stdout,
        status=status,
    )
    assert finish(sender).returncode == 0
    assert said in result["stderr"]
    assert status or (tmp_path / "inbox/in").read_bytes() == content


def test_the_stream_blocks_and_the_command_understand_each_other(content, tmp_path):
    cli("send", "in", "--stream", "--to", "x.cf32")
    rx, sink = ncgfdm.stream_receiver(LINK, numbered=True), blocks.vector_sink_b()
    fg.run(fg.connected(fg.source(np.fromfile("x.cf32", np.complex64)), rx, sink))
    assert (bytes(sink.data()), rx.stats()["complete"]) == (content, True)

    tx = ncgfdm.stream_transmitter(LINK, numbered=True)
    samples = samples_of(blocks.vector_source_b(list(content)), tx)
    samples.tofile("y.cf32")
    assert cli("receive", "--from", "y.cf32", "--stream", "-o", "out")["complete"]
    assert (tmp_path / "out").read_bytes() == content

    samples[3 * LINK.burst_length(1509) + 2000 :][:9000] = 0
    rx, sink = ncgfdm.stream_receiver(LINK, numbered=True), blocks.vector_sink_b()
    fg.run(fg.connected(fg.source(samples), rx, sink))
    assert bytes(sink.data()) == content[:4500] + content[6000:]
    assert (rx.stats()["packets_missing"], rx.stats()["complete"]) == (1, False)


@NEEDS_TUN
def test_the_commands_tunnel_shapes_each_mode_as_it_can_bear(tmp_path):
    """Peaks that are cut for 16QAM leave an error of −28 dB by themselves. For 256QAM from rate 2/3
    up, which needs 18 dB, the peaks and the converter each stay 17 dB under that: −32 dB in all."""
    heard, relaying, context = [], True, zmq.Context.instance()

    def relay():
        with context.socket(zmq.PULL) as source, context.socket(zmq.PUSH) as sink:
            source.linger = sink.linger = 0
            source.connect(f"ipc://{tmp_path}/up")
            sink.bind(f"ipc://{tmp_path}/relayed")
            while relaying:
                if source.poll(100) and sink.poll(100, zmq.POLLOUT):
                    heard.append(source.recv())
                    sink.send(heard[-1])

    def errors_db():
        pair.ping("-c", 5, "-i", 0.05, "-s", 1400)
        packets = packets_in(LINK, np.frombuffer(b"".join(heard), np.complex64))
        return [
            packet.evm_db
            for packet in packets
            if packet.modulation == "256qam" and packet.code_rate in ("2/3", "3/4", "5/6")
        ]

    (thread := threading.Thread(target=relay)).start()
    try:
        with TunnelPair(tmp_path, "--dac-bits", "8") as pair:
            pair.open(NEAR)
            pair.open(FAR, "--from", f"zmq:ipc://{tmp_path}/relayed")
            pair.wait_for_answer(patience=1)
            fg.wait_until(errors_db)
            assert np.median(errors_db()) < -32 + 1  # a few pilots measure it
    finally:
        relaying = False
        thread.join()


def test_loopback_gives_no_level_that_it_cannot_measure(tmp_path):
    (tmp_path / "in").write_bytes(bytes(300))
    assert cli("loopback", "in", "--rate", "100k", "--device-rate", "20M")["out_of_band_db"] is None
    assert cli("loopback", "in", "--rate", "500k", "--device-rate", "20M")["out_of_band_db"] < -100
