# SPDX-License-Identifier: GPL-3.0-or-later
"""Files come out whole, or are said not to be."""

import gc
import hashlib
import io
import math
import os
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, ncgfdm
from gnuradio.ncgfdm.link.builder import BurstBuilder
from gnuradio.ncgfdm.transport import assembler, mender
from gnuradio.ncgfdm.transport.sources import Sources

from support import flowgraphs as fg
from support.files import broadcast, contents
from support.packets import payloads_in

LINK = ncgfdm.Link.recommended("hackrf")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(tmp_path, **files):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    return files


def sent(tx):
    fg.run(fg.connected(tx, sink := blocks.vector_sink_c()))
    return fg.data(sink)


def received(samples, path):
    """(its report, the paths on its port "files")."""
    rx = ncgfdm.file_receiver(LINK, path)
    top = fg.connected(fg.source(samples), rx)
    news = fg.store(top, rx, "files")
    fg.run(top)
    return rx.report(), [pmt.to_python(message) for message in news(None)]


@pytest.mark.parametrize("seed", range(6))
def test_files_come_whole_through_loss(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sizes = [int(size) for size in rng.choice([0, 1, 9000, 20_000], rng.integers(1, 5))]
    files = written(tmp_path, **{f"file {i}.é": rng.bytes(size) for i, size in enumerate(sizes)})
    tx = ncgfdm.file_transmitter(LINK, list(files), 300, int(rng.integers(300, 3000)))
    packets = payloads_in(LINK, sent(tx))
    assert tx.report()["problem"] is None
    assert tx.report()["packets_sent"] == tx.report()["packets_to_send"] == len(packets)
    builder = BurstBuilder(LINK)
    heard = [builder.build(packet) for i, packet in enumerate(packets) if (i + seed) % 3]
    report, news = received(np.concatenate(heard), "inbox/")
    assert {path.name: path.read_bytes() for path in (tmp_path / "inbox").iterdir()} == files
    assert (report["complete"], report["problem"], report["files_missing"]) == (True, None, 0)
    named = {os.path.basename(item["path"]): item["bytes"] for item in news}
    named = {name: size for name, size in named.items() if not name.startswith("received-")}
    assert named == {name: len(content) for name, content in files.items()}


@pytest.mark.parametrize("path", ["out", "inbox/"])
@pytest.mark.parametrize("fault", ["a hole", "a changed byte"])
def test_what_is_not_whole_never_takes_its_name(fault, path, tmp_path, rng, capfd):
    written(tmp_path, photo=rng.bytes(9000), out=b"precious")
    packets = payloads_in(LINK, sent(ncgfdm.file_transmitter(LINK, "photo")))
    if fault == "a hole":
        del packets[3]
    else:  # with a sound frame around it, so that only the file's checksum can tell
        packets[3] = packets[3][:-1] + bytes([packets[3][-1] ^ 1])
    builder = BurstBuilder(LINK)
    report, news = received(np.concatenate([builder.build(packet) for packet in packets]), path)
    assert (report["complete"], news) == (False, [])
    assert report["problem"] in "".join(capfd.readouterr())
    assert (tmp_path / "out").read_bytes() == b"precious"
    kept = tmp_path / ("out.partial" if path == "out" else "inbox/photo.partial")
    assert kept.read_bytes()[:2950] == (tmp_path / "photo").read_bytes()[:2950]
    assert not (tmp_path / "inbox/photo").exists()


def test_a_file_is_there_while_the_flowgraph_runs_on_and_through_a_lock(tmp_path, rng):
    content = rng.bytes(400_000)
    tx = ncgfdm.file_transmitter(LINK, io.BytesIO(content), math.inf)
    rx = ncgfdm.file_receiver(LINK, tmp_path / "out")
    top = fg.connected(tx, blocks.throttle(8, 8e6), rx)
    top.start()
    fg.wait_until(lambda: rx.report()["packets_ok"] > 20)
    top.lock()
    top.unlock()
    fg.wait_until((tmp_path / "out").exists)
    assert (tmp_path / "out").read_bytes() == content
    tx.finish()
    fg.wait(top)
    assert (tx.report()["problem"], rx.report()["problem"]) == (None, None)


def test_a_stop_is_said_and_a_new_start_goes_on(tmp_path, rng):
    (content,) = written(tmp_path, big=rng.bytes(2_000_000)).values()
    tx, rx = ncgfdm.file_transmitter(LINK, "big", 30), ncgfdm.file_receiver(LINK, "out")
    top = fg.connected(tx, throttle := blocks.throttle(8, 1e6), rx)
    top.start()
    fg.wait_until(lambda: rx.report()["packets_ok"] > 3)
    top.stop()
    fg.wait(top)
    assert tx.report()["problem"].startswith("stopped after")
    assert (tmp_path / "out.partial").stat().st_size == len(content)
    throttle.set_sample_rate(1e9)
    fg.run(top)
    assert (tx.report()["problem"], (tmp_path / "out").read_bytes()) == (None, content)
    assert not (tmp_path / "out.partial").exists()


def test_each_run_sends_what_the_files_then_hold(tmp_path):
    written(tmp_path, note=b"first")
    tx = ncgfdm.file_transmitter(LINK, ["note", io.BytesIO(b"nameless")])
    top = fg.connected(tx, ncgfdm.file_receiver(LINK, "new/inbox/"))
    fg.run(top)
    written(tmp_path, note=b"second")
    fg.run(top)
    assert {path.name: path.read_bytes() for path in (tmp_path / "new/inbox").iterdir()} == {
        "note": b"first",
        "note (2)": b"second",
        f"received-{hashlib.sha256(b'nameless').hexdigest()[:16]}": b"nameless",
    }
    os.remove("note")
    fg.run(top)
    assert "No such file" in tx.report()["error"]


@pytest.mark.parametrize("seed", range(4))
def test_the_samples_are_known_beforehand(seed, tmp_path):
    rng = np.random.default_rng(seed)
    files = written(tmp_path, **{"f" * (1 + 70 * i): rng.bytes(i * 4321) for i in range(3)})
    settings = [
        {},
        {"guard": 77, "network": "ours", "dac_bits": 8},
        {"device_rate": 12.345e6, "lo_offset_hz": 1e6},
        {"mode": "continuous", "lead_in": 999, "flush": 1234},
    ][seed]
    shape = int(rng.integers(50)), int(rng.integers(500, 3000)), int(rng.integers(1, 3))
    tx = ncgfdm.file_transmitter(LINK, list(files), *shape, **settings)
    assert tx.samples_to_send() == sent(tx).size
    assert ncgfdm.file_transmitter(LINK, "f", math.inf).samples_to_send() is None


def test_files_that_are_passed_over_are_logged(tmp_path, capfd):
    files = written(tmp_path, a=b"1", b=b"2")
    received(sent(ncgfdm.file_transmitter(LINK, list(files))), tmp_path / "no slash")
    assert "name a folder" in "".join(capfd.readouterr())


@pytest.mark.parametrize("change", ["rewritten", "replaced", "removed", "touched"])
def test_a_file_that_changes_before_its_turn(change, tmp_path, rng):
    written(tmp_path, first=rng.bytes(40_000), second=b"old", other=b"new")
    tx = ncgfdm.file_transmitter(LINK, ["first", "second"], queue_bytes=5000)
    {
        "rewritten": lambda: (tmp_path / "second").write_bytes(b"newer"),
        "replaced": lambda: os.replace("other", "second"),
        "removed": lambda: os.remove("second"),
        "touched": lambda: os.utime("second", (0, 0)),
    }[change]()
    sent(tx)
    wanted = {"removed": "No such file", "touched": "None"}.get(change, "the file changed")
    assert wanted in str(tx.report()["problem"])


def test_a_file_that_is_closed_too_early_ends_the_stream(rng):
    with io.BytesIO(rng.bytes(40_000)) as file:
        tx = ncgfdm.file_transmitter(LINK, file, queue_bytes=5000)
    sent(tx)
    assert "closed file" in tx.report()["error"]


@pytest.mark.parametrize("path", ["gone/out", "gone/"])
def test_a_failure_to_write_is_logged_at_once_and_is_not_blamed_on_the_air(path, tmp_path, capfd):
    samples = sent(ncgfdm.file_transmitter(LINK, io.BytesIO(bytes(9000))))
    samples[-35_000:-20_000] = 0  # so that one frame fails too
    (tmp_path / "gone").mkdir()
    rx, said = ncgfdm.file_receiver(LINK, path), []
    (tmp_path / "gone").rmdir()
    top = fg.connected(blocks.vector_source_c(samples, True), blocks.throttle(8, 2e6), rx)
    top.start()
    fg.wait_until(lambda: said.extend(capfd.readouterr()) or "cannot write" in "".join(said))
    fg.wait_until(lambda: rx.stats()["bad_crc"])
    top.stop()
    fg.wait(top)
    assert rx.diagnosis() is None
    assert "No such file" in rx.report()["error"]


def bursts(packets):
    return np.concatenate(list(map(BurstBuilder(LINK).build, packets)))


@pytest.mark.parametrize("path", ["out", "./"])
def test_a_block_that_replaces_another_goes_on_with_its_file(path, tmp_path, rng):
    packets = list(broadcast({"out": (content := rng.bytes(9000))}, 0, 1000))
    old, new, tx = *(ncgfdm.file_receiver(LINK, path) for _ in "12"), ncgfdm.transmitter(LINK)
    (top := fg.connected(tx, old)).start()
    for packet in packets[:5]:
        tx.send(packet)
    fg.wait_until(lambda: old.stats()["good"] == 5)
    top.lock()
    top.disconnect(tx, old)
    top.connect(tx, new)
    top.unlock()
    for packet in packets[5:]:
        tx.send(packet)
    tx.finish()
    fg.wait(top)
    assert (new.report()["problem"], contents(tmp_path)) == (None, {"out": content})


@pytest.mark.parametrize("reader", ["absent", "stalled", "slow", "gone"])
def test_a_pipe_as_the_output(reader, rng, monkeypatch):
    monkeypatch.setattr(mender, "_GRACE_SECONDS", 0.01)
    os.mkfifo("out")
    pipe = None if reader == "absent" else os.open("out", os.O_RDWR)
    rx, content = ncgfdm.file_receiver(LINK, "out"), rng.bytes(100_000)
    fg.run(fg.connected(fg.source(bursts(broadcast({"out": content}, 0, 8000))), rx))
    assert rx.has_all()
    taken = b""
    if reader != "absent":
        fg.wait_until(lambda: "took only" in rx.report()["problem"])
    if reader == "slow":
        before = time.monotonic()
        while len(taken) < len(content):
            taken += os.read(pipe, 9999)
        fg.wait_until(lambda: -rx.idle_seconds() + time.monotonic() > before)
    elif reader == "gone":
        os.close(pipe)
    rx.close(lambda: reader in ("absent", "stalled"))
    wanted = {"absent": "nothing opened out", "stalled": "took only", "gone": "Broken pipe"}
    assert wanted.get(reader, "None") in str(rx.report()["problem"])
    assert rx.report()["complete"] == (taken == content)
    if reader != "gone":
        os.close(pipe or os.open("out", os.O_RDWR))


@pytest.mark.parametrize("path", ["out", "./"])
def test_a_stop_does_not_wait_for_an_endless_checksum(path, tmp_path, monkeypatch):
    def endless(read, step):
        begun.set()
        while True:
            step()
            time.sleep(0.01)

    samples, begun = bursts(broadcast({"out": b"content"})), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(assembler, "digest_of", endless)
        patch.setattr(mender, "_GRACE_SECONDS", 0.01)
        (top := fg.connected(fg.source(samples), rx := ncgfdm.file_receiver(LINK, path))).start()
        assert begun.wait(60)
        top.stop()
        fg.wait(top)
        rx.close(lambda: True)
    assert not rx.has_all()
    assert "had not ended" in rx.report()["problem"]
    assert not (tmp_path / "out").exists()


def test_a_file_that_is_whole_by_its_packets_at_a_stop_is_delivered(tmp_path, monkeypatch):
    def late(*arguments, usual=assembler.digest_of):
        begun.set()
        stopped.wait()
        return usual(*arguments)

    begun, stopped = threading.Event(), threading.Event()
    monkeypatch.setattr(assembler, "digest_of", late)
    monkeypatch.setattr(mender, "_GRACE_SECONDS", 60)
    rx = ncgfdm.file_receiver(LINK, "out")
    (top := fg.connected(fg.source(bursts(broadcast({"out": b"content"}))), rx)).start()
    assert begun.wait(60)
    top.stop()
    stopped.set()
    rx.close(lambda: True)
    assert (rx.report()["problem"], contents(tmp_path)) == (None, {"out": b"content"})
    fg.wait(top)


@pytest.mark.parametrize("path", ["out", "./"])
def test_an_error_of_the_mender_is_the_problem(path, monkeypatch):
    monkeypatch.setattr(assembler, "digest_of", lambda *_: 1 / 0)
    report, _ = received(bursts(broadcast({"out": b"content"})), path)
    assert "ZeroDivisionError" in report["problem"] == report["error"]


@pytest.mark.parametrize("writer", ["absent", "stalled"])
def test_waiting_for_a_pipe_to_send_can_be_given_up(writer):
    os.mkfifo("in")
    pipe, calls = writer == "stalled" and os.open("in", os.O_RDWR), iter([False, False, True])
    if pipe:
        os.write(pipe, b"a start")
    with pytest.warns(UserWarning, match="must end"), pytest.raises(InterruptedError):
        ncgfdm.file_transmitter(LINK, "in", abandon=calls.__next__)
    if pipe:
        os.close(pipe)


def test_a_stop_does_not_wait_for_a_senders_checksum(monkeypatch):
    tx, release = ncgfdm.file_transmitter(LINK, io.BytesIO(b"x")), threading.Event()
    fg.run(top := fg.connected(tx, blocks.null_sink(8)))
    usual = Sources.broadcast
    monkeypatch.setattr(Sources, "broadcast", lambda self: release.wait() and usual(self))
    top.start()
    top.stop()
    fg.wait(top)
    assert tx.report()["problem"].startswith("stopped after 0")
    release.set()
    fg.run(top)
    assert tx.report()["problem"] is None


def test_more_files_than_may_be_open(tmp_path):
    resource = pytest.importorskip("resource")
    files = written(tmp_path, **{f"f{i}": b"%d" % i for i in range(300)})
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 150, before[1]))
    try:
        report, _ = received(sent(ncgfdm.file_transmitter(LINK, list(files))), "inbox/")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert (len(report["files"]), report["problem"]) == (300, None)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ncgfdm.file_transmitter(LINK, "absent"), FileNotFoundError, "absent"),
        (lambda: ncgfdm.file_transmitter(LINK, "."), IsADirectoryError, "directory"),
        (lambda: ncgfdm.file_transmitter(LINK, []), ValueError, "must name a file"),
        (lambda: ncgfdm.file_transmitter(LINK, ""), ValueError, "is empty"),
        (lambda: ncgfdm.file_transmitter(LINK, b"the bytes"), TypeError, "names of files"),
        (lambda: ncgfdm.file_transmitter(LINK, io.BytesIO(), -1), ValueError, "redundancy must"),
        (lambda: ncgfdm.file_receiver(LINK, "absent/out"), FileNotFoundError, "absent/out"),
        (lambda: ncgfdm.file_receiver(LINK, ""), ValueError, "is empty"),
        (lambda: ncgfdm.file_receiver("hackrf", "inbox/"), TypeError, "must be an ncgfdm.Link"),
    ],
)
def test_refusals_leave_nothing_behind(make, error, message, tmp_path):
    with pytest.raises(error, match=message):
        make()
    assert not list(tmp_path.iterdir())


def test_they_are_freed_with_their_flowgraph(rng):
    tx, rx = ncgfdm.file_transmitter(LINK, io.BytesIO(b"x")), ncgfdm.file_receiver(LINK, "inbox/")
    fg.run(fg.connected(tx, rx))
    references = [weakref.ref(tx), weakref.ref(rx)]
    del tx, rx
    gc.collect()
    assert [reference() for reference in references] == [None, None]
